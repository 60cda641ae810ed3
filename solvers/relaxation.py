"""The part of a problem that the search can prove. Its optimum is a lower bound on the whole."""

from collections.abc import Iterator
from itertools import islice, permutations

import numpy as np

from queuesplit.models.constraints import kinds
from queuesplit.models.constraints.base import Constraint
from queuesplit.models.constraints.restrictions import Restrictions
from queuesplit.models.plan import Plan, evaluate
from queuesplit.models.problem import Problem

_MOST_ORDERS = 24


def relaxed(problem: Problem) -> Problem:
    """The problem without its wait limits, and with a user's own kinds cut down to the built-in ones they imply."""
    limits = problem.restrictions if problem.constraints else None
    if not limits or not (limits.opaque or limits.type_wait or np.isfinite(limits.queue_wait).any()):
        return problem
    others = Restrictions.of(problem, (rule for rule in problem.constraints if not kinds.is_built_in(rule)))
    provable = [rule for rule in problem.constraints if kinds.is_built_in(rule) and not isinstance(rule, kinds.MaxWait)]
    return problem.replace(constraints=[*provable, *_spelled_out(others, problem)])


def _spelled_out(limits: Restrictions, problem: Problem) -> Iterator[Constraint]:
    yield from (kinds.Forbid(i, j) for i, j in np.argwhere(~limits.allowed).tolist())
    yield from map(kinds.Together, limits.together)
    yield from map(kinds.Apart, limits.apart)
    yield from map(kinds.CapacityStep, limits.steps)
    for j in range(problem.queues):
        if problem.free and (limits.low[j] > 0 or limits.high[j] < problem.total_capacity):
            yield kinds.CapacityRange(j, float(limits.low[j]), float(limits.high[j]))
        if limits.utilization[j] < 1:
            yield kinds.MaxUtilization(float(limits.utilization[j]), j)
        if limits.most_types[j] < len(problem.types):
            yield kinds.MaxTypes(int(limits.most_types[j]), j)


def pooled_plans(problem: Problem) -> Iterator[Plan]:
    """All jobs in one queue, for each queue."""
    for row in np.eye(problem.queues):
        yield evaluate(problem, np.tile(row, (len(problem.types), 1)))


def reordered(plan: Plan) -> Iterator[Plan]:
    """The plan, and then with its queues in other orders: a constraint may tell apart queues that were alike."""
    problem = plan.problem
    seen: set[bytes] = set()
    for order in islice(permutations(range(problem.queues)), 5000):
        routing = plan.routing[:, order]
        if (key := routing.tobytes()) not in seen and len(seen) < _MOST_ORDERS:
            seen.add(key)
            yield Plan(problem, routing, plan.capacities[list(order)] if problem.free else plan.capacities)
        if len(seen) == _MOST_ORDERS or np.size(routing) > 100_000:
            return
