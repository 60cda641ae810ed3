"""How often a "split" verdict is wrong, and how many true splits `advise` finds.

Each of 400 seeded logs has 2 to 5 kinds of jobs whose means span a factor of 5 to 300, a load of 0.5 to 0.9, and 1,000
to 20,000 jobs. Half have Poisson arrivals, and half have bursts of 3 or 10 times the calm rate. A split is true if it
beats pooling on a fresh log 20 times as long. The rival rule adds no headroom to its split, and asks the later
half alone.
"""

from collections import Counter
from collections.abc import Iterator
from itertools import count, islice
from unittest import mock

import numpy as np

import queuesplit as qs
from benchmarks.harness import Row, at_least, at_most, measured
from queuesplit.inputs.log import Log
from queuesplit.logs.advice import planner

_LOGS = 400


def rows() -> Iterator[Row]:
    found = tally(_LOGS)
    yield measured('"split" verdicts', found["ours"])
    yield at_most("of which lose on the fresh log", 100 * (1 - found["ours true"] / found["ours"]), 5, "%")
    yield at_least("true splits found", found["ours true"], found["rival true"] + 1, "")
    yield measured('"split" verdicts by the later half alone', found["rival"])
    yield measured("of which are true", found["rival true"])


def tally(logs: int) -> Counter[str]:
    return sum(islice((found for found in map(_trial, count()) if found is not None), logs), Counter())


def _trial(seed: int) -> Counter[str] | None:
    """None if the log happens to overload its capacity."""
    rng = np.random.default_rng(seed)
    kinds = int(rng.integers(2, 6))
    mean, share = np.geomspace(1, 10 ** rng.uniform(0.7, 2.5), kinds), rng.dirichlet(np.full(kinds, 2.0))
    types = qs.Types(share / mean, mean, scv=10 ** rng.uniform(-0.5, 0.5, kinds), names=list("abcde"[:kinds]))
    jobs, burst, capacity = int(10 ** rng.uniform(3, 4.3)), (1, 1, 3, 10)[seed % 4], 1 / rng.uniform(0.5, 0.9)

    def made(jobs: int, seed: int) -> Log:
        return qs.read_log(qs.generate_log(jobs, types=types, burst=burst, seed=seed), by="kind", time_unit="s")

    log = made(jobs, seed)
    if log.work.sum() >= capacity * log.span:
        return None
    advice = qs.advise(log, total_capacity=capacity)
    with mock.patch.object(planner, "_HEADROOM", 0):
        rival = qs.advise(log, total_capacity=capacity).unseen
    plans = {"ours": advice.verdict == "split" and advice.plan, "rival": rival.outcome == "passed" and rival.candidate}
    found = Counter[str]()
    for name, plan in plans.items():
        if plan:
            found[name] += 1
            found[f"{name} true"] += qs.replay(made(20 * jobs, seed + 10**6), plan).saving.value > 0
    return found
