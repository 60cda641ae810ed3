"""Linear extensions are proved, against answers that come from elsewhere; and other rows are named."""

import pyomo.environ as pyo
import pytest
from scipy.optimize import brentq
from support import hard_case

import queuesplit as qs

TYPES = qs.Types(rate=[40, 2, 0.1, 1], mean=[0.05, 1, 40, 0.5], scv=[0.25, 1, 2.25, 1])
PROBLEM = qs.Problem(TYPES, queues=2, total_capacity=10)
each_method = pytest.mark.parametrize("method", ["auto", "branch_and_price"])


def with_objective(model, expression, sense=pyo.minimize):
    model.objective.deactivate()
    model.goal = pyo.Objective(expr=expression, sense=sense)
    return model


def limited(limits, problem=PROBLEM):
    return problem.replace(constraints=[qs.MaxWait(limit, type=i) for i, limit in enumerate(limits)])


@each_method
@pytest.mark.parametrize("domain", [pyo.Reals, pyo.NonNegativeReals])
def test_the_least_worst_slowdown_is_where_the_wait_limits_stop_being_feasible(method, domain):
    model = qs.build_model(PROBLEM)
    model.worst = pyo.Var(domain=domain)
    model.fair = pyo.Constraint(model.types, rule=lambda m, i: m.type_wait[i] <= m.worst * TYPES.mean[i])
    found = qs.solve(with_objective(model, model.worst), method)
    assert found.status == "optimal" and found.value == pytest.approx((found.plan.type_wait / TYPES.mean).max())
    assert qs.solve(limited(TYPES.mean * found.value * 0.999)).status == "infeasible"


@each_method
@pytest.mark.parametrize("total", ["generous", "dropped"])
def test_the_least_capacity_under_wait_limits_is_proved(method, total):
    limits = [0.02, 0.5, 30, 0.5]
    model = qs.build_model(limited(limits, PROBLEM.replace(total_capacity=40 if total == "generous" else 9)))
    if total == "dropped":
        model.capacity_is_limited.deactivate()
    found = qs.solve(with_objective(model, sum(model.capacity.values())), method)
    assert (
        found.status == "optimal"
        and found.value > 9
        and (found.plan.type_wait <= [x * (1 + 1e-8) for x in limits]).all()
    )
    assert qs.solve(limited(limits, PROBLEM.replace(total_capacity=found.value * 0.9999))).status == "infeasible"


@each_method
def test_a_limit_on_the_original_objective_gives_what_size_gives(method):
    model = qs.build_model(PROBLEM.replace(total_capacity=30, objective="sojourn"))
    model.target = pyo.Constraint(expr=model.objective.expr <= 0.3)
    found = qs.solve(with_objective(model, -sum(model.capacity.values()), pyo.maximize), method)
    least = brentq(
        lambda total: qs.solve(PROBLEM.replace(total_capacity=total, objective="sojourn")).value - 0.3, 9, 30
    )
    assert (
        found.status == "optimal"
        and found.upper_bound >= -least - 1e-9
        and found.value == pytest.approx(-least, rel=2e-6)
    )


@each_method
def test_a_function_that_ties_the_capacities_gives_the_optimum_for_fixed_ones(method):
    found = qs.solve(PROBLEM.replace(constraints=[lambda m: m.capacity[0] == 3 * m.capacity[1]]), method, gap=1e-5)
    fixed = qs.solve(PROBLEM.replace(capacities=[7.5, 2.5]))
    assert found.status == "optimal" and found.value == pytest.approx(fixed.value, rel=1e-5)


def test_fixed_capacities_that_are_freed_give_the_optimum_for_free_ones():
    model = qs.build_model(PROBLEM.replace(capacities=[5, 5]))
    model.capacity.unfix()
    model.budget = pyo.Constraint(expr=sum(model.capacity.values()) <= 12)
    found = qs.solve(model)
    assert found.status == "optimal" and found.value == pytest.approx(
        qs.solve(PROBLEM.replace(total_capacity=12)).value, rel=2e-6
    )


@each_method
def test_rows_that_no_plan_meets_are_proved_so(method):
    assert (
        qs.solve(PROBLEM.replace(constraints=[lambda m: m.type_wait[0] + m.type_wait[2] <= 0.01]), method).status
        == "infeasible"
    )


def test_a_row_that_rewards_waiting_is_proved():
    problem = qs.Problem(qs.Types.exponential([0.5], [1]), capacities=[1, 1])
    model = qs.build_model(problem)
    model.slow = pyo.Constraint(expr=model.wait[0] >= 0.8)
    model.objective.expr = model.wait[1] + model.routing[0, 0]
    found = qs.solve(model, "branch_and_price")
    assert (found.status, found.value) == ("optimal", pytest.approx(8 / 9 + 1 / 17))


def test_a_row_across_queues_is_named_and_the_others_still_bound():
    model = qs.build_model(limited([0.05]))
    model.tail = pyo.Constraint(expr=model.wait[0] * model.wait[1] <= 0.9 * qs.solve(model).plan.wait.prod())
    found = qs.solve(model, starts=3)
    assert "The bound leaves out" in str(found) and "tail" in found.reason
    assert found.lower_bound >= qs.solve(limited([0.05])).value * (1 - 2e-6) and found.status == "local"


def test_equations_that_repeat_each_other_get_the_plan_for_equal_capacities():
    problem = qs.Problem(
        qs.Types(rate=[40, 2, 0.1], mean=[0.05, 1, 40], scv=[0.25, 1, 2.25]), queues=3, total_capacity=10
    )
    equal = problem.replace(
        constraints=[lambda m: [m.capacity[a] == m.capacity[b] for a in range(3) for b in range(3) if a != b]]
    )
    fixed = qs.solve(problem.replace(capacities=[10 / 3] * 3))
    assert qs.solve(equal, "branch_and_price", gap=1e-3).value == pytest.approx(fixed.value, rel=1e-6)


def test_ipopt_helps_where_the_gap_stays_wide(monkeypatch):
    monkeypatch.setattr("queuesplit.solvers.branch_and_price.built_in.plans.BuiltInPlans.look", lambda *arguments: None)
    known, problem = hard_case("wait_limits_6")
    found = qs.solve(problem, gap=1e-3)
    assert found.status == "optimal" and found.work["starts"] and found.value == pytest.approx(known, rel=1e-6)
