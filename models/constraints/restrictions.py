"""All side constraints of a problem, gathered in the few forms that the exact methods understand."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass, field
from fractions import Fraction
from typing import Protocol, Self

import numpy as np

from queuesplit.models.arrays import Floats, Integers, Mask
from queuesplit.models.errors import InputError
from queuesplit.models.reporting.text import quoted
from queuesplit.models.views import ProblemView


class Restricting(Protocol):
    """A constraint, as far as this module knows it."""

    def restrict(self, restrictions: Restrictions, problem: ProblemView) -> bool: ...


@dataclass(eq=False)
class Restrictions:
    """What the constraints allow, in the user's units. Each constraint narrows these fields in `restrict`."""

    allowed: Mask
    """n × k: the routes that are open."""
    low: Floats
    """The least capacity of each queue; with fixed capacities, the capacity."""
    high: Floats
    """The greatest capacity of each queue; with fixed capacities, the capacity."""
    utilization: Floats
    """The greatest utilisation of each queue; 1 is no limit."""
    most_types: Integers
    """How many types with jobs each queue may serve."""
    queue_wait: Floats
    """The greatest mean wait of each queue."""
    type_wait: dict[int, float] = field(default_factory=dict)
    """The greatest mean wait of some types."""
    together: list[tuple[int, ...]] = field(default_factory=list)
    """Sets of types that have one routing row."""
    apart: list[tuple[int, ...]] = field(default_factory=list)
    """Sets of types with jobs, of which no two share a queue."""
    steps: list[float] = field(default_factory=list)
    """Every capacity is a multiple of each of these."""
    opaque: list[Restricting] = field(default_factory=list)
    """The constraints that the other fields do not say in full."""

    @classmethod
    def of(cls, problem: ProblemView, constraints: Iterable[Restricting]) -> Self:
        n, k = len(problem.types), problem.queues
        fixed = problem.capacities
        self = cls(
            allowed=np.ones((n, k), dtype=bool),
            low=np.zeros(k) if fixed is None else fixed.copy(),
            high=np.full(k, problem.total_capacity) if fixed is None else fixed.copy(),
            utilization=np.ones(k),
            most_types=np.full(k, n),
            queue_wait=np.full(k, math.inf),
        )
        for constraint in constraints:
            if not constraint.restrict(self, problem):
                self.opaque.append(constraint)
        return self

    def outside(self, held: frozenset[str], problem: ProblemView) -> Restricting | None:
        """The first constraint that narrows a field other than those named in `held`, or None."""
        if not problem.constraints:
            return None
        wide = vars(Restrictions.of(problem, ()))

        def narrows(limits: Restrictions) -> bool:
            pairs = ((getattr(limits, key), value) for key, value in wide.items() if key not in held)
            return any(np.any(now != value) for now, value in pairs)

        culprits = (rule for rule in problem.constraints if narrows(Restrictions.of(problem, [rule])))
        return next(culprits, problem.constraints[0]) if narrows(self) else None

    @property
    def step(self) -> float:
        """The least common multiple of `steps`, or 0 without any."""
        common = self.steps[0] if self.steps else 0.0
        for step in self.steps[1:]:
            small, large = sorted((common, step))
            common = large * Fraction(large / small).limit_denominator(10**6).denominator
        return common

    def narrowed(self, problem: ProblemView) -> bool:
        """Whether capacities are fixed, or anything but waiting is limited."""
        limited = (self.low > 0) | (self.high < problem.total_capacity) | (self.utilization < 1)
        counted = self.most_types < len(self.allowed)
        return (
            not (problem.free and self.allowed.all())
            or bool((limited | counted).any())
            or any((self.together, self.apart, self.steps))
        )

    def groups(self) -> Integers:
        """For each type, the first of the types that `together` ties it to."""
        leader = np.arange(len(self.allowed))
        for members in self.together:
            tied = leader[list(members)]
            leader[np.isin(leader, tied)] = tied.min()
        return leader

    def contradiction(self, problem: ProblemView) -> str | None:
        """A plain reason why nothing satisfies these restrictions, seen without solving."""
        leader, name = self.groups(), problem.types.name
        shared = self.allowed.copy()
        for i in np.flatnonzero(leader != np.arange(len(leader))).tolist():
            shared[leader[i]] &= self.allowed[i]
        for i in np.flatnonzero(~shared.any(axis=1)).tolist():
            return f"no queue is left for {quoted(name(i))}"
        for members in self.apart:
            seen: dict[object, int] = {}
            for i in members:
                only = (
                    [("queue", shared[leader[i]].argmax())]
                    if shared[leader[i]].sum() == 1 and problem.queues > 1
                    else []
                )
                for tie in [leader[i], *only]:
                    if (other := seen.setdefault(tie, i)) != i:
                        return f"{quoted(name(other))} and {quoted(name(i))} must both share a queue and be apart"
        for j in np.flatnonzero(self.low > self.high * (1 + 1e-12)):
            return (
                f"the capacity of {quoted(problem.queue_names[j])} must be both at least {self.low[j]:g} "
                f"and at most {self.high[j]:g}"
            )
        if self.low.sum() > problem.total_capacity * (1 + 1e-12):
            return f"the least capacities sum to {self.low.sum():g}, above the total of {problem.total_capacity:g}"
        return None


def checked_restrictions(problem: ProblemView, constraints: Iterable[Restricting]) -> Restrictions:
    """The problem's restrictions, or an error that names a malformed constraint or those that contradict."""
    numbered = list(enumerate(constraints))
    restrictions = Restrictions.of(problem, ())
    for number, constraint in numbered:
        try:
            if not constraint.restrict(restrictions, problem):
                restrictions.opaque.append(constraint)
        except InputError as error:
            raise InputError(f"Constraint {number}, {constraint}: {error}") from None
    if not numbered or restrictions.contradiction(problem) is None:
        return restrictions

    def clash(chosen: list[tuple[int, Restricting]]) -> str | None:
        return Restrictions.of(problem, (constraint for _, constraint in chosen)).contradiction(problem)

    for entry in list(numbered):
        others = [other for other in numbered if other is not entry]
        numbered = others if clash(others) else numbered
    named = " and ".join(f"constraint {number}, {constraint}," for number, constraint in numbered)
    verdict = "contradict each other" if len(numbered) > 1 else "contradicts the problem"
    raise InputError(f"C{named[1:]} {verdict}: {clash(numbered)}. Drop or change one.")
