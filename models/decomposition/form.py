"""A model as queues that only linear rows tie together.

A queue has variables y of its own, such as its shares and its capacity. A few sums are linear in y, and its terms g are
formulas of those sums. The objective and the rows are linear in each queue's features

    y,   y·g₁, g₁,   y·g₂, g₂,   …

and in the shared variables, which belong to no queue.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from queuesplit.models.arrays import Floats, Integers, Mask
from queuesplit.models.decomposition.algebra.intervals import ROUNDING
from queuesplit.models.decomposition.tape import Tape


@dataclass(frozen=True, eq=False)
class Variables:
    """Continuous ones are scaled to a size of about 1, and integers are not scaled."""

    ranges: Floats
    """2 × variables."""
    integer: Mask
    names: tuple[str, ...]


@dataclass(frozen=True, eq=False)
class Kind:
    """Queues that nothing tells apart."""

    count: int
    variables: Variables
    """Their ranges are finite."""
    sums: Floats
    """Sums × variables. Terms read as few as they can. A sum that none reads holds a linear limit of the queue."""
    tape: Tape
    terms: Integers
    """The steps that are terms."""
    entries: Any
    """A SciPy CSR array of rows × features."""
    name: str

    def allows(self, points: Floats, tolerance: float = 1e-9) -> Mask:
        """For each point, whether its formulas are defined and in range. A sum that cancels but for rounding is 0."""
        sums = points @ self.sums.T
        sums[abs(sums) < ROUNDING * (abs(points) @ abs(self.sums.T))] = 0.0
        return self.tape.allows(self.tape.evaluate(sums), tolerance)

    def features(self, points: Floats) -> Floats:
        """Points × features, from points × variables."""
        terms = self.tape.evaluate(points @ self.sums.T)[:, self.terms]
        with_one = np.column_stack([points, np.ones(len(points))])
        return np.hstack([points, (terms[:, :, None] * with_one[:, None, :]).reshape(len(points), -1)])


@dataclass(frozen=True, eq=False)
class Decomposition:
    """Minimise row 0, and keep the other rows within their limits. Each row is scaled to a size of about 1."""

    kinds: tuple[Kind, ...]
    shared: Variables
    entries: Any
    """A SciPy CSR array of rows × shared variables."""
    limits: Floats
    """2 × rows. Those of row 0 are infinite."""
    row_names: tuple[str, ...]
    scale: float = 1.0
    offset: float = 0.0
    """The model's objective is scale × (row 0 + offset). The scale is negative if the model maximises."""
    cutoff: float = float("inf")
    """The ranges keep only the plans with row 0 + offset at most this, so no higher bound follows from them."""

    def rows(self, values: "Values") -> Floats:
        """The value of each row."""
        parts = (kind.entries @ kind.features(y).sum(axis=0) for kind, y in zip(self.kinds, values.queues, strict=True))
        return np.asarray(sum(parts, self.entries @ values.shared))

    def rising_rows(self, sign: float) -> Mask:
        """The rows to which, times the sign, no queue adds anything negative."""
        rising = np.ones(self.limits.shape[1], dtype=bool)
        for kind in self.kinds:
            variables, terms = kind.variables.ranges[0] >= 0, kind.tape.ranges[0, kind.terms] >= 0
            positive, entries = np.append(variables, np.outer(terms, [*variables, True])), kind.entries.tocoo()
            rising[entries.row[(sign * entries.data < 0) | ((entries.data != 0) & ~positive[entries.col])]] = False
        return rising

    def objective(self, values: "Values") -> float:
        """In the model's units and sense."""
        return self.scale * float(self.rows(values)[0] + self.offset)


class Values(NamedTuple):
    """A value for every variable of a decomposition."""

    queues: tuple[Floats, ...]
    """For each kind, its count × its variables."""
    shared: Floats
