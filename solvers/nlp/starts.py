"""Where a local solve starts."""

import numpy as np

from queuesplit.models.arrays import Floats, Mask
from queuesplit.models.plan import Plan, evaluate
from queuesplit.models.problem import Problem

# Below 1, a type's random shares lean towards one queue, as those of good plans do.
_CONCENTRATION = 0.3


def open_routes(problem: Problem) -> Mask:
    """The routes that no constraint forbids, to queues that may have capacity."""
    limits = problem.restrictions
    return limits.allowed & ((limits.high > 0) | (problem.types.rate == 0)[:, None])


def random_start(problem: Problem, seed: int, number: int) -> Plan:
    """Start `number` of a seed. It depends on nothing else, so starts can run in any order and anywhere."""
    rng = np.random.default_rng([seed, number])
    n, k = len(problem.types), problem.queues
    routing = _normalised((rng.dirichlet(np.full(k, _CONCENTRATION), n) + 1e-6) * open_routes(problem))
    if problem.capacities is None:
        spare = problem.total_capacity * problem.loads.spare * rng.dirichlet(np.full(k, 2.0))
        return Plan(problem, routing, problem.loads.rows[1] @ routing * problem.total_capacity + spare)
    return Plan(problem, _balanced(problem, routing, problem.capacities), problem.capacities)


def start_from(problem: Problem, routing: Floats, mask: Mask) -> Plan:
    """The routing within the mask, with the best capacities for it. A row with nothing left is spread evenly."""
    return evaluate(problem, _normalised((routing + 1e-12) * mask))


def _balanced(problem: Problem, routing: Floats, capacities: Floats) -> Floats:
    """Scale the columns until each queue is stable with room to spare, if that can be done."""
    shares, spare = capacities / problem.total_capacity, problem.loads.spare
    for _ in range(200):
        work = problem.loads.rows[1] @ routing
        if (work <= shares * (1 - spare / 4)).all():
            break
        factors = np.divide(shares * (1 - spare), work, out=np.ones(len(work)), where=work > 0)
        routing = _normalised(routing * np.clip(factors, 0.1, 10))
    return routing


def _normalised(routing: Floats) -> Floats:
    totals = routing.sum(axis=1, keepdims=True)
    return np.divide(routing, totals, out=np.full(routing.shape, 1 / routing.shape[1]), where=totals > 0)
