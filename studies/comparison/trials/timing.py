"""The stopwatch of studies and benchmarks, and the machine that it ran on."""

import os
import platform
import re
import time
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from importlib import metadata
from pathlib import Path
from typing import Generic, NamedTuple, TypeVar

T = TypeVar("T")

ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
"""Threads of linear algebra slow small problems, and steal other runs' cores."""
TIMED_ENVIRONMENT = ONE_THREAD | {"QUEUESPLIT_COMPILE": "always"}

_PACKAGES = ("queuesplit", "numpy", "scipy", "numba", "pyomo", "cyipopt", "cvxpy", "casadi", "pyscipopt")


class Timed(NamedTuple, Generic[T]):
    result: T
    seconds: float
    cpu_seconds: float


def timed(call: Callable[[], T]) -> Timed[T]:
    began, cpu_began = time.perf_counter(), time.process_time()
    result = call()
    return Timed(result, time.perf_counter() - began, time.process_time() - cpu_began)


def cores() -> int:
    """How many cores this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@cache
def hardware() -> str:
    processor = platform.processor() or platform.machine()
    with suppress(OSError):
        found = re.search(r"model name\s*: (.+)", Path("/proc/cpuinfo").read_text())
        processor = found[1] if found else processor
    return f"{processor}, {cores()} cores, {platform.system()} {platform.machine()}"


@cache
def versions() -> str:
    found = [f"Python {platform.python_version()}"]
    for package in _PACKAGES:
        with suppress(metadata.PackageNotFoundError):
            found.append(f"{package} {metadata.version(package)}")
    return ", ".join(found)
