"""`build_model`: the formulation with its side constraints, a plan to start from, and the problem's extension."""

import traceback
from pathlib import Path
from typing import Any

import pyomo.environ as pyo

from queuesplit.models.constraints.kinds import is_built_in
from queuesplit.models.errors import InputError
from queuesplit.models.formulation.edits import edits_by_side_constraints
from queuesplit.models.formulation.parts import bare_model
from queuesplit.models.formulation.plans import lopsided_plan
from queuesplit.models.formulation.side_rows import add_side_rows
from queuesplit.models.formulation.values import load_plan
from queuesplit.models.problem import Extension, Problem
from queuesplit.models.reporting.text import plain, quoted


def build_model(problem: Problem) -> pyo.ConcreteModel:
    """The problem as a plain Pyomo model, to read, edit, use as a block, and pass to `solve`.

    The sets `types` and `queues` hold positions from 0. The data are the mutable Params `rate[i]`, `mean[i]`,
    `second_moment[i]`, `waiting_cost[i]` and, with free capacities, `total_capacity`. The variables `routing[i, j]`,
    `capacity[j]` and `work[j]`, the expressions `utilization[j]`, `wait[j]` and `type_wait[i]`, and `objective` are in
    the user's units. The rows of side constraint number c are `side[c, 0]`, `side[c, 1]` and so on.
    Whole servers add the integers `servers[j]` and the Params `server_speed[j]`. The problem's extension runs last.
    """
    if not isinstance(problem, Problem):
        raise InputError(f"build_model got a {type(problem).__name__}. Give a Problem.")
    model = bare_model(problem)
    load_plan(model, lopsided_plan(problem))
    add_side_rows(model, problem, problem.constraints)
    if not all(map(is_built_in, problem.constraints)) and (differences := edits_by_side_constraints(model)):
        raise InputError(
            f"A side constraint edits the model ({differences}). It may only return relations. "
            "For other changes, edit the result of build_model and pass that to solve."
        )
    if problem.extension is not None:
        _extend(model, problem.extension, problem.extension_name)
    return model


def _extend(model: Any, extension: Extension, name: str) -> None:
    place, remedy = f"The extension {quoted(name)}", "It takes the model, changes it in place, and returns nothing."
    try:
        result = extension(model)
    except Exception as error:
        # The first frame is this one, and the second the user's.
        frames = traceback.extract_tb(error.__traceback__)[1:2]
        line = "".join(f" at {plain(Path(frame.filename).name)}, line {frame.lineno}" for frame in frames)
        cause = f"{type(error).__name__}: {quoted(error, 300)}"
        raise InputError(f"{place} fails{line} ({cause}). {'Correct it there.' if line else remedy}") from error
    if result is not None and result is not model:
        raise InputError(
            f"{place} returns a value ({type(result).__name__}), which would be ignored. {remedy} "
            "Add a row as model.limit = pyo.Constraint(expr=…)."
        )
