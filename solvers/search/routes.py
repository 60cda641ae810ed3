"""The discrete constraints on routes: whole types, types kept apart, and limits on the number of types.

One branch serves all three: a queue either gets none of a type, or counts it as served.
"""

import math
from copy import copy

import numpy as np

from queuesplit.models.arrays import Floats, Integers, Mask
from queuesplit.models.problem import Problem
from queuesplit.solvers.search.layout import (
    ALLOWED,
    CAPACITY,
    COUNT,
    SERVED,
    THETA,
    A,
    B,
    C,
    D,
    Jobs,
    QueueLimits,
)
from queuesplit.solvers.search.scaled_problem import ScaledProblem

_TINY = 1e-60  # keeps the chords of an empty queue finite
_WEIGHTY = 0.3  # of all a, b or c


class Routes:
    def __init__(self, scaled: ScaledProblem) -> None:
        self._scaled = scaled
        self.whole = not scaled.problem.split
        self._apart = scaled.apart
        self._counted = np.flatnonzero(np.isfinite(scaled.most_types)).tolist()
        self.shared = bool(self._apart or self._counted)
        """Whether a constraint looks at which types share a queue."""
        self.weighty = scaled.types[:, :D].max(axis=1) > _WEIGHTY
        """The rows whose routes are settled first, before many boxes would each repeat the branch."""
        for members in self._apart:
            self.weighty[members] = True
        self._bits = np.left_shift(1, np.arange(scaled.queues, dtype=np.int64))

    def root(self) -> Jobs | None:
        scaled = self._scaled
        masks = np.zeros((len(scaled.types) + len(scaled.cells), 2), dtype=np.int64)
        masks[:, ALLOWED] = -1
        limits = QueueLimits.array(scaled.queues)
        limits[:] = list(zip(scaled.utilization, scaled.most_types, scaled.previous, strict=True))
        jobs = Jobs(scaled.types, scaled.cells, masks, limits)
        if not scaled.problem.constraints:
            return jobs
        masks[: len(scaled.types), ALLOWED] = scaled.allowed @ self._bits
        for j in self._counted:
            self._close_if_full(jobs, j)
        return self._with_cells(jobs)

    def branch(self, jobs: Jobs, row: int, queue: int) -> tuple[Jobs | None, Jobs | None]:
        """The routes if the queue gets none of the row, and if it serves it; None where a type is left no queue."""
        bit = self._bits[queue]
        never = jobs._replace(masks=jobs.masks.copy())
        never.masks[row, ALLOWED] &= ~bit
        served = jobs._replace(masks=jobs.masks.copy(), limits=copy(jobs.limits))
        if self.whole:
            served.masks[row, ALLOWED] = bit
        for members in self._apart:
            if row in members:
                served.masks[members[members != row], ALLOWED] &= ~bit
        if queue in self._counted and not jobs.masks[row, SERVED] & bit:
            served.masks[row, SERVED] |= bit
            served.limits[queue].room -= jobs.types[row, COUNT]
            self._close_if_full(served, queue)
        return self._with_cells(never), self._with_cells(served)

    def confine(self, node: Floats, jobs: Jobs) -> Floats:
        """The node's box, shrunk to what each queue can hold: at least the types left no other, at most all allowed."""
        allowed, sums = self.flags(jobs, ALLOWED), jobs.types[:, :COUNT].T
        least, most = sums @ (allowed & (allowed.sum(axis=1) == 1)[:, None]) * (1 - 1e-12), sums @ allowed * (1 + 1e-12)
        with np.errstate(divide="ignore", invalid="ignore"):
            low = np.log(least[C] / most[A]) / 2, np.sqrt(least[A] * least[C]), least[D]
            high = np.log(most[C] / least[A]) / 2, np.sqrt(most[A] * most[C]) + _TINY, most[D] + _TINY
        node = node.copy()
        node[THETA:CAPACITY:2] = np.fmax(node[THETA:CAPACITY:2], low)
        node[THETA + 1 : CAPACITY : 2] = np.fmin(node[THETA + 1 : CAPACITY : 2], high)
        return node

    def flags(self, jobs: Jobs, column: int) -> Mask:
        """One of the masks, as rows × queues."""
        return (jobs.masks[: len(jobs.types), column, None] & self._bits) != 0

    def crowded(self, jobs: Jobs, routing: Floats) -> tuple[int, int] | None:
        """A route to branch on where types share a queue against the constraints, or None."""
        for members in self._apart:
            work = routing[members] * jobs.types[members, B, None]
            overlap = np.sort(work, axis=0)[-2]
            if overlap.any():
                queue = int(overlap.argmax())
                return int(members[work[:, queue].argmax()]), queue
        for queue in self._counted:
            share = routing[:, queue]
            if jobs.types[:, COUNT] @ (share > 0) > self._scaled.most_types[queue]:
                undecided = (share > 0) & self._scaled.real & ~self.flags(jobs, SERVED)[:, queue]
                return int(np.where(undecided, jobs.types[:, B] * 1e-9 + share * (1 - share), -1.0).argmax()), queue
        return None

    def divided(self, fractional: Integers, shares: Floats) -> tuple[int, int] | None:
        """The route to branch on where a type that must stay whole is split, or None."""
        if not self.whole or not len(fractional):
            return None
        astray = np.sort(shares, axis=1)[:, :-1].sum(axis=1) * self._scaled.types[fractional, B]
        worst = astray.argmax()
        return (int(fractional[worst]), int(shares[worst].argmax())) if astray[worst] > 0 else None

    def _close_if_full(self, jobs: Jobs, queue: int) -> None:
        too_many = (jobs.types[:, COUNT] > jobs.limits[queue].room) & ~self.flags(jobs, SERVED)[:, queue]
        jobs.masks[: len(jobs.types), ALLOWED][too_many] &= ~self._bits[queue]

    def _with_cells(self, jobs: Jobs) -> Jobs | None:
        n = len(jobs.types)
        if not (jobs.masks[:n, ALLOWED] & self._bits.sum()).all():
            return None
        for column, combine in ((ALLOWED, np.bitwise_and), (SERVED, np.bitwise_or)):
            level = combine.reduce(jobs.masks[:n, column].reshape(len(jobs.cells) // 2, -1), axis=1)
            for _ in range(int(math.log2(len(jobs.cells)))):
                jobs.masks[n + len(level) : n + 2 * len(level), column] = level
                level = combine(level[::2], level[1::2])
        return jobs


def only_routes_are_chosen(problem: Problem) -> bool:
    """The capacities are fixed, and any split of any type is allowed."""
    return not problem.free and problem.split and not problem.constraints
