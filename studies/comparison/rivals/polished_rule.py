"""The rival that a practitioner would build: the rule of thumb, and then one Ipopt solve from its plan."""

from dataclasses import replace

from queuesplit.models.errors import NotApplicable
from queuesplit.models.plan import Plan
from queuesplit.models.problem import Problem
from queuesplit.solvers import methods
from queuesplit.solvers.nlp.local import LocalSolver
from queuesplit.solvers.runtime.budget import Budget
from queuesplit.solvers.runtime.settings import Settings
from queuesplit.studies.comparison.rivals.answer import Answer


def solve(problem: Problem, settings: Settings) -> Answer:
    if reason := methods.obstacle("multistart", problem, settings):
        raise NotApplicable(f"Ipopt cannot polish a plan: {reason}")
    # The rule knows no side constraints, so meeting them is left to Ipopt.
    half = replace(settings, time_limit=settings.time_limit / 2)
    cut = methods.run("rule_of_thumb", problem.replace(constraints=()), half)
    start = cut.plan and Plan(problem, cut.plan.routing, cut.plan.capacities)
    solver, budget = LocalSolver(problem), Budget(max(0.0, settings.time_limit - cut.seconds))
    polished = solver.solve(start=start, seconds=budget.left)
    plans = [plan for plan in (polished.plan, start) if plan and plan.feasible]
    best = min(plans, key=lambda plan: plan.value, default=None)
    return Answer(
        best.routing if best else None,
        best.capacities if best else None,
        stopped=cut.status == "limit" or budget.expired,
        seconds=cut.seconds + budget.seconds,
        solver=solver.name,
        reason="" if best else polished.message,
    )
