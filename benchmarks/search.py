"""The exact methods: general family, 5 seeds, mean wait, a gap of 1e-6.

The rival is this package's own `multistart` with 20 starts, model included. At 1,000 types there are 3 seeds.
The million types are solved in a fresh process, whose peak includes the data.
"""

import json
from collections.abc import Iterator
from functools import partial

import queuesplit as qs
from benchmarks.harness import Row, at_least, at_most, child, measured, paired, problems
from queuesplit.models.problem import Problem
from queuesplit.models.solution import Solution

_MILLION = """
import json, queuesplit as qs
from queuesplit.studies.comparison.instances.families import Instance
found = qs.solve(Instance("general", 1_000_000, 2, free={free}).problem(), time_limit=None)
print(json.dumps([found.status, found.seconds]))
"""


def rows() -> Iterator[Row]:
    for free in (False, True):
        shape = "free" if free else "fixed"
        yield from _against_ipopt(free, shape)
        yield from _growth(free, shape)
        run = child(_MILLION.format(free=free))
        status, seconds = json.loads(run.output)
        yield Row(f"1,000,000 types, 2 {shape} queues: status", status, "optimal", status == "optimal")
        yield measured("its time", seconds, "s")
        yield at_most("its peak memory", run.megabytes, 1000, "MB")
    for n in (10_000, 1_000_000):
        chain = paired({"chain": partial(proved, method="chain")}, problems(n, 6, family="exponential", free=True))
        yield measured(f"chain, {n:,} exponential types, 6 queues", 1000 * chain.seconds("chain"), "ms")


def proved(problem: Problem, method: str = "auto") -> Solution:
    solution = qs.solve(problem, method, time_limit=None)
    if solution.status != "optimal":
        raise RuntimeError(f"{problem!r} was not proved.")
    return solution


def _against_ipopt(free: bool, shape: str) -> Iterator[Row]:
    calls = {"search": proved, "ipopt": partial(qs.solve, method="multistart", starts=20, time_limit=None)}
    for n, target, seeds in ((100, 30, 5), (1000, 100, 3)):
        timings = paired(calls, problems(n, 3, free=free, seeds=seeds), warm=problems(3, 2, free=free)[0])
        size = f"{n:,} types, 3 {shape} queues"
        yield at_least(f"{size}: faster than 20 Ipopt starts", timings.ratio("ipopt", "search"), target)
        yield measured("the search", 1000 * timings.seconds("search"), "ms")
        yield measured("20 starts", timings.seconds("ipopt"), "s")


def _growth(free: bool, shape: str) -> Iterator[Row]:
    pairs = zip(problems(1000, 3, free=free), problems(100_000, 3, free=free), strict=True)
    timings = paired({"few": lambda pair: proved(pair[0]), "many": lambda pair: proved(pair[1])}, pairs)
    yield at_most(f"3 {shape} queues: 100,000 types against 1,000", timings.ratio("many", "few"), 30)
    yield measured("100,000 types", timings.seconds("many"), "s")
