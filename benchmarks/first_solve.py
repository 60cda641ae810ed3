"""The tutorial's first solve in a fresh process, imports included, with an empty cache of kernels and with a full one.

The cache is filled by the processes whose compiling is timed.
"""

import os
import sys
from collections.abc import Iterator
from statistics import median
from tempfile import TemporaryDirectory

from benchmarks.harness import Row, at_most, child, measured

_SOLVE = """
import time
began, cpu_began = time.perf_counter(), time.process_time()
import queuesplit as qs
types = qs.Types(rate=[40, 2, 0.1], mean=[0.05, 1, 40], scv=[0.25, 1, 2.25])
assert qs.solve(qs.Problem(types, queues=3, total_capacity=10), "{method}").status == "optimal"
print(time.perf_counter() - began, time.process_time() - cpu_began)
"""


def rows() -> Iterator[Row]:
    with TemporaryDirectory() as empty, TemporaryDirectory() as full:
        yield measured("compiling the chain", _seconds(full, "always", "chain"), "s")
        yield measured("compiling the search", _seconds(full, "always", "search"), "s")
        for method in ("auto", "search"):
            pairs = [(_seconds(empty, "auto", method), _seconds(full, "auto", method)) for _ in range(5)]
            yield at_most(f"{method}: an empty cache against a full one", median(a / b for a, b in pairs), 2)
            yield measured("empty", median(cold for cold, _ in pairs), "s")
            yield measured("full", median(warm for _, warm in pairs), "s")


def _seconds(cache: str, mode: str, method: str) -> float:
    source = _SOLVE.format(method=method)
    run = child(["env", f"NUMBA_CACHE_DIR={cache}", f"QUEUESPLIT_COMPILE={mode}", sys.executable, "-c", source])
    return float(run.output.split()[bool(os.environ.get("QUEUESPLIT_BENCH_CPU"))])
