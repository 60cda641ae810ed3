"""A given routing and capacities in an extended model, with the best values of all its other variables."""

import math
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from typing import Any

import numpy as np
from pyomo.core.expr import identify_variables

from queuesplit.models.arrays import Floats
from queuesplit.models.formulation.build import build_model
from queuesplit.models.formulation.completion import complete, helpers_of
from queuesplit.models.formulation.edits import Edits, edits_of
from queuesplit.models.formulation.parts import (
    SUMS,
    active_rows,
    built,
    linear_form,
    plan_variables,
    queue_models,
    record,
    value_range,
)
from queuesplit.models.formulation.plans import EditedPlan, model_figures, read_plan, user_variables
from queuesplit.models.formulation.refusals import check_model
from queuesplit.models.formulation.rounding import Evaluator
from queuesplit.models.limits import TOLERANCE
from queuesplit.models.plan import Plan
from queuesplit.models.problem import Problem
from queuesplit.models.reporting.text import Table, figure
from queuesplit.solvers.methods import run
from queuesplit.solvers.runtime.settings import Settings

_SECONDS = 10.0


@dataclass(frozen=True, eq=False, repr=False)
class HeldPlan(EditedPlan):
    """Its value is the model's objective, and it need not meet the model's rows."""

    value = property(lambda self: self.figures["objective"])
    maximises = property(lambda self: self.figures["maximises"])
    variables = property(lambda self: self.figures["variables"])
    broken = property(lambda self: self.figures["broken"])
    feasible = property(lambda self: math.isfinite(self.value) and not self.broken)

    def parts(self) -> Sequence[str | Table]:
        delay = self.figures["value"]
        if math.isinf(self.value) or math.isclose(self.value, delay, rel_tol=1e-9):
            return super().parts()
        lead = f"The extended model's own objective is {figure(self.value)}."
        return [
            lead,
            *HeldPlan(self.problem, self.routing, self.capacities, self.figures | {"objective": delay}).parts(),
        ]


def held_plan(problem: Problem, routing: Floats, capacities: Floats | None) -> Plan:
    model = build_model(problem)
    check_model(model)
    edits = edits_of(model)
    feasible, out_of_range = hold(model, edits, routing, capacities)
    figures = model_figures(model, edits.by_block(model)[0][1])
    objective = Evaluator({}).value_and_size(edits.objective.expr)[0]
    broken = () if feasible else _broken(model, edits, out_of_range)
    if (unstable := _unstable(model)).any():
        objective, figures["wait"] = math.inf, np.where(unstable, math.inf, figures["wait"])
        figures["type_wait"] = np.where(routing @ unstable > 0, math.inf, figures["type_wait"])
    elif not (feasible or broken) or math.isnan(objective):
        objective = math.inf
    figures |= {"objective": objective, "variables": user_variables(model, edits), "broken": broken}
    figures["maximises"] = not edits.objective.is_minimizing()
    types = edits.posed.types  # The extension may have set new data.
    posed = problem if types is problem.types else problem.replace(types=types)
    return HeldPlan(posed, routing, read_plan(model).capacities, figures)


def hold(model: Any, edits: Edits, routing: Floats, capacities: Floats | None) -> tuple[bool, list[Any]]:
    """Load the plan, with the best values of all else. Gives whether it is feasible, and its variables out of range."""
    given = [*zip(model.routing.values(), routing.ravel().tolist(), strict=True)]
    if capacities is not None:
        given += zip(model.capacity.values(), capacities.tolist(), strict=True)
    sizes, out_of_range = edits.least_sizes, []
    with ExitStack() as fixings:
        for variable, value in _with_tied(model, given):
            if (allowed := _allowed(variable, value, sizes)) is None:
                out_of_range.append(variable)
            if not variable.fixed:
                fixings.callback(variable.unfix)
            variable.fix(value if allowed is None else allowed, skip_validation=True)
        if not out_of_range and _leaves_a_choice(model, edits):
            complete(model, edits)
            if run("auto", model, Settings(time_limit=_SECONDS)).plan is not None:
                return True, []
        return complete(model, edits) < math.inf and not out_of_range, out_of_range


def _with_tied(model: Any, given: list[tuple[Any, float]]) -> Iterator[tuple[Any, float]]:
    """Then the routes and capacities of other blocks that an equation determines, once the caller has fixed those."""
    yield from given
    blocks = [block for block in queue_models(model) if block is not model]
    others = {id(variable) for block in blocks for variable in (*block.routing.values(), *block.capacity.values())}
    for row in active_rows(model) if blocks else ():
        form = linear_form(row.body) if row.equality else None
        if form and len(form.linear_vars) == 1 and id(form.linear_vars[0]) in others:
            yield form.linear_vars[0], (row.ub - form.constant) / form.linear_coefs[0]


def _leaves_a_choice(model: Any, edits: Edits) -> bool:
    """Whether more is left than `complete` settles: sums that their rows define, and linear variables of the user's."""
    theirs = {id(variable) for variable in edits.variables if not variable.fixed}
    for block in queue_models(model):
        if not all(variable.fixed for variable in (*block.routing.values(), *block.capacity.values())):
            return True
        for name in (name for name in SUMS if built(block, name) is not None):
            rows = [row for row, _ in record(block).formulas[SUMS[name]] if row.parent_component() is not None]
            if len(rows) < len(block.capacity) or not all(row.active and row.equality for row in rows):
                return True
            if any(id(variable) in theirs for row in rows for variable in identify_variables(row.body)):
                return True
    return bool(theirs) and not helpers_of(model, edits).complete


def _unstable(model: Any) -> Any:
    """Per queue, whether the model asks for capacity above its work, and it has none."""
    covers = model.component("capacity_covers_work") or {}
    work, capacity = model.work, model.capacity
    asked = [j in covers and covers[j].active and work[j].value > 0 for j in capacity]
    return np.array([asked[j] and work[j].value >= capacity[j].value * (1 - 1e-12) for j in capacity])


def _broken(model: Any, edits: Edits, out_of_range: list[Any]) -> tuple[Any, ...]:
    """The side constraints that fail, and the names of the other rows, bounds and domains that do."""
    sizes, rows = edits.least_sizes, list(active_rows(model))
    if _unstable(model).any():
        rows = [row for row in rows if row.parent_component() is not model.capacity_covers_work]
    else:
        derived = (variable for part in plan_variables(model) for variable in part.values())
        out_of_range = out_of_range + [one for one in derived if _allowed(one, one.value, sizes) is None]
    rules = {id(row): side.constraint for side in record(model).sides for row, _ in side.rows}
    evaluator = Evaluator(sizes)
    found = [rules.get(id(row), row.name) for row in rows if evaluator.excess(row) > TOLERANCE]
    return tuple(dict.fromkeys([*found, *(f"the range of {variable.name}" for variable in out_of_range)]))


def _allowed(variable: Any, value: float, sizes: dict[int, float]) -> float | None:
    """The nearest value within the variable's bounds and domain, if that is this one but for rounding."""
    low, high = value_range(variable)
    nearest = min(max(round(value) if variable.is_integer() else value, low), high)
    return nearest if abs(nearest - value) <= TOLERANCE * max(abs(value), sizes[id(variable)]) else None
