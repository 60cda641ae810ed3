"""The paper's method: the best of the candidates that the sharpest applicable theorem leaves."""

import math

import numpy as np

from queuesplit.models.errors import NotApplicable
from queuesplit.models.plan import Plan
from queuesplit.models.problem import Problem
from queuesplit.models.reporting.text import counted
from queuesplit.solvers.settings import Settings
from queuesplit.solvers.structured.enumeration import Tournament
from queuesplit.solvers.structured.solution import Candidates, StructuredSolution
from queuesplit.structure.catalogue import Choice, choose
from queuesplit.structure.sites import interchangeable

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
        if constraint.kind == "capacity_step":
            return (
                f"constraint {number}, {constraint}, is in the way: neither Ipopt nor CVXPY's convex solver takes "
                'integers. Use the method "auto".'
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
    choice = choose(problem, settings.theorem)
    tournament = Tournament(problem, settings)
    tournament.run(choice.theorem.candidates(problem), choice.theorem.count(problem))
    ledger, finisher, scale = tournament.ledger, tournament.finisher, problem.loads.scale
    proved = tournament.complete and choice.proved
    undecided = int((ledger.bounds < ledger.least * (1 - settings.gap)).sum())
    return StructuredSolution.conclude(
        problem,
        ledger.best and tidy(ledger.best),
        gap=settings.gap,
        lower_bound=min(float(ledger.bounds.min(initial=math.inf)), ledger.least) * scale if proved else -math.inf,
        stopped=tournament.stopped,
        method="structured",
        solver=finisher.solver,
        seconds=finisher.budget.seconds,
        reason="" if ledger.best is None or tournament.stopped else _why_unproved(choice, undecided),
        notes=(*_story(choice), *finisher.notes),
        work={
            "candidates": len(ledger.bounds),
            "solved": int(ledger.solved.sum()),
            "pruned": int((~ledger.solved & (ledger.bounds >= ledger.least * (1 - settings.gap))).sum()),
            "boxes": tournament.cutter.boxes,
        },
        theorem=choice.name,
        title=choice.title,
        forced=choice.failure is not None,
        passed_over=choice.passed_over,
        candidates=Candidates(problem, settings.gap, ledger.packed, ledger.values * scale, ledger.bounds * scale),
        setup_seconds=finisher.setup_seconds,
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


def _why_unproved(choice: Choice, undecided: int) -> str:
    if choice.failure is not None:
        return "The theorem was forced."
    if not choice.proved:
        return "The theorem is not one of the built-in ones, so the answer is only as sure as it is."
    return f"{counted(undecided, 'candidate')} could be solved only locally." if undecided else ""
