"""Side constraints checked, drawn at random and solved by brute force, with none of the package's formulas.

Problems are in their JSON form, with types and queues by position.
"""

from itertools import product

import numpy as np
from scipy.optimize import minimize
from support import random_types

import queuesplit as qs

PROVABLE = ("forbid", "assign", "together", "apart", "max_types", "capacity_range", "capacity_step", "max_utilization")
ROOM = 1e-7


def figures(data, routing, capacities):
    """The objective, and each queue's work and wait, by Pollaczek-Khinchine."""
    rate, mean, second = (np.array(data[key]) for key in ("rate", "mean", "second_moment"))
    weight = rate * np.array(data.get("cost") or 1.0) / rate.sum()
    work = (rate * mean) @ routing
    used = work > 0
    if (work >= capacities)[used].any():
        return np.inf, work, np.full(len(work), np.inf)
    size = np.where(used, capacities, 1.0)
    wait = (rate * second) @ routing / (2 * size * (size - work))
    service = (weight * mean) @ routing / size if data["objective"] == "sojourn" else 0.0
    return float(np.sum(weight @ routing * wait + service)), work, wait


def holds(rule, routing, capacities, work, wait):
    queues = [rule["queue"]] if "queue" in rule else slice(None)
    match rule["kind"]:
        case "forbid":
            return routing[rule["type"], rule["queue"]] <= ROOM
        case "assign":
            return routing[rule["type"], rule["queue"]] >= 1 - ROOM
        case "together":
            return np.ptp(routing[rule["types"]], axis=0).max() <= ROOM
        case "apart":
            return (routing[rule["types"]] > 0).sum(axis=0).max() <= 1
        case "max_types":
            return (routing[:, queues] > 0).sum(axis=0).max() <= rule["limit"]
        case "capacity_range":
            return rule.get("low", 0) * (1 - ROOM) <= capacities[rule["queue"]] <= rule.get("high", np.inf) * (1 + ROOM)
        case "capacity_step":
            return np.allclose(capacities / rule["step"], np.round(capacities / rule["step"]), rtol=0, atol=ROOM)
        case "max_utilization":
            return (work <= rule["limit"] * capacities * (1 + ROOM))[queues].all()
        case "max_wait":
            mean = wait[rule["queue"]] if "queue" in rule else routing[rule["type"]] @ wait
            return mean <= rule["limit"] * (1 + ROOM)
    raise ValueError(rule)


def assert_sound(solution):
    """The solution's plan is a plan, has the value that is claimed, and keeps every constraint."""
    data, routing, capacities = solution.problem.to_dict(), solution.routing, solution.capacities
    assert routing.min() >= 0 and np.allclose(routing.sum(axis=1), 1, rtol=0, atol=1e-8)
    assert capacities.min() >= 0 and capacities.sum() <= data["total_capacity"] * (1 + 1e-9)
    assert capacities.tolist() == data.get("capacities", capacities.tolist())
    assert data["split"] or ((routing > 0).sum(axis=1) == 1).all()
    value, work, wait = figures(data, routing, capacities)
    assert np.isclose(solution.value, value, rtol=1e-8, atol=0)
    assert [rule for rule in data["constraints"] if not holds(rule, routing, capacities, work, wait)] == []
    assert solution.lower_bound <= solution.value


def random_rule(kind, problem, rng):
    n, k, load = len(problem.types), problem.queues, problem.types.work / problem.total_capacity
    i, j = int(rng.integers(n)), int(rng.integers(k))
    where = {"queue": j} if rng.random() < 0.5 else {}
    low, high = np.sort(rng.uniform(0, 0.9, 2) * problem.total_capacity).tolist()
    fields = {
        "forbid": {"type": i, "queue": j},
        "assign": {"type": i, "queue": j},
        "together": {"types": rng.choice(n, 2, replace=False).tolist()},
        "apart": {"types": rng.choice(n, rng.integers(2, min(n, k) + 1), replace=False).tolist()},
        "max_types": {"limit": int(rng.integers(1 if where else -(-n // k), n)), **where},
        "capacity_range": {"queue": j, **[{"low": low}, {"high": high}, {"low": low, "high": high}][rng.integers(3)]},
        "capacity_step": {"step": problem.total_capacity / float(rng.choice([4, 5, 6.3, 8]))},
        "max_utilization": {"limit": load + (1 - load) * rng.uniform(-0.6 if where else 0.02, 0.4), **where},
        "max_wait": {"limit": problem.pooled_value * rng.uniform(0.1, 1), **(where or {"type": i})},
    }
    return {"kind": kind, **fields[kind]}


def with_random_rule(kind, problem, rng):
    """The problem with one more constraint of this kind, or as it is if each one drawn is plainly contradictory."""
    for _ in range(5):
        try:
            return problem.replace(constraints=[*problem.constraints, random_rule(kind, problem, rng)])
        except qs.InputError:
            pass
    return problem


def random_problem(seed, kinds, n=4, k=2, split=True):
    rng = np.random.default_rng([seed, n, k])
    types = random_types(n, seed, load=rng.uniform(0.5, 0.85), costs=rng.random() < 0.5)
    free = rng.random() < 0.5 or any(kind.startswith("capacity") for kind in kinds)
    sizes = {"queues": k} if free else {"capacities": rng.dirichlet(np.full(k, 5.0))}
    problem = qs.Problem(types, **sizes, objective=str(rng.choice(["wait", "sojourn"])), split=split)
    for kind in kinds:
        problem = with_random_rule(kind, problem, rng)
    return problem


def brute_force(problem):
    """The best value over every pattern of routes and every capacity in whole steps. SLSQP does what is left."""
    data, k = problem.to_dict(), problem.queues
    choices = [data.get("capacities")]
    for step in (rule["step"] for rule in data["constraints"] if rule["kind"] == "capacity_step"):
        units = int(data["total_capacity"] / step + 1e-9)
        choices = [step * np.array(sizes) for sizes in product(range(units + 1), repeat=k) if sum(sizes) == units]
    return min((_best_within(data, mask, sizes) for mask in _masks(data, k) for sizes in choices), default=np.inf)


def _masks(data, k):
    """The patterns of routes that keep the constraints on routes, and that no other such pattern contains."""
    rows = [row for row in product((0, 1), repeat=k) if sum(row) == 1 or (any(row) and data["split"])]
    rules = [rule for rule in data["constraints"] if rule["kind"] in PROVABLE[:5]]
    masks = [
        mask
        for mask in map(np.array, product(rows, repeat=len(data["rate"])))
        if all(holds(rule, mask / mask.sum(axis=1, keepdims=True), None, None, None) for rule in rules)
    ]
    return [mask for mask in masks if not any(_widens(other, mask) for other in masks)]


def _widens(other, mask):
    """Opening a queue does not count: SLSQP only creeps towards a plan that leaves one empty."""
    return (other >= mask).all() and (other > mask).any() and (other.any(axis=0) == mask.any(axis=0)).all()


def _best_within(data, mask, sizes):
    """Free capacities are the work plus shares of what is spare. The variables are those and the routes' shares."""
    if sizes is not None and not (mask := mask * (np.array(sizes) > 0)).any(axis=1).all():
        return np.inf
    rng, k, leader = np.random.default_rng(0), mask.shape[1], np.arange(len(mask))
    for rule in data["constraints"]:
        if rule["kind"] == "together":
            leader[np.isin(leader, leader[rule["types"]])] = leader[rule["types"]].min()
    loads = np.array(data["rate"]) * data["mean"]
    places = np.nonzero(mask * (mask.sum(axis=1) > 1)[:, None])
    count = len(places[0]) + (k if sizes is None else 0)

    def value(z):
        routing = mask.astype(float)
        routing[places] = z[: len(places[0])] + 1e-300
        routing = (routing / routing.sum(axis=1, keepdims=True))[leader]
        spare = (data["total_capacity"] - loads.sum()) * (z[-k:] + 1e-12) / (z[-k:] + 1e-12).sum()
        capacities = loads @ routing + spare if sizes is None else np.array(sizes)
        objective, work, wait = figures(data, routing, capacities)
        kept = objective < np.inf and all(holds(rule, routing, capacities, work, wait) for rule in data["constraints"])
        return np.log(objective) if kept else 1e3

    # Starts inside, and starts near the corners, where each type has one queue.
    draws = rng.random((100 if count else 1, count))
    corners = np.where(np.arange(count) < len(places[0]), draws**30, draws**2)
    starts = sorted(draws**3, key=value)[:3] + sorted(corners, key=value)[:3]
    ends = [
        minimize(value, z, method="SLSQP", bounds=[(0, 1)] * count, options={"ftol": 1e-12}).x
        for z in starts
        if count and value(z) < 1e3
    ]
    best = min(map(value, [*starts, *ends]))
    return np.exp(best) if best < 1e3 else np.inf
