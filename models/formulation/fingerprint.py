"""What a model was when it was built, to tell added constraints from edits that void its bounds."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import pyomo.environ as pyo

from queuesplit.models.problem import Problem
from queuesplit.models.reporting.text import listing


@dataclass(frozen=True)
class Edits:
    """How a model differs from what was built. It is false if it does not."""

    narrowed: tuple[str, ...]
    """Edits that only rule plans out, so that a bound on the problem still holds."""
    changed: tuple[str, ...]
    """All other edits."""

    def __bool__(self) -> bool:
        return bool(self.narrowed or self.changed)

    @property
    def summary(self) -> str:
        return listing(self.changed or self.narrowed, most=3)


class Fingerprint:
    """The parts of a model, each with its state.

    Pyomo never changes an expression in place, so an expression is compared by identity. The fingerprint is kept on
    the model, and `model.clone()` copies the two together.
    """

    def __init__(self, model: Any, problem: Problem) -> None:
        self.problem = problem
        self._formulas = [(part, part.expr) for part in _parts(model, pyo.Constraint, pyo.Objective, pyo.Expression)]
        self._variables = [(part, _range(part), part.is_integer()) for part in _parts(model, pyo.Var)]
        self._parameters = [(part, part.value) for part in _mutable_parameters(model)]

    def edits(self, model: Any, ignore: Any = None) -> Edits:
        """What was done to the model since, leaving out the component `ignore`."""
        present = {id(part): part for part in _parts(model, pyo.Constraint, pyo.Objective, pyo.Expression)}
        narrowed, changed = [], []
        for part, formula in self._formulas:
            if present.pop(id(part), None) is None:
                changed.append(f"{_name(part)} is removed or deactivated")
            elif part.expr is not formula or (part.ctype is pyo.Objective and not part.is_minimizing()):
                changed.append(f"{part.name} is changed")
        for part in present.values():
            if part.ctype is pyo.Objective:
                changed.append(f"{part.name} is a new objective")
            elif part.ctype is pyo.Constraint and part.parent_component() is not ignore:
                narrowed.append(f"{part.name} is added")
        for part, (low, high), integer in self._variables:
            now = _range(part)
            if part.parent_component() is None or part.model() is not model:
                changed.append(f"{_name(part)} is removed")
            elif now[0] < low or now[1] > high or (integer and not _is_whole(part)):
                changed.append(f"{part.name} may take new values")
            elif now != (low, high) or part.is_integer() != integer:
                narrowed.append(f"{part.name} is restricted")
        changed += [f"{_name(part)} is changed" for part, value in self._parameters if part.value != value]
        narrowed += [f"{part.name} is added" for part in foreign_components(model)]
        return Edits(tuple(narrowed), tuple(changed))

    def variables(self) -> set[int]:
        """The ids of the variables that the model was built with."""
        return {id(part) for part, _, _ in self._variables}

    def integers(self) -> set[int]:
        """The ids of those that were built as integers."""
        return {id(part) for part, _, integer in self._variables if integer}


def foreign_components(model: Any) -> list[Any]:
    """The active components that say something which algebraic rows do not, such as a disjunction or an SOS."""
    algebraic = (pyo.Block, pyo.Constraint, pyo.Objective, pyo.Expression, pyo.Var, pyo.Param, pyo.Suffix)
    inert = (pyo.Set, pyo.RangeSet, pyo.SetOf, pyo.BuildAction, pyo.BuildCheck, pyo.ExternalFunction)
    return [part for part in model.component_objects(active=True) if part.ctype not in (*algebraic, *inert)]


def _parts(model: Any, *kinds: type) -> Iterator[Any]:
    return model.component_data_objects(kinds, active=True)


def _mutable_parameters(model: Any) -> Iterator[Any]:
    return (
        part for parameter in model.component_objects(pyo.Param) if parameter.mutable for part in parameter.values()
    )


def _range(variable: Any) -> tuple[float, float]:
    if variable.fixed and variable.value is not None:
        return variable.value, variable.value
    low, high = variable.bounds
    return -math.inf if low is None else low, math.inf if high is None else high


def _is_whole(variable: Any) -> bool:
    return float(variable.value or 0).is_integer() if variable.fixed else variable.is_integer()


def _name(part: Any) -> str:
    return "a part of the model" if part.parent_component() is None else part.name
