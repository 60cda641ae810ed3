"""Between plans and the variables of a model from `build_model`."""

from typing import Any

import numpy as np

from queuesplit.models.arrays import Floats
from queuesplit.models.formulation.core import units
from queuesplit.models.formulation.parts import built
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
