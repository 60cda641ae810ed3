"""Reductions of the types that lose no plan's value. docs/background/proofs.md says why.

Each has `accepts`, `apply` and `invert`, as in CVXPY. The methods route the rows of `ReducedTypes`, not the types.
"""

from dataclasses import dataclass
from typing import Protocol, Self

import numpy as np

from queuesplit.models.arrays import Floats, Integers, Mask
from queuesplit.models.constraints.restrictions import Restrictions
from queuesplit.models.views import ProblemView


class _Restricted(ProblemView, Protocol):
    @property
    def restrictions(self) -> Restrictions: ...


@dataclass(frozen=True, eq=False)
class TypeRows:
    """Rows to be routed, each standing for one or more of the user's types."""

    first: Integers
    """For each row, the first of the user's types that it stands for."""
    loads: Floats
    """4 × rows: a, b, c and d."""
    count: Floats
    """How many types with jobs each row stands for, which is what `max_types` counts."""
    allowed: Mask
    """Rows × queues: the routes that are open."""
    leader: Integers
    """For each row, the first row that `together` ties it to."""

    @classmethod
    def of(cls, problem: _Restricted) -> Self:
        limits, count = problem.restrictions, (problem.types.rate > 0).astype(float)
        return cls(np.arange(len(count)), problem.loads.rows, count, limits.allowed, limits.groups())

    def __len__(self) -> int:
        return len(self.first)


class MergeTogether:
    """Types with one routing row are one type: their loads add up, and a route is open if it is for all of them."""

    def accepts(self, rows: TypeRows) -> bool:
        return bool((rows.leader != np.arange(len(rows))).any())

    def apply(self, rows: TypeRows) -> TypeRows:
        heads, merged = np.unique(rows.leader), self.positions(rows)
        loads = np.array([np.bincount(merged, load) for load in rows.loads])
        allowed = self.common(rows, rows.allowed)
        return TypeRows(rows.first[heads], loads, np.bincount(merged, rows.count), allowed, np.arange(len(heads)))

    def invert(self, rows: TypeRows, routing: Floats, preference: Floats) -> Floats:
        return routing[self.positions(rows)]

    def positions(self, rows: TypeRows) -> Integers:
        """Where `apply` puts each row."""
        return np.unique(rows.leader, return_inverse=True)[1]

    def common(self, rows: TypeRows, routes: Mask) -> Mask:
        """For each merged row, the routes that all of its members have. The first axis of `routes` counts rows."""
        shared = routes[np.unique(rows.leader)]
        np.logical_and.at(shared, self.positions(rows), routes)
        return shared


class DropIdle:
    """A row without jobs changes no sum and counts for no constraint, so any open route will do for it."""

    def accepts(self, rows: TypeRows) -> bool:
        return not rows.count.all()

    def apply(self, rows: TypeRows) -> TypeRows:
        kept = rows.count > 0
        return TypeRows(
            rows.first[kept], rows.loads[:, kept], rows.count[kept], rows.allowed[kept], np.arange(kept.sum())
        )

    def invert(self, rows: TypeRows, routing: Floats, preference: Floats) -> Floats:
        idle, full = rows.count == 0, np.zeros(rows.allowed.shape)
        full[~idle] = routing
        full[idle, np.where(rows.allowed[idle], preference, -np.inf).argmax(axis=1)] = 1.0
        return full

    def positions(self, rows: TypeRows) -> Integers:
        """Where `apply` puts each row, or -1."""
        return np.where(rows.count > 0, np.cumsum(rows.count > 0) - 1, -1)


class ReducedTypes:
    """A problem's types after every reduction that accepts them, and the way back."""

    def __init__(self, problem: _Restricted) -> None:
        self.rows = TypeRows.of(problem)
        self.row_of: Integers = self.rows.first
        """Each type's row, or -1 if neither it nor a type tied to it has jobs."""
        self._steps: list[tuple[MergeTogether | DropIdle, TypeRows]] = []
        # Merging comes first: a type without jobs passes its closed routes on to those tied to it.
        for reduction in (MergeTogether(), DropIdle()):
            if reduction.accepts(self.rows):
                self._steps.append((reduction, self.rows))
                self.row_of = reduction.positions(self.rows)[self.row_of]
                self.rows = reduction.apply(self.rows)

    def total(self, values: Floats | Mask) -> Floats:
        """Values of the user's types, summed per row."""
        return np.bincount(self.row_of + 1, values, len(self.rows) + 1)[1:]

    def invert(self, routing: Floats, preference: Floats) -> Floats:
        """The routing of the user's types. Those without a row take the open queue with the highest `preference`."""
        for reduction, rows in reversed(self._steps):
            routing = reduction.invert(rows, routing, preference)
        return routing
