"""`solve` for a model from `build_model`: unchanged, with constraints added, or edited in any other way."""

import math
from collections.abc import Callable
from typing import Any

import pyomo.environ as pyo

from queuesplit.models.errors import InputError, NotApplicable
from queuesplit.models.formulation.fingerprint import Edits, Fingerprint
from queuesplit.models.formulation.values import PLAN_VARIABLES, fit_helpers, load_plan
from queuesplit.models.plan import Plan
from queuesplit.models.problem import Problem
from queuesplit.models.solution import Solution
from queuesplit.solvers.budget import Budget
from queuesplit.solvers.nlp.edited_solution import edited_solution
from queuesplit.solvers.settings import Settings

Run = Callable[[str, Problem, Settings], Solution]


def solve_model(model: Any, method: str, settings: Settings, run: Run, run_edited: Callable[..., Solution]) -> Solution:
    """Solve the model as it stands now, and leave the solution in it. `run` solves a problem by a method."""
    problem = _problem_of(model)
    edits = model.fingerprint.edits(model)
    if not edits:
        solution = run(method, problem, settings)
        if solution.plan is not None:
            load_plan(model, solution.plan)
            fit_helpers(model, list(model.side.values()))
    else:
        solution = run_edited(method, model, settings, edits)
    suffix = model.component("dual")
    if solution.plan is not None and isinstance(suffix, pyo.Suffix) and suffix.import_enabled():
        from queuesplit.solvers.nlp.duals import load_duals

        load_duals(model, suffix)
    return solution


def _problem_of(model: Any) -> Problem:
    fingerprint = getattr(model, "fingerprint", None) if isinstance(model, pyo.Block) else None
    if not isinstance(fingerprint, Fingerprint):
        what = "a Pyomo model from elsewhere" if isinstance(model, pyo.Block) else f"a {type(model).__name__}"
        raise InputError(f"solve got {what}. Give a Problem, or a model from build_model(problem), edited or not.")
    own = fingerprint.variables()
    for name in PLAN_VARIABLES[: 6 + fingerprint.problem.sojourn]:
        part = model.component(name)
        if not isinstance(part, pyo.Var) or not all(id(variable) in own for variable in part.values()):
            raise InputError(
                f"The model's variable {name} was removed or replaced, so no plan can be read from it. "
                "Build the model again, and fix or bound the variable instead."
            )
    return fingerprint.problem


def solve_by_auto(model: Any, settings: Settings, edits: Edits) -> Solution:
    from queuesplit.solvers.nlp import local

    if reason := local.obstacle(model.fingerprint.problem, integers=True):
        raise NotApplicable(f"The edited model cannot be solved: {reason}")
    return _solve_changed(model, settings, edits) if edits.changed else _solve_narrowed(model, settings)


def _solve_narrowed(model: Any, settings: Settings) -> Solution:
    from queuesplit.solvers.constrained import Attempt

    attempt = Attempt(model.fingerprint.problem, settings, model)
    solution = attempt.run()
    if solution.plan is not None and attempt.local is not None and attempt.local.best.point is not None:
        attempt.local.solver.program.load(attempt.local.best.point.x)
        load_plan(model, solution.plan)
    return solution


def _solve_changed(model: Any, settings: Settings, edits: Edits) -> Solution:
    """Local solves alone: the problem's optimum is a good start, but no longer a bound."""
    from queuesplit.solvers.constrained import pooled_plans
    from queuesplit.solvers.infeasibility import linear_conflict
    from queuesplit.solvers.nlp.best_plan import BestPlan

    problem, budget = model.fingerprint.problem, Budget(settings.time_limit)
    local = BestPlan(problem, model, lambda: budget.left)
    with budget.paused():
        plans, searched = _old_optima(problem, settings)
    budget.limit -= searched
    for plan in pooled_plans(problem):
        if math.isfinite(plan.value) and not budget.expired:
            local.complete(plan)
    for _ in local.improve(plans, settings.starts, settings):
        pass
    best, program = local.best, local.solver.program
    if best.plan is not None and best.point is not None:
        program.load(best.point.x)
    conflict = None if best.plan or budget.expired else linear_conflict(program, None, budget.left)
    return edited_solution(
        Solution,
        problem,
        best.plan,
        program.sign * best.value,
        edits,
        lower_bound=math.inf if conflict else -math.inf,
        stopped=budget.expired,
        failure=conflict or ("" if best.converged else best.message),
        method="auto",
        solver=local.solver.name,
        seconds=searched + budget.seconds,
        notes=local.solver.notes,
        work=local.work,
    )


def _old_optima(problem: Problem, settings: Settings) -> tuple[list[Plan], float]:
    """Starts: the optima with the provable side constraints and, since the edit may have dropped some, with none."""
    from queuesplit.solvers.constrained import reordered
    from queuesplit.solvers.relaxation import relaxed
    from queuesplit.solvers.search import method as search

    plans, spent, seconds = [], 0.0, min(settings.time_limit / 8, 3.0)
    for old in dict.fromkeys([relaxed(problem), problem.replace(constraints=())]):
        found = search.solve(old, Settings(gap=1e-3, time_limit=seconds, seed=settings.seed))
        plans += [] if found.plan is None else list(reordered(found.plan))
        spent += found.seconds
    return plans, spent
