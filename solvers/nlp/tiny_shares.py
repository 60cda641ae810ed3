"""An interior-point method leaves a little of every type in every queue. These tell such tiny shares from real ones."""

from collections.abc import Iterator

import numpy as np

from queuesplit.models.arrays import Floats, Mask
from queuesplit.models.plan import Plan
from queuesplit.models.problem import Problem
from queuesplit.models.queues.allocation import allocate


def supports(problem: Problem, routing: Floats, capacities: Floats) -> Iterator[Mask]:
    """Guesses at the routes that are really used, the boldest first.

    A tiny share is the last barrier parameter over the route's reduced cost, so it is larger for a lighter type.
    """
    a, b, c, _ = problem.loads.rows
    leader = problem.restrictions.groups()
    weight = np.bincount(leader, a + b / b.sum() + c, len(a))[leader]
    rows, routing = np.arange(len(a)), routing[leader]
    # A type without jobs may go anywhere, and goes to the largest queue that is open to it.
    main = np.where(weight > 0, routing.argmax(axis=1), np.where(routing > 1e-6, capacities, -1.0).argmax(axis=1))
    seen: list[Mask] = []
    for support in (routing**2 * weight[:, None] > 1e-9, routing * weight[:, None] > 1e-9, routing > 1e-9):
        support[rows, main] = routing[rows, main] > 1e-6  # An edited model may turn a type away.
        if not any(np.array_equal(support, other) for other in seen):
            seen.append(support)
            yield support


def swept(problem: Problem, routing: Floats, support: Mask, low: Floats, high: Floats) -> Plan:
    """The routing without what lies outside the support, and the best capacities for it between low and high."""
    routing = np.where(support, np.maximum(routing, 1e-300), 0.0)
    routing /= routing.sum(axis=1, keepdims=True)
    if problem.capacities is not None:
        return Plan(problem, routing, problem.capacities)
    limits, total = problem.restrictions, problem.total_capacity
    sums, shares = problem.loads.rows @ routing, np.zeros(problem.queues)
    most = np.minimum(high, limits.high) / total
    least = np.maximum(np.maximum(low, limits.low) / total, sums[1] / limits.utilization)
    allocate(sums, np.minimum(least, most), most, 1.0, shares)
    return Plan(problem, routing, shares * total)


def without_tiny_shares(plan: Plan) -> Plan:
    """Another solver's plan without its tiny shares, if that leaves it feasible and no worse."""
    problem = plan.problem
    none, everything = np.zeros(problem.queues), np.full(problem.queues, np.inf)
    for support in supports(problem, plan.routing, plan.capacities):
        clean = swept(problem, plan.routing, support, none, everything)
        if clean.feasible and (not plan.feasible or clean.value <= plan.value * (1 + 1e-7)):
            return clean
    return plan
