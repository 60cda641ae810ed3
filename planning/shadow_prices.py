"""How fast a plan's value moves with each limit and with capacity, from the duals of the Pyomo model.

By the envelope theorem, that rate is the sum over the rows of the dual times how fast the row's room grows.
So any kind of constraint gets prices for its own fields, in the user's units, from its rows alone.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.core.expr import identify_variables

from queuesplit.models.arrays import Floats
from queuesplit.models.constraints.base import Constraint, Function
from queuesplit.models.constraints.kinds import CapacityStep, MaxTypes
from queuesplit.models.errors import InputError
from queuesplit.models.formulation.build import build_model
from queuesplit.models.formulation.edits import edits_of
from queuesplit.models.formulation.helpers import fit_helpers
from queuesplit.models.formulation.parts import built, queue_models, record
from queuesplit.models.formulation.rounding import Evaluator, excess
from queuesplit.models.formulation.values import load_plan
from queuesplit.models.problem import Problem
from queuesplit.models.solution import Solution
from queuesplit.solvers.held_plan import hold
from queuesplit.solvers.nlp.duals import duals_at

_NUDGE = 1e-6
# An interior-point method leaves a small dual on every row. One with this much room has none.
_ROOM = 1e-5


@dataclass(frozen=True)
class ShadowPrices:
    """Each price is the change in the value per unit added."""

    rules: tuple[dict[str, float], ...]
    """Per constraint, the price of each of its numbers."""
    total: float
    """The price of total capacity; fixed capacities grow in proportion."""
    queues: Floats | None
    """With fixed capacities, the price of each; NaN for a queue without capacity."""
    rows: dict[str, float]
    """By name, the price of the bound of each inequality that an extension added, and that binds."""


def shadow_prices(solution: Solution, seconds: float) -> ShadowPrices | None:
    """The prices at an optimal plan, with its discrete choices held. None if Ipopt finds no duals there."""
    problem, model = solution.problem, build_model(solution.problem)
    plan: Any = solution.plan
    if problem.extension is None:
        load_plan(model, plan)
        fit_helpers(model, list(model.side.values()))
    else:
        hold(model, edits_of(model), plan.routing, plan.capacities)
    if (point := duals_at(model, seconds)) is None:
        return None
    program = point.presolved.program
    program.load(point.x)
    pairs = zip(program.rows, point.duals.tolist(), strict=True)
    duals = pyo.ComponentMap((row, dual) for row, dual in pairs if excess(row) > -_ROOM)
    priced: list[list[tuple[Any, float]]] = [[] for _ in problem.constraints]
    for (number, _), row in model.side.items():
        priced[number].append((row, duals.get(row, 0.0)))
    rules = tuple(_rule_prices(problem, rule, rows) for rule, rows in zip(problem.constraints, priced, strict=True))
    added = _added_rows(model, duals, solution.value)
    if problem.capacities is None or problem.servers:
        return ShadowPrices(rules, duals.get(built(model, "capacity_is_limited"), 0.0), None, added)
    costs = point.reduced_costs[plan.routing.size :][: problem.queues]
    queues = np.where(problem.capacities > 0, np.where(plan.used, costs, 0.0), np.nan)
    return ShadowPrices(rules, float(np.nansum(queues * problem.capacities) / problem.total_capacity), queues, added)


def with_more_capacity(problem: Problem, change: float) -> Any:
    """The problem, or its model, changed in just the way that `ShadowPrices.total` is the price of."""
    if problem.extension is None:
        return problem.replace(total_capacity=problem.total_capacity + change)
    model = build_model(problem)  # Built anew, the extension might take other numbers from the total.
    if problem.free:
        row = built(model, "capacity_is_limited")
        row.set_value(row.body <= row.ub + change)
    for capacity in () if problem.free else model.capacity.values():
        capacity.set_value(capacity.value * (1 + change / problem.total_capacity), skip_validation=True)
    return model


def _added_rows(model: Any, duals: Any, value: float) -> dict[str, float]:
    """Rows with an integer are left out: with that held, they only repeat a variable's bound."""
    blocks = queue_models(model)
    ours = {id(part) for block in blocks for part in (*record(block).components.values(), block.side)}
    return {
        row.name: dual
        for row, dual in duals.items()
        if id(row.parent_component()) not in ours
        and not (row.equality or any(variable.is_integer() for variable in identify_variables(row.body)))
        and abs(dual) * Evaluator({}).value_and_size(row.body)[1] > _ROOM * abs(value)
    }


def _rule_prices(problem: Problem, rule: Constraint, rows: Sequence[tuple[Any, float]]) -> dict[str, float]:
    if isinstance(rule, Function):
        return {"bound" if len(rows) == 1 else f"bound {number}": dual for number, (_, dual) in enumerate(rows)}
    if isinstance(rule, CapacityStep | MaxTypes):
        return {}
    if not any(dual for _, dual in rows):
        return dict.fromkeys(rule.numeric_fields(), 0.0)
    prices = {name: _field_price(problem, rule, name, rows) for name in rule.numeric_fields()}
    return {name: price for name, price in prices.items() if price is not None}


def _field_price(problem: Problem, rule: Constraint, name: str, rows: Sequence[tuple[Any, float]]) -> float | None:
    """None where the field cannot move a little, or the rows change their form when it does."""
    value = getattr(rule, name)
    for step in (_NUDGE * value, -_NUDGE * value) if value else ():
        try:
            model = build_model(problem.replace(constraints=[rule.replace(**{name: value + step})]))
            pairs = list(zip(rows, model.side.values(), strict=True))
            return sum(dual * _shift(row, moved, dual) for (row, dual), moved in pairs if dual) / step + 0.0
        except (InputError, ValueError):
            continue
    return None


def _shift(row: Any, moved: Any, dual: float) -> float:
    """How far the row's binding bound has risen against its body, at the same point."""
    for old, new in zip(identify_variables(row.body), identify_variables(moved.body), strict=True):
        new.set_value(old.value, skip_validation=True)

    def room(part: Any) -> float:
        bound = part.lb if part.ub is None or (dual > 0 and part.lb is not None) else part.ub
        return bound - pyo.value(part.body)

    return room(moved) - room(row)
