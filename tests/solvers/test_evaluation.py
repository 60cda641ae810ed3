"""`evaluate` under an extension, against formulas that are written out here."""

import math

import numpy as np
import pyomo.environ as pyo
import pytest

import queuesplit as qs
from queuesplit.studies import recipes

TYPES = qs.Types(rate=[40, 2, 0.1], mean=[0.05, 1, 40], scv=[0.25, 1, 2.25])
PROBLEM = qs.Problem(TYPES, queues=2, total_capacity=10)
POOLED, CUT = PROBLEM.pooled_value, np.eye(2)[[0, 0, 1]]


def waits(routing, capacities, speed=1.0):
    flow = TYPES.rate[:, None] * routing
    work, moments = (flow * TYPES.mean[:, None] / speed).sum(0), (flow * TYPES.second_moment[:, None] / speed**2).sum(0)
    return moments / (2 * capacities * (capacities - work))


def mean_wait(routing, capacities, speed=1.0):
    return TYPES.rate @ routing @ waits(routing, capacities, speed) / TYPES.rate.sum()


BY_HAND = {
    "slowdown": lambda x, a: (x @ waits(x, a) / TYPES.mean).max(),
    "least_capacity": lambda x, a: a.sum(),
    "rent": lambda x, a: mean_wait(x, a) + 0.04 * POOLED,
    "energy": lambda x, a: mean_wait(x, a) + POOLED * a @ a / 100,
    "speeds": lambda x, a: mean_wait(x, a, np.array([[0.5, 1], [1.25, 1], [1.25, 1]])),
    "refusal": lambda x, a: TYPES.rate @ (x @ waits(x, a) + 10 * POOLED * (1 - x.sum(1))),
    "tail": mean_wait,
}


@pytest.mark.parametrize("name", BY_HAND)
def test_a_random_plan_has_the_value_of_the_extended_model(name):
    rng = np.random.default_rng(0)
    routing = rng.dirichlet([3, 3], 3) * (rng.uniform(0.5, 1, (3, 1)) if name == "refusal" else 1)
    routing[0] = [0.1, 0.9]
    capacities = TYPES.rate * TYPES.mean @ routing + 0.9
    plan = qs.evaluate(PROBLEM.replace(extension=recipes.RECIPES[name]), routing, capacities)
    assert plan.value == pytest.approx(BY_HAND[name](routing, capacities), rel=1e-9)


def test_the_users_variables_take_their_best_values_and_are_reported():
    plan = qs.evaluate(PROBLEM.replace(extension=recipes.rent), [[1, 0]] * 3, [10, 0])
    assert plan.feasible and plan.variables == {"rented[0]": 1, "rented[1]": 0}
    assert "own objective" in str(plan) and "rented[0]" in str(plan)


def test_a_variable_that_is_not_linear_is_optimised_too():
    def boost(model):
        model.boost = pyo.Var(bounds=(1, 10))
        model.objective.expr = model.objective.expr / model.boost + 0.1 * model.boost

    plan = qs.evaluate(PROBLEM.replace(extension=boost), CUT, [5, 5])
    assert plan.value == pytest.approx(2 * math.sqrt(0.1 * mean_wait(CUT, np.array([5, 5]))), rel=1e-6)


def test_capacities_that_are_left_out_are_the_best_under_the_extension():
    plan = qs.evaluate(PROBLEM.replace(extension=recipes.energy), CUT)
    grid = [np.array([a, b]) for a in np.arange(4.05, 6, 0.02) for b in np.arange(4.05, 10 - a, 0.02)]
    assert 0.999 < plan.value / min(BY_HAND["energy"](CUT, sizes) for sizes in grid) <= 1


def test_a_block_that_is_tied_to_the_plan_follows_it():
    night = qs.Types(TYPES.rate * 0.9, TYPES.mean, TYPES.second_moment)

    def two_periods(model):
        model.night = qs.build_model(PROBLEM.replace(types=night))
        model.night.objective.deactivate()
        model.same = pyo.ConstraintList()
        for name in ("routing", "capacity"):
            for index, variable in model.component(name).items():
                model.same.add(model.night.component(name)[index] == variable)
        model.objective.expr += model.night.objective.expr

    expected = sum(qs.evaluate(PROBLEM.replace(types=types), CUT, [5, 5]).value for types in (TYPES, night))
    assert qs.evaluate(PROBLEM.replace(extension=two_periods), CUT, [5, 5]).value == pytest.approx(expected, rel=1e-12)


@pytest.mark.parametrize(
    ("edit", "routing", "capacities", "broken"),
    [
        (recipes.tail, CUT, [5, 5], "tail"),
        (recipes.energy, CUT, [5, 6], "capacity_is_limited"),
        (recipes.energy, CUT / 2, [5, 5], "every_job_is_routed[0]"),
        (lambda model: model.routing[0, 0].fix(0), CUT, [5, 5], "routing[0,0]"),
        (lambda model: model.work[0].setub(3), CUT, [5, 5], "work[0]"),
        (lambda model: setattr(model.capacity, "domain", pyo.Integers), CUT, [4.5, 5.5], "capacity[0]"),
    ],
)
def test_a_plan_that_breaks_the_model_is_told_what_it_breaks(edit, routing, capacities, broken):
    plan = qs.evaluate(PROBLEM.replace(extension=edit), routing, capacities)
    assert not plan.feasible and broken in str(plan).partition("The plan breaks")[2].splitlines()[0]


@pytest.mark.parametrize("capacities", [[3, 7], [4, 6]])
def test_an_unstable_plan_has_no_value(capacities):
    plan = qs.evaluate(PROBLEM.replace(extension=recipes.slowdown), CUT, capacities)
    assert (plan.value, plan.feasible, plan.wait[0]) == (math.inf, False, math.inf)


def test_a_simulation_does_not_drop_the_extension():
    with pytest.raises(qs.InputError):
        qs.simulate(qs.evaluate(PROBLEM.replace(extension=recipes.speeds), CUT[:, ::-1], [5, 5]), jobs=1000)
