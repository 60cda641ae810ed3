"""The method "structured": the best of the candidates that the sharpest applicable theorem leaves, with pruning."""

import math

import numpy as np

from queuesplit.models.constraints.restrictions import Restrictions
from queuesplit.models.errors import NotApplicable
from queuesplit.models.plan import Plan
from queuesplit.models.problem import Problem
from queuesplit.models.reporting.text import counted
from queuesplit.solvers.runtime.settings import Settings
from queuesplit.solvers.structured.enumeration import Enumeration
from queuesplit.solvers.structured.solution import Candidates, StructuredSolution
from queuesplit.structure.assumptions import KEEPING_WAITS
from queuesplit.structure.catalogue import Choice, choose
from queuesplit.structure.sites import interchangeable

# Which of these a theorem survives, it says itself. Steps are refused below, with their own reason.
HOLDS = frozenset(KEEPING_WAITS | {"most_types", "apart", "opaque"})
MAX_CANDIDATES = 3_000_000
MAX_ROUTES = 1_000_000_000
"""Candidates × types × queues."""


def obstacle(problem: Problem, settings: Settings) -> str | None:
    try:
        choice = choose(problem, settings.theorem)
    except NotApplicable as error:
        return str(error)
    try:
        count = choice.theorem.count(problem)
    except NotApplicable as error:
        return f"{choice.title} cannot be forced: {error}. Leave the theorem out."
    limit = min(MAX_CANDIDATES, MAX_ROUTES // (len(problem.types) * problem.queues))
    if count > limit:
        many = f"up to {count:,}" if count < 10**15 else f"over 10^{min(100, int(math.log10(count)))}"
        return (
            f"{choice.title} would give {many} candidates, and the limit at this size is {limit:,}. "
            'Use the method "auto".'
        )
    for number, constraint in enumerate(problem.constraints if problem.restrictions.steps else ()):
        if Restrictions.of(problem, [constraint]).steps:
            return (
                f"{constraint} (constraint {number}) needs integer variables, which neither Ipopt nor CVXPY's convex "
                'solver takes. Use the method "auto".'
            )
    return _size_obstacle(problem, choice)


def _size_obstacle(problem: Problem, choice: Choice) -> str | None:
    """Only split types need the Pyomo model, and only a large problem is worth loading Ipopt to ask."""
    if len(problem.types) * problem.queues > 1000:
        first = next(iter(choice.theorem.candidates(problem)), None)
        if first is not None and np.count_nonzero(first) > len(problem.types):
            from queuesplit.solvers.nlp import local

            return local.obstacle(problem, integers=True)
    return None


def solve(problem: Problem, settings: Settings) -> StructuredSolution:
    return best_candidate(problem, settings, choose(problem, settings.theorem), "structured")


def best_candidate(problem: Problem, settings: Settings, choice: Choice, method: str) -> StructuredSolution:
    enumeration = Enumeration(problem, settings)
    enumeration.run(choice.theorem.candidates(problem), choice.theorem.count(problem))
    incumbent, subproblems, scale = enumeration.incumbent, enumeration.subproblems, problem.loads.scale
    least, doubt = float(incumbent.bounds.min(initial=incumbent.least)), _doubt(problem, choice)
    undecided = int((incumbent.bounds < incumbent.least * (1 - settings.gap)).sum())
    reason = doubt or (f"{counted(undecided, 'candidate')} could be solved only locally." if undecided else "")
    return StructuredSolution.conclude(
        problem,
        incumbent.best and tidy(incumbent.best),
        gap=settings.gap,
        lower_bound=least * scale if enumeration.complete and not doubt else -math.inf,
        stopped=enumeration.stopped,
        method=method,
        solver=subproblems.solver,
        seconds=subproblems.budget.seconds,
        reason="" if incumbent.best is None or enumeration.stopped else reason,
        notes=(*_story(choice), *subproblems.notes),
        work={
            "candidates": len(incumbent.bounds),
            "solved": int(incumbent.solved.sum()),
            "pruned": int((~incumbent.solved & (incumbent.bounds >= incumbent.least * (1 - settings.gap))).sum()),
            "boxes": enumeration.branching.boxes,
        },
        theorem=choice.name,
        title=choice.title,
        forced=choice.failure is not None,
        passed_over=choice.passed_over,
        candidates=Candidates(
            problem, settings.gap, incumbent.packed, incumbent.values * scale, incumbent.bounds * scale
        ),
        setup_seconds=subproblems.setup_seconds,
        pruning=settings.prune,
    )


def tidy(plan: Plan) -> Plan:
    """The same plan in a form that does not depend on which of several equal candidates won.

    Interchangeable queues go from the most work to the least, and types without jobs to the busiest queue.
    """
    problem, order = plan.problem, np.arange(plan.problem.queues)
    for twins in interchangeable(problem, range(problem.queues)):
        # A tie in work, as where a type is halved, must not be decided by the solver's last digits.
        work = np.round(plan.work[twins] / problem.types.work, 5)
        order[twins] = np.array(twins)[np.lexsort((-plan.rate[twins], -work))]
    routing = plan.routing[:, order]
    if not problem.constraints:
        routing[problem.types.rate == 0] = np.eye(problem.queues)[plan.work[order].argmax()]
    return Plan(problem, routing, plan.capacities[order])


def _story(choice: Choice) -> list[str]:
    if choice.failure is not None:
        return [f"Forced: {choice.title} does not apply, since {choice.failure}. A better plan may exist."]
    reasons = [f"Not {title}: {reason}." for title, reason in choice.passed_over.items()]
    return [f"Candidates from {choice.title}.", *reasons]


def _doubt(problem: Problem, choice: Choice) -> str:
    """Why an optimal plan may not be among the candidates."""
    if choice.failure is not None:
        return "The theorem was forced."
    if not choice.proved:
        return "The theorem is not one of the built-in ones, so the answer is only as sure as it is."
    if problem.restrictions.opaque and not problem.types.rate.all():
        return (
            f"The candidates give a type without jobs one queue, and {problem.restrictions.opaque[0]} may need another."
        )
    return ""
