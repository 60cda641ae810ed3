"""Plans from files and from `solve`, as policies that a log can be replayed under."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from queuesplit.inputs.formats.json_text import read_document
from queuesplit.inputs.formats.options import ReadOptions
from queuesplit.inputs.groups import ALL_JOBS, OTHER, POOLED, Bands, Categories, Codes, Grouping, categories
from queuesplit.inputs.log import Log
from queuesplit.logs.replay.edits import refuse_edits
from queuesplit.logs.replay.policy import LogReading, Policy
from queuesplit.models import checks
from queuesplit.models.arrays import Floats, Integers
from queuesplit.models.errors import InputError
from queuesplit.models.limits import MAX_QUEUES, MAX_SERVERS
from queuesplit.models.plan import Plan
from queuesplit.models.problem import OBJECTIVES
from queuesplit.models.reporting.text import listing, plain, quoted
from queuesplit.models.solution import Solution

_REMEDY = "Give a plan that `advise -o` or `solve -o` saved."
_KEYS = ("format", "columns", "edges", "categories", "unseen", "names", "routing", "capacities", "queue_names")


@dataclass(frozen=True, eq=False)
class SavedPlan:
    """A plan's checked fields. One from `solve` has only the names of its types to say which jobs they are."""

    place: str
    data: Mapping[str, Any]
    columns: LogReading

    @classmethod
    def of(cls, source: object) -> Self:
        """From a path, a `Solution`, a `Plan`, or the `to_dict()` of a result that holds a plan."""
        place, data = "The plan", source
        refuse_edits("replay", source)
        if isinstance(source, str | os.PathLike):
            place, data = plain(source), read_document(source)
        elif isinstance(plan := source.plan if isinstance(source, Solution) else source, Plan):
            problem = plan.problem
            data = {key: getattr(plan, key) for key in ("routing", "capacities", "servers")}
            data |= {"names": [*problem.types.names], "queue_names": [*problem.queue_names]}
            data |= {"objective": problem.objective}
        elif hasattr(source, "to_dict"):
            data = source.to_dict()
        checks.readable_format(place, data)
        refuse_edits("replay", data, place)
        if isinstance(data, Mapping) and isinstance(data.get("recommended"), Mapping):
            data = data["recommended"]
        if isinstance(data, Mapping) and "routing" not in data:
            data = data.get("plan")
        if not isinstance(data, Mapping) or any(data.get(key) is None for key in ("routing", "capacities")):
            raise InputError(f"{place} holds no routing with capacities. {_REMEDY}")
        if "columns" in data:
            checks.known_keys(place, data, (*_KEYS, "servers", "ranks", "objective"))
        return cls(place, data, _columns(place, data.get("columns", {})))

    @property
    def categorical(self) -> bool | None:
        """Whether the plan routes by names or by numbers, if it says."""
        return True if "categories" in self.data else False if self.data.get("edges") else None

    def policy(self, log: Log, edges: ArrayLike | None = None) -> Policy:
        routing, capacities = self._numbers("routing", 2), self._numbers("capacities", 1)
        queues = len(capacities)
        if routing.shape[1] != queues or queues > MAX_QUEUES or (np.abs(routing.sum(axis=1) - 1) > 1e-6).any():
            raise InputError(
                f"{self.place}: each row of the routing needs one share for each capacity ({MAX_QUEUES} at most), "
                "and must sum to 1. Correct it."
            )
        names = self._names("queue_names", queues) or [f"queue {j}" for j in range(queues)]
        unseen = checks.position("queue", self.data.get("unseen", int(capacities.argmax())), queues, names)
        grouping, routing = self._grouping(log, routing, edges)
        if len(grouping) != len(routing):
            raise InputError(
                f"{self.place} routes {len(routing):,} types, but the edges or categories make {len(grouping):,}. "
                "Give one row of the routing per type, and one edge fewer than types."
            )
        objective = checks.choice("The objective", self.data.get("objective", "wait"), OBJECTIVES)
        servers, ranks = self._servers(), self._ranks(routing)
        return Policy(grouping, routing, capacities, tuple(names), objective, self.columns, unseen, servers, ranks)

    def read(self, source: Any, categorical: bool | None = None, **given: Any) -> Log:
        """A log, read as the plan's own was, but for the arguments of `read_log` that are given."""
        from queuesplit.inputs.logs import read_log

        stored = self.columns.to_dict()
        if given.get("time") not in (None, ",".join(self.columns.time or ())):
            stored |= {"time_unit": None, "gaps": None}
        if self.columns.work is not None and given.get("work") in (None, self.columns.work):
            # The capacities are in the plan's unit of work, which is the column's own unless the plan says more.
            stored = {"work_unit": "none", "width": "1"} | stored
        arguments = {key: value for each in (stored, given) for key, value in each.items() if value is not None}
        return read_log(source, **arguments, categorical=self.categorical if categorical is None else categorical)

    def _servers(self) -> Integers | None:
        if self.data.get("servers") is None:
            return None
        counts, capacities = self._numbers("servers", 1), self._numbers("capacities", 1)
        fits = counts.shape == capacities.shape and ((counts > 0) == (capacities > 0)).all()
        if not fits or (counts % 1).any() or counts.sum() > MAX_SERVERS:
            raise InputError(
                f'{self.place}: "servers" needs a whole number for each queue, {MAX_SERVERS:,} at most in all, and 0 '
                "only where the capacity is 0. Correct it."
            )
        return counts.astype(np.int64)

    def _ranks(self, routing: Floats) -> Codes | None:
        """Unlisted categories are served last, unless they have a rank of their own."""
        if self.data.get("ranks") is None:
            return None
        ranks, (types, queues) = self._numbers("ranks", 1), routing.shape
        if queues > 1 or len(ranks) - types not in (0, 1) or not self.data.keys() & {"edges", "categories"}:
            raise InputError(
                f'{self.place}: "ranks" needs one queue, "categories" or "edges", and a number for each type. '
                "Correct it."
            )
        return np.unique(np.append(ranks, np.inf)[: types + 1], return_inverse=True)[1].astype(np.int32)

    def _grouping(self, log: Log, routing: Floats, edges: ArrayLike | None) -> tuple[Grouping, Floats]:
        """The types, and the routing in their order."""
        if edges is not None and self.data.keys() & {"edges", "categories"}:
            raise InputError(f"{self.place} already says which jobs make each type. Leave out --edges.")
        if edges is not None or "edges" in self.data:
            try:
                return Bands.checked(self.data.get("edges", edges)), routing
            except InputError as error:
                raise InputError(f"{self.place}: {error}") if edges is None else error from None
        if self.categorical:
            return self._categories(self.data["categories"]), routing
        names = self._names("names", len(routing))
        if len(routing) == 1 and (log.by is None or names in ([], [ALL_JOBS])):
            return POOLED, routing
        if names and log.categories is None and (bands := Bands.named(names)):
            position = {name: i for i, name in enumerate(names)}
            return bands, routing[[position[name] for name in bands.names]]
        known = categories(log)[0]
        named = Categories.named(names, known)
        if named is None or named.positions.keys().isdisjoint({*known, OTHER}):
            raise InputError(
                f"{self.place}: the names of its types ({listing([quoted(name, 30) for name in names], 3)}) do not "
                f"say which values of {quoted(log.by_column)} they stand for. If they are bands in rising order, "
                "give their --edges; or save a plan with `advise -o`, which says so itself."
            )
        return self._categories(named.members), routing

    def _categories(self, members: Any) -> Categories:
        if isinstance(members, list) and all(_is_names(group) and group for group in members):
            grouping = Categories(members)
            if len(grouping.positions) == sum(map(len, members)):
                return grouping
        raise InputError(f"{self.place}: each type needs a list of category names, and none may repeat. Correct it.")

    def _numbers(self, key: str, dimensions: int) -> Floats:
        try:
            values = np.array(self.data[key], dtype=float)
        except (TypeError, ValueError, OverflowError):
            values = np.empty(0)
        if values.ndim != dimensions or not values.any() or not (np.isfinite(values) & (values >= 0)).all():
            form = "a list" if dimensions == 1 else "one list per type"
            raise InputError(f'{self.place}: "{key}" must be {form} of numbers of at least 0, not all 0. Correct it.')
        return values

    def _names(self, key: str, count: int) -> Sequence[str]:
        names = self.data.get(key) or []
        if not _is_names(names) or len(names) not in (0, count):
            raise InputError(f'{self.place}: "{key}" must be a list of {count:,} names. Correct it.')
        return names


def _is_names(value: object) -> bool:
    return isinstance(value, list) and all(isinstance(name, str) for name in value)


def _columns(place: str, data: object) -> LogReading:
    named = [field.name for field in fields(LogReading)][:-1]
    further = ["where", "columns", "gaps", *(field.name for field in fields(ReadOptions))]
    given = dict(checks.known_keys(f'"columns" in {place}', data, named + further))
    for key, value in given.items():
        is_switch = key in ("gaps", "exact_names")
        kinds = bool if is_switch else str | int if key == "sheet" else str
        if not (value is None or isinstance(value, kinds) or (key in ("time", "by", "columns") and _is_names(value))):
            remedy = "Give true or false." if is_switch else "Give a name."
            raise InputError(f'{place}: "{key}" in "columns" is {quoted(value)}. {remedy}')
    options = {key: given.pop(key) for key in further if key in given}
    return LogReading(**given, options=options)
