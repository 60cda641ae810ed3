"""Which pricer takes a model, and that neither of them nor the caps rule out a column that exists."""

import math

import numpy as np
import pyomo.environ as pyo
import pytest
from support import random_types

import queuesplit as qs
from queuesplit.certificates.caps import caps as checked_caps
from queuesplit.certificates.intervals import Intervals
from queuesplit.models.decomposition.reading import decompose
from queuesplit.solvers.branch_and_price.master.caps import caps
from queuesplit.solvers.branch_and_price.master.rows import Rows
from queuesplit.solvers.branch_and_price.pricing.formula.pricer import FormulaPricer
from queuesplit.solvers.branch_and_price.pricing.knapsack.pricer import KnapsackPricer
from queuesplit.solvers.branch_and_price.pricing.knapsack.recognition import knapsack_queue
from queuesplit.solvers.runtime.budget import Budget
from queuesplit.studies import recipes

FREE = qs.Problem(random_types(3, 0), queues=2)
FIXED = FREE.replace(capacities=[0.6, 0.4])


def rewarded_wait(model):
    model.slow = pyo.Constraint(expr=model.wait[0] >= 0.5 * model.wait[1])


def limited_work(model):
    model.most = pyo.Constraint(model.queues, rule=lambda m, j: m.work[j] <= 0.5)


def squared_wait(model):
    model.objective.expr = model.wait[0] ** 2 + model.wait[1] ** 2


KNAPSACKS = {
    "slowdown": FREE.replace(extension=recipes.slowdown),
    "energy": FREE.replace(extension=recipes.energy),
    "speeds": FREE.replace(extension=recipes.speeds),
    "busy": FREE.replace(extension=recipes.energy, constraints=[qs.MaxUtilization(0.9)]),
    "fixed": FIXED.replace(constraints=[qs.MaxUtilization(0.9)]),
}
OTHERS = {edit.__name__: FREE.replace(extension=edit) for edit in (rewarded_wait, limited_work, squared_wait)}
OTHERS |= {"tail": FREE.replace(extension=recipes.tail), "servers": FREE.replace(servers=4)}


def first_kind(problem):
    form = decompose(qs.build_model(problem)).decomposition
    return form, form.kinds[0], knapsack_queue(form.kinds[0], Rows(form).kinds[0].can_gain[1])


def sampled(kind, rng):
    """The features of random queues."""
    (low, high), shape = kind.variables.ranges, (40_000, kind.sums.shape[1])
    points = low + (high - low) * rng.uniform(-0.4, 1.4, shape).clip(0, 1) ** rng.choice([1, 3], shape)
    points = np.where(kind.variables.integer, points.round(), points)
    with np.errstate(all="ignore"):
        return kind.features(points[kind.tape.allows(kind.tape.evaluate(points @ kind.sums.T), 0)])


@pytest.mark.parametrize("name", OTHERS)
def test_the_knapsack_pricer_takes_no_other_formula_or_limit(name):
    assert first_kind(OTHERS[name])[2] is None


@pytest.mark.parametrize("name", KNAPSACKS)
def test_both_pricers_make_the_same_columns(name):
    _, kind, queue = first_kind(KNAPSACKS[name])
    points = np.random.default_rng(0).uniform(*kind.variables.ranges, (200, kind.sums.shape[1]))
    made = [each.columns(points, each.ranges) for each in (KnapsackPricer(kind, queue), FormulaPricer(kind))]
    assert 10 < len(made[0]) < 200 and made[0] == pytest.approx(made[1], rel=1e-9)


@pytest.mark.parametrize("name", [*KNAPSACKS, *OTHERS])
def test_a_pricer_proves_no_more_than_is_true_and_nearly_that(name):
    form, kind, queue = first_kind((KNAPSACKS | OTHERS)[name])
    rng, rows = np.random.default_rng(0), Rows(form)
    features, routed = sampled(kind, rng), form.limits[0] == form.limits[1]
    for pricer in [FormulaPricer(kind), *([KnapsackPricer(kind, queue)] if queue else [])]:
        multipliers = np.where(routed, -rng.uniform(0, 2, len(routed)), np.isfinite(form.limits[1]) * 1.0)
        weights = rows.kinds[0].weights(np.append(1.0, multipliers[1:] * (name != "rewarded_wait" or routed[1:])))
        least = (features @ weights).min()
        for goal, holds in ((least + 1e-6, False), (least - 0.1, True)):
            priced = pricer.price(weights, pricer.ranges, goal, goal + 1e-7, 10**6, Budget(math.inf), False)
            assert (priced.bound >= goal) == holds


@pytest.mark.parametrize("name", KNAPSACKS)
def test_narrowed_ranges_are_smaller_and_keep_every_cheap_column(name):
    form, kind, queue = first_kind(KNAPSACKS[name])
    rng, rows, pricer = np.random.default_rng(0), Rows(form).kinds[0], KnapsackPricer(kind, queue)
    (low, high), routed = kind.variables.ranges, form.limits[0] == form.limits[1]
    columns = pricer.columns(low + (high - low) * rng.uniform(-0.4, 1.4, (40_000, len(low))).clip(0, 1), pricer.ranges)
    multipliers = np.where(routed, -rng.uniform(2, 4, len(routed)), np.isfinite(form.limits[1]) * 1.0)
    multipliers[0] = 1.0
    costs = rows.entries(columns) @ multipliers
    level = np.quantile(costs, 0.02)
    ranges = pricer.narrowed(rows.weights(multipliers), pricer.ranges, columns[[costs.argmin()]], level)
    kept = pricer.admits(ranges, columns)
    assert kept[costs < level].all() and (costs < level).sum() > 10 and kept.mean() < 0.9


@pytest.mark.parametrize("edit", [recipes.slowdown, recipes.least_capacity, recipes.tail])
@pytest.mark.parametrize("seed", range(3))
def test_caps_keep_the_optimum_and_the_checker_has_them_too(edit, seed):
    model = qs.build_model(qs.Problem(random_types(4, seed), queues=2, extension=edit))
    value, reading = qs.solve(model, gap=1e-3).value, decompose(model)
    form = reading.decomposition
    with np.errstate(all="ignore"):
        ours, theirs = caps(form, value / form.scale), checked_caps(form, Intervals(*form.limits), value / form.scale)
    for kind, queues, cap, checked in zip(form.kinds, reading.values().queues, ours, theirs, strict=True):
        terms = kind.tape.evaluate(queues @ kind.sums.T)[:, kind.terms]
        assert (terms[:, :, None] * queues[:, None] <= cap * (1 + 1e-7)).all() and np.isfinite(cap).any()
        assert (checked <= cap).all() and checked == pytest.approx(cap, rel=1e-6)
