"""The question: these types, this capacity, at most so many queues."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from queuesplit.models import checks
from queuesplit.models.arrays import Floats, restore
from queuesplit.models.constraints import kinds as kinds  # registers the built-in kinds
from queuesplit.models.constraints.base import Constraint
from queuesplit.models.constraints.restrictions import Restrictions, checked_restrictions
from queuesplit.models.errors import InputError
from queuesplit.models.job_types import Types
from queuesplit.models.limits import FORMAT, MAX_QUEUES
from queuesplit.models.queues.pollaczek_khinchine import Loads, queue_cost
from queuesplit.models.reductions import ReducedTypes
from queuesplit.models.reporting.text import counted, quoted

OBJECTIVES = ("wait", "sojourn")
_TYPE_KEYS = ("rate", "mean", "second_moment", "cost", "names")
_OWN_KEYS = ("objective", "queues", "capacities", "total_capacity", "split", "constraints")


@dataclass(frozen=True, init=False, eq=False, repr=False)
class Problem:
    """An immutable problem.

    With `capacities`, only the routing is chosen (k-QAP). With `queues` alone, at most that many share
    `total_capacity`, which is 1 by default (k-QPP). To name the queues, give `queues` as a list of names or
    `capacities` as a mapping. `objective` is "wait" or "sojourn", weighted by the types' costs.
    `split=False` keeps each type in one queue.
    """

    types: Types
    queues: int
    queue_names: tuple[str, ...]
    capacities: Floats | None
    total_capacity: float
    objective: str
    split: bool
    constraints: tuple[Constraint, ...]

    def __init__(
        self,
        types: Types,
        queues: int | Sequence[str] | None = None,
        capacities: ArrayLike | Mapping[str, float] | None = None,
        total_capacity: float | None = None,
        objective: str = "wait",
        split: bool = True,
        constraints: Iterable[object] = (),
    ) -> None:
        if not isinstance(types, Types):
            raise InputError(f"types is a {type(types).__name__}. Give a Types, or use Types.from_frame or read_types.")
        if not isinstance(split, bool | np.bool_):
            raise InputError(f"split is {quoted(split)}. Give true or false.")
        if isinstance(capacities, Mapping):
            queues, capacities = named_capacities(capacities, queues)
        fixed = None if capacities is None else _capacities(capacities)
        names = _queue_names(queues, fixed)
        fields = {
            "types": types,
            "queues": len(names),
            "queue_names": names,
            "capacities": fixed,
            "total_capacity": _total(total_capacity, fixed, types.work),
            "objective": checks.choice("The objective", objective, OBJECTIVES),
            "split": bool(split),
            "constraints": _constraints(constraints),
        }
        for key, value in fields.items():
            object.__setattr__(self, key, value)
        if self.constraints:
            _ = self.restrictions

    @property
    def free(self) -> bool:
        """Whether the capacities are chosen too."""
        return self.capacities is None

    @property
    def sojourn(self) -> bool:
        return self.objective == "sojourn"

    @cached_property
    def loads(self) -> Loads:
        """The types in the scaled form of the objective."""
        return Loads.of(self.types, self.total_capacity, self.sojourn)

    @cached_property
    def restrictions(self) -> Restrictions:
        """The side constraints in the forms that the exact methods understand. Read it; do not change it."""
        return checked_restrictions(self, self.constraints)

    @cached_property
    def reduced(self) -> ReducedTypes:
        """The types with those that go together merged, and those without jobs dropped."""
        return ReducedTypes(self)

    @cached_property
    def pooled_value(self) -> float:
        """The objective of one queue with all the capacity, whatever the side constraints say."""
        A, _, C, D = self.loads.rows.sum(axis=1)
        return float(self.loads.scale * queue_cost(A, C, D, 1.0, self.loads.spare))

    def queue_index(self, key: int | str) -> int:
        """The position of a queue that is given by name or by position."""
        return checks.position("queue", key, self.queues, self.queue_names)

    def replace(self, **changes: Any) -> Self:
        """A copy with some arguments changed. A new `total_capacity` scales fixed capacities in proportion."""
        arguments = {"types": self.types, **self._arguments(), "constraints": self.constraints}
        if changes.get("capacities") is not None:
            del arguments["total_capacity"]
            if isinstance(changes["capacities"], Mapping) or np.size(changes["capacities"]) != self.queues:
                del arguments["queues"]
        elif "capacities" not in changes and "total_capacity" in changes and self.capacities is not None:
            growth = checks.number("total_capacity", changes["total_capacity"]) / self.total_capacity
            arguments["capacities"] = self.capacities * growth
        return type(self)(**arguments | changes)

    def to_dict(self) -> dict[str, Any]:
        constraints = [constraint.to_dict() for constraint in self.constraints]
        return {"format": FORMAT, **self.types.to_dict(), **self._arguments(), "constraints": constraints}

    @classmethod
    def from_dict(cls, data: Mapping[str, Any]) -> Self:
        types, arguments = stored_arguments(data)
        return cls(types, **arguments)

    def _arguments(self) -> dict[str, Any]:
        named = self.queue_names != _default_names(self.queues)
        return {
            "objective": self.objective,
            "queues": list(self.queue_names) if named else self.queues,
            **({} if self.capacities is None else {"capacities": self.capacities.tolist()}),
            "total_capacity": self.total_capacity,
            "split": self.split,
        }

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Problem) and all(
            mine == theirs
            for mine, theirs in (
                (self._arguments(), other._arguments()),
                (self.constraints, other.constraints),
                (self.types, other.types),
            )
        )

    def __hash__(self) -> int:
        return hash((self.types, self.queue_names, self.total_capacity, self.objective, self.split))

    def __setstate__(self, state: dict[str, Any]) -> None:
        restore(self, state)

    def __deepcopy__(self, memo: object) -> Self:
        return self

    def __repr__(self) -> str:
        extras = [] if self.split else ["whole types"]
        extras += [counted(len(self.constraints), "constraint")] if self.constraints else []
        size = f"{counted(len(self.types), 'type')}, {counted(self.queues, 'queue')}"
        capacity = f"{'free' if self.free else 'fixed'} capacities of {self.total_capacity:g} in all"
        return f"<Problem: {', '.join([size, capacity, self.objective, *extras])}>"


def stored_arguments(data: Mapping[str, Any]) -> tuple[Types, dict[str, Any]]:
    """The types of a problem in its JSON form, and its other arguments, which are not checked yet."""
    checks.readable_format("the problem", data)
    checks.known_keys("The problem", data, (*_TYPE_KEYS, *_OWN_KEYS, "format"), required=_TYPE_KEYS[:3])
    types = Types(**{key: data[key] for key in _TYPE_KEYS if key in data})
    return types, {key: data[key] for key in _OWN_KEYS if data.get(key) is not None}


def named_capacities(capacities: Mapping[Any, Any], queues: Any) -> tuple[Any, list[Any]]:
    """The arguments `queues` and `capacities` for a mapping of names to capacities. A list of queues sets the order."""
    names = list(capacities)
    if isinstance(queues, list | tuple):
        if len(queues) != len(names) or any(name not in queues for name in names):
            raise InputError(
                f"queues is {quoted(queues)}, but capacities names {quoted(names)}. Give capacities alone."
            )
        names = list(queues)
    elif queues is not None and queues != len(names):
        return queues, list(capacities.values())  # refused where the two are compared
    return names, [capacities[name] for name in names]


def _default_names(count: int) -> tuple[str, ...]:
    return tuple(f"queue {j}" for j in range(count))


def _capacities(given: Any) -> Floats:
    if isinstance(given, str | set | frozenset) or not isinstance(given, Iterable) or getattr(given, "ndim", 1) != 1:
        raise InputError(f"capacities is {quoted(given)}. Give a list with one number per queue.")
    fixed = np.array([checks.number(f"The capacity of queue {j}", size, zero=True) for j, size in enumerate(given)])
    fixed.flags.writeable = False
    return fixed


def _queue_names(queues: Any, fixed: Floats | None) -> tuple[str, ...]:
    if queues is None and fixed is None:
        raise InputError(
            "The problem has no queues. Give queues to choose the capacities too, or capacities to fix them."
        )
    names = tuple(queues) if isinstance(queues, list | tuple) else None
    if names is not None and (not all(isinstance(name, str) for name in names) or len(set(names)) < len(names)):
        raise InputError(f"queues is {quoted(queues)}. Give their number, or a list of distinct names.")
    if queues is None and fixed is not None:
        queues = len(fixed)
    count = checks.whole("The number of queues", queues if names is None else len(names))
    if count > MAX_QUEUES:
        raise InputError(f"There are {count:,} queues, above the limit of {MAX_QUEUES}. Ask for fewer.")
    if fixed is not None and len(fixed) != count:
        raise InputError(f"queues is {count}, but capacities has {len(fixed)} entries. Give capacities alone.")
    return names or _default_names(count)


def _total(given: float | None, fixed: Floats | None, work: float) -> float:
    total = 1.0 if given is None else checks.number("total_capacity", given)
    if fixed is not None:
        if given is not None and abs(fixed.sum() - total) > 1e-9 * total:
            raise InputError(f"The capacities sum to {fixed.sum():g}, but total_capacity is {total:g}. Leave it out.")
        total = float(fixed.sum())
    if work >= total * (1 - 1e-12):
        raise InputError(
            f"The system is overloaded: the jobs bring work {work:.6g}, and the total capacity is {total:.6g}. "
            f"A capacity above {work:.6g} is needed; {work / 0.8:.6g} gives a load of 80%."
        )
    if work < total * 1e-30:
        raise InputError(f"The capacity {total:g} is over 1e30 times the work {work:g}. Give both in the same unit.")
    return total


def _constraints(given: Any) -> tuple[Constraint, ...]:
    if given is None:
        return ()
    if isinstance(given, Constraint | Mapping | str) or not isinstance(given, Iterable):
        given = [given]
    constraints = []
    for number, entry in enumerate(given):
        try:
            constraints.append(Constraint.of(entry))
        except InputError as error:
            raise InputError(f"Constraint {number}: {error}") from None
    return tuple(constraints)
