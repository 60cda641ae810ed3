import pyomo.environ as pyo
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from rule_checks import random_problem
from support import random_types

import queuesplit as qs

MOONCAKE = qs.Problem(qs.example("mooncake"), queues=2, total_capacity=50_000)
OPTIMUM = 1.469619949
SMALL = qs.Problem(qs.Types.exponential([3, 0.03], [0.1, 10]), queues=2)


@pytest.fixture
def model():
    return qs.build_model(MOONCAKE)


@pytest.fixture
def without_scip(monkeypatch):
    monkeypatch.setattr("queuesplit.solvers.scip.method.find_spec", lambda name: None)


def solve(model, **options):
    """Solve, and check that the model holds the solution and that every row of it holds there."""
    solution = qs.solve(model, **{"starts": 2} | options)
    (objective,) = model.component_data_objects(pyo.Objective, active=True)
    assert pyo.value(objective) == pytest.approx(solution.value, rel=1e-7)
    assert [route.value for route in model.routing.values()] == pytest.approx(solution.routing.ravel())
    for row in model.component_data_objects(pyo.Constraint, active=True):
        assert row.slack() >= -1e-7 * max(1, abs(pyo.value(row.body)), solution.problem.total_capacity), row.name
    return solution


def best(**changes):
    return pytest.approx(qs.solve(MOONCAKE.replace(**changes)).value, rel=2e-6)


def replace_objective(model, expression, sense=pyo.minimize):
    model.objective.deactivate()
    model.goal = pyo.Objective(expr=expression, sense=sense)


VOIDING_EDITS = {
    "more capacity": lambda m: m.capacity_is_limited.set_value(sum(m.capacity.values()) <= 1.2),
    "side rows deactivated": lambda m: m.side.deactivate(),
    "side rows deleted": lambda m: m.del_component("side"),
    "a side row rewritten": lambda m: m.side[0, 0].set_value(m.capacity[0] >= 0),
    "a type dropped": lambda m: m.every_job_is_routed[0].deactivate(),
    "a wider domain": lambda m: setattr(m.routing[0, 0], "domain", pyo.NonNegativeReals),
    "an expression rewritten": lambda m: m.wait[0].set_value(m.wait[0].expr / 2),
    "the objective rewritten": lambda m: m.objective.set_value(m.objective.expr / 2),
    "another objective": lambda m: replace_objective(m, m.objective.expr + m.capacity[0]),
    "maximising": lambda m: replace_objective(m, -m.objective.expr, pyo.maximize),
}


@pytest.mark.usefixtures("without_scip")
@pytest.mark.parametrize("edit", VOIDING_EDITS)
@settings(max_examples=3)
@given(seed=st.integers(0, 10_000), narrowed=st.booleans(), cloned=st.booleans())
def test_an_edit_that_loosens_or_changes_the_objective_never_keeps_the_old_bound(edit, seed, narrowed, cloned):
    problem = random_problem(seed, [], n=3).replace(capacities=None, constraints=[qs.CapacityRange(0, 0.4, 0.6)])
    model = qs.build_model(problem)
    assert qs.solve(model).status == "optimal"
    model = model.clone() if cloned else model
    if narrowed:
        model.extra = pyo.Constraint(expr=model.utilization[0] <= 0.99)
    VOIDING_EDITS[edit](model)
    solution, rival = solve(model, starts=1, gap=1e-4), solve(model, method="multistart", starts=1).value
    sign = -1 if edit == "maximising" else 1
    assert solution.status == "optimal" and sign * (solution.value - rival) <= 1e-4 * abs(rival)


def test_an_unchanged_model_or_its_clone_is_proved(model):
    for same in (model, model.clone()):
        solution = solve(same)
        assert (solution.status, solution.value) == ("optimal", pytest.approx(OPTIMUM, rel=1e-6))


def test_a_row_that_amounts_to_a_provable_kind_is_proved(model):
    model.cap = pyo.Constraint(model.queues, rule=lambda model, j: model.utilization[j] <= 0.825)
    solution = solve(model)
    assert (solution.status, solution.value) == ("optimal", best(constraints=[qs.MaxUtilization(0.825)]))


def test_fixed_and_bounded_variables_count(model):
    model.capacity[0].fix(15_000)
    assert solve(model).value == pytest.approx(1.735402227, rel=1e-6)
    model.capacity[0].unfix()
    model.capacity.setub(30_000)
    assert solve(model).value == best(capacities=[20_000, 30_000])
    model.routing[7, 0].fix(0.5)
    assert solve(model).routing[7] == pytest.approx([0.5, 0.5])


def test_added_linear_rows_and_variables_are_proved(model):
    model.longest = pyo.Var(bounds=(0, 1.7))
    model.fair = pyo.Constraint(model.types, rule=lambda model, i: model.type_wait[i] <= model.longest)
    solution = solve(model)
    assert solution.plan.type_wait.max() <= 1.7 + 1e-7
    assert solution.status == "optimal" and solution.lower_bound > OPTIMUM * 1.01


def test_each_solve_reads_the_model_as_it_stands(model):
    model.size = pyo.Param(initialize=10_000, mutable=True)
    model.sized = pyo.Constraint(expr=model.capacity[0] == model.size)
    for size in (10_000, 10_000, 20_000):
        model.size = size
        assert solve(model).value == best(capacities=[size, 50_000 - size])
    model.sized.deactivate()
    assert solve(model).value == pytest.approx(OPTIMUM, rel=1e-6)


def test_editing_a_clone_leaves_the_original(model):
    clone = model.clone()
    clone.total_capacity = 60_000
    assert solve(clone).value == best(total_capacity=60_000)
    assert solve(model).status == "optimal"


def test_a_fixed_capacity_can_be_changed():
    model = qs.build_model(MOONCAKE.replace(capacities=[35_000, 15_000]))
    model.capacity[0].fix(45_000)
    assert solve(model).value == best(capacities=[45_000, 15_000])


def test_dropping_a_side_constraint_finds_the_optimum_without_it(without_scip):
    model = qs.build_model(MOONCAKE.replace(constraints=[qs.CapacityRange(0, 20_000, 25_000)]))
    model.side.deactivate()
    assert solve(model).value == pytest.approx(OPTIMUM, rel=1e-6)


def test_the_value_is_the_models_own_objective(model, without_scip):
    model.capacity_is_limited.deactivate()
    model.target = pyo.Constraint(expr=model.objective.expr <= 1)
    replace_objective(model, sum(model.capacity.values()))
    assert solve(model).value == pytest.approx(qs.least_capacity(MOONCAKE, 1).capacity, rel=2e-6)


def test_the_models_own_integers_are_branched_on():
    model = qs.build_model(MOONCAKE.replace(constraints=[qs.Apart([0, 1])]))
    model.even = pyo.Constraint(expr=model.capacity[0] == model.capacity[1])
    assert solve(model).value == best(capacities=[25_000, 25_000], constraints=[qs.Apart([0, 1])])


def test_the_dual_suffix_is_filled(model):
    model.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    model.sized = pyo.Constraint(expr=model.capacity[0] == 10_000)
    solve(model)
    below, above = (qs.solve(MOONCAKE.replace(capacities=[c, 50_000 - c]), gap=1e-9).value for c in (9_990, 10_010))
    assert model.dual[model.sized] == pytest.approx((above - below) / 20, rel=1e-3)


def test_an_overloaded_edit_is_infeasible(model):
    model.total_capacity = 30_000
    assert qs.solve(model, starts=1).status == "infeasible"


def test_multistart_reads_the_edit(model):
    model.even = pyo.Constraint(expr=model.capacity[0] == model.capacity[1])
    assert solve(model, method="multistart").capacities == pytest.approx([25_000, 25_000])


@pytest.mark.parametrize("method", ["search", "chain", "rule_of_thumb"])
def test_a_method_that_does_not_read_the_model_refuses_an_edit(model, method):
    model.even = pyo.Constraint(expr=model.capacity[0] == model.capacity[1])
    with pytest.raises(qs.NotApplicable, match="even is added"):
        qs.solve(model, method)


def test_ipopt_branches_on_integers_and_refuses_a_kink_by_name(model, without_scip):
    model.large = pyo.Var(domain=pyo.Binary)
    model.sized = pyo.Constraint(expr=model.capacity[0] == 10_000 * model.large)
    assert solve(model, method="multistart").capacities[0] in (pytest.approx(0), pytest.approx(10_000))
    model.sized.set_value(abs(model.capacity[0] - model.capacity[1]) <= 100)
    with pytest.raises(qs.NotApplicable, match="sized uses abs"):
        qs.solve(model, "multistart")


@pytest.mark.parametrize("sign", [1, -1])
def test_scip_takes_an_integer_variable_in_a_row_with_a_constant(model, sign):
    model.large = pyo.Var(domain=pyo.Binary)
    model.sized = pyo.Constraint(expr=sign * (model.capacity[0] - 10_000 - 10_000 * model.large) == 0)
    solution = solve(model, method="scip")
    assert (solution.status, solution.value) == ("optimal", best(capacities=[10_000, 40_000]))


def test_two_objectives_and_foreign_models_are_refused(model):
    model.second = pyo.Objective(expr=model.wait[0])
    with pytest.raises(qs.InputError, match="exactly one active objective"):
        qs.solve(model)
    with pytest.raises(qs.InputError, match="from elsewhere"):
        qs.solve(pyo.ConcreteModel())


def rewrite(model, row, variable, amounts):
    for j in model.queues:
        row[j].set_value(variable[j] == sum(amount * model.routing[i, j] for i, amount in enumerate(amounts)))


@settings(max_examples=20)
@given(
    seed=st.integers(0, 10_000),
    what=st.sampled_from(["work", "moments", "rates", "total"]),
    factor=st.floats(0.3, 1.1),
    by_rows=st.booleans(),
    objective=st.sampled_from(["wait", "sojourn"]),
)
def test_an_edit_that_amounts_to_another_problem_gets_its_optimum(seed, what, factor, by_rows, objective):
    old = random_types(3, seed, costs=True)
    # Sojourn counts the mean a second time, in a row that is not rewritten here.
    problem = qs.Problem(old, queues=2, objective="wait" if by_rows and what != "total" else objective)
    scale = dict.fromkeys(["work", "moments", "rates", "total"], 1.0) | {what: factor}
    mean = old.mean * min(scale["work"], 1)
    new = qs.Types(old.rate * scale["rates"], mean, old.second_moment * max(1, scale["moments"] ** -6), cost=old.cost)
    same, model = problem.replace(types=new, total_capacity=1 / scale["total"]), qs.build_model(problem)
    if by_rows:
        rewrite(model, model.work_adds_up, model.work, new.rate * new.mean)
        rewrite(model, model.moments_add_up, model.moment_share, new.rate * new.second_moment / model.moment_unit.value)
        model.capacity_is_limited.set_value(sum(model.capacity.values()) <= same.total_capacity)
    else:
        for name in ("rate", "mean", "second_moment"):
            model.component(name).store_values(dict(enumerate(getattr(new, name))))
        model.total_capacity = same.total_capacity
    found, expected = solve(model, starts=6), qs.solve(same).value
    assert found.value == pytest.approx(expected, rel=1e-5) and found.lower_bound <= expected * (1 + 1e-7)
    assert found.status == "optimal"
    truth = qs.evaluate(same, found.routing, found.capacities)
    for figure in ("value", "work", "utilization", "wait", "type_wait"):
        assert getattr(found.plan, figure) == pytest.approx(getattr(truth, figure), rel=1e-5, abs=1e-9)
    assert found.plan.feasible and found.capacities.sum() == pytest.approx(same.total_capacity)


def test_the_report_of_edited_queues_makes_no_comparison_by_the_old_formula(model, without_scip):
    rewrite(model, model.work_adds_up, model.work, 0.5 * MOONCAKE.types.rate * MOONCAKE.types.mean)
    model.total_capacity = 30_000  # Less than the work was.
    found = solve(model)
    assert "pooled" not in str(found) and "nstable" not in str(found.plan) and found.to_dict()["pooled_value"] is None
    assert found.plan.work.sum() == pytest.approx(MOONCAKE.types.work / 2) and found.plan.utilization.max() < 1


def test_a_failed_solve_leaves_no_old_duals(model):
    model.dual, model.rc = pyo.Suffix(direction=pyo.Suffix.IMPORT), pyo.Suffix(direction=pyo.Suffix.IMPORT)
    solve(model)
    assert model.dual[model.capacity_is_limited] < 0 and max(model.rc.values()) > 0
    model.total_capacity = 30_000
    assert qs.solve(model, starts=1).plan is None and not model.dual and not model.rc


@pytest.fixture
def small():
    return qs.build_model(SMALL)


def test_auto_proves_rewritten_rows_and_integers_without_scip(small):
    small.objective.expr += 1
    rewrite(small, small.work_adds_up, small.work, [0.3, 0.3])  # The same rows, but no longer as built.
    found = solve(small, gap=1e-3)
    assert found.status == "optimal" and "SCIP" not in found.solver and found.lower_bound <= found.value
    small.tenths = pyo.Var(domain=pyo.Integers)
    small.stepped = pyo.Constraint(expr=10 * small.capacity[0] == small.tenths)
    stepped = qs.solve(SMALL.replace(constraints=[qs.CapacityStep(0.1)])).value
    found = solve(small, gap=1e-3)
    assert (found.status, found.value) == ("optimal", pytest.approx(stepped + 1))


def test_scip_running_out_of_its_few_seconds_is_no_time_limit(model, monkeypatch):
    monkeypatch.setattr("queuesplit.solvers.auto.schedule.SCIP_SECONDS", 1e-3)
    model.objective.expr += pyo.sin(model.wait[0] * model.wait[1])
    found = solve(model)
    assert (found.status, found.stopped_by) == ("local", None) and 'use the method "scip"' in found.reason


def test_what_scip_cannot_take_leaves_ipopts_plan_and_a_note(small):
    small.objective.expr += pyo.atan(small.capacity[0])
    found = solve(small)
    assert found.status == "local" and "SCIP cannot take the objective" in found.notes[-1]


@pytest.mark.parametrize(("budget", "status"), [(2, "optimal"), (0.5, "not_found")])
def test_scip_takes_a_row_of_parameters_alone(small, budget, status):
    small.budget = pyo.Param(initialize=budget, mutable=True)
    small.affordable = pyo.Constraint(expr=small.total_capacity <= small.budget)
    assert qs.solve(small, "scip", gap=1e-3).status == status
