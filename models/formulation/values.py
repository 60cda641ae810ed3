"""Between plans and the variables of a model from `build_model`."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.core.expr import NegationExpression, SumExpression, identify_variables
from pyomo.repn import generate_standard_repn

from queuesplit.models.arrays import Floats
from queuesplit.models.plan import Plan
from queuesplit.models.problem import Problem

PLAN_VARIABLES = ("routing", "capacity", "work", "spare_share", "moment_share", "weight_share", "service_share")
"""The variables that a plan determines. Any other is a helper, added by a side constraint or by the user."""


def proportional_plan(problem: Problem) -> Plan:
    """Every type is spread in proportion to the capacities, which are equal if free. It is always stable."""
    total, k = problem.total_capacity, problem.queues
    capacities = np.full(k, total / k) if problem.capacities is None else problem.capacities
    return Plan(problem, np.tile(capacities / total, (len(problem.types), 1)), capacities)


def plan_values(plan: Plan) -> dict[str, Floats]:
    """The values of the model's variables at the plan, flat and in the order of their indices."""
    problem, loads = plan.problem, plan.problem.loads
    A, B, C, D = loads.rows @ plan.routing
    values = {
        "routing": plan.routing.ravel(),
        "capacity": plan.capacities,
        "work": B * problem.total_capacity,
        "spare_share": np.maximum(plan.capacities / problem.total_capacity - B, 0.0) / loads.spare,
        "moment_share": A,
        "weight_share": C,
    }
    return values | ({"service_share": D / loads.rows[3].sum()} if problem.sojourn else {})


def load_plan(model: Any, plan: Plan) -> None:
    """Set the model's variables to the plan. Fixed variables keep their values."""
    for name, values in plan_values(plan).items():
        for variable, value in zip(model.component(name).values(), values.tolist(), strict=True):
            if not variable.fixed:
                variable.set_value(value, skip_validation=True)


def read_plan(model: Any) -> Plan:
    """The plan that the model's variables hold."""
    routing, capacities = (
        np.array([v.value for v in part.values()], float) for part in (model.routing, model.capacity)
    )
    return Plan(model.fingerprint.problem, routing.reshape(-1, len(capacities)), capacities)


def excess(row: Any) -> float:
    """By what fraction of its terms the present values break a row: 0 where it binds, below 0 where there is room."""
    try:
        body, size = _value_and_size(row.body)
    except (ArithmeticError, ValueError, TypeError):
        return math.inf
    sides = [(sign, bound) for sign, bound in ((-1, row.lb), (1, row.ub)) if bound is not None]
    worst = max((sign * (body - bound) / (max(size, abs(bound)) or 1.0) for sign, bound in sides), default=-1.0)
    return math.inf if math.isnan(worst) else worst


def _value_and_size(expression: Any) -> tuple[float, float]:
    """The value, and the sum of the terms that have the heavier sign: what rounding is relative to."""
    terms, waiting = [], [(1.0, expression)]
    while waiting:
        sign, part = waiting.pop()
        if isinstance(part, SumExpression | NegationExpression):
            waiting += [(-sign if isinstance(part, NegationExpression) else sign, term) for term in part.args]
        else:
            # Calling a part evaluates it without the error log that pyo.value writes.
            terms.append(sign * float(part() if callable(part) else part))
    return math.fsum(terms), (sum(map(abs, terms)) + abs(sum(terms))) / 2


def fit_helpers(model: Any, rows: Sequence[Any]) -> None:
    """Give the helper variables in these rows the values that break the rows least, with the plan held.

    Rows that are not linear in the helpers have no say.
    """
    own = [part for part in map(model.component, PLAN_VARIABLES) if part is not None]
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
