"""Whether a capacity meets a goal on most resamples of a log, and not only on the log itself.

A resample joins long blocks of the log's time, so that bursts stay whole (the circular block bootstrap).
"""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from queuesplit.inputs.log import Log
from queuesplit.planning.sizing.goal import Goal
from queuesplit.solvers.simulation.runs import SamplePath

System = Callable[[Log, float], SamplePath]
"""Jobs put through queues of a given total capacity."""

_BLOCKS = 10
# There are so many resamples, but fewer of a log so long that they would exceed this many jobs in all.
_RESAMPLES, _MOST_JOBS = 200, 20_000_000


class Resamples:
    """One that meets the goal at some capacity is taken to meet it at any larger one, and is not replayed again."""

    def __init__(self, log: Log, system: System, goal: Goal, seed: int) -> None:
        self.log, self.system, self.goal = log, system, goal
        self.period = log.span * len(log) / (len(log) - 1)
        share = _share_to_meet(goal.confidence)
        count = max(math.ceil(2 / (1 - share)), min(_RESAMPLES, _MOST_JOBS // len(log)))
        self.needed = math.ceil(share * (count + 1))
        starts = np.random.default_rng(seed).uniform(0, self.period, (count, _BLOCKS))
        # A copy of the last block comes first, to fill the queues. A block that runs past the end of the log goes on
        # at its beginning, so each is two pieces.
        begins = (np.c_[starts[:, -1], starts][:, :, None] - [0, self.period]).reshape(count, -1)
        length = self.period / _BLOCKS
        self.firsts, self.ends = log.arrival.searchsorted([begins, begins + length])
        self.shifts = np.repeat(np.arange(_BLOCKS + 1) * length, 2) - begins
        self.missed_at, self.met_at = np.zeros(count), np.full(count, np.inf)

    def hold(self, capacity: float) -> bool:
        for i in np.flatnonzero((self.missed_at < capacity) & (capacity < self.met_at)).tolist():
            if not (self.met_at <= capacity).sum() < self.needed <= (self.missed_at < capacity).sum():
                break
            (self.met_at if self._meets(i, capacity) else self.missed_at)[i] = capacity
        return bool((self.met_at <= capacity).sum() >= self.needed)

    def _meets(self, i: int, capacity: float) -> bool:
        log, warm_up = self._resample(i)
        if len(log) == warm_up:
            return True
        run = self.system(log, capacity)
        work = np.bincount(run.queue[warm_up:], log.divisible().work[warm_up:], len(run.capacities))
        stable = (work <= run.capacities * self.period).all()
        return bool(stable) and self.goal.met(run.times(self.goal.objective)[warm_up:])

    def _resample(self, i: int) -> tuple[Log, int]:
        """The jobs, and how many of the first only fill the queues."""
        log, sizes = self.log, self.ends[i] - self.firsts[i]
        pieces = list(map(slice, self.firsts[i].tolist(), self.ends[i].tolist()))
        columns: dict[str, Any] = {
            name: np.concatenate([column[jobs] for jobs in pieces])
            for name in ("arrival", "work", "width", "by")
            if (column := getattr(log, name)) is not None
        }
        columns["arrival"] += np.repeat(self.shifts[i], sizes)
        return replace(log, **columns), int(sizes[:2].sum())


def _share_to_meet(confidence: float) -> float:
    """More than the confidence, because a few blocks understate the spread: as Student's t is to the normal."""
    from scipy.special import ndtr, stdtrit

    return float(ndtr(stdtrit(_BLOCKS - 1, confidence) * math.sqrt(_BLOCKS / (_BLOCKS - 1))))
