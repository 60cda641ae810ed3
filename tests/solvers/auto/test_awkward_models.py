"""Models that tempt a solver to a false claim, a broken bound, a hang or a raw error."""

import time

import numpy as np
import pyomo.environ as pyo
import pytest

import queuesplit as qs
from queuesplit.solvers.runtime.compiling import seconds_spent

TYPES = qs.Types(rate=[40, 2, 0.1], mean=[0.05, 1, 40], scv=[0.25, 1, 2.25])
PROBLEM = qs.Problem(TYPES, queues=2, total_capacity=10)
pytestmark = pytest.mark.usefixtures("cpu_clock")


@pytest.fixture
def model():
    return qs.build_model(PROBLEM)


def solve(model, **options):
    return qs.solve(model, **{"gap": 1e-4, "time_limit": 5, "starts": 3} | options)


def assert_proved(found, value):
    assert (found.status, found.value) == ("optimal", pytest.approx(value, rel=2e-4, abs=1e-9))


@pytest.mark.parametrize(("rate", "mean", "limit"), [(3, 0.1, 0.3), (7, 0.1, 0.7), (1.1, 1.1, 1.21)])
def test_a_row_that_a_whole_type_meets_but_for_rounding_keeps_that_type(rate, mean, limit):
    assert rate * mean > limit
    problem = PROBLEM.replace(types=qs.Types([rate, 2, 0.1], [mean, 1, 40], scv=[0.25, 1, 2.25]), split=False)
    model = qs.build_model(problem)
    model.quota = pyo.Constraint(expr=model.rate[0] * model.mean[0] * model.routing[0, 0] <= limit)
    model.small = pyo.Constraint(expr=model.work[0] <= limit + 0.2)
    assert_proved(solve(model), qs.evaluate(problem, [[1, 0], [0, 1], [0, 1]]).value)


@pytest.mark.parametrize("rule", [qs.CapacityStep(2), qs.MaxWait(100, queue="b")], ids=str)
def test_a_freed_capacity_takes_any_value_within_its_bounds(rule):
    """With fixed capacities a step gives no rows, so it is no part of the model."""
    model = qs.build_model(qs.Problem(TYPES, capacities={"a": 4, "b": 6}, constraints=[rule]))
    model.capacity[0].unfix()
    model.capacity[0].setub(5)
    assert_proved(solve(model), qs.solve(qs.Problem(TYPES, capacities=[5, 6])).value)


def test_a_rewritten_total_counts_beside_steps():
    stepped = PROBLEM.replace(constraints=[qs.CapacityStep(3)])
    model = qs.build_model(stepped)
    model.capacity_is_limited.set_value(sum(model.capacity.values()) <= 40)
    assert_proved(solve(model), qs.solve(stepped.replace(total_capacity=40)).value)


def test_a_bound_on_an_integer_of_a_side_constraint_holds():
    model = qs.build_model(PROBLEM.replace(constraints=[qs.CapacityStep(1)]))
    model.integers[1].setub(1)
    same = PROBLEM.replace(constraints=[qs.CapacityStep(1), qs.CapacityRange(0, 0, 1)])
    assert_proved(solve(model), qs.solve(same).value)


def sakasegawa(model):
    model.capacity.domain = pyo.PositiveIntegers
    for j in model.queues:
        exponent = pyo.sqrt(2 * model.capacity[j] + 2) - 2
        model.wait[j] = model.wait[j].expr * pyo.exp(exponent * pyo.log(model.utilization[j] + 1e-9))
    return model


@pytest.mark.parametrize("method", ["auto", "multistart"])
def test_integer_capacities_stay_within_their_domain_and_bounds(method):
    model = sakasegawa(qs.build_model(qs.Problem(qs.Types.exponential([4, 2], [1, 2]), queues=2, total_capacity=10)))
    found = solve(model, method=method, starts=6)
    assert sorted(found.capacities) == [1, 9] and found.value == pytest.approx(0.578677, rel=1e-3)
    model.capacity.setub(7)
    assert solve(model, method=method).capacities.max() <= 7


def test_auto_does_not_advise_itself():
    mean = np.geomspace(0.05, 20, 12)
    problem = qs.Problem(qs.Types.exponential(27 / 12 / mean, mean), queues=3, total_capacity=30)
    found = solve(sakasegawa(qs.build_model(problem)), time_limit=0.05)
    assert found.status == "limit" and '"auto"' not in found.reason


def test_variables_without_bounds_measure_the_distance_from_a_plan(model):
    today = np.eye(2)[[0, 0, 1]]
    model.moved, model.distance = pyo.Var(model.types, model.queues), pyo.ConstraintList()
    for (i, j), route in model.routing.items():
        for sign in (1, -1):
            model.distance.add(sign * (route - today[i, j]) <= model.moved[i, j])
    model.objective.expr += 0.3 * sum(model.moved.values())
    assert_proved(solve(model), qs.evaluate(PROBLEM, today).value)


def test_an_optimum_of_zero_is_proved(model):
    model.late = pyo.Var(bounds=(0, None))
    model.due = pyo.Constraint(expr=model.type_wait[2] - model.late <= 100)
    model.objective.expr = model.late
    assert_proved(solve(model), 0)


@pytest.mark.parametrize("far", [1e9, None, 1e20, 1e30])
def test_huge_bounds_are_as_good_as_none(model, far):
    model.longest = pyo.Var(bounds=(far and -far, far))
    model.fair = pyo.Constraint(model.types, rule=lambda m, i: m.type_wait[i] <= m.longest)
    model.objective.expr = model.longest
    assert_proved(solve(model), PROBLEM.pooled_value)


def test_an_unbounded_model_is_refused_with_the_variable_at_fault(model):
    model.longest = pyo.Var()
    model.fair = pyo.Constraint(model.types, rule=lambda m, i: m.type_wait[i] >= m.longest)
    model.objective.expr = model.longest
    with pytest.raises(qs.InputError, match=r"unbounded.* longest falls"):
        solve(model)


def test_logic_counts_once_pyomo_has_made_it_linear(model):
    model.large, model.flag = pyo.BooleanVar(model.queues), pyo.Var(model.queues, domain=pyo.Binary)
    for j in model.queues:
        model.large[j].associate_binary_var(model.flag[j])
    model.just_one = pyo.LogicalConstraint(expr=pyo.exactly(1, *model.large.values()))
    model.sized = pyo.Constraint(model.queues, rule=lambda m, j: m.capacity[j] >= 5.5 * m.flag[j])
    with pytest.raises(qs.NotApplicable, match="just_one is a LogicalConstraint"):
        solve(model)
    pyo.TransformationFactory("core.logical_to_linear").apply_to(model)
    assert_proved(solve(model), qs.solve(PROBLEM.replace(constraints=[qs.CapacityRange(0, 5.5, 10)])).value)


def test_the_report_gives_shares_of_the_edited_total(model):
    model.refused = pyo.Var(model.types, bounds=(0, 1))
    for i in model.types:
        model.every_job_is_routed[i] = sum(model.routing[i, :]) + model.refused[i] == 1
    model.objective.expr = model.cost_of_delay + 100 * sum(model.refused.values())
    model.total_capacity = 3.5  # The work is 8.
    model.capacity[1].fix(0)
    found = solve(model)
    assert found.status == "optimal" and found.capacities[0] == pytest.approx(3.5)
    assert " 100% " in str(found) and "35.0%" not in str(found)


@pytest.mark.slow
def test_a_wait_limit_on_two_million_types_runs_out_of_no_memory():
    mean = np.geomspace(0.1, 10, 2_000_000)
    problem = qs.Problem(qs.Types.exponential(0.8 / len(mean) / mean, mean), queues=2)
    limited = problem.replace(constraints=[qs.MaxWait(problem.pooled_value / 1e3, type=0)])
    found = qs.solve(limited, time_limit=10)
    assert found.status in ("limit", "not_found", "local") and found.reason


def twenty_machines():
    model, speeds = qs.build_model(PROBLEM.replace(queues=3)), np.random.default_rng(0).uniform(1, 2, 20)
    speeds = (10 * speeds / speeds.sum()).tolist()
    model.serves, model.rows = pyo.Var(range(20), model.queues, domain=pyo.Binary), pyo.ConstraintList()
    for machine in range(20):
        model.rows.add(sum(model.serves[machine, :]) == 1)
    for j in model.queues:
        model.rows.add(model.capacity[j] == sum(speed * model.serves[at, j] for at, speed in enumerate(speeds)))
    return model


def whole_types_under_an_equation():
    """The digits matter, here and in the next model."""
    rate = [0.08264086270228366, 0.08264086270228366, 0.0009056136880640823, 0.02550673256324939]
    rate += [0.07772284647721925, 0.0030704251504126588, 0.006432923462336132, 0.029046992437473787]
    mean = [16.130849616793142, 16.130849616793142, 37.149452824075865, 1.9626046193116657]
    mean += [6.372610915480599, 69.89774462161525, 5.5376240626962305, 20.0798856183402]
    second = [338.2656021674741, 338.2656021674741, 4140.2455353847145, 7.703633783486977]
    second += [203.0508494005124, 24428.473515942715, 39.864864337678, 403.20180644562555]
    cost = [0.10305674125492936, 0.10305674125492936, 1.1262299362910426, 2.9942578290050745]
    cost += [4.12192177318572, 4.45981579984078, 3.5828431446940727, 1.962041266574881]
    limits = [qs.MaxWait(1.0052348272370297, type=1), qs.MaxWait(8.671230230000086, type=6)]
    types = qs.Types(rate, mean, second, cost=cost)
    m = qs.build_model(qs.Problem(types, queues=4, total_capacity=10, split=False, constraints=limits))
    x, delay = m.routing, m.objective.expr
    routes = 20131.6437654251 * x[5, 3] - 11277.606596342017 * x[1, 3] - 9300.334117129312 * x[1, 0]
    waits = 2.581598340105504 * m.wait[0] + 0.25235577325946895 * delay
    m.rows = pyo.ConstraintList()
    m.rows.add(delay <= 10.528636803491278)
    m.rows.add(routes - 1969.3123640914625 * m.work[3] == -13135.945265994886)
    m.rows.add(waits - 0.2741372630880595 * m.work[2] - 2.3959833304904485 * x[0, 0] <= 5.193771748579838)
    m.objective.expr = sum(m.capacity.values()) + 0.5 * m.capacity[1]
    return m


def badly_scaled_rows():
    rate = [6.761532220622324e-08, 4.308172336214179e-07, 4.746634698540235e-11, 4.3111234074069687e-07]
    rate += [1.0409631148110481e-05, 1.709007505048983e-06, 2.1287893084841077e-06, 3.822862245521313e-07]
    mean = [829009100326.0857, 1770821943941.5767, 961147711253.4767, 52771527734.13201]
    mean += [22518906922.528366, 125273137651.74461, 70282816087.1276, 890379553407.5483]
    second = [3.4362804421173305e24, 1.5679051785725124e25, 9.238049228477965e23, 2.7848341393942643e21]
    second += [2.5862159618260293e22, 1.5693359017112954e22, 4.939674237137001e21, 3.9638787456311263e24]
    sizes = [1895561.4522738361, 8621311.115986446, 3095126.5936731827, 4190538.840758281]
    limits = [qs.MaxWait(483.54405291732184, type=3)]
    m = qs.build_model(qs.Problem(qs.Types(rate, mean, second), capacities=sizes, constraints=limits))
    x, work, delay = m.routing, m.work, m.objective.expr
    m.miss, m.rows = pyo.Var(range(3)), pyo.ConstraintList()
    for at, miss in enumerate([work[0] - 291619.69490071887, x[2, 1], work[2] - 232875.3755343101]):
        m.rows.add(miss <= m.miss[at])
        m.rows.add(-miss <= m.miss[at])
    waits = 2.4940972030997076e-05 * m.type_wait[2] + 1.2361807650795188e-05 * m.wait[0]
    m.rows.add(1.4216577804713825e-05 * delay + waits <= 3.9990579284322547)
    routes = 1.8101745548369415 * x[5, 0] + 2.8182546386657457 * x[5, 2]
    m.rows.add(routes - 1.6632111883891287 * m.utilization[0] + 1.9865601439383693e-08 * work[1] >= 1.5944049993968064)
    first = (1.435338989522626e-07 + 6.358535707179026e-08) * work[0]
    m.rows.add(first + 1.328646092965336e-07 * work[2] == 0.07384167873800308)
    m.rows.add(1.1484800404247876e-05 * m.type_wait[0] + 0.0002486358238693686 * delay <= 3.2508758503193405)
    misses = 1.6122001598215083e-05 * (m.miss[0] + m.miss[2]) + 287.01254613168106 * m.miss[1]
    m.objective.expr = 0.0009680111674990127 * delay + misses
    return m


@pytest.mark.slow
@pytest.mark.parametrize("method", ["auto", "branch_and_price"])
@pytest.mark.parametrize("build", [twenty_machines, whole_types_under_an_equation, badly_scaled_rows])
def test_a_hard_model_ends_near_its_time_limit_and_reports_its_time(build, method):
    solve(build(), time_limit=0.01)  # Imports are no part of the time.
    model, began = build(), time.process_time() - seconds_spent()
    found = solve(model, method=method, gap=1e-6, time_limit=1)
    seconds = time.process_time() - seconds_spent() - began
    assert seconds < 3 and found.seconds > seconds - 1


@pytest.mark.slow
def test_two_wait_limits_near_full_load_are_not_given_up():
    rate = [2.0735545614580077e-05, 2.0735545614580077e-05, 1.2908973424250825, 4.9128785751069589e-04]
    rate += [5.3256990277728179e-05, 0.97076328043696769, 2.0867743810813650e-05]
    mean = [10876.354847785102, 10876.354847785102, 1.0105882540640039, 1216.7517621933866]
    mean += [97462.054072024359, 2.4028284879462509, 1125.7233558576324]
    second = [1.5378362320742002e08, 1.5378362320742002e08, 52.085719581858712, 1.4804848508007117e06]
    second += [9.4988519839382000e09, 11.547169484972134, 1.2672530739233699e06]
    cost = [2.4779515958172875, 2.4779515958172875, 0.1290668902274998, 0.42763415335147903]
    cost += [0.2819205915658675, 3.8110755015604303, 7.363029372522283]
    limits = [qs.MaxWait(1169472.5221947448, type=4), qs.MaxWait(492.8191677412753, type=2)]
    problem = qs.Problem(qs.Types(rate, mean, second, cost=cost), queues=5, total_capacity=10)
    found = solve(problem.replace(constraints=[*limits, qs.Forbid(4, 0), qs.Together([1, 0])]))
    assert found.status == "limit" or found.gap < 1e-2
