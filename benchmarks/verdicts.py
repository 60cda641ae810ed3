"""How often a "split" verdict is wrong, how many true splits `advise` finds, and whether sizes hold.

Each of 400 seeded logs has 2 to 5 kinds of jobs whose means span a factor of 5 to 300, a load of 0.5 to 0.9, and 1,000
to 20,000 jobs. Half have Poisson arrivals, and half have bursts of 3 or 10 times the calm rate. A split is true if it
beats pooling on a fresh log 20 times as long. The rival rule adds no headroom to its split, and asks the later
half alone.

The first 160 of those logs are also sized: in turn for a mean and for the 90th percentile, and as a capacity and as a
number of whole servers, 5 to 40 being the true least. The target is what one queue of that true size gives on 400,000
fresh jobs, and the plan that `size` returns is replayed on those.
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
from queuesplit.planning.sizing.goal import Goal
from queuesplit.solvers.simulation.runs import SamplePath

_LOGS, _SIZED, _FRESH_JOBS = 400, 160, 400_000


def rows() -> Iterator[Row]:
    found = tally(_LOGS)
    yield measured('"split" verdicts', found["ours"])
    yield at_most("of which lose on the fresh log", 100 * (1 - found["ours true"] / found["ours"]), 5, "%")
    yield at_least("true splits found", found["ours true"], found["rival true"] + 1, "")
    yield measured('"split" verdicts by the later half alone', found["rival"])
    yield measured("of which are true", found["rival true"])
    yield from size_rows(_SIZED)


def size_rows(logs: int) -> Iterator[Row]:
    sizes = [_size(seed) for seed in range(logs)]
    for kind in ("steady", "bursty"):
        size, figure, later = np.array([each for seed, each in enumerate(sizes) if _kind(seed) == kind]).T
        yield measured(f"{kind} logs: sizes that miss the target", 100 * np.mean(figure > 1), "%")
        yield at_most(f"{kind} logs: by over a quarter", 100 * np.mean(figure > 1.25), 10, "%")
        yield measured(f"{kind} logs: the earlier half's size misses so on the later", 100 * np.mean(later > 1.25), "%")
        what, ratio = f"{kind} logs: one queue's size over the true least, median", float(np.median(size))
        yield at_most(what, ratio, 1.15) if kind == "steady" else measured(what, ratio, "×")


def tally(logs: int) -> Counter[str]:
    return sum(islice((found for found in map(_trial, count()) if found is not None), logs), Counter())


def _kind(seed: int) -> str:
    return "steady" if _burst(seed) == 1 else "bursty"


def _burst(seed: int) -> int:
    return (1, 1, 3, 10)[seed % 4]


def _stream(seed: int) -> tuple[qs.Types, int, float]:
    """Types that bring work 1, the length of their log, and a capacity."""
    rng = np.random.default_rng(seed)
    kinds = int(rng.integers(2, 6))
    mean, share = np.geomspace(1, 10 ** rng.uniform(0.7, 2.5), kinds), rng.dirichlet(np.full(kinds, 2.0))
    types = qs.Types(share / mean, mean, scv=10 ** rng.uniform(-0.5, 0.5, kinds), names=list("abcde"[:kinds]))
    return types, int(10 ** rng.uniform(3, 4.3)), 1 / rng.uniform(0.5, 0.9)


def _made(types: qs.Types, jobs: int, seed: int, fresh: bool = False) -> Log:
    frame = qs.generate_log(jobs, types=types, burst=_burst(seed), seed=seed + fresh * 10**6)
    return qs.read_log(frame, by="kind", time_unit="s")


def _size(seed: int) -> tuple[float, float, float]:
    """One queue's size over the true least; and over the target, the figures of fresh jobs and of the later half."""
    types, jobs, least = _stream(seed)
    percentile, servers = (None, 90)[seed // 4 % 2], (None, 5 * (1 + seed // 16 % 8))[seed // 8 % 2]
    if servers:
        # Many servers hardly keep a job waiting at a low load, so their loads are 0.85 to 0.97.
        load = 1 - 0.3 * (1 - 1 / least)
        types, least = (
            qs.Types(types.rate * load * servers, types.mean, types.second_moment, names=types.names),
            servers,
        )
    fresh, goal = _made(types, _FRESH_JOBS, seed, fresh=True), Goal(0, "wait", percentile)
    target = goal.figure(SamplePath.pooled(fresh, least, servers).waits)
    found = qs.size_log(_made(types, jobs, seed), target, percentile=percentile, servers=servers and "auto")
    return (
        found.pooled_capacity / least,
        goal.figure(found.plan.run(fresh, 0).waits) / target,
        found.later_replayed / target,
    )


def _trial(seed: int) -> Counter[str] | None:
    """None if the log happens to overload its capacity."""
    types, jobs, capacity = _stream(seed)
    log = _made(types, jobs, seed)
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
            found[f"{name} true"] += qs.replay(_made(types, 20 * jobs, seed, fresh=True), plan).saving.value > 0
    return found
