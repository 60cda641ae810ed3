"""No claim about a random formula is false: not against a planted plan, and not against brute force."""

import math
from collections import Counter

import pyomo.environ as pyo
import pytest
from extensions import EXTENSIONS, extended
from plan_sampling import least_sampled
from random_formulas import random_model

import queuesplit as qs
from queuesplit.models.formulation.parts import the_objective
from queuesplit.models.solution import VOID


def minimised(model):
    return int(the_objective(model).sense) * pyo.value(the_objective(model))


def status_against(model, known, method="branch_and_price", seconds=0.5):
    """`known` is the value of a plan, as minimised. The solver is not shown the plan."""
    sense, size = int(the_objective(model).sense), max(abs(known), 1e-2 * abs(minimised(model)))
    for variable in model.component_data_objects(pyo.Var):
        if not variable.fixed:
            variable.set_value(0.0, skip_validation=True)
    solution = qs.solve(model, method, gap=1e-4, time_limit=seconds, starts=1)
    assert solution.status != "infeasible" and VOID not in solution.reason
    assert (solution.lower_bound if sense > 0 else -solution.upper_bound) <= known + 1e-7 * size
    if solution.plan is not None:
        assert sense * solution.value == pytest.approx(minimised(model), rel=1e-7, abs=1e-9 * size)
    return solution.status


def against_a_planted_plan(seed):
    model = random_model(seed)
    return status_against(model, minimised(model), "auto" if seed % 5 == 0 else "branch_and_price")


def against_brute_force(seed):
    """One in three has whole servers."""
    servers = {"servers": True} if seed % 3 == 0 else {}
    model = random_model(seed, types=2 + seed % 2, queues=2, own_variables=False, **servers)
    return status_against(model, min(minimised(model), least_sampled(model, seed)))


@pytest.mark.parametrize("check", [against_a_planted_plan, against_brute_force])
def test_no_claim_is_false(check):
    for seed in range(8):
        check(seed)


@pytest.mark.sweep
@pytest.mark.parametrize("start", range(0, 1000, 100))
@pytest.mark.parametrize("check", [against_a_planted_plan, against_brute_force])
def test_no_claim_is_false_in_a_long_sweep(check, start):
    statuses = Counter()
    for seed in range(start, start + 100):
        print("seed", seed)
        statuses[check(seed)] += 1
    assert statuses["optimal"] > 25


def test_brute_force_comes_close_to_a_proved_optimum():
    model = random_model(1, types=3, queues=2, own_variables=False)
    sampled, solution = least_sampled(model, 0), qs.solve(model, gap=1e-4)
    assert solution.status == "optimal" and math.isclose(sampled, minimised(model), rel_tol=1e-3)


@pytest.mark.sweep
@pytest.mark.parametrize("name", [name for name in EXTENSIONS if name != "near_an_even_spread"])
def test_a_realistic_extension_is_proved(name):
    model = extended(name, seed=1, types=4, queues=2)
    assert status_against(model, minimised(model), "auto", seconds=30) == "optimal"


def test_an_optimum_of_zero_is_proved_where_a_halved_sum_cancels():
    assert qs.solve(extended("lateness_by_abs", seed=1, types=4, queues=2), gap=1e-4).status == "optimal"


@pytest.mark.slow
def test_a_formula_of_each_share_keeps_a_true_bound():
    model = extended("near_an_even_spread", seed=1, types=4, queues=2)
    assert status_against(model, minimised(model), "auto", seconds=3) in ("optimal", "limit", "local")
