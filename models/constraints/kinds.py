"""The built-in side constraints. Types and queues go by name, or by position from 0.

A type with rate 0 sends no jobs: it waits nowhere, and counts for neither `apart` nor `max_types`.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from queuesplit.models import checks
from queuesplit.models.constraints.base import Constraint
from queuesplit.models.constraints.restrictions import Restrictions
from queuesplit.models.errors import InputError
from queuesplit.models.reporting.text import quoted
from queuesplit.models.views import PlanView, ProblemView


@dataclass(frozen=True)
class _Route(Constraint):
    type: int | str
    queue: int | str

    def _route(self, problem: ProblemView) -> tuple[int, int]:
        return problem.types.index(self.type), problem.queue_index(self.queue)


class Forbid(_Route):
    """None of the type goes to the queue."""

    kind = "forbid"

    def rows(self, model: Any, problem: ProblemView) -> Iterator[Any]:
        yield model.routing[self._route(problem)] == 0

    def excess(self, plan: PlanView) -> float:
        return float(plan.routing[self._route(plan.problem)])

    def restrict(self, restrictions: Restrictions, problem: ProblemView) -> bool:
        restrictions.allowed[self._route(problem)] = False
        return True


class Assign(_Route):
    """All of the type goes to the queue."""

    kind = "assign"

    def rows(self, model: Any, problem: ProblemView) -> Iterator[Any]:
        yield model.routing[self._route(problem)] == 1

    def excess(self, plan: PlanView) -> float:
        return 1 - float(plan.routing[self._route(plan.problem)])

    def restrict(self, restrictions: Restrictions, problem: ProblemView) -> bool:
        i, j = self._route(problem)
        restrictions.allowed[i] &= np.arange(problem.queues) == j
        return True


@dataclass(frozen=True)
class _Set(Constraint):
    types: Sequence[int | str]

    def __post_init__(self) -> None:
        listed = (
            tuple(self.types) if isinstance(self.types, Iterable) and not isinstance(self.types, str | dict) else ()
        )
        if len(listed) < 2:
            raise InputError(f"{self.kind}: types is {quoted(self.types)}. Give a list of at least two types.")
        object.__setattr__(self, "types", listed)

    def _members(self, problem: ProblemView) -> list[int]:
        members = [problem.types.index(key) for key in self.types]
        if len(set(members)) < len(members):
            raise InputError("a type is listed twice. List each once.")
        return members


class Together(_Set):
    """The types have the same routing row."""

    kind = "together"

    def rows(self, model: Any, problem: ProblemView) -> Iterator[Any]:
        first, *others = self._members(problem)
        # Rows sum to 1, so the last queue follows.
        return (model.routing[i, j] == model.routing[first, j] for i in others for j in range(problem.queues - 1))

    def excess(self, plan: PlanView) -> float:
        return float(np.ptp(plan.routing[self._members(plan.problem)], axis=0).max())

    def restrict(self, restrictions: Restrictions, problem: ProblemView) -> bool:
        restrictions.together.append(tuple(self._members(problem)))
        return True


class Apart(_Set):
    """No two of the types share a queue."""

    kind = "apart"

    def rows(self, model: Any, problem: ProblemView) -> Iterator[Any]:
        for j in model.queues:
            yield from _serves_at_most(model, problem, j, self._members(problem), 1)

    def excess(self, plan: PlanView) -> float:
        return float(plan.served[self._members(plan.problem)].sum(axis=0).max() - 1)

    def restrict(self, restrictions: Restrictions, problem: ProblemView) -> bool:
        members = tuple(i for i in self._members(problem) if problem.types.rate[i] > 0)
        if len(members) > 1:
            restrictions.apart.append(members)
        return True


@dataclass(frozen=True)
class CapacityRange(Constraint):
    """The queue's capacity lies between `low` and `high`; either may be left out."""

    kind = "capacity_range"
    queue: int | str
    low: float | None = None
    high: float | None = None

    def __post_init__(self) -> None:
        if self.low is None and self.high is None:
            raise InputError("capacity_range has neither low nor high. Give one of them, or both.")
        for key, value in (("low", self.low), ("high", self.high)):
            if value is not None:
                checks.number(f"capacity_range: {key}", value, zero=True, infinite=key == "high")
        if self.high == np.inf:
            object.__setattr__(self, "high", None)
            object.__setattr__(self, "low", self.low or 0.0)
        if self.low is not None and self.high is not None and self.low > self.high:
            raise InputError(f"capacity_range: low {self.low:g} is above high {self.high:g}. Swap them.")

    def rows(self, model: Any, problem: ProblemView) -> Iterator[Any]:
        if problem.free and (self.low or self.high is not None):
            capacity = model.capacity[problem.queue_index(self.queue)]
            yield capacity == self.low if self.low == self.high else (self.low or None, capacity, self.high)

    def excess(self, plan: PlanView) -> float:
        capacity = float(plan.capacities[plan.problem.queue_index(self.queue)])
        below = 1 - capacity / self.low if self.low else -1.0
        above = -1.0 if self.high is None else (capacity - self.high) / (self.high or plan.problem.total_capacity)
        return max(below, above)

    def restrict(self, restrictions: Restrictions, problem: ProblemView) -> bool:
        j = problem.queue_index(self.queue)
        restrictions.low[j] = max(restrictions.low[j], self.low or 0.0)
        restrictions.high[j] = min(restrictions.high[j], np.inf if self.high is None else self.high)
        return True


@dataclass(frozen=True)
class CapacityStep(Constraint):
    """Every capacity is a multiple of `step`: one fast server built of whole units, not several servers."""

    kind = "capacity_step"
    step: float

    def __post_init__(self) -> None:
        checks.number("capacity_step: step", self.step)

    def rows(self, model: Any, problem: ProblemView) -> Iterator[Any]:
        if problem.free:
            yield from (model.capacity[j] == self.step * model.integers.add() for j in model.queues)

    def excess(self, plan: PlanView) -> float:
        return self._misfit(plan.capacities)

    def restrict(self, restrictions: Restrictions, problem: ProblemView) -> bool:
        if problem.capacities is None:
            restrictions.steps.append(self.step)
        elif self._misfit(problem.capacities) > 1e-9:
            raise InputError("the fixed capacities are not multiples of the step. Change them, or leave them free.")
        return True

    def _misfit(self, capacities: Any) -> float:
        """A step far above all capacities must not make each of them pass for 0 steps."""
        miss = np.abs(capacities - self.step * (capacities / self.step).round())
        return float((miss / np.maximum(capacities, min(self.step, capacities.sum()) or 1.0)).max())


@dataclass(frozen=True)
class _QueueLimit(Constraint):
    limit: float
    queue: int | str | None = None

    def _queues(self, problem: ProblemView) -> list[int]:
        return list(range(problem.queues)) if self.queue is None else [problem.queue_index(self.queue)]


class MaxUtilization(_QueueLimit):
    """Work is at most `limit` times capacity, in the queue or else in each."""

    kind = "max_utilization"

    def __init__(self, limit: float, queue: int | str | None = None) -> None:
        if checks.number("max_utilization: limit", limit) > 1:
            raise InputError(f"max_utilization: limit {limit:g} is above 1. Give a fraction, such as 0.8 for 80%.")
        super().__init__(limit, queue)

    def rows(self, model: Any, problem: ProblemView) -> Iterator[Any]:
        return (model.work[j] <= self.limit * model.capacity[j] for j in self._queues(problem))

    def excess(self, plan: PlanView) -> float:
        return float(plan.utilization[self._queues(plan.problem)].max()) / self.limit - 1

    def restrict(self, restrictions: Restrictions, problem: ProblemView) -> bool:
        queues = self._queues(problem)
        restrictions.utilization[queues] = np.minimum(restrictions.utilization[queues], self.limit)
        return True


class MaxTypes(_QueueLimit):
    """The queue, or else each, serves at most `limit` types."""

    kind = "max_types"

    def __init__(self, limit: int, queue: int | str | None = None) -> None:
        super().__init__(checks.whole("max_types: limit", limit, least=0), queue)

    def rows(self, model: Any, problem: ProblemView) -> Iterator[Any]:
        for j in self._queues(problem):
            yield from _serves_at_most(model, problem, j, model.types, int(self.limit))

    def excess(self, plan: PlanView) -> float:
        return float(plan.served[:, self._queues(plan.problem)].sum(axis=0).max() - self.limit) / max(self.limit, 1)

    def restrict(self, restrictions: Restrictions, problem: ProblemView) -> bool:
        queues = self._queues(problem)
        restrictions.most_types[queues] = np.minimum(
            restrictions.most_types[queues], min(self.limit, len(problem.types))
        )
        return True


@dataclass(frozen=True)
class MaxWait(Constraint):
    """The mean wait of one type, or of one queue, is at most `limit`."""

    kind = "max_wait"
    limit: float
    type: int | str | None = None
    queue: int | str | None = None

    def __post_init__(self) -> None:
        checks.number("max_wait: limit", self.limit)
        if (self.type is None) == (self.queue is None):
            raise InputError("max_wait limits the wait of a type or of a queue. Give exactly one of type and queue.")

    def rows(self, model: Any, problem: ProblemView) -> Iterator[Any]:
        if self.queue is not None:
            yield model.wait[problem.queue_index(self.queue)] <= self.limit
        elif (i := self._type(problem)) is not None:
            yield model.type_wait[i] <= self.limit

    def excess(self, plan: PlanView) -> float:
        if self.queue is not None:
            return float(plan.wait[plan.problem.queue_index(self.queue)]) / self.limit - 1
        i = self._type(plan.problem)
        return -1.0 if i is None else float(plan.type_wait[i]) / self.limit - 1

    def restrict(self, restrictions: Restrictions, problem: ProblemView) -> bool:
        if self.queue is not None:
            j = problem.queue_index(self.queue)
            restrictions.queue_wait[j] = min(restrictions.queue_wait[j], self.limit)
        elif (i := self._type(problem)) is not None:
            restrictions.type_wait[i] = min(restrictions.type_wait.get(i, np.inf), self.limit)
        return True

    def _type(self, problem: ProblemView) -> int | None:
        i = None if self.type is None else problem.types.index(self.type)
        return i if i is not None and problem.types.rate[i] > 0 else None


def is_built_in(constraint: object) -> bool:
    return type(constraint).__module__ == __name__


def _serves_at_most(model: Any, problem: ProblemView, queue: int, types: Iterable[int], most: int) -> Iterator[Any]:
    serves = {i: model.integers.add() for i in types if problem.types.rate[i] > 0}
    for i, flag in serves.items():
        flag.setub(1)
        yield model.routing[i, queue] <= flag
    if serves:
        yield sum(serves.values()) <= most
