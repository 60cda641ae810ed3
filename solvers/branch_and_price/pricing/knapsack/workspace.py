"""What pricing is told, and the arrays that it fills, since a kernel allocates nothing."""

from typing import NamedTuple, Self

import numpy as np

from queuesplit.models.arrays import Floats

MOST_DEPTH = 200
LEAF, SPLIT_WAIT, SPLIT_CAPACITY = 0.0, 1.0, 2.0
"""How a recorded box ends. A leaf comes with its z and each corner's w, and a split with its position."""


class Effort(NamedTuple):
    tolerance: float
    """How far below the best column a group's bound may end."""
    window: float
    """How much dearer than the best column a neighbour may be."""
    slack: float
    """The tolerance, as a share of what that column gains."""
    columns: int
    """The most new columns per group."""
    coarse: float
    """Boxes wider than this are searched for columns even if they cannot hold the best one."""
    neighbours: int
    """The most neighbours of one column."""
    boxes: int
    """The tolerance grows tenfold after each so many boxes."""


class Workspace(NamedTuple):
    weights: Floats
    """3 × types: c, d and π, with the rows' multipliers in them."""
    fillings: Floats
    """3 × types: the knapsack at a point, with its last type left out, split to fit, and put in."""
    stack: Floats
    """The boxes that wait: the ends of log W and of log α, and the parent's w and z."""
    corner_w: Floats
    record: Floats
    """The boxes of all groups in preorder, or no rows if no certificate is wanted."""
    bounds: Floats
    ends: Floats
    """Per group, where its boxes end in `record`."""

    @classmethod
    def of(cls, n: int, k: int, recorded: int) -> Self:
        return cls._make(map(np.zeros, [(3, n), (3, n), (MOST_DEPTH + 1, 6), 4, (recorded, 6), k, k]))
