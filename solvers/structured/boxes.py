"""Many candidates at once, each as a box of shares for its free types. The last axis of every array counts boxes."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from queuesplit.models.arrays import Floats, Integers, Mask
from queuesplit.models.problem import Problem
from queuesplit.models.reductions import MergeTogether, TypeRows


@dataclass(frozen=True, eq=False)
class Boxes:
    owner: Integers
    """The candidate that each box is part of."""
    types: Integers
    """f × m: the free types. A box with fewer is padded with -1."""
    loads: Floats
    """4 × f × m: their a, b, c and d."""
    base: Floats
    """4 × k × m: A, B, C and D without them."""
    low: Floats
    """f × k × m: the least share of each free type in each queue."""
    high: Floats
    bound: Floats

    def __len__(self) -> int:
        return len(self.owner)

    def __getitem__(self, chosen: Mask | Integers | slice) -> Self:
        positions = np.arange(len(self))[chosen]
        return type(self)(**{key: values.take(positions, axis=-1) for key, values in vars(self).items()})

    def unpadded(self) -> Self:
        """The boxes without the padding that all of them have."""
        f = max(1, int((self.types >= 0).any(axis=1).sum()))
        return replace(self, types=self.types[:f], loads=self.loads[:, :f], low=self.low[:f], high=self.high[:f])

    def sums(self, shares: Floats) -> Floats:
        """A, B, C and D when the free types have these shares."""
        return self.base + np.einsum("qfm,fkm->qkm", self.loads, shares)

    def within(self, low: Floats, high: Floats) -> Self:
        """The boxes with these sides, narrowed to where a type's shares can sum to 1."""
        high = np.minimum(high, 1 - (low.sum(axis=1, keepdims=True) - low))
        low = np.maximum(low, 1 - (high.sum(axis=1, keepdims=True) - high))
        # Rounding must not hide that a queue can be empty.
        return replace(self, low=np.where(low < 1e-15, 0.0, low), high=high)

    @property
    def middle(self) -> Floats:
        """Shares in the middle of each box that sum to 1."""
        width = self.high - self.low
        part = (1 - self.low.sum(axis=1)) / np.maximum(width.sum(axis=1), 1e-300)
        return self.low + width * part.clip(0, 1)[:, None]

    def halves(self, route: Integers) -> Self:
        """Each box halved across one route, which is given as free type × k + queue."""
        m = len(self)
        both = self[np.tile(np.arange(m), 2)]
        (i, j), box = np.divmod(route, self.low.shape[1]), np.arange(m)
        both.high[i, j, box] = both.low[i, j, box + m] = (self.low[i, j, box] + self.high[i, j, box]) / 2
        return both.within(both.low, both.high)


class CandidateBatch:
    """Some candidates, as m × n × k masks. Types that follow a leader have its shares, and their load counts as its."""

    def __init__(self, problem: Problem, masks: Mask, alike: Integers) -> None:
        """`alike` gives for each type the first whose load is proportional to its own."""
        n = len(alike)
        rows, merge = TypeRows.of(problem), MergeTogether()
        tied, self.masks = rows.leader, masks
        if merge.accepts(rows):
            self.masks = np.ascontiguousarray(
                merge.common(rows, masks.swapaxes(0, 1))[merge.positions(rows)].swapaxes(0, 1)
            )
        self.leader = tied
        if (alike != tied).any():
            self.leader = np.where((self.masks == self.masks[:, alike]).all(axis=(0, 2)), alike, tied)
        # The extra column of zeros is the padding's load.
        self.loads = np.array([np.bincount(self.leader, row, n + 1) for row in problem.loads.rows])
        self.choices = np.einsum("mnk->mn", self.masks.view(np.uint8))
        self.free = (self.choices > 1) & (self.loads[1, :n] > 0)

    def boxes(self) -> Boxes:
        """One box for each candidate."""
        m, _, k = self.masks.shape
        owner, free_type = np.nonzero(self.free)
        slot = np.arange(len(owner)) - np.searchsorted(owner, owner)
        types = np.full((slot.max(initial=0) + 1, m), -1)
        types[slot, owner] = free_type
        high = np.zeros((len(types), k, m))
        high[:, 0] = 1.0
        high[slot, :, owner] = self.masks[owner, free_type]
        base = np.stack([self.loads[:, :-1] @ (self.masks[:, :, j] & ~self.free).T for j in range(k)], axis=1)
        bound = np.where(self.choices.all(axis=1), 0.0, np.inf)
        return Boxes(np.arange(m), types, self.loads[:, types], base, high, high, bound).within(0 * high, high)

    def routing(self, owner: int, types: Integers, shares: Floats) -> Floats:
        """The candidate's routing with these shares for these free types."""
        routing = np.eye(self.masks.shape[2])[self.masks[owner].argmax(axis=1)]
        routing[types[types >= 0]] = shares[types >= 0]
        return routing[self.leader]
