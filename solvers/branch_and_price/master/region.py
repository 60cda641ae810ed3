"""A node's set of plans, and the branches that split it."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

from queuesplit.models.arrays import Floats
from queuesplit.models.decomposition.form import Decomposition
from queuesplit.solvers.branch_and_price.pricing.pricer import Pricer

SHARED = -1
"""In place of a kind, for a branch on a shared variable."""


class Group(NamedTuple):
    """Queues of one kind that have the same ranges, and so share their columns."""

    kind: int
    queues: tuple[int, ...]
    """Their positions within the kind."""
    ranges: Floats


class Branch(NamedTuple):
    """Of alike queues, either the first `below` have the coordinate at most `at`, or fewer than that many do.

    The queues can trade places, so in the second case all but the first `below` - 1 have it at least `at`.
    """

    kind: int
    queues: tuple[int, ...]
    coordinate: int
    at: float
    below: int
    integer: bool
    """Whether the second case starts at `at` + 1."""

    def moved(self, upper: bool) -> tuple[int, ...]:
        return self.queues[self.below - 1 :] if upper else self.queues[: self.below]

    def sequel(self, upper: bool) -> Self | None:
        """The branch that asks, of the queues that this side left free, whether one more lies on that side."""
        rest = tuple(j for j in self.queues if j not in self.moved(upper))
        return self._replace(queues=rest, below=len(rest) if upper else 1) if rest else None


@dataclass(frozen=True, eq=False)
class Region:
    groups: tuple[Group, ...]
    shared: Floats
    refuted: bool = False
    """Whether a deduction has shown that it holds no plan."""

    @classmethod
    def root(cls, form: Decomposition, pricers: Sequence[Pricer]) -> Self:
        kinds = enumerate(zip(form.kinds, pricers, strict=True))
        groups = (Group(number, tuple(range(kind.count)), pricer.ranges) for number, (kind, pricer) in kinds)
        return cls(tuple(groups), form.shared.ranges)

    @property
    def empty(self) -> bool:
        ranges = self.shared, *(group.ranges for group in self.groups)
        return self.refuted or any((low > high).any() for low, high in ranges)

    def side(self, branch: Branch, upper: bool) -> "Region":
        if branch.kind == SHARED:
            return Region(self.groups, _narrowed(self.shared, branch, upper))
        merged: dict[tuple[int, bytes], Group] = {}
        for kind, queues, ranges in self.groups:
            moved = tuple(j for j in queues if kind == branch.kind and j in branch.moved(upper))
            parts = [(tuple(j for j in queues if j not in moved), ranges)]
            for members, its in parts + ([(moved, _narrowed(ranges, branch, upper))] if moved else []):
                if members:
                    twin = merged.get(key := (kind, its.tobytes()))
                    merged[key] = Group(kind, tuple(sorted(members + (twin.queues if twin else ()))), its)
        return Region(tuple(merged.values()), self.shared)


def _narrowed(ranges: Floats, branch: Branch, upper: bool) -> Floats:
    ranges, (low, high) = ranges.copy(), ranges[:, branch.coordinate]
    ranges[:, branch.coordinate] = (
        (max(low, branch.at + branch.integer), high) if upper else (low, min(high, branch.at))
    )
    return ranges
