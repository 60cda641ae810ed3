"""The plan of a certificate: that it is one, and an interval that holds its value."""

import numpy as np

from queuesplit.certificates.intervals import Intervals
from queuesplit.certificates.tree_walk import Flaw
from queuesplit.models.plan import evaluate
from queuesplit.models.problem import Problem


def plan_value(problem: Problem, routing: np.ndarray, capacities: np.ndarray) -> Intervals:
    """By Pollaczek–Khinchine, with each type's shares divided by their sum, so that every job is routed exactly."""
    plan, types = evaluate(problem, routing, capacities), problem.types
    moved = problem.capacities is not None and not np.array_equal(plan.capacities, problem.capacities)
    if moved or not plan.feasible or np.abs(plan.routing.sum(axis=1) - 1).max() > 1e-12:
        raise Flaw("the plan is unstable, or breaks a constraint of the problem.")
    used, rate = plan.served.any(axis=0), Intervals(types.rate)
    shares, capacity = np.ascontiguousarray(plan.routing.T[used]), Intervals(plan.capacities[used])
    flow = rate / Intervals(np.ascontiguousarray(plan.routing.T)).sum(axis=0) * shares
    work, weight = flow * types.mean, flow * types.cost
    slack = capacity - work.sum()
    if not (slack.low > 0).all():
        raise Flaw("the plan is unstable, or breaks a constraint of the problem.")
    cost = weight.sum() * (flow * types.second_moment).sum() / (2 * capacity * slack)
    if problem.sojourn:
        cost += (work * types.cost).sum() / capacity
    return cost.sum() / rate.sum()
