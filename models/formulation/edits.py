"""How much of a model is still a `Problem`.

Each active row, bound and domain is the formulation's own, or amounts to a built-in constraint, or is named as an edit.
So whatever is not recognised can cost speed, but is never ignored.
"""

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pyomo.environ as pyo

from queuesplit.models.constraints.base import Constraint
from queuesplit.models.constraints.kinds import CapacityStep, is_built_in
from queuesplit.models.constraints.restrictions import Restrictions
from queuesplit.models.errors import InputError
from queuesplit.models.formulation.core import DATA
from queuesplit.models.formulation.known_rows import kinds_of_range, kinds_of_row
from queuesplit.models.formulation.parts import (
    Side,
    built,
    other_variables,
    plan_variables,
    queue_models,
    record,
    row_name,
    the_objective,
    value_range,
)
from queuesplit.models.job_types import Types
from queuesplit.models.problem import Problem
from queuesplit.models.reporting.text import counted, listing

# Edits to these built components leave each queue what the formula says it is.
_AROUND_THE_QUEUES = {"capacity_is_limited", "objective", "capacities"}
_LEAST_SIZE = 1e-4


@dataclass(frozen=True)
class Edits:
    """What a model holds beyond `build_model(problem)`. It is false if nothing."""

    problem: Problem
    """The model's data, and those of its rows that are built-in constraints. It has no extension and no servers.
    Data that overload the queues are thinned until they do not, so that it still gives starts and scales."""
    posed: Problem
    """The problem as its user posed it, for reports: with the present data, and no extension, where that is stable."""
    narrowed: tuple[str, ...] = ()
    """Edits that only rule plans out, so that a bound on `problem` still holds."""
    changed: tuple[str, ...] = ()
    """All other edits."""
    rewritten: frozenset[str] = frozenset()
    """The names of the built components of which a part was changed, deactivated, removed, or given new values."""
    variables: tuple[Any, ...] = ()
    """The variables in the rows and the objective that a plan does not determine."""
    blocks: tuple[tuple[Any, "Edits"], ...] = ()
    """For a model that holds results of `build_model` as blocks, each with its edits. `problem` is the first's."""
    objective: Any = None
    planned: tuple[Any, ...] = ()
    """The variables that a plan determines. Only the edits of a whole model have them, and the objective."""
    wholes: tuple[float, ...] = ()
    """For each of those, the total of which it is a part."""

    def __bool__(self) -> bool:
        return bool(self.narrowed or self.changed)

    @property
    def summary(self) -> str:
        return listing(self.changed or self.narrowed, most=3)

    @property
    def formula_holds(self) -> bool:
        """Whether every job is routed, and a plan of `posed` has the model's sums, waits and `cost_of_delay`."""
        return not self.blocks and self.rewritten <= _AROUND_THE_QUEUES

    @property
    def queues_as_built(self) -> bool:
        """The same, and that formula is Pollaczek-Khinchine."""
        return self.formula_holds and not self.posed.servers

    @property
    def least_sizes(self) -> dict[int, float]:
        """For an `Evaluator`: by id, the size whose rounding a planned variable carries, even where it is 0."""
        return {id(variable): _LEAST_SIZE * whole for variable, whole in zip(self.planned, self.wholes, strict=True)}

    def by_block(self, model: Any) -> tuple[tuple[Any, "Edits"], ...]:
        return self.blocks or ((model, self),)


def edits_of(model: Any) -> Edits:
    """Read a result of `build_model`, or a model that holds such blocks."""
    blocks = tuple((block, _Reader(block).edits()) for block in queue_models(model))
    edits = blocks[0][1]
    if len(blocks) > 1 or blocks[0][0] is not model:
        changed = (f"it holds {counted(len(blocks), 'block')} of queues",)
        edits = Edits(edits.problem, edits.posed, changed=changed, blocks=blocks)
    planned, wholes = zip(*(pair for block, its in blocks for pair in _planned(block, its.problem)), strict=True)
    variables, objective = other_variables(model), the_objective(model)
    return replace(edits, variables=variables, objective=objective, planned=planned, wholes=wholes)


def _planned(block: Any, problem: Problem) -> Iterator[tuple[Any, float]]:
    wholes = {"capacity": problem.total_capacity, "work": problem.types.work}
    for part in plan_variables(block):
        yield from ((variable, wholes.get(part.local_name, 1.0)) for variable in part.values())


def edits_by_side_constraints(model: Any) -> str:
    """In words, what the side constraints of a new model did to it besides giving rows."""
    reader, sides = _Reader(model), {id(row) for row in model.side.values()}
    found = [*reader.changes.values(), *(text for part, text in reader.limits() if id(part) not in sides)]
    return listing([*found, *(["its data are changed"] if reader.data else [])], most=3)


class _Reader:
    def __init__(self, model: Any) -> None:
        self._model, self._record = model, record(model)
        self._rows = {id(row): row for row in model.component_data_objects(pyo.Constraint, active=True)}
        """The active rows that are not accounted for yet."""
        self.changes: dict[str, str] = {}
        """By built component, its first edit that is not a mere limit."""
        self._bounded: list[Any] = []
        self.data = self._new_data()
        self._read_formulas()
        self._read_variables()

    def edits(self) -> Edits:
        posed = self._posed()
        problem = _plain(posed)
        changed = (*self.changes.values(), *(["it has whole servers"] if posed.servers else []))
        if changed:
            narrowed = tuple(text for _, text in self.limits())
        else:
            problem, narrowed = self._with_built_in_kinds(problem)
        return Edits(problem, posed, narrowed, changed, frozenset(self.changes))

    def limits(self) -> Iterator[tuple[Any, str]]:
        """The variables and rows that rule plans out, each with words for that."""
        yield from ((variable, f"{variable.name} is restricted") for variable in self._bounded)
        yield from ((row, f"{row_name(row, self._model)} is added") for row in self._rows.values())

    def _new_data(self) -> dict[str, Any]:
        """The arguments of the problem that the model now gives other values."""
        model, old, new = self._model, self._record.problem, dict[str, Any]()
        columns = {column: [part.value for part in built(model, name).values()] for name, column in DATA.items()}
        if any(values != getattr(old.types, column).tolist() for column, values in columns.items()):
            try:
                new["types"] = Types(**columns, names=old.types.given_names)
            except InputError as error:
                raise InputError(f"The model's Params {', '.join(DATA)} are no table of types: {error}") from None
        if old.capacities is None:
            if (total := built(model, "total_capacity").value) != old.total_capacity:
                new["total_capacity"] = total
        elif not old.servers:
            sizes = [part.value if part.fixed else None for part in built(model, "capacity").values()]
            if None not in sizes and sizes != old.capacities.tolist():
                new["capacities"] = sizes
        routes = built(model, "routing").values()
        split = any(route.value not in (0, 1) if route.fixed else not route.is_integer() for route in routes)
        if split != old.split and (split or not all(route.fixed for route in routes)):
            new["split"] = split
        return new

    def _read_formulas(self) -> None:
        """Pyomo never changes an expression in place, so one that is the same object is the same formula."""
        model = self._model
        for name, parts in self._record.formulas.items():
            kind = built(model, name).ctype
            for part, formula in parts:
                same = part.expr is formula
                present = kind is not pyo.Constraint or id(part) in self._rows
                if same and present:
                    self._rows.pop(id(part), None)
                elif name not in ("never_negative", "objective"):
                    self.changes.setdefault(name, f"{name} is {'changed' if present else 'removed or deactivated'}")
        goals = list(model.component_data_objects(pyo.Objective, active=True))
        ((_, formula),) = self._record.formulas["objective"]
        if not (len(goals) == 1 and goals[0].expr is formula and goals[0].is_minimizing()):
            self.changes["objective"] = "the objective is changed"
        problem = self._record.problem
        if problem.servers and (
            "total_capacity" in self.data
            or any(speed.value != problem.speed for speed in built(model, "server_speed").values())
        ):
            self.changes["server_speed"] = "the servers are changed"

    def _read_variables(self) -> None:
        problem, split = self._record.problem, self.data.get("split", self._record.problem.split)
        fixed = None if problem.free else "servers" if problem.servers else "capacity"
        for component in plan_variables(self._model):
            name = component.local_name
            top, whole = (1.0, not split) if name == "routing" else (math.inf, name == "servers")
            for variable in component.values():
                low, high = value_range(variable)
                if low < 0 or high > top or (whole and not variable.fixed and not variable.is_integer()):
                    self.changes.setdefault(name, f"{variable.name} may take new values")
                elif name == fixed:
                    if not variable.fixed:
                        self.changes.setdefault("capacities", f"{variable.name} is freed")
                elif (low, high) != (0, top) or variable.is_integer() != whole:
                    self._bounded.append(variable)

    def _posed(self) -> Problem:
        old = self._record.problem
        try:
            bare = old.replace(**self.data, extension=None, constraints=()) if self.data or old.extension else old
        except InputError:
            self.changes["data"] = "the data overload the queues"
            return old
        kept = [side for side in self._record.sides if self._still_holds(side, bare)]
        if bare is not old or len(kept) < len(old.constraints):
            try:
                bare = bare.replace(constraints=[side.constraint for side in kept])
            except InputError:
                bare, kept = bare.replace(constraints=()), []
        for side in kept:
            if side.constraint not in bare.restrictions.opaque:
                for row, _ in side.rows:
                    del self._rows[id(row)]
        return bare

    def _still_holds(self, side: Side, bare: Problem) -> bool:
        """Whether the constraint's rows are in the model, and mean what they did. If not, they are just rows."""
        if not all(id(row) in self._rows and row.expr is formula for row, formula in side.rows):
            return False
        if any(value_range(part) != ends or not part.is_integer() for part, ends in side.integers):
            return False
        if not is_built_in(side.constraint):  # It may have read the data, and its rows may hold Params of its own.
            return not self.data and (side.plain or side.constraint in self._record.problem.restrictions.opaque)
        same_jobs = np.array_equal(bare.types.rate > 0, self._record.problem.types.rate > 0)
        return same_jobs and (bool(side.rows) or not (self.data or "capacities" in self.changes))

    def _with_built_in_kinds(self, problem: Problem) -> tuple[Problem, tuple[str, ...]]:
        """The problem with the limits that amount to built-in constraints, and words for the other limits."""
        model, found, others = self._model, [], []
        stepped = problem.free and all(size.is_integer() and not size.fixed for size in model.capacity.values())
        for part, text in self.limits():
            kinds: list[Constraint] | None = None
            if part.ctype is pyo.Constraint:
                kinds = kinds_of_row(model, problem, part)
            elif part.fixed or part.is_continuous() or (part.parent_component() is model.routing and not problem.split):
                kinds = kinds_of_range(model, problem, part, *value_range(part))
            elif stepped and part.parent_component() is model.capacity:
                kinds = kinds_of_range(model, problem, part, *value_range(part))
                kinds = None if kinds is None else [*kinds, CapacityStep(1)]
            found += kinds or []
            others += [text] if kinds is None else []
        rules = [*problem.constraints, *dict.fromkeys(found)]
        if not found:
            return problem, tuple(others)
        if Restrictions.of(problem, rules).contradiction(problem):  # A Problem would refuse them.
            return problem, tuple(text for _, text in self.limits())
        return problem.replace(constraints=rules), tuple(others)


def _plain(posed: Problem) -> Problem:
    """The nearest problem that every method takes."""
    opaque = posed.restrictions.opaque if posed.constraints else []
    if not (opaque or posed.extension or posed.servers):
        return posed
    types = posed.types
    if posed.overloaded:
        rate = types.rate * 0.8 * posed.total_capacity / types.work
        types = Types(rate, types.mean, types.second_moment, cost=types.cost, names=types.given_names)
    bare = posed.replace(types=types, extension=None, servers=None, constraints=())
    with suppress(InputError):
        return bare.replace(constraints=[rule for rule in posed.constraints if rule not in opaque])
    return bare
