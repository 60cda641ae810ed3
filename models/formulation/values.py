"""Between plans and the variables of a model from `build_model`."""

import math
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.core.expr import (
    DivisionExpression,
    NegationExpression,
    ProductExpression,
    SumExpression,
    identify_variables,
    is_fixed,
)
from pyomo.repn import generate_standard_repn

from queuesplit.models.arrays import Floats
from queuesplit.models.formulation.core import units
from queuesplit.models.formulation.parts import built, plan_variables
from queuesplit.models.limits import TOLERANCE
from queuesplit.models.supply import are_whole
from queuesplit.models.views import PlanView


def plan_values(plan: PlanView, model: Any = None) -> dict[str, Floats]:
    """The model's variables at the plan, flat and in the order of their indices. By default the model is as built."""
    types, routing = plan.problem.types, plan.routing
    work, weights = types.rate * types.mean @ routing, types.rate * types.cost
    sums = {
        "spare": np.maximum(plan.capacities - work, 0.0),
        "moment": types.rate * types.second_moment @ routing,
        "weight": weights @ routing,
        "service": weights * types.mean @ routing,
    }
    values = {"routing": routing.ravel(), "capacity": plan.capacities, "work": work}
    for kind, unit in units(plan.problem).items():
        values[f"{kind}_share"] = sums[kind] / (unit if model is None else built(model, f"{kind}_unit").value)
    if plan.problem.servers or (model is not None and built(model, "servers") is not None):
        values["servers"] = plan.capacities / plan.problem.speed if model is None else _counts(plan, model)
    return values


def _counts(plan: PlanView, model: Any) -> Floats:
    """The servers at the model's speeds: whole numbers, unless the capacities are a relaxation's."""
    counts = plan.capacities / [speed.value for speed in built(model, "server_speed").values()]
    return counts.round() if are_whole(counts, 1.0) else counts


def load_plan(model: Any, plan: PlanView) -> None:
    """Set the model's variables to the plan. Fixed variables keep their values."""
    for name, values in plan_values(plan, model).items():
        for variable, value in zip(model.component(name).values(), values.tolist(), strict=True):
            if not variable.fixed:
                variable.set_value(value, skip_validation=True)


def excess(row: Any) -> float:
    """By what fraction of its terms the present values break a row: 0 where it binds, below 0 where there is room."""
    try:
        body, size = _value_and_size(row.body)
    except (ArithmeticError, ValueError, TypeError):
        return math.inf
    sides = [(sign, bound) for sign, bound in ((-1, row.lb), (1, row.ub)) if bound is not None]
    worst = max((sign * (body - bound) / (max(size, abs(bound)) or 1.0) for sign, bound in sides), default=-1.0)
    return math.inf if math.isnan(worst) else worst


def holds(rows: Iterable[Any], variables: Iterable[Any] = ()) -> bool:
    """Whether the present values meet the rows, and the bounds and integrality of the variables."""
    for variable in variables:
        if (value := variable.value) is not None:
            room, (low, high) = TOLERANCE * abs(value), variable.bounds
            if (low is not None and value < low - room) or (high is not None and value > high + room):
                return False
            if variable.is_integer() and abs(value - round(value)) > TOLERANCE:
                return False
    return all(excess(row) <= TOLERANCE for row in rows)


def _value_and_size(expression: Any) -> tuple[float, float]:
    """The value, and the sum of the terms that have the heavier sign: what rounding is relative to."""
    terms, waiting = [], [(1.0, expression)]
    while waiting:
        factor, part = waiting.pop()
        if isinstance(part, SumExpression | NegationExpression):
            waiting += [(-factor if isinstance(part, NegationExpression) else factor, term) for term in part.args]
        elif isinstance(part, ProductExpression) and any(map(is_fixed, part.args)):
            constant, rest = part.args if is_fixed(part.args[0]) else reversed(part.args)
            waiting.append((factor * _number(constant), rest))
        elif isinstance(part, DivisionExpression) and is_fixed(part.args[1]):
            waiting.append((factor / _number(part.args[1]), part.args[0]))
        else:
            terms.append(factor * _number(part))
    return math.fsum(terms), (sum(map(abs, terms)) + abs(sum(terms))) / 2


def _number(part: Any) -> float:
    """Calling a part evaluates it without the error log that pyo.value writes."""
    return float(part() if callable(part) else part)


def fit_helpers(model: Any, rows: Sequence[Any]) -> None:
    """Give the helper variables in these rows the values that break the rows least, with the plan held.

    Rows that are not linear in the helpers have no say.
    """
    own = plan_variables(model)
    if sum(map(len, model.component_objects(pyo.Var))) == sum(map(len, own)):
        return
    held = [variable for part in own for variable in part.values() if not variable.fixed]
    for variable in held:
        variable.fixed = True
    try:
        helpers = {id(v): v for row in rows for v in identify_variables(row.body, include_fixed=False)}
        forms = [(row, generate_standard_repn(row.body, quadratic=False)) for row in rows] if helpers else []
    finally:
        for variable in held:
            variable.fixed = False
    if helpers:
        linear = [(row, form) for row, form in forms if form.is_linear() and form.linear_vars]
        for helper, value in zip(helpers.values(), _least_breach(list(helpers.values()), linear), strict=True):
            helper.set_value(round(value) if helper.is_integer() else value, skip_validation=True)


def _least_breach(helpers: list[Any], forms: list[tuple[Any, Any]]) -> list[float]:
    """Minimise t over the helpers, where each scaled row may be broken by t."""
    from scipy.optimize import Bounds, LinearConstraint, milp
    from scipy.sparse import dok_array

    column = {id(helper): position for position, helper in enumerate(helpers)}
    sides = [(form, sign, bound) for row, form in forms for sign, bound in ((-1, row.lb), (1, row.ub))]
    sides = [side for side in sides if side[2] is not None]
    matrix, limits = dok_array((len(sides) + 1, len(helpers) + 1)), np.zeros(len(sides) + 1)
    for r, (form, sign, bound) in enumerate(sides):
        factor = sign / (max(map(abs, form.linear_coefs)) or 1.0)
        for helper, coefficient in zip(form.linear_vars, form.linear_coefs, strict=True):
            matrix[r, column[id(helper)]] = factor * coefficient
        matrix[r, -1], limits[r] = -1.0, factor * (bound - form.constant)
    low = [-math.inf if helper.lb is None else helper.lb for helper in helpers]
    high = [math.inf if helper.ub is None else helper.ub for helper in helpers]
    result = milp(
        [0.0] * len(helpers) + [1.0],
        constraints=LinearConstraint(matrix.tocsr(), ub=limits),
        integrality=[helper.is_integer() for helper in helpers] + [False],
        bounds=Bounds([*low, 0.0], [*high, math.inf]),
    )
    return (np.clip(0.0, low, high) if result.x is None else result.x[:-1]).tolist()
