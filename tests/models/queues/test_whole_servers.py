import itertools
import math
import pickle
from decimal import Decimal

import numpy as np
import pyomo.environ as pyo
import pytest

import queuesplit as qs
from queuesplit.models.formulation.values import load_plan
from queuesplit.models.queues.whole_servers import is_erlang_c, log_erlang_c, smooth_erlang_c

TYPES = qs.Types(rate=[40, 2, 0.1], mean=[0.05, 1, 40], scv=[0.25, 1, 2.25], cost=[1, 3, 2])
ROUTING = [[1, 0, 0], [0.4, 0.6, 0], [0, 1, 0]]


def exact_log(servers, work):
    """By Erlang B's recurrence, to 28 digits."""
    work, inverse = Decimal(work), Decimal(1)
    for count in range(1, servers + 1):
        inverse = 1 + inverse * count / work
    inverse = work / servers + (1 - work / servers) * inverse
    return -float(inverse.ln())


def one_type(rate, mean, servers):
    return qs.Problem(qs.Types.exponential(rate=[rate], mean=[mean]), queues=1, servers=servers)


def test_published_values_hold():
    assert 9 * one_type(9, 1 / 5, 2).pooled_value == pytest.approx(7.674, abs=5e-4)  # octave-queueing
    assert 6 * qs.evaluate(one_type(6, 1 / 3, 3), [[1]]).value == pytest.approx(8 / 9)  # Gross and Harris, Example 2.2
    assert qs.erlang_c(14, 10) == pytest.approx(0.174, abs=5e-4)  # pyworkforce
    assert 1 - qs.erlang_c(14, 10) * math.exp(-4 * 20 / 180) == pytest.approx(0.888, abs=5e-4)


@pytest.mark.parametrize("objective", ["wait", "sojourn"])
def test_one_server_gives_pollaczek_khinchine(objective):
    divisible = qs.Problem(TYPES, capacities=[7, 7, 7], objective=objective)
    whole, plan = qs.evaluate(divisible.replace(servers=3), ROUTING), qs.evaluate(divisible, ROUTING)
    assert whole.servers.tolist() == [1, 1, 1] and plan.servers is None
    assert whole.value == pytest.approx(plan.value, rel=1e-12)
    assert whole.type_sojourn == pytest.approx(plan.type_sojourn, rel=1e-12)
    assert divisible.replace(queues=1, capacities=None, servers=1).pooled_value == pytest.approx(divisible.pooled_value)


@pytest.mark.parametrize("servers", [1, 2, 9, 10, 37, 400, 10_000])
def test_the_logarithm_is_exact_at_every_load(servers):
    for load in (1e-9, 0.01, 0.5, 0.9, 0.97, 0.999, 1, 1.2, 50) if servers < 1000 else (0.5, 0.969, 0.971, 0.9999):
        work = load * servers if servers < 1000 else round(load * servers)
        assert log_erlang_c(servers, work) == pytest.approx(exact_log(servers, work), rel=1e-12, abs=5e-11)


@pytest.mark.parametrize(("servers", "work"), [(1, 1e-7), (1, 0.99), (3, 0.2), (14, 10), (200, 150), (10_000, 9900)])
def test_the_smooth_form_passes_through_whole_servers(servers, work):
    assert smooth_erlang_c(servers, work).value == pytest.approx(qs.erlang_c(servers, work), rel=1e-9)


@pytest.mark.parametrize("point", [(0.02, 0.01), (0.7, 0.1), (2.5, 1.9), (140.3, 130)])
def test_the_derivatives_match_differences(point):
    at, step = np.array(smooth_erlang_c(*point)), 1e-5 * min(point[1], 1)
    by_servers, by_work = (
        np.subtract(smooth_erlang_c(*(point + move)), smooth_erlang_c(*(point - move))) / (2 * step)
        for move in step * np.eye(2)
    )
    assert at[[1, 3, 4]] == pytest.approx(by_servers[:3], rel=1e-5)
    assert at[[2, 4, 5]] == pytest.approx(by_work[:3], rel=1e-5)


def test_arrays_broadcast_and_the_edges_are_probabilities():
    assert qs.erlang_c([[0], [1]], [0, 0.25, 1, 3]) == pytest.approx(np.array([[0, 1, 1, 1], [0, 0.25, 1, 1]]))
    assert qs.erlang_c(10_000, 1) == 0


@pytest.mark.parametrize("arguments", [(-1, 1), (2, math.nan), ("3", 1), (None, 1), ([1, 2], [1, 2, 3])], ids=str)
def test_bad_arguments_are_refused(arguments):
    with pytest.raises(qs.InputError, match="erlang_c"):
        qs.erlang_c(*arguments)


@pytest.mark.parametrize("objective", ["wait", "sojourn"])
def test_the_model_has_the_plans_figures_also_cloned_and_pickled(objective):
    problem = qs.Problem(TYPES, queues=3, servers=20, total_capacity=10, objective=objective)
    plan, built = qs.evaluate(problem, ROUTING), qs.build_model(problem)
    for model in (built.clone(), pickle.loads(pickle.dumps(built))):
        load_plan(model, plan)
        assert [count.value for count in model.servers.values()] == plan.servers.tolist()
        assert plan.servers[2] == 0
        assert [wait() for wait in model.wait.values()] == pytest.approx(plan.wait)
        assert model.objective() == pytest.approx(plan.value)


def test_work_without_spare_servers_has_no_finite_cost():
    problem = qs.Problem(TYPES, queues=2, servers=10)
    plan, model = qs.evaluate(problem, [[1, 0], [0, 1], [0, 1]], [2, 8]), qs.build_model(problem)
    load_plan(model, plan)
    assert plan.value == math.inf and model.objective() > 1e60


def test_an_expression_follows_its_variables_and_parameters():
    model = pyo.ConcreteModel()
    model.work, model.count = pyo.Var(initialize=5), pyo.Param(initialize=3, mutable=True)
    variable, fixed = qs.erlang_c(model.count, 2 * model.work), qs.erlang_c(model.count, 10)
    model.count = 14
    assert is_erlang_c(variable) and not is_erlang_c(2 * variable)
    assert pyo.value(variable) == pyo.value(fixed) == qs.erlang_c(14, 10)


def test_an_nl_file_is_refused_by_name(tmp_path):
    with pytest.raises(qs.NotApplicable, match="erlang_c"):
        qs.build_model(qs.Problem(TYPES, queues=2, servers=10)).write(str(tmp_path / "model.nl"))


@pytest.mark.parametrize("seed", range(6))
def test_evaluate_finds_the_best_counts(seed):
    rng = np.random.default_rng(seed)
    rules = [qs.CapacityRange(0, low=4.1), qs.CapacityRange(1, high=4.4), qs.MaxUtilization(0.75, queue=2)]
    problem = qs.Problem(TYPES, queues=3, servers=24, total_capacity=12, constraints=rules[: 3 * (seed % 2)])
    routing = rng.dirichlet(np.full(3, 8), 3)
    splits = (counts for counts in itertools.product(range(25), repeat=3) if sum(counts) == 24)
    plans = (qs.evaluate(problem, routing, np.divide(counts, 2)) for counts in splits)
    assert qs.evaluate(problem, routing).value == pytest.approx(min(plan.value for plan in plans if plan.feasible))


def test_a_routing_that_no_counts_fit_is_unstable():
    plan = qs.evaluate(qs.Problem(TYPES, queues=3, servers=9), np.eye(3))
    assert plan.value == math.inf and plan.servers.sum() == 9


def test_part_of_a_server_is_no_plan():
    problem = qs.Problem(TYPES, queues=3, servers=10)
    assert not qs.Plan(problem, np.array(ROUTING), np.array([3.5, 6.5, 0])).feasible
    with pytest.raises(qs.InputError, match="whole numbers"):
        qs.evaluate(problem, ROUTING, [3.5, 6.5, 0])
