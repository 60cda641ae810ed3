import os
import signal
import time
from importlib.util import find_spec
from pathlib import Path

import pytest
from hypothesis import settings

# Tests judge the compiled kernels, whatever the cache holds. test_compiling.py has those of the uncompiled ones.
os.environ.setdefault("QUEUESPLIT_COMPILE", "always")

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")


def pytest_runtest_setup(item):
    if item.get_closest_marker("ipopt") and not os.environ.get("CI") and not find_spec("cyipopt"):
        pytest.skip("needs Ipopt; see docs/guides/install.md")


@pytest.fixture
def ctrl_c():
    """A test runner in the background starts with SIGINT ignored."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    assert signal.signal(signal.SIGINT, before) is signal.default_int_handler


@pytest.fixture
def cpu_clock(monkeypatch):
    """Time limits count CPU time, so that a busy machine changes no result."""
    monkeypatch.setattr(time, "perf_counter", time.process_time)


@pytest.fixture
def public_log():
    """The path of a public log by file name, in the folder that QUEUESPLIT_LOGS names."""

    def find(name):
        folder = os.environ.get("QUEUESPLIT_LOGS")
        if not folder or not (Path(folder) / name).exists():
            pytest.skip(f"needs the public log {name}: set QUEUESPLIT_LOGS to its folder")
        return Path(folder) / name

    return find
