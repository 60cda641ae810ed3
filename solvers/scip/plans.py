"""Plans beside SCIP's: those to test its claims on, and its own, whose rows hold only within its tolerance."""

from contextlib import suppress

import numpy as np

from queuesplit.models.errors import NotApplicable
from queuesplit.models.formulation.plans import read_plan
from queuesplit.models.formulation.values import load_plan
from queuesplit.models.plan import Plan
from queuesplit.solvers.edited_model import BestPoint
from queuesplit.solvers.nlp.best_plan import BestPlan
from queuesplit.solvers.nlp.model_solver import STAY
from queuesplit.solvers.nlp.tiny_shares import without_tiny_shares
from queuesplit.solvers.runtime.budget import Budget
from queuesplit.solvers.runtime.settings import Settings

_TINY = 1e-8
_STARTS = 3


def search(best: BestPoint, seconds: float, settings: Settings) -> str:
    """Look for a plan without SCIP: the user's start, the plainest ones, and a few of Ipopt's. Says who found it."""
    budget, origin = Budget(seconds), "start"
    if settings.start:
        best.take_plans([settings.start], budget.left)
    value = best.value
    for plans in best.plain_plans():
        best.take_plans(plans, budget.left)
        if budget.expired and best.edits:
            break
    origin, value = (origin if best.value == value else "pooling or proportional routing"), best.value
    with suppress(NotApplicable):  # SCIP takes rows that Ipopt does not.
        if not budget.expired:
            best.load()
            solves = _local_solves(best, budget)
            given = [[settings.start]] if settings.start else []
            for _ in solves.improve(given, _STARTS, Settings(seed=settings.seed)):
                pass
            if solves.load() and best.take() and best.value < value - _TINY * abs(best.value):
                return solves.solver.name
    return origin


def take_tidied(best: BestPoint) -> bool:
    """Whether the values that the model holds, without their tiny shares or else as they are, give a plan."""
    edits, held = best.edits, BestPoint(best.model, best.edits)
    for thorough in (False,) if edits.changed else (True, False):
        for block, its in edits.by_block(best.model):
            if its.queues_as_built:
                plan = _rounded(read_plan(block, its.problem))
                load_plan(block, without_tiny_shares(plan) if thorough else plan)
        if best.take():
            return True
        held.load()
    return best.take()


def repair(best: BestPoint, seconds: float) -> str:
    """Mend the model's values by a local solve that keeps its integers. Returns words for the solver's name."""
    try:
        solves = _local_solves(best, Budget(seconds))
    except NotApplicable:
        return ""
    solver, (low, high) = solves.solver, solves.solver.bounds()
    held, integer = solver.program.held(), solver.program.integer
    low[integer] = high[integer] = held[integer]
    x = solver.variables_at(*(block.plan_at(held) for block in solver.blocks), users=held[solver.blocks[-1].all.stop :])
    solves.descend(x, low, high, seconds, STAY)
    return f", with its plan mended by {solver.name}" if solves.load() and best.take() else ""


def _local_solves(best: BestPoint, budget: Budget) -> BestPlan:
    return BestPlan(best.model, best.edits, lambda: budget.left)


def _rounded(plan: Plan) -> Plan:
    problem, capacities = plan.problem, plan.capacities
    routing = np.where(plan.routing > _TINY, plan.routing, 0.0)
    routing /= np.maximum(routing.sum(axis=1, keepdims=True), _TINY)
    if problem.free:
        capacities = np.where(capacities > _TINY * problem.total_capacity, capacities, 0.0)
    return Plan(problem, routing, capacities)
