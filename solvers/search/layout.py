"""How the search lays out its arrays. The kernels and the Python that drives them share these names."""

from typing import Any, NamedTuple, Self

import numpy as np

from queuesplit.models.arrays import Floats, Integers

# A type's features: a, b, c and d of the scaled formula, and how many of the user's types it stands for.
A, B, C, D, COUNT = range(5)
FEATURES = 5

# A node is an array with one column per queue. Its first rows are intervals, each a low row and then a high row:
# θ = ½ log(C/A), G = √(AC), D, and the capacity α.
THETA, SIZE, SERVICE, CAPACITY = 0, 2, 4, 6
# The next rows are the prices from which the bound starts, and which it leaves there for the node's children.
MAIN = 8  # w, on slack, where the capacity is pinned; r, on capacity, where it is free
ON_SERVICE = 9  # u
ON_UTILIZATION = 10  # z
ON_COUNT = 11  # on the number of types served
ON_LOW = 12  # on the least capacity
ON_HIGH = 13  # on the greatest capacity
ON_TOTAL = 14  # ν, in the first column
ROWS = 15

# Rows of the limits on each queue. PREVIOUS is the last earlier queue that is interchangeable with it, or -1.
UTILIZATION, ROOM, PREVIOUS = range(3)

# Columns of the masks of each type, with one bit per queue: where it may go, and where it already counts as served.
ALLOWED, SERVED = range(2)

# Columns of what the bound keeps per queue. H = WEIGHT_A·A + WEIGHT_C·C is below G. The chords are
# G^(2/3) ≥ SIZE_BASE + SIZE_SLOPE·H and √D ≥ SERVICE_BASE + SERVICE_SLOPE·D. PINNED is the capacity, or 0 if free.
WEIGHT_A, WEIGHT_C, SIZE_BASE, SIZE_SLOPE, SERVICE_BASE, SERVICE_SLOPE, PINNED, SLACK_PRICE, SIZE_PRICE = range(9)
SERVICE_PRICE = 9
TERMS = 10

# Rows of the vectors over the dual variables.
POINT, TRIAL, STEP, GRADIENT, DRIFT, LINEAR, DECAY, SPARE = range(8)

# Layers of the loads: of the firm types, weighted as in the gradient, and as routed.
FIRM, WEIGHTED, ROUTED = range(3)


Cut = tuple[int, int, float]
"""The row of an interval, its queue, and where to cut it."""

Bound = tuple[float, float, float, Cut, int]
"""A node's bound; about what its relaxed routing is worth; the relaxation's error; the cut that lowers that most; and
the number of soft types. A plain tuple, since there is one for every node."""

Arrays = tuple[Any, ...]
"""One of the named tuples below as a plain tuple, which numba passes to a kernel several times as fast."""


class Jobs(NamedTuple):
    """The types and their cells, with the routes and limits that hold in one node."""

    types: Floats
    cells: Floats
    masks: Integers
    """A row for each type, and then one for each cell."""
    limits: Floats


class Dual(NamedTuple):
    """The dual of one node, over a flat vector of those prices that the node needs."""

    slots: Integers
    """Where each of the node's prices is in the flat vector, or -1."""
    terms: Floats
    slack: Floats
    """Each queue's price on slack, w, as a linear form in the flat vector."""
    price: Floats
    """What each queue charges per unit of each feature."""
    jacobian: Floats
    vectors: Floats
    hessian: Floats
    """The dual's Hessian, negated."""
    factor: Floats

    @classmethod
    def empty(cls, k: int) -> Self:
        most = (ON_TOTAL - MAIN) * k + 1
        shapes = (k, TERMS), (k, most), (k, FEATURES), (k, FEATURES, most), (SPARE + 1, most), *[(most, most)] * 2
        return cls(np.empty((ROWS, k), dtype=np.int64), *map(np.zeros, shapes))


class Choice(NamedTuple):
    """Where the types go at given prices. A type is firm if one queue is clearly cheapest, and otherwise soft."""

    price: Floats
    """The prices at which the firm types chose."""
    loads: Floats
    """Features summed per queue."""
    soft: Integers
    shares: Floats
    """The routing of the soft types."""
    scratch: Floats

    @classmethod
    def empty(cls, n: int, k: int) -> Self:
        most = (ON_TOTAL - MAIN) * k + 1
        price, loads, scratch = np.zeros((k, FEATURES)), np.zeros((3, k, FEATURES)), np.zeros((k + 3, most))
        return cls(price, loads, np.empty(n, dtype=np.int64), np.empty((n, k)), scratch)
