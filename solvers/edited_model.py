"""`solve` for a Pyomo model: a result of `build_model`, edited or not, or a model that holds such blocks."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

from queuesplit.models.errors import NotApplicable
from queuesplit.models.formulation.fingerprint import edits_of
from queuesplit.models.formulation.refusals import check_model
from queuesplit.models.formulation.values import fit_helpers, load_plan
from queuesplit.models.problem import Problem
from queuesplit.models.solution import Solution
from queuesplit.solvers.nlp.duals import load_duals
from queuesplit.solvers.runtime.settings import Settings

Run = Callable[[str, Problem, Settings], Solution]


def solve_model(model: Any, method: str, settings: Settings, run: Run, run_edited: Callable[..., Solution]) -> Solution:
    """Solve the model as it stands now, and leave the solution in it. `run` solves a problem by a method."""
    check_model(model)
    load_duals(model, found=False)
    edits = edits_of(model)
    if settings.start is not None:
        if edits.blocks:
            raise NotApplicable("start is one plan, and the model has blocks. Set the variables' values instead.")
        settings = replace(settings, start=replace(settings.start, problem=edits.problem))
    if edits:
        solution = run_edited(method, model, settings, edits)
    else:
        solution = run(method, edits.problem, settings)
        if solution.plan is not None:
            load_plan(model, solution.plan)
            fit_helpers(model, list(model.side.values()))
    load_duals(model, found=solution.plan is not None)
    return solution
