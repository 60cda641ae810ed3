"""What is known of each candidate so far. Values and bounds are in the scaled form of the objective."""

import math

import numpy as np
from numpy.typing import NDArray

from queuesplit.models.arrays import Floats, Integers, Mask
from queuesplit.models.plan import Plan
from queuesplit.models.problem import Problem
from queuesplit.solvers.runtime.budget import Budget
from queuesplit.solvers.runtime.settings import Progress, Settings


class OutOfTime(Exception):
    """Ends a run from wherever it is. The incumbent is valid at every moment."""


class CandidateIncumbent:
    def __init__(self, problem: Problem, settings: Settings) -> None:
        self.problem, self.settings, self.budget = problem, settings, Budget(settings.time_limit)
        self.best: Plan | None = None
        self.least = math.inf
        self.open(np.zeros((0, 0), dtype=np.uint8), np.zeros(0))

    def open(self, packed: NDArray[np.uint8], bounds: Floats) -> None:
        """Start the record, from each candidate's mask as bits and its first bound."""
        self.packed, self.bounds = packed, bounds
        self.values, self.solved = np.full(len(bounds), np.inf), np.zeros(len(bounds), dtype=bool)

    def record(self, candidate: int, plan: Plan | None) -> None:
        self.solved[candidate] = True
        if plan is not None:
            value = plan.value / self.problem.loads.scale
            self.values[candidate] = min(value, self.values[candidate])
            if value < self.least:
                self.best, self.least = plan, value

    def cutoff(self, candidates: Integers | int, part: float = 0.5) -> Floats:
        """The value to beat, less a part of the gap. Without pruning, each candidate competes only with itself."""
        rival = np.full(np.shape(candidates), self.least) if self.settings.prune else self.values[candidates]
        return rival * (1 - part * self.settings.gap)

    def tick(self, stage: str, done: int, total: int | None) -> None:
        self.settings.report(Progress(stage, done, total, self.least * self.problem.loads.scale))
        if self.budget.expired:
            raise OutOfTime


def unpacked(problem: Problem, packed: NDArray[np.uint8]) -> Mask:
    n, k = len(problem.types), problem.queues
    return np.unpackbits(packed, axis=1, count=n * k).view(bool).reshape(-1, n, k)
