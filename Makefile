# Each target first sets up what it needs in .venv; see tools/set_up.py.
PYTHON ?= python3
SET_UP = $(PYTHON) tools/set_up.py
# Notebook kernels and other child processes look for their programs on PATH.
IN_VENV = PATH="$(CURDIR)/.venv/bin:$$PATH"
# nproc obeys OMP_NUM_THREADS, which is not meant for it.
CORES ?= $(shell env -u OMP_NUM_THREADS nproc 2>/dev/null || getconf _NPROCESSORS_ONLN)
IN_PARALLEL = -m pytest -q -n $(CORES) --maxprocesses 8 --dist worksteal
PYTEST = $(IN_VENV) OMP_NUM_THREADS=1 .venv/bin/python $(IN_PARALLEL)
IN_LOWEST = PATH="$(CURDIR)/build/lowest/bin:$$PATH" OMP_NUM_THREADS=1
# The tests that lean most on other packages. `make test-lowest LOWEST_TESTS=tests/studies` runs others.
LOWEST_TESTS ?= tests/inputs tests/app/commands tests/app/test_cli.py tests/app/plots/test_plots.py \
	tests/models/formulation tests/solvers/nlp/test_bridge.py tests/solvers/nlp/test_duals.py \
	tests/solvers/test_capacities.py tests/solvers/test_any_formula.py \
	tests/studies/comparison/rivals/test_rivals.py tests/studies/comparison/report/test_breakdown.py

.PHONY: help demo test test-slow test-all test-lowest lint bench docs lab notebooks pictures study setup

help: ## List the targets
	@awk -F ':.*## ' '/^[a-z-]+:.*## /{printf "make %-11s %s\n", $$1, $$2}' Makefile

demo: ## Solve a real workload by every method, side by side
	@$(SET_UP)
	.venv/bin/queuesplit demo

test: setup ## Run the quick tests
	$(PYTEST) -m "not slow and not sweep"

test-slow: setup ## Run the slow tests, as CI does after the quick ones
	$(PYTEST) -m "slow and not sweep"

test-all: setup ## Run every test, the long sweeps too
	$(PYTEST)

test-lowest: setup ## Run the demo and the main tests on the lowest declared Python and packages
	.venv/bin/python tools/lowest.py
	$(IN_LOWEST) build/lowest/bin/queuesplit demo
	$(IN_LOWEST) build/lowest/bin/python $(IN_PARALLEL) --disable-warnings -m "not slow and not sweep" $(LOWEST_TESTS)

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

pictures: setup ## Draw the README's picture
	.venv/bin/python tools/pictures.py

study: setup ## Run built-in studies and put their results in the manual; SUITES="full hard extensions"
	$(IN_VENV) .venv/bin/python tools/study_results.py $(SUITES)

setup: ## Install every development tool
	@$(SET_UP) dev
