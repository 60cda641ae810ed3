"""The checker's deductions lose no plan: down any branches, a planted plan stays in its part, and above its bound."""

import numpy as np
import pytest
from planted import planted

import queuesplit as qs
from queuesplit.certificates.column_check import ColumnChecker, Regions
from queuesplit.certificates.search_check import SearchChecker

SEEDS = [range(30), pytest.param(range(30, 1000), marks=pytest.mark.sweep)]
EXACT = 1e-13  # a planted plan keeps its constraints but for rounding


@pytest.fixture(autouse=True)
def quiet():
    with np.errstate(all="ignore"):
        yield


def near(rng, value):
    return float(value + abs(value) * rng.choice([1e-11, 1e-6, 0.3]) * rng.normal() + 0.1 * (value == 0))


def side(checker, part, node, upper):
    checker.tree = [node]
    return checker._side(tuple(field.copy() for field in part), np.array([0]), np.array([upper]))


def holds(ranges, values):
    return (ranges[0] <= values + EXACT * abs(values)).all() and (values - EXACT * abs(values) <= ranges[1]).all()


def in_order(sets, key):
    order = np.arange(len(key))
    for queues in sets:
        order[queues] = np.array(queues)[np.argsort(key[queues], kind="stable")]
    return order


@pytest.mark.parametrize("seeds", SEEDS)
@pytest.mark.parametrize("ordered", [True, False])
def test_a_region_of_branch_and_price_keeps_the_plan(seeds, ordered):
    for seed in seeds:
        (problem, _, routing, capacities), rng = planted(seed), np.random.default_rng(seed)
        checker = ColumnChecker(problem, [{"queue": 0}] if ordered else [])
        wait = qs.evaluate(problem, routing, capacities).wait / checker.wait_scale
        plan = {"wait": wait, "capacity": capacities / problem.total_capacity, "share": routing[checker.kept].T}
        order = in_order(checker.alike, -plan["capacity" if problem.free else "wait"])
        plan, region = {name: values[order] for name, values in plan.items()}, checker.root
        for _ in range(8):
            kinds = ["wait", "capacity", "share", "route"] + ["steps"] * bool(problem.restrictions.step)
            kind, row = str(rng.choice(kinds)), rng.integers(len(checker.kept))
            values = (
                plan["share"][:, row] if kind in ("share", "route") else plan["wait" if kind == "wait" else "capacity"]
            )
            values = np.round(values / checker.step.low) if kind == "steps" else values
            j = int(rng.integers(problem.queues))
            node = {"branch": kind, "type": int(checker.kept[row]), "queue": j}
            if not ordered:
                queues = next(members for members in checker.alike if j in members)
                order = in_order([queues], values)
                plan, values = {name: field[order] for name, field in plan.items()}, values[order]
                node |= {"queues": queues, "first": queues.index(j) + 1}
            at = {"route": 0.0, "steps": values[j] - rng.integers(2)}.get(kind, near(rng, values[j]))
            region = Regions(*side(checker, region, node | {"at": at}, values[j] > at))
            assert not region.empty[0] and not (region.served[0] & (plan["share"] == 0)).any(), seed
            assert all(holds(getattr(region, name)[0], values) for name, values in plan.items()), seed


@pytest.mark.parametrize("seeds", SEEDS)
def test_a_box_of_the_search_keeps_the_plan(seeds):
    for seed in seeds:
        (problem, value, routing, capacities), rng = planted(seed), np.random.default_rng(seed)
        checker = SearchChecker(problem, [])
        if checker.k < problem.queues:
            continue
        shares = routing[checker.kept].T
        A, C, D = (shares @ row.high for row in (checker.a, checker.c, checker.d))
        theta = np.where(A > 0, np.log(C / A) / 2, checker.root[0][0, 0].mean())
        order = in_order(checker.alike, theta)
        plan = np.array([theta, np.sqrt(A * C), D, capacities / problem.total_capacity])[:, order]
        part, shares = checker.root, shares[order]
        for _ in range(8):
            kind = int(rng.choice([0, 1, 2, 4] + [3] * bool(problem.restrictions.step)))
            j, row = int(rng.integers(checker.k)), rng.integers(len(checker.kept))
            node = {"branch": ("theta", "size", "service", "capacity", "route")[kind], "queue": j}
            if kind == 4:
                node["type"], upper = int(checker.kept[row]), shares[j, row] > 0
            elif kind == 3:
                upper = bool(rng.integers(2))
                node["steps"] = round(plan[3, j] / checker.step.low) - upper
            else:
                node["at"] = near(rng, plan[kind, j]) + 1e-12 * (kind == 0)
                upper = plan[kind, j] > node["at"]
            box, allowed, served = part = side(checker, part, node, upper)
            assert holds(box[0, 0] + [[-EXACT], [EXACT]], plan[0]) and holds(box[0, 1:].swapaxes(0, 1), plan[1:]), seed
            assert allowed[0][shares > 0].all() and shares[served[0]].all(), seed
            prices = {name: rng.exponential(2, checker.k) * rng.integers(2) for name in ("slack", "capacity", "types")}
            checker.tree = [{"prices": prices | {"total": rng.exponential(2)}}]
            assert checker._bounds(part, np.array([0]))[0] <= value * (1 + 1e-9), seed
