"""Where a local solve starts."""

import numpy as np

from queuesplit.models.arrays import Floats, Mask
from queuesplit.models.plan import Plan, evaluate
from queuesplit.models.problem import Problem

# Below 1, a type's random shares lean towards one queue, as those of good plans do.
_CONCENTRATION = 0.3

MIX = (("shares", 0.05), ("cuts by ratio", 1e-3), ("cuts by moment", 0.05), ("cuts by moment", 1e-5))
"""The kinds of start, taken in turn, each with its first barrier parameter. docs/background/nlp.md says why."""


def open_routes(problem: Problem) -> Mask:
    """The routes that no constraint forbids, to queues that may have capacity."""
    limits = problem.restrictions
    return limits.allowed & ((limits.high > 0) | (problem.types.rate == 0)[:, None])


def random_start(problem: Problem, seed: int, number: int) -> Plan:
    """Start `number` of a seed. It depends on nothing else, so starts can run in any order and anywhere."""
    rng, kind = np.random.default_rng([seed, number]), MIX[number % len(MIX)][0]
    types, k = problem.types, problem.queues
    if kind == "shares":
        shares = rng.dirichlet(np.full(k, _CONCENTRATION), len(types))
    else:
        # Over the starts with a small barrier, which are the odd ones, one cut takes each place in turn.
        places = np.random.default_rng(seed).permutation(max(len(types) - 1, 1))
        key = types.second_moment / (types.mean if kind == "cuts by ratio" else types.cost)
        shares = _cut(key, k, places[number // 2 % len(places)], rng)
    routing = _normalised((shares + 1e-4) * open_routes(problem))
    if problem.capacities is not None:
        return Plan(problem, _balanced(problem, routing, problem.capacities), problem.capacities)
    if kind != "shares":
        return evaluate(problem, routing)
    spare = problem.total_capacity * problem.loads.spare * rng.dirichlet(np.full(k, 2.0))
    return Plan(problem, routing, problem.loads.rows[1] @ routing * problem.total_capacity + spare)


def start_barrier(number: int, types: int = 1) -> float:
    """The first barrier parameter of start `number`, as `bridge.minimize` takes it.

    With many types a small one costs half as many iterations again and finds no more, so it grows to the largest.
    """
    return min(MIX[number % len(MIX)][1] * max(1.0, types / 10) ** 3, MIX[0][1])


def start_from(problem: Problem, routing: Floats, mask: Mask) -> Plan:
    """The routing within the mask, with the best capacities for it. A row with nothing left is spread evenly."""
    return evaluate(problem, _normalised((routing + 1e-12) * mask))


def _cut(key: Floats, k: int, place: int, rng: np.random.Generator) -> Floats:
    """Each queue takes a run of types in order of the key. One run ends at `place`, and the others at random."""
    others = np.delete(np.arange(max(len(key) - 1, k)), place)
    ends = np.sort(np.append(place, rng.permutation(others))[: k - 1])
    ranks = np.argsort(np.argsort(key, kind="stable"))
    return np.eye(k)[rng.permutation(k)[np.searchsorted(ends, ranks)]]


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
