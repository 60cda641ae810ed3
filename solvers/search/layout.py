"""How the search lays out its arrays. The kernels and the Python that drives them share these names.

docs/background/search.md has the mathematics, in the same letters.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple, Self

import numpy as np

from queuesplit.models.arrays import Floats, Integers
from queuesplit.solvers.runtime.compiling import Record

# Features and the rows of a node are numbered, since loops run over them.
# A type's features: a, b, c and d of the scaled formula, and how many of the user's types it stands for.
A, B, C, D, COUNT = range(5)
FEATURES = 5

# A node is an array with one column per queue. Its first rows are intervals, each a low row and then a high row:
# θ = ½ log(C/A), G = √(AC), D, and the capacity α.
THETA, SIZE, SERVICE, CAPACITY = 0, 2, 4, 6
# The next rows are the multipliers from which the bound starts, and which it leaves there for the node's children.
MAIN = 8  # w, on slack, where the capacity is pinned; r, on capacity, where it is free
ON_SERVICE = 9  # u
ON_UTILIZATION = 10  # z
ON_COUNT = 11  # on the number of types served
ON_LOW = 12  # on the least capacity
ON_HIGH = 13  # on the greatest capacity
ON_TOTAL = 14  # ν, in the first column
ROWS = 15

# Columns of the masks of each type, with one bit per queue: where it may go, and where it already counts as served.
ALLOWED, SERVED = range(2)

Branch = tuple[int, int, float]
"""The row of an interval, its queue, and where to divide it."""

Bound = tuple[float, float, float, Branch, int]
"""A node's bound; about what its relaxed routing is worth; the relaxation's error; the branch that lowers that most;
and the number of fractional types. A plain tuple, since there is one for every node."""

Arrays = tuple[Any, ...]
"""One of the named tuples below as a plain tuple, which numba passes to a kernel several times as fast."""


class QueueLimits(Record):
    utilization: float
    room: float
    """How many more types the queue may serve."""
    previous: int
    """The last earlier queue that is interchangeable with this one, or -1."""


class QueueTerms(Record):
    """A queue's part of the bound: w·B + size_factor·G^(2/3) + service_factor·√D, or G and D if it is pinned."""

    weight_a: float
    weight_c: float
    """H = weight_a·A + weight_c·C is below G."""
    size_base: float
    size_slope: float
    """The chord G^(2/3) ≥ size_base + size_slope·H."""
    service_base: float
    service_slope: float
    """The chord √D ≥ service_base + service_slope·D."""
    pinned: float
    """The capacity, or 0 if it is free."""
    w: float
    size_factor: float
    service_factor: float


class Multiplier(Record):
    """One variable of the dual, with its entries of the vectors of Newton's method."""

    point: float
    trial: float
    """Where the dual is evaluated: the point plus a multiple of the step."""
    step: float
    gradient: float
    drift: float
    """How the gradient moves with the logarithm of the smoothing."""
    linear: float
    """Its coefficient in the dual's linear part."""
    decay: float
    """The same in the barrier's."""
    barrier: float
    """1 if the barrier holds its logarithm, else 0."""
    scratch: float


class Jobs(NamedTuple):
    """The types and their cells, with the routes and limits that hold in one node."""

    types: Floats
    cells: Floats
    masks: Integers
    """A row for each type, and then one for each cell."""
    limits: Sequence[QueueLimits]


class Dual(NamedTuple):
    """The dual of one node, over a flat vector of those multipliers that the node needs."""

    slots: Integers
    """Where each of the node's multipliers is in the flat vector, or -1."""
    queues: Sequence[QueueTerms]
    multipliers: Sequence[Multiplier]
    slack: Floats
    """Each queue's multiplier on slack, w, as a linear form in the flat vector."""
    unit_costs: Floats
    """What a type pays in each queue, per unit of each feature."""
    jacobian: Floats
    """Of the unit costs."""
    hessian: Floats
    """The lower triangle of the dual's Hessian, negated."""
    factor: Floats

    @classmethod
    def empty(cls, k: int) -> Self:
        most = _most_multipliers(k)
        shapes = (k, most), (k, FEATURES), (k, FEATURES, most), (most, most), (most, most)
        slots = np.empty((ROWS, k), dtype=np.int64)
        return cls(slots, QueueTerms.array(k), Multiplier.array(most), *map(np.zeros, shapes))


class Assignment(NamedTuple):
    """Where the types go at given unit costs. A type is integral if one queue is clearly cheapest, else fractional."""

    unit_costs: Floats
    integral: Floats
    """The features of the integral types, summed per queue."""
    weighted: Floats
    """Those of all types, weighted as in the dual's gradient."""
    routed: Floats
    """Those of all types, as routed."""
    fractional: Integers
    shares: Floats
    """The routing of the fractional types."""
    scratch: Floats

    @classmethod
    def empty(cls, n: int, k: int) -> Self:
        unit_costs, integral, weighted, routed = np.zeros((4, k, FEATURES))
        scratch = np.zeros((k + 3, _most_multipliers(k)))
        return cls(unit_costs, integral, weighted, routed, np.empty(n, dtype=np.int64), np.empty((n, k)), scratch)


def _most_multipliers(k: int) -> int:
    return (ON_TOTAL - MAIN) * k + 1
