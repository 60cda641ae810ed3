"""The tutorial's first solve in a fresh process, imports included, with an empty cache of kernels and with a full one.

The cache is filled by `queuesplit compile`. Each other time of compiling is from an empty cache.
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
_COMPILING = """
import queuesplit as qs
from benchmarks.harness import problems
from queuesplit.solvers.runtime.compiling import seconds_spent
qs.solve({arguments}, gap=1e-2)
print(seconds_spent())
"""
_LARGE = {
    "the chain": 'problems(1000, 6, family="exponential", free=True)[0], "chain"',
    "the search": 'problems(1000, 3)[0], "search"',
    "branch and price": "problems(300, 64, free=True)[0]",
    "branch and price for any formula": "problems(30, 4, free=True)[0].replace(servers=60)",
}


def rows() -> Iterator[Row]:
    with TemporaryDirectory() as empty, TemporaryDirectory() as full:
        took = child(["env", f"NUMBA_CACHE_DIR={full}", sys.executable, "-m", "queuesplit", "compile"]).seconds
        yield measured("queuesplit compile", took, "s")
        for what, arguments in _LARGE.items():
            source = _COMPILING.format(arguments=arguments)
            with TemporaryDirectory() as own:
                yield at_most(f"compiling {what}", _figures(own, "always", source)[0], 10, "s")
            yield at_most("loading it, after queuesplit compile", _figures(full, "always", source)[0], 1, "s")
        for method in ("auto", "search"):
            pairs = [(_seconds(empty, method), _seconds(full, method)) for _ in range(5)]
            yield at_most(f"{method}: an empty cache against a full one", median(a / b for a, b in pairs), 2)
            yield measured("empty", median(cold for cold, _ in pairs), "s")
            yield measured("full", median(warm for _, warm in pairs), "s")


def _seconds(cache: str, method: str) -> float:
    return _figures(cache, "auto", _SOLVE.format(method=method))[bool(os.environ.get("QUEUESPLIT_BENCH_CPU"))]


def _figures(cache: str, mode: str, source: str) -> list[float]:
    run = child(["env", f"NUMBA_CACHE_DIR={cache}", f"QUEUESPLIT_COMPILE={mode}", sys.executable, "-c", source])
    return [*map(float, run.output.split())]
