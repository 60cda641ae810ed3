"""Algorithm 1: any number of collinear types between two queues, reduced to two variables.

On a line the second moment follows from the weight and the work, so only two sums matter, and their region is a
polygon. Each of its points is reached by sending one run of the types, in order along the line, to the first queue,
with part of the type at each end. The shares of those two types are the two variables, and each pair of ends is one
box. Recovering the routing then needs no division, and a vertical line is no special case.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

import numpy as np

from queuesplit.models.arrays import Floats, Integers
from queuesplit.solvers.structured.boxes import Boxes, CandidateBatch
from queuesplit.structure.geometry import collinear
from queuesplit.structure.sites import ROUNDING

_AT_ONCE = 20_000


@dataclass(frozen=True, eq=False)
class Line:
    """A candidate whose free types lie on one line and may use the same two queues."""

    batch: CandidateBatch
    owner: int
    types: Integers
    """In order along the line."""
    inner: int
    outer: int

    @classmethod
    def of(cls, batch: CandidateBatch, owner: int) -> Self | None:
        types = np.flatnonzero(batch.free[owner])
        queues = np.flatnonzero(batch.masks[owner, types].any(axis=0))
        a, b, c, d = batch.loads[:, types]
        x, y = b / c, a / c
        order = np.argsort(x if np.ptp(x) / x.max() > np.ptp(y) / y.max() else y)
        if len(queues) == 2 and np.ptp(d / b) <= ROUNDING * (d / b).max() and collinear(x[order], y[order]):
            return cls(batch, owner, types[order], int(queues[0]), int(queues[1]))
        return None

    def boxes(self, whole: Boxes) -> Iterator[Boxes]:
        """The boxes with two free types that together reach every sum which the candidate's own box reaches."""
        loads, count = self.batch.loads[:, self.types], len(self.types)
        step = max(1, _AT_ONCE // count)
        for start in range(0, count - 1, step):
            firsts = np.arange(start, min(start + step, count))
            row, last = np.nonzero(firsts[:, None] < np.arange(count))
            first = firsts[row]
            # Sums of positive terms only: a difference of running totals would lose the small types.
            between = np.cumsum(loads[:, None] * (firsts[:, None] < np.arange(count)), axis=2)[:, row, last - 1]
            padded = np.pad(loads, ((0, 0), (1, 1)))
            outside = np.cumsum(padded, axis=1)[:, first] + np.cumsum(padded[:, ::-1], axis=1)[:, count - 1 - last]
            base = whole.base.repeat(len(first), axis=2)
            base[:, self.inner] += between
            base[:, self.outer] += outside
            high = np.zeros((2, *base.shape[1:]))
            high[:, [self.inner, self.outer]] = 1.0
            ends = self.types[np.array([first, last])]
            owner, bound = whole.owner.repeat(len(first)), whole.bound.repeat(len(first))
            yield Boxes(owner, ends, self.batch.loads[:, ends], base, 0 * high, high, bound)

    def routing(self, ends: Integers, shares: Floats) -> Floats:
        """The routing in which the run between these two types goes to the first queue."""
        first, last = np.flatnonzero(np.isin(self.types, ends))
        rows = np.zeros((len(self.types), shares.shape[1]))
        rows[:, self.outer] = 1.0
        rows[first:last] = np.eye(shares.shape[1])[self.inner]
        rows[[first, last]] = shares
        return self.batch.routing(self.owner, self.types, rows)
