"""The general solvers as a stage: Ipopt's starts, and SCIP for integers or for a bound."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import pyomo.environ as pyo

from queuesplit.models.errors import NotApplicable
from queuesplit.models.formulation.fingerprint import Edits
from queuesplit.models.plan import Plan
from queuesplit.models.problem import Problem
from queuesplit.models.reporting.text import counted
from queuesplit.models.solution import Solution
from queuesplit.solvers.nlp import local
from queuesplit.solvers.nlp.best_plan import BestPlan
from queuesplit.solvers.nlp.edited_solution import edited_solution
from queuesplit.solvers.nlp.linear_conflict import linear_conflict
from queuesplit.solvers.nlp.program import Program
from queuesplit.solvers.relaxation import pooled_plans, relaxed, reordered
from queuesplit.solvers.runtime.budget import Budget
from queuesplit.solvers.runtime.settings import Settings
from queuesplit.solvers.scip import method as scip
from queuesplit.solvers.search import method as search

SCIP_SECONDS = 3.0
"""How long SCIP looks for a bound on a model without integers."""


def solve(model: Any, settings: Settings, edits: Edits, bound: float) -> Solution:
    """The first of these choices that applies. `bound` is one that is known already."""
    has_scip, refusal = scip.obstacle(edits.problem, settings) is None, _ipopt_refusal(model, edits)
    if refusal is None and not (edits.changed and has_scip):
        return solve_locally(model, settings, edits, bound)[0]
    if refusal is not None and not has_scip:
        raise refusal
    integers = any(v.is_integer() and not v.fixed for v in model.component_data_objects(pyo.Var, active=True))
    return _solve_with_scip(model, settings, edits, math.inf if integers or refusal else SCIP_SECONDS)


def _ipopt_refusal(model: Any, edits: Edits) -> NotApplicable | None:
    """Why local solves alone will not do. They branch on the integers that were built, but not on the user's."""
    built = set().union(*(block.fingerprint.integers() for block, _ in edits.by_block(model)))
    try:
        local.require(model, edits)
        Program(model, relax=built)
    except NotApplicable as refusal:
        return refusal
    return None


def _solve_with_scip(model: Any, settings: Settings, edits: Edits, seconds: float) -> Solution:
    """Ipopt's starts, where it can take the model, and then so many seconds of SCIP for a bound and a better plan."""
    quiet = replace(settings, options={})  # The options are Ipopt's.
    share = 0.5 if seconds == math.inf else 0.9
    try:
        first, solves = solve_locally(model, replace(settings, time_limit=share * settings.time_limit), edits)
    except NotApplicable as refusal:
        try:
            return scip.solve_edited(model, quiet, edits)
        except NotApplicable as also:
            raise NotApplicable(f"{refusal}\nSCIP does not help here. {also}") from None
    left = settings.time_limit - first.seconds
    if first.status == "infeasible" or not Budget(left).left:
        return first
    try:
        second = scip.solve_edited(model, replace(quiet, time_limit=min(left, seconds)), edits, solves)
    except NotApplicable as refusal:
        return replace(first, notes=(*first.notes, f"There is no bound. {refusal}"))
    if second.status == "limit" and first.status != "limit" and seconds < left:
        # The user's time has not run out.
        reason = f'SCIP did not finish in {seconds:g} s. To give it longer, use the method "scip".'
        status = first.status if second.plan is None else "local"
        second = replace(second, status=status, stopped_by=None, reason=f"{first.reason} {reason}")
    return replace(
        second,
        method="auto",
        solver=f"{first.solver}, {scip.name()}",
        seconds=first.seconds + second.seconds,
        notes=(*first.notes, *second.notes),
        work={**first.work, **second.work},
    )


def solve_locally(model: Any, settings: Settings, edits: Edits, bound: float = -math.inf) -> tuple[Solution, BestPlan]:
    """Local solves from the problem's optimum and at random, until one comes within the gap of `bound`."""
    local.require(model, edits)
    budget = Budget(settings.time_limit)
    solves = BestPlan(edits.problem, model, lambda: budget.left, settings)
    problems = [its.problem for _, its in edits.by_block(model)]
    with budget.paused():
        optima, searched = _old_optima(problems, settings)
    budget.limit -= searched
    for plan in () if edits.blocks else pooled_plans(edits.problem):
        if math.isfinite(plan.value) and not budget.expired:
            solves.complete(plan)
    if edits.blocks and not budget.expired:
        solves.descend(solves.solver.program.held(), *solves.solver.bounds(), budget.left, local.NEAR)
    for _ in solves.improve(optima, settings.starts, settings):
        if solves.best.value - bound <= settings.gap * abs(solves.best.value) < math.inf:
            break
    found = solves.load()
    conflict = None if found or budget.expired else linear_conflict(solves.solver.program, budget.left)
    reason = f"This is the best of {counted(len(solves.starts), 'local solve')}."
    if found and not solves.best.converged and not budget.expired:
        reason += f" {local.no_proof(solves.best)}"
    solution = edited_solution(
        Solution,
        model,
        edits,
        found,
        settings.gap,
        bound=math.inf if conflict else -math.inf,
        stopped=budget.expired,
        reason=reason if found else conflict or "",
        method="auto",
        solver=solves.solver.name,
        seconds=searched + budget.seconds,
        notes=solves.notes,
        work=solves.work,
    )
    return solution, solves


def _old_optima(problems: Sequence[Problem], settings: Settings) -> tuple[list[Sequence[Plan]], float]:
    """Starts: the optima with the provable side constraints and, since the edit may have dropped some, with none.

    Each start has a plan for each of the problems, which are those of a model's blocks.
    """
    quick = Settings(gap=1e-3, time_limit=min(settings.time_limit / 8, 3.0) / len(problems), seed=settings.seed)
    pairs = [(relaxed(problem), problem.replace(constraints=())) for problem in problems]
    found = {old: search.solve(old, quick) for old in dict.fromkeys(old for pair in pairs for old in pair)}
    starts: list[Sequence[Plan]] = []
    for olds in dict.fromkeys(zip(*pairs, strict=True)):
        plans = [plan for old in olds if (plan := found[old].plan) is not None]
        if len(plans) == len(olds):
            starts += zip(*map(reordered, plans), strict=False)
    return starts, sum(solution.seconds for solution in found.values())
