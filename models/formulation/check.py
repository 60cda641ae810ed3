"""The one check of the values that a model holds: every row, bound and domain, to one tolerance, in any units."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import pyomo.environ as pyo

from queuesplit.models.formulation.edits import Edits
from queuesplit.models.formulation.parts import plan_variables, value_range
from queuesplit.models.formulation.plans import read_plan
from queuesplit.models.formulation.refusals import the_objective
from queuesplit.models.formulation.rounding import Evaluator
from queuesplit.models.formulation.values import load_plan
from queuesplit.models.limits import TOLERANCE
from queuesplit.models.plan import Plan

# A share or a capacity carries the rounding of one that is this fraction of the whole, even where it is 0.
_LEAST_SIZE = 1e-4


def admit(model: Any, edits: Edits) -> float:
    """The objective, negated if the model maximises, or inf if the values are no plan of the model.

    Values are first moved into their bounds and domains, and a queue's sums are recomputed where the formula gives
    them, so that no plan gains by a solver's rounding.
    """
    blocks, sizes = edits.by_block(model), least_sizes(model, edits)
    planned = [variable for block, _ in blocks for part in plan_variables(block) for variable in part.values()]
    variables = [*planned, *edits.variables]
    if not all(_snap(variable, sizes) for variable in variables):
        return math.inf
    for block, its in blocks:
        if its.formula_holds and not _recompute(block, its):
            return math.inf
    if not all(_snap(variable, sizes) for variable in planned):
        return math.inf
    evaluator = Evaluator(sizes)
    if any(evaluator.excess(row) > TOLERANCE for row in model.component_data_objects(pyo.Constraint, active=True)):
        return math.inf
    objective = the_objective(model)
    value = int(objective.sense) * evaluator.value_and_size(objective.expr)[0]
    return value if math.isfinite(value) else math.inf


def least_sizes(model: Any, edits: Edits) -> dict[int, float]:
    """By id, for the variables of a plan."""
    sizes: dict[int, float] = {}
    for block, its in edits.by_block(model):
        wholes = {"routing": 1.0, "capacity": its.problem.total_capacity, "work": its.problem.types.work}
        for part in plan_variables(block):
            sizes |= dict.fromkeys(map(id, part.values()), _LEAST_SIZE * wholes.get(part.local_name, 1.0))
    return sizes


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
