"""How often the verdict on whole servers is wrong.

Each of 200 seeded tables has 3 to 8 types whose means span a factor of 10 to 1,000, 4 to 64 servers, a load of 0.7 to
0.93, and two queues. Where the formula's best plan is a split, its true saving comes from 10 million further jobs, or
from up to 40 million if fewer leave open whether the verdict was wrong.
"""

import time
from collections.abc import Iterator
from statistics import median
from typing import NamedTuple

import numpy as np

import queuesplit as qs
from benchmarks.harness import Row, at_most, measured
from queuesplit.inputs.log import Log
from queuesplit.solvers.simulation.draws import draw_jobs, draw_queues
from queuesplit.solvers.simulation.intervals import block_sums, saving_of
from queuesplit.solvers.simulation.runs import SamplePath

_TABLES, _JOBS, _RUNS = 200, 10_000_000, 4
_LOSS, _LARGE = -0.05, 0.4


class _Split(NamedTuple):
    recommended: bool
    saving: float
    seconds: float


def rows(tables: int = _TABLES) -> Iterator[Row]:
    splits = [split for split in map(_trial, range(tables)) if split]
    recommended = [split.saving < _LOSS for split in splits if split.recommended]
    large = [not split.recommended for split in splits if split.saving > _LARGE]
    yield measured("splits by the formula", len(splits))
    yield measured("of which lose over 5%", sum(split.saving < _LOSS for split in splits))
    yield measured('"split" verdicts', len(recommended))
    yield at_most("of which lose over 5%", 100 * sum(recommended) / len(recommended), 2, "%")
    yield measured("savings above 40%", len(large))
    yield at_most("of which are passed over", 100 * sum(large) / len(large), 10, "%")
    yield measured("CPU time of a verdict", median(split.seconds for split in splits), "s")


def _trial(seed: int) -> _Split | None:
    rng = np.random.default_rng(seed)
    count, servers, load = int(rng.integers(3, 9)), round(2 ** rng.uniform(2, 6)), rng.uniform(0.7, 0.93)
    mean = (10 ** rng.uniform(1, 3)) ** np.r_[0, rng.random(count - 2), 1]
    work = rng.dirichlet(np.full(count, 2.0)) * load * servers
    types = qs.Types(work / mean, mean, scv=4 ** rng.uniform(-1, 1, count))
    best = qs.solve(qs.Problem(types, queues=2, servers=servers), gap=1e-4)
    if best.plan is None or best.plan.used.sum() == 1:
        return None
    began = time.process_time()
    recommended = best.verdict == "split"
    seconds = time.process_time() - began
    return _Split(recommended, _true_saving(best.plan, _LOSS if recommended else _LARGE, seed), seconds)


def _true_saving(plan: qs.Plan, threshold: float, seed: int) -> float:
    problem, rng, sums = plan.problem, np.random.default_rng(seed + 10**6), []
    for _ in range(_RUNS):
        gaps, codes, work = draw_jobs(problem.types, _JOBS, rng)
        log = Log(arrival=gaps.cumsum(), work=work)
        split = SamplePath.of(log, draw_queues(plan.routing, codes, rng), plan.capacities, plan.servers)
        sums.append(block_sums(SamplePath.pooled(log, problem.total_capacity, problem.servers), split, "wait"))
        if threshold not in (saving := saving_of(np.hstack(sums))):
            break
    return saving.value
