"""Problems built around a known plan, so that no true bound is above its value and none of them is infeasible."""

from typing import NamedTuple

import numpy as np

import queuesplit as qs

KINDS = (
    "forbid",
    "assign",
    "together",
    "apart",
    "capacity_range",
    "capacity_step",
    "max_utilization",
    "max_types",
    "max_wait",
)


class Planted(NamedTuple):
    problem: qs.Problem
    value: float
    routing: np.ndarray
    capacities: np.ndarray


def planted(seed, kinds=KINDS, whole=False):
    """Draw a plan, and then constraints of these kinds that it meets, half of them tightly.

    Four in ten have round numbers, with which other plans fill a queue exactly. Zero rates and ties are common.
    With `whole`, the unit of work is such that the plan's capacities are whole numbers.
    """
    rng = np.random.default_rng([seed, 11])
    n, k = int(rng.choice([1, 2, 2, 3, 3, 4, 4, 5, 6])), int(rng.choice([1, 2, 2, 2, 2, 3, 3, 3]))
    rounded, split = rng.random() < 0.4, bool(rng.random() < 0.7)
    types = _types(rng, n, rounded)
    routing = _routing(rng, n, k, split, rounded)
    capacities, step = _capacities(rng, (types.rate * types.mean) @ routing, rounded)
    if whole:
        types = qs.Types(types.rate, types.mean / step, types.second_moment / step**2, cost=types.cost)
        capacities, step = (capacities / step).round(), 1.0
    unused = step * rng.choice([0, 0, 0, 0.5, 1])
    free = {"queues": k, "total_capacity": capacities.sum() + unused}
    queues = free if rng.random() < 0.55 else {"capacities": capacities}
    bare = qs.Problem(types, **queues, objective=str(rng.choice(["wait", "sojourn"])), split=split)
    plan = qs.evaluate(bare, routing, capacities)
    drawn = [_constraint(rng, kind, plan, step) for kind in rng.choice(kinds, rng.choice([0, 1, 1, 2, 3, 4, 6]))]
    problem = bare.replace(constraints=[constraint for constraint in drawn if constraint])
    assert qs.evaluate(problem, routing, capacities).feasible
    return Planted(problem, plan.value, routing, capacities)


def _types(rng, n, rounded):
    if rounded:
        rate, mean, scv = rng.integers(1, 4, n) * 1.0, rng.integers(1, 4, n) / 10, rng.choice([0.0, 1, 2], n)
    else:
        decades = rng.choice([0.3, 2, 4])
        mean = 10 ** (rng.uniform(-decades / 2, decades / 2, n) + rng.choice([0, 0, -3, 5]))
        rate, scv = rng.dirichlet(np.ones(n)) / mean, 10 ** rng.uniform(-1.5, 1.2, n)
    if rng.random() < 0.25:
        twin = rng.integers(0, (n + 1) // 2, n)
        mean, scv = mean[twin], scv[twin] if rng.random() < 0.5 else scv
    if rng.random() < 0.15:
        scv = np.ones(n)
    if rng.random() < 0.35:
        rate[rng.permutation(n)[: rng.integers(0, n)][:2]] = 0.0
    return qs.Types(rate, mean, scv=scv, cost=10 ** rng.uniform(-1, 1, n) if rng.random() < 0.3 else None)


def _routing(rng, n, k, split, rounded):
    routing = np.eye(k)[rng.integers(0, k, n)]
    for i in range(n):
        if split and k > 1 and rng.random() < 0.35:
            queues = rng.permutation(k)[: rng.integers(2, k + 1)]
            routing[i] = 0.0
            routing[i, queues] = 1 / len(queues) if rounded else rng.dirichlet(np.ones(len(queues)))
        if i and rng.random() < 0.2:
            routing[i] = routing[rng.integers(0, i)]
    return routing


def _capacities(rng, work, rounded):
    """Stable capacities, and a step of which they are multiples."""
    k = len(work)
    if rounded:
        step, wanted = 0.1, work + rng.choice([0, 0, 0.1, 0.3, 1], k)
    else:
        load = rng.choice([0.05, 0.3, 0.6, 0.8, 0.95, 0.995]) ** rng.uniform(0.5, 1.5, k)
        wanted = work / load
        step = wanted.sum() / rng.choice([2.5, 7.3, 40.1, 1000.7])
    units = np.floor(wanted / step + 1e-6) + 1
    return step * np.where((work == 0) & (rng.random(k) < 0.5), 0, units), step


def _constraint(rng, kind, plan, step):
    """A constraint of this kind that the plan meets, or None."""
    (n, k), routing = plan.routing.shape, plan.routing
    i, j = int(rng.integers(n)), int(rng.integers(k))
    room = 1.0 if rng.random() < 0.5 else float(rng.choice([1 + 1e-6, 1.01, 1.3]))
    queue, queues = ({"queue": j}, [j]) if rng.random() < 0.6 else ({}, list(range(k)))
    pairs = [(a, b) for a in range(n) for b in range(a)]

    def one_of(choices):
        return [int(index) for index in choices[rng.integers(len(choices))]] if len(choices) else None

    match kind:
        case "forbid" | "assign":
            route = one_of(np.argwhere(routing == (kind == "assign")))
            fields = route and {"type": route[0], "queue": route[1]}
        case "together":
            pair = one_of([(a, b) for a, b in pairs if (routing[a] == routing[b]).all()])
            fields = pair and {"types": pair}
        case "apart":
            pair = one_of([(a, b) for a, b in pairs if not (plan.served[a] & plan.served[b]).any()])
            if pair and i not in pair and plan.served[[*pair, i]].sum(axis=0).max() <= 1:
                pair.append(i)
            fields = pair and {"types": pair}
        case "capacity_range":
            ends = {"low": float(plan.capacities[j] / room), "high": float(plan.capacities[j] * room)}
            fields = {"queue": j} | {end: ends[end] for end in (["low"], ["high"], ends)[rng.integers(3)]}
        case "capacity_step":
            fields = {"step": float(step)}
        case "max_utilization":
            limit = min(1.0, float(plan.utilization[queues].max()) * room)
            fields = limit and {"limit": limit, **queue}
        case "max_types":
            fields = {"limit": int(plan.served[:, queues].sum(axis=0).max()) + (room > 1.1), **queue}
        case "max_wait":
            wait, whose = (plan.type_wait[i], {"type": i}) if rng.random() < 0.65 else (plan.wait[j], {"queue": j})
            fields = {"limit": float(wait) * room if 0 < wait < np.inf else 1e-3, **whose}
    return {"kind": str(kind), **fields} if fields else None
