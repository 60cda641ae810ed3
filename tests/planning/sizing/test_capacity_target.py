import math

import pytest
from planted import KINDS, planted

import queuesplit as qs

FREE = qs.Problem(qs.example("mooncake"), queues=2, total_capacity=80_000)


@pytest.mark.parametrize(
    ("problem", "value"), [(FREE, 1.469619949), (FREE.replace(capacities=[70_000, 30_000]), 1.735402227)]
)
def test_the_reference_optimum_needs_the_reference_capacity(problem, value):
    result = qs.least_capacity(problem, value)
    assert (result.status, result.capacity) == ("optimal", pytest.approx(50_000, rel=1e-6))
    assert result.solution.value <= value and result.lower_bound <= 50_000 * (1 + 1e-9)


@pytest.mark.parametrize("objective", ["wait", "sojourn"])
@pytest.mark.parametrize("target", [1e-4, 1, 1e3])
def test_one_queue_needs_the_pooled_capacity(objective, target):
    problem = FREE.replace(queues=1, objective=objective)
    result = qs.least_capacity(problem, target)
    assert problem.replace(total_capacity=result.pooled_capacity).pooled_value == pytest.approx(target)
    assert (result.status, result.capacity) == ("optimal", pytest.approx(result.pooled_capacity, rel=1e-6))


def test_a_utilisation_limit_can_set_the_capacity():
    result = qs.least_capacity(FREE.replace(constraints=[qs.MaxUtilization(0.5)]), 1)
    assert (result.status, result.capacity) == ("optimal", pytest.approx(2 * FREE.types.work))


def test_a_wait_limit_can_set_the_capacity():
    problem = FREE.replace(queues=1, constraints=[qs.MaxWait(1.567527972, type=0)])
    assert qs.least_capacity(problem, 5, gap=1e-4).capacity == pytest.approx(50_000, rel=1e-4)


def test_capacity_in_steps_is_a_whole_number_of_them():
    problem = FREE.replace(constraints=[qs.CapacityStep(1000)])
    result = qs.least_capacity(problem, 1)
    assert (result.status, result.capacity, result.lower_bound) == ("optimal", 54_000, 54_000)
    assert qs.solve(problem.replace(total_capacity=53_000)).value > 1 >= result.solution.value


def test_a_target_out_of_reach_gives_no_capacity():
    result = qs.least_capacity(FREE.replace(constraints=[qs.CapacityRange(j, high=25_000) for j in range(2)]), 1)
    assert (result.status, result.capacity, result.to_dict()["capacity"]) == ("not_found", math.inf, None)
    assert "No total capacity up to" in str(result)


@pytest.mark.parametrize("target", [0, -1, math.nan, math.inf, "1", 1e-60])
def test_a_bad_target_is_refused(target):
    with pytest.raises(qs.InputError, match="target"):
        qs.least_capacity(FREE, target)


SMALL = qs.Problem(qs.Types.exponential([0.5, 0.02], [1, 10]), queues=2)


@pytest.mark.parametrize(
    ("problem", "rule", "proved"),
    [
        (SMALL, lambda model: model.capacity[1] >= 0.3, True),
        (SMALL, lambda model: model.capacity[1] >= 0.3 * model.total_capacity, False),
        (SMALL.replace(capacities=[0.7, 0.3]), lambda model: model.routing[0, 0] >= 0.5, False),
    ],
)
def test_a_constraint_that_may_tighten_as_the_total_grows_voids_the_proof(problem, rule, proved):
    found = qs.least_capacity(problem.replace(constraints=[rule]), 2.0, gap=1e-3)
    assert (found.status, found.lower_bound > problem.types.work) == ("optimal" if proved else "local", proved)


def test_the_least_capacity_under_a_wait_limit_is_proved():
    found = qs.least_capacity(SMALL.replace(constraints=[qs.MaxWait(1.0, type=0)]), 2.0, gap=1e-4)
    assert found.status == "optimal" and found.capacity > qs.least_capacity(SMALL, 2.0).capacity


@pytest.mark.parametrize("seed", range(30))
def test_no_capacity_that_a_planted_plan_meets_the_target_with_is_ruled_out(seed):
    problem, value, _, _ = planted(
        seed, [kind for kind in KINDS if kind not in ("max_wait", "capacity_range", "capacity_step")]
    )
    assert qs.least_capacity(problem, value * (1 + 1e-9), gap=1e-3).lower_bound <= problem.total_capacity * (1 + 1e-8)
