"""The question: these types, this capacity, at most so many queues."""

import math
import pickle
from collections.abc import Callable, Iterable, Mapping, Sequence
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
from queuesplit.models.errors import InputError, NotApplicable
from queuesplit.models.job_types import Types
from queuesplit.models.limits import FORMAT
from queuesplit.models.queues import whole_servers
from queuesplit.models.queues.pollaczek_khinchine import Loads, queue_cost
from queuesplit.models.reductions import ReducedTypes
from queuesplit.models.reporting.text import counted, quoted
from queuesplit.models.supply import checked_supply, default_names

Extension = Callable[[Any], object]

OBJECTIVES = ("wait", "sojourn")
_TYPE_KEYS = ("rate", "mean", "second_moment", "cost", "names")
_OWN_KEYS = ("objective", "queues", "capacities", "total_capacity", "servers", "split", "constraints", "extension")


@dataclass(frozen=True, init=False, eq=False, repr=False)
class Problem:
    """An immutable problem.

    With `capacities`, only the routing is chosen (k-QAP). With `queues` alone, at most that many share
    `total_capacity`, which is 1 by default (k-QPP). To name the queues, give `queues` as a list of names or
    `capacities` as a mapping. `objective` is "wait" or "sojourn", weighted by the types' costs.
    `split=False` keeps each type in one queue.

    `servers=8` makes the total capacity, then 8 by default, that of 8 equal servers. Each queue gets a whole number
    of them, and a job takes one. `servers=[6, 2]`, or a mapping from the queues' names, fixes the counts.

    `extension` is a function that changes the result of `build_model` in place. Every tool then answers for that
    model. Since it may refuse jobs or change speeds, the work may be above the capacity.
    """

    types: Types
    queues: int
    queue_names: tuple[str, ...]
    capacities: Floats | None
    total_capacity: float
    objective: str
    split: bool
    constraints: tuple[Constraint, ...]
    servers: int | None
    """How many there are in all, or None if the capacity is divisible."""
    extension: Extension | None

    def __init__(
        self,
        types: Types,
        queues: int | Sequence[str] | None = None,
        capacities: ArrayLike | Mapping[str, float] | None = None,
        total_capacity: float | None = None,
        objective: str = "wait",
        split: bool = True,
        constraints: Iterable[object] = (),
        *,
        servers: int | Sequence[int] | Mapping[str, int] | None = None,
        extension: Extension | None = None,
    ) -> None:
        if not isinstance(types, Types):
            raise InputError(f"types is a {type(types).__name__}. Give a Types, or use Types.from_frame or read_types.")
        if not isinstance(split, bool | np.bool_):
            raise InputError(f"split is {quoted(split)}. Give true or false.")
        if extension is not None and not callable(extension):
            raise InputError(f"extension is {quoted(extension)}. Give a function that edits the model in place.")
        supply = checked_supply(queues, capacities, total_capacity, servers)
        fields = {
            "types": types,
            "queues": len(supply.queue_names),
            **supply._asdict(),
            "extension": extension,
            "objective": checks.choice("The objective", objective, OBJECTIVES),
            "split": bool(split),
            "constraints": _constraints(constraints),
        }
        for key, value in fields.items():
            object.__setattr__(self, key, value)
        self._check_load()
        if self.constraints:
            _ = self.restrictions

    @property
    def free(self) -> bool:
        """Whether the capacities are chosen too."""
        return self.capacities is None

    @property
    def sojourn(self) -> bool:
        return self.objective == "sojourn"

    @property
    def speed(self) -> float:
        """The capacity of one whole server, or NaN if the capacity is divisible."""
        return self.total_capacity / (self.servers or math.nan)

    @property
    def overloaded(self) -> bool:
        """Whether the work is not below the capacity, which only a problem with an extension can be."""
        return self.types.work >= self.total_capacity * (1 - 1e-12)

    @property
    def extension_name(self) -> str:
        function = getattr(self.extension, "func", self.extension)
        return "" if function is None else getattr(function, "__name__", type(function).__name__)

    @cached_property
    def scaled_types(self) -> Loads:
        """The types in units of the total capacity, whatever the formula for a queue."""
        return Loads.of(self.types, self.total_capacity, self.sojourn)

    @property
    def loads(self) -> Loads:
        """The scaled types, for code that rests on Pollaczek–Khinchine. It refuses a problem with another formula."""
        if self.extension is not None:
            raise NotApplicable(
                f"This rests on the built-in formula, and cannot honour the extension {quoted(self.extension_name)}. "
                "Use a tool that reads the model, such as qs.solve or qs.evaluate."
            )
        if self.servers:
            raise NotApplicable("This rests on a divisible server, but the problem has whole servers. Leave them out.")
        return self.scaled_types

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
        """The objective of one queue with all the capacity, whatever the constraints say. NaN under an extension."""
        if self.extension is not None:
            return math.nan
        loads = self.scaled_types
        A, B, C, D = loads.rows.sum(axis=1)
        if not self.servers:
            return float(loads.scale * queue_cost(A, C, D, 1.0, loads.spare))
        return loads.scale * whole_servers.queue_cost(A, B, C, D, self.servers, 1 / self.servers)

    def queue_index(self, key: int | str) -> int:
        """The position of a queue that is given by name or by position."""
        return checks.position("queue", key, self.queues, self.queue_names)

    def replace(self, **changes: Any) -> Self:
        """A copy with some arguments changed.

        A new `total_capacity` scales fixed capacities in proportion. New `servers` keep a server's speed.
        """
        arguments = {"types": self.types, **self._arguments()}
        arguments |= {"constraints": self.constraints, "extension": self.extension}
        servers, capacities = changes.get("servers"), changes.get("capacities")
        if self.servers and "servers" in changes:
            arguments["capacities"] = self.capacities if servers is None else None
        elif self.servers and "capacities" in changes:
            arguments["servers"] = self.servers
        sizes = servers if capacities is None else capacities
        if isinstance(sizes, Mapping) or (isinstance(sizes, Iterable) and np.size(sizes) != self.queues):  # type: ignore[arg-type]
            del arguments["queues"]
        if capacities is not None:
            del arguments["total_capacity"]
        elif "total_capacity" in changes:
            if "capacities" not in changes and arguments.get("capacities") is not None:
                growth = checks.number("total_capacity", changes["total_capacity"]) / self.total_capacity
                arguments["capacities"] = np.multiply(arguments["capacities"], growth)
        elif self.servers and servers is not None:
            count = checked_supply(None if isinstance(servers, Iterable) else 1, None, None, servers).total_capacity
            arguments["total_capacity"] = self.total_capacity * count / self.servers
        return type(self)(**arguments | changes)

    def to_dict(self) -> dict[str, Any]:
        """The problem as JSON values. Of an extension there is only the name."""
        data = {"format": FORMAT, **self.types.to_dict(), **self._arguments()}
        data["constraints"] = [constraint.to_dict() for constraint in self.constraints]
        return data if self.extension is None else data | {"extension": self.extension_name}

    @classmethod
    def from_dict(cls, data: Mapping[str, Any], extension: Extension | None = None) -> Self:
        """The problem that `to_dict` stored. If it had an extension, give that again."""
        types, arguments = stored_arguments(data, extension)
        return cls(types, **arguments)

    def _arguments(self) -> dict[str, Any]:
        named = self.queue_names != default_names(self.queues)
        sizes: dict[str, Any] = {"servers": self.servers} if self.servers else {}
        if self.capacities is not None and self.servers:
            sizes["servers"] = [round(size / self.speed) for size in self.capacities.tolist()]
        elif self.capacities is not None:
            sizes["capacities"] = self.capacities.tolist()
        return {
            "objective": self.objective,
            "queues": list(self.queue_names) if named else self.queues,
            **sizes,
            "total_capacity": self.total_capacity,
            "split": self.split,
        }

    def _check_load(self) -> None:
        work, total = self.types.work, self.total_capacity
        if self.overloaded and (self.extension is None or not total):
            needed = f"A capacity above {work:.6g} is needed; {work / 0.8:.6g} gives a load of 80%."
            if self.servers:
                needed = (
                    f"At least {math.floor(work / self.speed * (1 + 1e-12)) + 1:,} servers of speed {self.speed:g} "
                    f"are needed, or faster ones: a total capacity of {work / 0.8:.6g} gives a load of 80%."
                )
            raise InputError(
                f"The system is overloaded: the jobs bring work {work:.6g}, and the total capacity is {total:.6g}. "
                + needed
            )
        if work < total * 1e-30:
            raise InputError(
                f"The capacity {total:g} is over 1e30 times the work {work:g}. Give both in the same unit."
            )

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Problem) and all(
            mine == theirs
            for mine, theirs in (
                (self._arguments(), other._arguments()),
                (self.constraints, other.constraints),
                (self.extension, other.extension),
                (self.types, other.types),
            )
        )

    def __hash__(self) -> int:
        return hash((self.types, self.queue_names, self.total_capacity, self.objective, self.split))

    def __getstate__(self) -> dict[str, Any]:
        """An extension is often a closure, or defined in a notebook, which plain pickle cannot send to a worker."""
        if self.extension is None:
            return vars(self)
        import cloudpickle

        return vars(self) | {"extension": cloudpickle.dumps(self.extension)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        restore(self, state | {"extension": state["extension"] and pickle.loads(state["extension"])})

    def __copy__(self) -> Self:
        return self

    def __deepcopy__(self, memo: object) -> Self:
        return self

    def __repr__(self) -> str:
        extras = [] if self.split else ["whole types"]
        extras += [counted(len(self.constraints), "constraint")] if self.constraints else []
        extras += [] if self.extension is None else [f"extension {self.extension_name}"]
        size = f"{counted(len(self.types), 'type')}, {counted(self.queues, 'queue')}"
        capacity = f"{'free' if self.free else 'fixed'} capacities of {self.total_capacity:g} in all"
        if self.servers:
            capacity = f"{counted(self.servers, 'server')} of speed {self.speed:g}"
            capacity += "" if self.free else " in fixed counts"
        return f"<Problem: {', '.join([size, capacity, self.objective, *extras])}>"


def stored_arguments(data: Mapping[str, Any], extension: Extension | None = None) -> tuple[Types, dict[str, Any]]:
    """The types of a problem in its JSON form, and its other arguments, which are not checked yet."""
    checks.readable_format("the problem", data)
    checks.known_keys("The problem", data, (*_TYPE_KEYS, *_OWN_KEYS, "format"), required=_TYPE_KEYS[:3])
    types = Types(**{key: data[key] for key in _TYPE_KEYS if key in data})
    if extension is None and data.get("extension") is not None:
        raise InputError(
            f"The problem has the extension {quoted(data['extension'])}, and a file holds no code. Give the function "
            "again, with --extension FILE.py:FUNCTION or Problem.from_dict(data, extension=…)."
        )
    arguments = {**data, "extension": extension}
    return types, {key: arguments[key] for key in _OWN_KEYS if arguments.get(key) is not None}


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
