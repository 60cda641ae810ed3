"""The duals of a model at the plan that it holds, whichever method found that plan."""

import math
from typing import Any

import numpy as np
import pyomo.environ as pyo

from queuesplit.models.arrays import Floats
from queuesplit.models.errors import NotApplicable
from queuesplit.models.formulation.edits import Edits, edits_of
from queuesplit.solvers.nlp.bridge import Point, minimize
from queuesplit.solvers.nlp.model_solver import ModelSolver
from queuesplit.solvers.runtime.budget import Budget

_SECONDS = 10.0


def duals_at(model: Any, seconds: float = math.inf, edits: Edits | None = None) -> Point | None:
    """The local optimum at the model's values, with its integers and its empty queues held; None if there is none."""
    solver = ModelSolver(model, edits_of(model) if edits is None else edits)
    program, (low, high) = solver.program, solver.bounds()
    x = program.held()
    low[program.integer] = high[program.integer] = x[program.integer].round()
    # An empty queue stays so: the objective has no derivative where a queue opens.
    for block in solver.blocks:
        plan = block.plan_at(x)
        high[block.routes][(~plan.used & (plan.routing == 0)).ravel()] = 0.0
        high[block.capacities][plan.capacities == 0] = 0.0
    value, budget = float(program.values(x)[0]), Budget(seconds)
    for barrier in (1e-7, 1e-9):
        point = minimize(
            program, x, low, high, barrier=barrier, objective_size=abs(value), watch=lambda _: not budget.expired
        )
        same = np.isclose(program.values(point.x)[0], value, rtol=1e-4, atol=0)
        # SLSQP reports a failure when it starts at the optimum, since no step improves on that.
        if same and (point.converged or _meets_kkt(point, low, high, abs(value))):
            return point
    return None


def _meets_kkt(point: Point, low: Floats, high: Floats, objective_size: float) -> bool:
    """Whether the point is feasible, and each multiplier that is not negligible belongs to a bound that binds."""
    program = point.presolved.program

    def holds(values: Floats, low: Floats, high: Floats, sizes: Floats, slopes: Floats) -> bool:
        above, below = (values - low) / sizes, (high - values) / sizes
        pull = program.sign * slopes * sizes
        room = np.where(pull > 0, above, below)
        complementary = (abs(pull) <= 1e-5 * objective_size) | (room <= 1e-7)
        return bool(np.all((np.minimum(above, below) >= -1e-7) & np.isfinite(pull) & complementary))

    rows = (part[1:] for part in (program.values(point.x), program.row_low, program.row_high, program.row_sizes))
    values, row_low, row_high, row_sizes = rows
    return holds(values, row_low, row_high, row_sizes, point.duals) and holds(
        point.x, low, high, program.sizes, point.reduced_costs
    )


def load_duals(model: Any, edits: Edits | None, suffixes: list[Any]) -> None:
    """Fill these suffixes of the model and its blocks, if the plan that it holds has duals."""
    try:
        point = duals_at(model, _SECONDS, edits)
    except NotApplicable:  # Another solver has solved what Ipopt cannot take.
        return
    if point is None:
        return
    program, costs = point.presolved.program, point.reduced_costs
    pushes = program.sign * costs
    duals = pyo.ComponentMap((row, 0.0) for row in model.component_data_objects(pyo.Constraint, active=True))
    duals.update(zip(program.rows, point.duals.tolist(), strict=True))
    of_bounds = {
        "rc": costs,
        "ipopt_zL_out": np.where(pushes > 0, costs, 0.0),
        "ipopt_zU_out": np.where(pushes < 0, costs, 0.0),
    }
    for suffix in suffixes:
        name, inside = suffix.local_name, {id(block) for block in suffix.parent_block().block_data_objects()}
        pairs = duals.items() if name == "dual" else zip(program.variables, of_bounds[name].tolist(), strict=True)
        suffix.update((part, dual) for part, dual in pairs if id(part.parent_block()) in inside and math.isfinite(dual))
