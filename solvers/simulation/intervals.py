"""Confidence intervals for waits, which are far from independent: one burst delays thousands of jobs.

The jobs are cut into a few long blocks that never end inside a busy period, and the blocks are the observations.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from queuesplit.models.arrays import Floats, Integers
from queuesplit.models.plan import Plan
from queuesplit.models.solution import finite
from queuesplit.solvers.simulation.runs import SamplePath

CONFIDENCE = 0.95
LEAST_BLOCKS, BLOCKS = 5, 20


@dataclass(frozen=True)
class Interval:
    """An estimate with its 95% confidence interval, which is unbounded where the data cannot give one."""

    value: float
    low: float
    high: float

    def __contains__(self, value: float) -> bool:
        return self.low <= value <= self.high

    def to_dict(self) -> dict[str, Any]:
        return {"value": finite(self.value), "low": finite(self.low), "high": finite(self.high)}


def block_starts(*runs: SamplePath, blocks: int = BLOCKS) -> Integers:
    """The first job of each block, for runs of the same jobs. Blocks are equally long unless a backlog joins them.

    A block starts with a job that finds its queue empty in the first run, and only after each queue of each run
    has cleared the backlog that it had where the block was due to start.
    """
    count = len(runs[0].waits)
    due = np.unique(np.arange(1, blocks) * count // blocks)
    cleared = due.copy()
    for run in runs:
        for queue in range(len(run.capacities)):
            jobs = np.flatnonzero(run.queue == queue)
            if len(jobs):
                fresh = np.append(np.flatnonzero(run.waits[jobs] == 0), len(jobs))
                following = fresh[np.searchsorted(fresh, np.searchsorted(jobs, due))]
                cleared = np.maximum(cleared, np.where(following > 0, jobs[following - 1] + 1, 0))
    fresh = np.append(np.flatnonzero(runs[0].waits == 0), count)
    starts = [0]
    for start in fresh[np.searchsorted(fresh, cleared)].tolist():
        if min(start - starts[-1], count - start) >= max(1, count // (2 * blocks)):
            starts.append(start)
    return np.array(starts)


def ratio(top: Floats, bottom: Floats) -> Interval:
    """Σtop / Σbottom from sums per block, by the jackknife on its logarithm.

    Leaving out one block at a time makes the interval wide when one burst decides the result.
    """
    from scipy.special import stdtrit

    blocks = len(top)
    if np.isinf(top).any():
        return Interval(math.inf, math.inf, math.inf)
    if not bottom.any():
        return Interval(math.nan, 0.0, math.inf)
    value, others = float(top.sum() / bottom.sum()), 1 - np.eye(blocks)
    if blocks < LEAST_BLOCKS or np.count_nonzero(bottom) < LEAST_BLOCKS:
        return Interval(value, 0.0, math.inf)
    if value == 0:
        return Interval(0.0, 0.0, 0.0)
    if np.count_nonzero(top) < 2:
        return Interval(value, 0.0, math.inf)
    error = math.sqrt((blocks - 1) * np.log((others @ top) / (others @ bottom)).var())
    factor = math.exp(min(stdtrit(blocks - 1, (1 + CONFIDENCE) / 2) * error, 700))
    return Interval(value, value / factor, value * factor)


def jobs_to_settle(plan: Plan) -> Floats:
    """Per queue, how many jobs reach the whole system in its relaxation time. A simulation needs many times that.

    A backlog drifts down at the rate of the spare capacity, and has the variance Σ rate × second moment per unit of
    time. So it lasts for about that variance over the drift squared. Many servers also take a job's length to fill.
    """
    types, used = plan.problem.types, plan.used
    variance, work = (types.rate * types.second_moment @ plan.routing)[used], plan.work[used]
    times = np.zeros(len(used))
    times[used] = variance / (plan.capacities[used] - work) ** 2
    if plan.problem.servers:
        times[used] = np.maximum(times[used], variance / (2 * work * plan.problem.speed))
    return times * types.rate.sum()


def saving(before: SamplePath, after: SamplePath, objective: str) -> tuple[Interval, int]:
    """The share of the time in `before` that `after` saves on the same jobs, and the number of blocks."""
    sums = block_sums(before, after, objective)
    return saving_of(sums), sums.shape[1]


def block_sums(before: SamplePath, after: SamplePath, objective: str, blocks: int = BLOCKS) -> Floats:
    """A row for each of the two, with each block's total time."""
    starts = block_starts(before, after, blocks=blocks)
    return np.array([np.add.reduceat(run.times(objective), starts) for run in (before, after)])


def saving_of(sums: Floats) -> Interval:
    left = ratio(sums[1], sums[0])
    return Interval(1 - left.value, 1 - left.high, 1 - left.low)
