import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from rule_checks import PROVABLE, assert_sound, brute_force, random_problem, with_random_rule

import queuesplit as qs

MOONCAKE = qs.Problem(qs.example("mooncake"), queues=["express", "main"], total_capacity=50_000)
SEEDS = st.integers(0, 10_000)


def proved(problem):
    solution = qs.solve(problem, certificate=True)
    assert solution.status in ("optimal", "infeasible")
    assert qs.verify(solution.certificate.to_dict())
    if solution.plan is not None:
        assert_sound(solution)
    return solution


def assert_agrees_with_brute_force(problem):
    solution, best = proved(problem), brute_force(problem)
    assert solution.value == pytest.approx(best, rel=1e-5)
    assert solution.lower_bound <= best * (1 + 1e-9)


@pytest.mark.parametrize("kind", [*PROVABLE[:5], "capacity_step"])
@pytest.mark.parametrize(("seed", "split"), [(0, True), (1, True), (2, True), (3, False), (4, False)])
def test_discrete_kinds_agree_with_brute_force(kind, seed, split):
    assert_agrees_with_brute_force(random_problem(seed, [kind], n=4, k=2 if split else 3, split=split))


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(24))
def test_mixes_of_discrete_kinds_agree_with_brute_force(seed):
    rng = np.random.default_rng(seed)
    kinds = [*rng.choice(PROVABLE[:5], 2), *["capacity_step"] * (seed % 3 == 0)]
    assert_agrees_with_brute_force(random_problem(seed, kinds, n=3 + seed % 2, k=3 - seed % 2))


@pytest.mark.sweep
@pytest.mark.parametrize("seed", range(300))
def test_mixes_of_all_provable_kinds_are_proved(seed):
    rng = np.random.default_rng(seed)
    n, k = int(rng.integers(3, 8)), int(rng.integers(2, 4))
    problem = random_problem(seed, rng.choice(PROVABLE, rng.integers(1, 4)), n, k, split=bool(rng.random() < 0.8))
    solution = proved(problem)
    if k == 2 and n <= 4:
        assert solution.lower_bound <= brute_force(problem) * (1 + 1e-6)


@given(seed=SEEDS, kinds=st.lists(st.sampled_from(PROVABLE), min_size=1, max_size=3), split=st.booleans())
def test_adding_a_constraint_never_lowers_a_proved_optimum(seed, kinds, split):
    problem, rng = random_problem(seed, [], split=split), np.random.default_rng(seed)
    before = proved(problem)
    for kind in kinds:
        problem = with_random_rule(kind, problem, rng)
        after = proved(problem)
        assert after.value >= before.lower_bound * (1 - 1e-12)
        before = after


def test_names_and_positions_mean_the_same():
    named = proved_by_name([qs.Assign("prompt_2048_4095", "express"), qs.Forbid("prompt_8192_16383", "express")])
    placed = proved_by_name([{"kind": "assign", "type": 2, "queue": 0}, {"kind": "forbid", "type": 4, "queue": 0}])
    assert named.value == placed.value > 1.469619949
    assert named.routing[2].tolist() == [1, 0] and named.routing[4].tolist() == [0, 1]


def proved_by_name(constraints):
    solution = qs.solve(MOONCAKE.replace(constraints=constraints))
    assert solution.status == "optimal"
    return solution


def test_an_empty_queue_breaks_no_utilisation_limit():
    solution = proved(MOONCAKE.replace(constraints=[qs.MaxUtilization(1e-9, 0)]))
    assert solution.value == pytest.approx(MOONCAKE.pooled_value)


def test_an_unused_queue_keeps_the_capacity_that_a_constraint_gives_it():
    solution = proved(MOONCAKE.replace(constraints=[qs.CapacityRange(0, low=1000), qs.MaxTypes(0, queue=0)]))
    assert solution.capacities == pytest.approx([1000, 49_000])


@pytest.mark.parametrize("rule", [qs.MaxUtilization(0.8), qs.MaxTypes(3), qs.Apart([0, 1, 2]), qs.CapacityStep(40_000)])
def test_an_impossible_constraint_is_proved_so_and_the_report_points_to_explain(rule):
    solution = proved(MOONCAKE.replace(constraints=[rule]))
    assert (solution.status, solution.value, solution.routing) == ("infeasible", math.inf, None)
    assert "queuesplit explain" in str(solution)


@pytest.mark.parametrize(
    ("seed", "kinds", "n"),
    [(321, ["max_utilization"], 4), (493, ["capacity_step", "max_utilization", "capacity_range"], 7)],
    ids=["a limit that binds", "a range that ends between steps"],
)
def test_limits_at_the_edge_of_rounding_are_proved(seed, kinds, n):
    assert proved(random_problem(seed, kinds, n, 3)).status == "optimal"
