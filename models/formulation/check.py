"""The one check of the values that a model holds: every row, bound and domain, to one tolerance, in any units."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import pyomo.environ as pyo

from queuesplit.models.formulation.edits import Edits
from queuesplit.models.formulation.parts import value_range
from queuesplit.models.formulation.plans import read_plan
from queuesplit.models.formulation.rounding import Evaluator
from queuesplit.models.formulation.values import load_plan
from queuesplit.models.limits import TOLERANCE
from queuesplit.models.plan import Plan


def admit(model: Any, edits: Edits) -> float:
    """The objective, negated if the model maximises, or inf if the values are no plan of the model.

    Values are first moved into their bounds and domains, and a queue's sums are recomputed where the formula gives
    them, so that no plan gains by a solver's rounding.
    """
    sizes = edits.least_sizes
    if not all(_snap(variable, sizes) for variable in (*edits.planned, *edits.variables)):
        return math.inf
    for block, its in edits.by_block(model):
        if its.formula_holds and not _recompute(block, its):
            return math.inf
    if not all(_snap(variable, sizes) for variable in edits.planned):
        return math.inf
    evaluator = Evaluator(sizes)
    if any(evaluator.excess(row) > TOLERANCE for row in model.component_data_objects(pyo.Constraint, active=True)):
        return math.inf
    value = int(edits.objective.sense) * evaluator.value_and_size(edits.objective.expr)[0]
    return value if math.isfinite(value) else math.inf


def _snap(variable: Any, sizes: Mapping[int, float]) -> bool:
    """Move the value into its bounds and domain. False if that moves a variable of the plan beyond the tolerance."""
    if variable.fixed:
        return True
    if (value := variable.value) is None or not math.isfinite(value):
        return False
    low, high = value_range(variable)
    inside, size = min(max(value, low), high), max(abs(value), sizes.get(id(variable), math.inf))
    if variable.is_integer():
        inside, size = round(inside), max(size, 1.0)
        if max(low - inside, inside - high) > TOLERANCE * max(abs(inside), 1):
            return False
    if inside != value:
        variable.set_value(inside, skip_validation=True)
    return abs(inside - value) <= TOLERANCE * size


def _recompute(block: Any, edits: Edits) -> bool:
    """Derive the sums from the routing and the capacities. False if those route a job nowhere, or are not stable."""
    plan = read_plan(block, edits.posed)
    routed, capacities = plan.routing.sum(axis=1, keepdims=True), plan.capacities
    if not (np.abs(routed - 1) <= TOLERANCE).all():
        return False
    over = capacities.sum() / edits.posed.total_capacity
    if edits.posed.free and "capacity_is_limited" not in edits.rewritten and 1 + 1e-13 < over < 1 + TOLERANCE:
        capacities = capacities / over
    plan = Plan(edits.posed, plan.routing / routed, capacities)
    load_plan(block, plan)
    return math.isfinite(plan.value)
