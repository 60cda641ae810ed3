"""From a routing and capacities to a whole point of a model."""

import math
from typing import Any

import pyomo.environ as pyo

from queuesplit.models.errors import Unbounded
from queuesplit.models.formulation.check import admit
from queuesplit.models.formulation.edits import Edits
from queuesplit.models.formulation.helpers import Helpers
from queuesplit.models.formulation.parts import SUMS, active_rows, built
from queuesplit.models.formulation.plans import read_plan
from queuesplit.models.formulation.rounding import Evaluator
from queuesplit.models.formulation.values import load_plan
from queuesplit.models.reporting.text import listing, plain


def complete(model: Any, edits: Edits, seconds: float = 1.0) -> float:
    """Keep the model's routing and capacities, derive the sums, optimise the user's variables, and `admit` the result.

    Raises:
        Unbounded: The plan is feasible, and the user's variables can improve it without end.
    """
    for block, its in edits.by_block(model):
        load_plan(block, read_plan(block, its.posed))
        if not its.formula_holds:
            _follow_rows(block, its)
    if not edits.variables:
        return admit(model, edits)
    helpers = helpers_of(model, edits)
    helpers.fit(seconds)
    value = admit(model, edits)
    if value < math.inf and (ray := helpers.ray(seconds)):
        moves = listing(
            [f"{plain(variable.name)} {'rises' if step > 0 else 'falls'}" for variable, step in ray], most=3
        )
        raise Unbounded(
            f"The model is unbounded: {plain(edits.objective.name)} improves without end as {moves}, and no row "
            "stops that. Check the direction of the rows, or add a bound."
        )
    return value


def objective_size(model: Any, edits: Edits) -> float:
    """The size of the objective's terms at the model's plan. The user's variables lose their values."""
    size = Evaluator(edits.least_sizes).value_and_size(edits.objective.expr)[1]
    return max(size, helpers_of(model, edits).objective_size) if edits.variables else size


def helpers_of(model: Any, edits: Edits) -> Helpers:
    return Helpers(model, list(active_rows(model)), int(edits.objective.sense) * edits.objective.expr)


def _follow_rows(block: Any, edits: Edits) -> None:
    """Give each sum the value that its edited row gives it, taking the row to be linear in it."""
    for name, definition in SUMS.items():
        rows, step = block.component(definition), edits.problem.types.work if name == "work" else 1.0
        if built(block, name) is None or not isinstance(rows, pyo.Constraint):
            continue
        for j, variable in built(block, name).items():
            if j in rows and rows[j].equality and not variable.fixed:
                before, misses = variable.value, []
                for trial in (0.0, step):
                    variable.set_value(trial, skip_validation=True)
                    misses.append(Evaluator({}).value_and_size(rows[j].body)[0] - rows[j].ub)
                root = step * misses[0] / (misses[0] - misses[1]) if misses[0] != misses[1] else math.nan
                variable.set_value(root if math.isfinite(root) else before, skip_validation=True)
