# Each target first sets up what it needs in .venv; see tools/set_up.py.
PYTHON ?= python3
SET_UP = $(PYTHON) tools/set_up.py
# Notebook kernels and other child processes look for their programs on PATH.
IN_VENV = PATH="$(CURDIR)/.venv/bin:$$PATH"
# nproc obeys OMP_NUM_THREADS, which is not meant for it.
CORES ?= $(shell env -u OMP_NUM_THREADS nproc 2>/dev/null || getconf _NPROCESSORS_ONLN)
PYTEST = $(IN_VENV) OMP_NUM_THREADS=1 .venv/bin/python -m pytest -q -n $(CORES) --maxprocesses 8 --dist worksteal

.PHONY: help demo test test-slow test-all lint bench docs lab notebooks setup

help: ## List the targets
	@awk -F ':.*## ' '/^[a-z-]+:.*## /{printf "make %-10s %s\n", $$1, $$2}' Makefile

demo: ## Solve a real workload by every method, side by side
	@$(SET_UP)
	.venv/bin/queuesplit demo

test: setup ## Run the quick tests
	$(PYTEST) -m "not slow and not sweep"

test-slow: setup ## Run the slow tests, as CI does after the quick ones
	$(PYTEST) -m "slow and not sweep"

test-all: setup ## Run every test, the long sweeps too
	$(PYTEST)

lint: setup ## Check style, format and types
	.venv/bin/ruff check .
	.venv/bin/ruff format --check .
	.venv/bin/python tools/typed_tree.py
	.venv/bin/mypy

bench: setup ## Measure speed and memory; TOPICS="a b" runs only those
	$(IN_VENV) .venv/bin/python -m benchmarks $(TOPICS)

# MkDocs is pinned below 2, so its theme's notice about that version does not apply.
docs: setup ## Build the manual into site/
	.venv/bin/python tools/typed_tree.py
	$(IN_VENV) NO_MKDOCS_2_WARNING=1 .venv/bin/mkdocs build --strict

lab: ## Open the notebooks
	@$(SET_UP) notebooks
	$(IN_VENV) .venv/bin/jupyter lab notebooks

notebooks: setup ## Run the notebooks and store their outputs
	.venv/bin/python tools/notebooks.py

setup: ## Install every development tool
	@$(SET_UP) dev
