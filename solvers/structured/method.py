"""The method "structured": the best of the candidates that the sharpest applicable theorem leaves, with pruning."""

import math
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from queuesplit.models.constraints.restrictions import Restrictions
from queuesplit.models.errors import NotApplicable
from queuesplit.models.plan import Plan
from queuesplit.models.problem import Problem
from queuesplit.solvers.runtime.settings import Settings
from queuesplit.solvers.structured.claims import described, doubt, too_many
from queuesplit.solvers.structured.enumeration import Enumeration, NeedsIntegers
from queuesplit.solvers.structured.solution import Candidates, StructuredSolution
from queuesplit.structure.assumptions import KEEPING_WAITS
from queuesplit.structure.catalogue import Choice, choose
from queuesplit.structure.sites import interchangeable

# Which of these a theorem survives, it says itself. Steps are refused below, with their own reason.
HOLDS = frozenset(KEEPING_WAITS | {"most_types", "apart", "opaque"})


def obstacle(problem: Problem, settings: Settings) -> str | None:
    try:
        choice = choose(problem, settings.theorem)
    except NotApplicable as error:
        return str(error)
    if reason := too_many(choice, choice.source(problem), problem):
        return reason
    for number, constraint in enumerate(problem.constraints if settings.theorem is None else ()):
        if Restrictions.of(problem, [constraint]).steps:
            return (
                f"{constraint} (constraint {number}) needs integer variables, which neither Ipopt nor CVXPY's convex "
                'solver takes. Use the method "auto".'
            )
    return _size_obstacle(problem, choice)


def _size_obstacle(problem: Problem, choice: Choice) -> str | None:
    """Only split types need the Pyomo model, and only a large problem is worth loading Ipopt to ask."""
    if len(problem.types) * problem.queues > 1000:
        first = next(iter(choice.source(problem).candidates(problem)), None)
        if first is not None and np.count_nonzero(first) > len(problem.types):
            from queuesplit.solvers.nlp import local

            return local.obstacle(problem, integers=True)
    return None


def solve(problem: Problem, settings: Settings) -> StructuredSolution:
    choice = choose(problem, settings.theorem)
    if not problem.restrictions.steps:  # which only a named theorem gets past `obstacle`
        with suppress(NeedsIntegers):
            found = best_candidate(problem, settings, choice, "structured")
            # Of a forced theorem the question is its best plan, and the bounds here do not see every constraint.
            if found.settled or found.status == "limit" or choice.proved:
                return found
            settings = replace(settings, time_limit=max(0.0, settings.time_limit - found.seconds))
    from queuesplit.models.formulation.build import build_model
    from queuesplit.solvers.structured.edited import best_within

    return best_within(build_model(problem), problem, settings)


def solve_edited(model: Any, settings: Settings, edits: Any) -> StructuredSolution:
    from queuesplit.solvers.structured.edited import as_theorems_see_it, best_within

    return best_within(model, as_theorems_see_it(model, edits), settings)


def best_candidate(problem: Problem, settings: Settings, choice: Choice, method: str) -> StructuredSolution:
    enumeration, source = Enumeration(problem, settings), choice.source(problem)
    enumeration.run(source.candidates(problem), source.count(problem))
    incumbent, subproblems, scale = enumeration.incumbent, enumeration.subproblems, problem.loads.scale
    within = scale * float(incumbent.bounds.min(initial=incumbent.least)) if enumeration.complete else -math.inf
    candidates = Candidates(problem, settings.gap, incumbent.packed, incumbent.values * scale, incumbent.bounds * scale)
    fields = described(choice, candidates, within, enumeration.stopped)
    fields["notes"] = (*fields["notes"], *subproblems.notes)
    return StructuredSolution.conclude(
        problem,
        incumbent.best and tidy(incumbent.best),
        gap=settings.gap,
        lower_bound=-math.inf if doubt(problem, choice) else within,
        stopped=enumeration.stopped,
        method=method,
        solver=subproblems.solver,
        seconds=subproblems.budget.seconds,
        work={
            "candidates": len(incumbent.bounds),
            "solved": int(incumbent.solved.sum()),
            "pruned": int((~incumbent.solved & (incumbent.bounds >= incumbent.least * (1 - settings.gap))).sum()),
            "boxes": enumeration.branching.boxes,
        },
        setup_seconds=subproblems.setup_seconds,
        pruning=settings.prune,
        **fields,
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
