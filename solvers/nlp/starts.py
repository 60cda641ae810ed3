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
    """Start `number` of a seed. It depends on nothing else, so starts can run in any order and anywhere.

    Even numbers draw each type's shares on their own. With many types such draws all give the queues the same sums,
    so odd numbers send similar types to the same queue.
    """
    rng = np.random.default_rng([seed, number])
    n, k = len(problem.types), problem.queues
    shares = _clustered(problem, rng) if number % 2 else rng.dirichlet(np.full(k, _CONCENTRATION), n)
    routing = _normalised((shares + 1e-4) * open_routes(problem))
    if problem.capacities is None:
        spare = problem.total_capacity * problem.loads.spare * rng.dirichlet(np.full(k, 2.0))
        return Plan(problem, routing, problem.loads.rows[1] @ routing * problem.total_capacity + spare)
    return Plan(problem, _balanced(problem, routing, problem.capacities), problem.capacities)


def start_barrier(number: int) -> float:
    """The first barrier parameter of start `number`."""
    return 0.05


def start_from(problem: Problem, routing: Floats, mask: Mask) -> Plan:
    """The routing within the mask, with the best capacities for it. A row with nothing left is spread evenly."""
    return evaluate(problem, _normalised((routing + 1e-12) * mask))


def _clustered(problem: Problem, rng: np.random.Generator) -> Floats:
    """Each queue draws a type, and takes the types that are nearest to it in a random mix of their features."""
    types, k = problem.types, problem.queues
    features = np.log([types.mean, types.second_moment / types.mean, types.cost]).T
    places = features @ (rng.normal(size=(3, 2)) * [1, 0.3])
    centres = places[rng.choice(len(types), k, replace=k > len(types))]
    distances = ((places[:, None] - centres) ** 2).sum(axis=2)
    distances -= distances.min(axis=1, keepdims=True)
    return _normalised(np.exp(-distances / (0.05 * distances.mean() or 1.0)))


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
