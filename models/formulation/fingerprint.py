"""What a model was when it was built, to tell new data and added constraints from edits that void its bounds."""

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

import pyomo.environ as pyo

from queuesplit.models.errors import InputError
from queuesplit.models.formulation.core import DATA
from queuesplit.models.formulation.parts import PLAN_VARIABLES, bare_model, built, foreign_components, queue_models
from queuesplit.models.formulation.side_rows import add_side_rows
from queuesplit.models.job_types import Types
from queuesplit.models.problem import Problem
from queuesplit.models.reporting.text import counted, listing

# The built components whose edits leave each queue what the formula says it is.
_NOT_OF_QUEUES = ("capacity_is_limited", "side", "objective")


@dataclass(frozen=True)
class Edits:
    """How a model differs from `build_model(problem)`. It is false if it does not."""

    problem: Problem
    """What the data's Params, and fixed capacities, amount to now. It has no side constraints if their rows no longer
    fit the data. Where the data are no problem, as when they overload it, it is the problem as built."""
    narrowed: tuple[str, ...] = ()
    """Edits that only rule plans out, so that a bound on `problem` still holds."""
    changed: tuple[str, ...] = ()
    """All other edits."""
    queues_as_built: bool = True
    """Whether every job is routed, the sums, waits and `cost_of_delay` are the formula's for `problem`, and routing,
    capacities and sums keep within their domains. Bounds, fixings, `capacity_is_limited`, `side`, the objective and
    the user's own rows and variables may be anything."""
    rewritten: frozenset[str] = frozenset()
    """The names of the built components of which a part was changed, deactivated, removed, or given new values."""
    blocks: tuple[tuple[Any, "Edits"], ...] = ()
    """For a model that holds results of `build_model` as blocks, each with its edits. `problem` is the first's."""

    def __bool__(self) -> bool:
        return bool(self.narrowed or self.changed)

    @property
    def summary(self) -> str:
        return listing(self.changed or self.narrowed, most=3)

    def by_block(self, model: Any) -> tuple[tuple[Any, "Edits"], ...]:
        return self.blocks or ((model, self),)


def edits_of(model: Any) -> Edits:
    """The edits of a result of `build_model`, or of a model that holds such blocks."""
    blocks = tuple((block, block.fingerprint.edits(block)) for block in queue_models(model))
    if len(blocks) == 1 and blocks[0][0] is model:
        return blocks[0][1]
    changed = (f"it holds {counted(len(blocks), 'block')} of queues",)
    return Edits(blocks[0][1].problem, (), changed, queues_as_built=False, blocks=blocks)


class _Difference(NamedTuple):
    kind: Literal["narrowed", "changed"]
    text: str
    component: str = ""
    """The name of the built component, if the edit is to one."""
    of_queues: bool = False


class Fingerprint:
    """The parts of a model, each with its state.

    Pyomo never changes an expression in place, so an expression is compared by identity. The fingerprint is kept on
    the model, and `model.clone()` copies the two together.
    """

    def __init__(self, model: Any, problem: Problem) -> None:
        self.problem = problem
        self._formulas = [(name, part, part.expr) for name, part in _formulas(model)]
        share = _range(model.routing[0, 0])  # They are all alike, and reading bounds is slow.
        self._variables = [
            (name, part, share if name == "routing" else _range(part), part.domain)
            for name, part in _parts(model, pyo.Var)
        ]
        known = {id(part) for part in model._built.values()}
        others = (part for part in model.component_objects(pyo.Param) if part.mutable and id(part) not in known)
        self._parameters = [(part, part.value) for parameter in others for part in parameter.values()]

    def edits(self, model: Any) -> Edits:
        """What was done to the model since."""
        problem, found = self._with_new_data(model)
        found += self._differences(model, problem)
        return Edits(
            problem,
            tuple(entry.text for entry in found if entry.kind == "narrowed"),
            tuple(entry.text for entry in found if entry.kind == "changed"),
            not any(entry.of_queues for entry in found),
            frozenset(entry.component for entry in found if entry.component),
        )

    def differences(self, model: Any) -> str:
        """In words, any change since, but for rows in `side`."""
        texts = [entry.text for entry in self._differences(model, self.problem, ignore="side")]
        with suppress(InputError):
            if self._data(model) == {}:
                return listing(texts, most=3)
        return "its data are changed"

    def integers(self) -> set[int]:
        """The ids of the variables that were built as integers."""
        return {id(part) for _, part, _, domain in self._variables if domain.isdiscrete()}

    def formulas(self, component: str) -> list[Any]:
        """The expressions that a component's parts were built with."""
        return [formula for name, _, formula in self._formulas if name == component]

    def _data(self, model: Any) -> dict[str, Any]:
        """The arguments of the problem that are new."""
        old, new = self.problem, {}
        columns = {column: [part.value for part in built(model, name).values()] for name, column in DATA.items()}
        if any(values != getattr(old.types, column).tolist() for column, values in columns.items()):
            try:
                new["types"] = Types(**columns, names=old.types.given_names)
            except InputError as error:
                raise InputError(f"The model's Params {', '.join(DATA)} are no table of types: {error}") from None
        sizes = [part.value if part.fixed else None for part in built(model, "capacity").values()]
        if old.capacities is None and (total := built(model, "total_capacity").value) != old.total_capacity:
            return new | {"total_capacity": total}
        if old.capacities is not None and None not in sizes and sizes != old.capacities.tolist():
            return new | {"capacities": sizes}
        return new

    def _with_new_data(self, model: Any) -> tuple[Problem, list[_Difference]]:
        if not (data := self._data(model)):
            return self.problem, []
        try:
            bare = self.problem.replace(**data, constraints=())
        except InputError:
            names = "rate, mean" if "types" in data else ", ".join(data)
            return self.problem, [_Difference("changed", f"the data ({names}) overload the queues", "", True)]
        if not self.problem.constraints:
            return bare, []
        # A constraint may have read the old data when it wrote its rows.
        with suppress(InputError):
            problem, fresh = bare.replace(constraints=self.problem.constraints), bare_model(bare)
            add_side_rows(fresh, problem, problem.constraints)
            prefix = "" if model.parent_block() is None else f"{model.name}."
            rows = [str(formula).replace(prefix, "") for formula in self.formulas("side")]
            if rows == [str(row.expr) for row in fresh.side.values()]:
                return problem, []
        return bare, [_Difference("narrowed", "the rows in side were built from the earlier data")]

    def _differences(self, model: Any, problem: Problem, ignore: str = "") -> Iterator[_Difference]:
        present = {id(part): part for name, part in _formulas(model) if name != ignore}
        for name, part, formula in self._formulas:
            if present.pop(id(part), None) is None:
                yield _Difference(
                    "changed", f"{_name(part)} is removed or deactivated", name, name not in _NOT_OF_QUEUES
                )
            elif part.expr is not formula or (part.ctype is pyo.Objective and not part.is_minimizing()):
                yield _Difference("changed", f"{part.name} is changed", name, name not in _NOT_OF_QUEUES)
        for part in present.values():
            if part.ctype is pyo.Objective:
                yield _Difference("changed", f"{part.name} is a new objective")
            elif part.ctype is pyo.Constraint:
                yield _Difference("narrowed", f"{part.name} is added")
        variables = {id(part) for _, part in _parts(model, pyo.Var)}
        for name, part, (low, high), domain in self._variables:
            if name == "capacity" and problem.capacities is not None:
                low = high = problem.capacities[part.index()]
            now, own = _range(part), name in PLAN_VARIABLES
            if id(part) not in variables:
                yield _Difference("changed", f"{_name(part)} is removed", name, own)
            elif (
                now[0] < low
                or now[1] > high
                or (part.domain is not domain and domain.isdiscrete() and not _whole(part))
            ):
                freed = name == "capacity" and now[0] >= 0 and part.is_continuous()
                yield _Difference(
                    "changed", f"{part.name} may take new values", "" if freed else name, own and not freed
                )
            elif now != (low, high) or part.domain is not domain:
                stepped = part.domain is not domain and not part.is_continuous()
                yield _Difference("narrowed", f"{part.name} is restricted", "", own and stepped)
        for part, value in self._parameters:
            if part.value != value:
                yield _Difference("changed", f"{_name(part)} is changed")
        for part in foreign_components(model):
            yield _Difference("narrowed", f"{part.name} is added")


def _parts(model: Any, *kinds: type) -> Iterator[tuple[str, Any]]:
    """The active parts of these kinds, each with its component's name."""
    for component in model.component_objects(kinds, active=True):
        name = component.local_name if component.parent_block() is model else component.name
        yield from ((name, part) for part in component.values() if part.active)


def _formulas(model: Any) -> Iterator[tuple[str, Any]]:
    implied = built(model, "never_negative")
    for name, part in _parts(model, pyo.Constraint, pyo.Objective, pyo.Expression):
        if name != "never_negative" or part.parent_component() is not implied:
            yield name, part


def _range(variable: Any) -> tuple[float, float]:
    if variable.fixed and variable.value is not None:
        return variable.value, variable.value
    low, high = variable.bounds
    return -math.inf if low is None else low, math.inf if high is None else high


def _whole(variable: Any) -> bool:
    return float(variable.value or 0).is_integer() if variable.fixed else variable.is_integer()


def _name(part: Any) -> str:
    return "a part of the model" if part.parent_component() is None else part.name
