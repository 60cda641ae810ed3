"""Rows and bounds that say exactly what built-in constraints say, such as `utilization[0] <= 0.7`.

Each function gives those constraints, or None if the row says anything else.
"""

import math
from typing import Any

from queuesplit.models.constraints import kinds
from queuesplit.models.constraints.base import Constraint
from queuesplit.models.formulation.parts import built, linear_form
from queuesplit.models.problem import Problem

_LIMITED = ("routing", "capacity", "utilization", "wait", "type_wait")


def kinds_of_row(model: Any, problem: Problem, row: Any) -> list[Constraint] | None:
    low, high = -math.inf if row.lb is None else row.lb, math.inf if row.ub is None else row.ub
    body = row.body
    if _name(model, body):
        return kinds_of_range(model, problem, body, low, high)
    if not (body.is_expression_type() and body.nargs() <= 2 and body.polynomial_degree() == 1):
        return None
    if (form := linear_form(body)) is None:
        return None
    low, high = low - form.constant, high - form.constant
    terms = sorted(zip(form.linear_vars, form.linear_coefs, strict=True), key=lambda term: -term[1])
    if len(terms) == 1:
        ((variable, factor),) = terms
        return kinds_of_range(model, problem, variable, *sorted((low / factor, high / factor)))
    if len(terms) == 2 and (low, high) == (-math.inf, 0):
        (work, up), (capacity, down) = terms
        for j, part in built(model, "work").items():
            if part is work and built(model, "capacity")[j] is capacity and 0 < -down < up:
                return [kinds.MaxUtilization(-down / up, j)]
    return None


def kinds_of_range(model: Any, problem: Problem, part: Any, low: float, high: float) -> list[Constraint] | None:
    """For a variable or a named expression that lies between low and high."""
    name = _name(model, part)
    if not name or high < max(low, 0):
        return None
    index = part.index()
    if low <= 0 and high >= (1 if name in ("routing", "utilization") else math.inf):
        return []
    if name == "routing":
        return [kinds.Forbid(*index)] if high == 0 else [kinds.Assign(*index)] if low == 1 else None
    if name == "capacity":
        return [kinds.CapacityRange(index, max(low, 0), high)] if problem.free else None
    if low > 0 or high == 0:
        return None
    if name == "utilization":
        return [kinds.MaxUtilization(high, index)]
    if name == "wait":
        return [kinds.MaxWait(high, queue=index)]
    return [kinds.MaxWait(high, type=index)] if problem.types.rate[index] > 0 else None  # MaxWait skips an idle type.


def _name(model: Any, part: Any) -> str:
    component = part.parent_component() if hasattr(part, "parent_component") else None
    return next((name for name in _LIMITED if built(model, name) is component), "")
