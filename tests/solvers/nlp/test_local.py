"""Local solves on awkward rows: they work, or they say why not."""

import numpy as np
import pyomo.environ as pyo
import pytest
from commands import run
from support import ROOT

import queuesplit as qs

TYPES = qs.Types(rate=[40, 2, 0.1], mean=[0.05, 1, 40], scv=[0.25, 1, 2.25])
PROBLEM = qs.Problem(TYPES, queues=2, total_capacity=10)
BEST = 0.4861686

pytestmark = pytest.mark.ipopt


def converged(model, starts=4, **options):
    found = qs.solve(model, "multistart", starts=starts, **options)
    assert all(start.converged for start in found.starts) and found.notes == ()
    return found


@pytest.mark.parametrize("part", ["capacity", "utilization"])
def test_equations_that_repeat_each_other_change_nothing(part):
    def model(pairs):
        built = qs.build_model(PROBLEM.replace(queues=3))
        built.same = pyo.Constraint(pairs, rule=lambda m, a, b: m.component(part)[a] == m.component(part)[b])
        return built

    every = [(a, b) for a in range(3) for b in range(3) if a != b]
    assert converged(model(every)).value == pytest.approx(converged(model([(0, 1), (0, 2)])).value, rel=1e-6)


def test_an_equation_that_contradicts_others_is_named():
    model = qs.build_model(PROBLEM)
    model.first = pyo.Constraint(expr=model.capacity[0] - model.capacity[1] == 1)
    model.second = pyo.Constraint(expr=2 * model.capacity[0] - 2 * model.capacity[1] == 1)
    found = qs.solve(model, "multistart", starts=2)
    assert found.status == "not_found" and "2 of 2 starts failed: The row second does not hold." in str(found)
    assert qs.solve(model).status == "infeasible"


@pytest.mark.parametrize("term", [lambda x, y: x**1.5, lambda x, y: pyo.sqrt(x * y)], ids=["power", "root"])
@pytest.mark.parametrize("fixed", [True, False], ids=["fixed", "by a row"])
def test_a_variable_held_at_0_needs_no_derivative(term, fixed):
    model = qs.build_model(PROBLEM)
    if fixed:
        model.routing[2, 0].fix(0)
    else:
        model.closed = pyo.Constraint(expr=model.routing[2, 0] <= 0)
    model.limit = pyo.Constraint(expr=term(model.routing[2, 0], model.capacity[0]) + model.work[0] <= 9)
    assert converged(model).value == pytest.approx(BEST, rel=1e-6)


@pytest.mark.parametrize("unit", [1e-8, 1, 1e8])
@pytest.mark.parametrize("formula", [lambda x: 4 / x, lambda x: x**2, lambda x: -(x**3)], ids=["1/x", "x²", "-x³"])
def test_the_users_own_variables_get_a_start_and_a_scale(formula, unit):
    model = qs.build_model(PROBLEM)
    model.x = pyo.Var(initialize=0)
    model.link = pyo.Constraint(expr=model.capacity[0] == formula(model.x / unit))
    assert qs.solve(model, "multistart", starts=4).value == pytest.approx(BEST, rel=1e-6)


def test_starts_vary_the_users_own_variables():
    model = qs.build_model(PROBLEM)
    model.x = pyo.Var(bounds=(-2, 2), initialize=1)
    model.objective.expr += (model.x**2 - 1) ** 2 + model.x / 10
    qs.solve(model, "multistart", starts=8)
    assert model.x.value < 0


def test_failed_starts_are_counted_with_the_reason_and_the_row():
    model = qs.build_model(PROBLEM)
    model.hopeless = pyo.Constraint(expr=pyo.exp(model.capacity[0]) <= 0.5)
    found = qs.solve(model, "multistart", starts=2)
    assert "2 of 2 starts failed" in found.notes[0] and "infeasib" in found.notes[0] and "hopeless" in found.notes[0]


def test_a_row_that_is_not_defined_at_any_start_is_named():
    model = qs.build_model(PROBLEM)
    model.odd = pyo.Constraint(expr=pyo.log(model.capacity[0] - 20) <= 0)
    assert "odd cannot be evaluated" in qs.solve(model, "multistart", starts=2).notes[0]


@pytest.mark.parametrize("edited", [False, True])
def test_the_first_start_is_the_users(edited):
    best = qs.solve(PROBLEM)
    subject = qs.build_model(PROBLEM)
    if edited:
        subject.objective.expr *= 2
    for routing in (best.routing, best.routing[:, ::-1]):
        assert np.allclose(converged(subject, starts=1, start=routing).routing, routing, atol=1e-6)


def test_options_reach_ipopt():
    found = qs.solve(PROBLEM, "multistart", starts=2, options={"max_iter": 0, "tol": 1})
    assert found.work["iterations"] == 0 and "Maximum number of iterations" in found.notes[0]


@pytest.mark.parametrize("method", ["auto", "multistart", "scip"])
@pytest.mark.parametrize("options", [{"max_itr": 3}, {"max_iter": "many"}, {"limits/nodes": "few"}], ids=str)
def test_a_wrong_option_is_refused(method, options):
    with pytest.raises(qs.InputError, match=next(iter(options))):
        qs.solve(PROBLEM, method, options=options)


@pytest.mark.parametrize(("method", "words"), [("multistart", "inf_pr"), ("scip", "dualbound")])
def test_the_solvers_log_is_shown_on_request(method, words, capfd):
    qs.solve(PROBLEM, method, starts=1, gap=0.1, log=True)
    assert words in capfd.readouterr().out


def test_the_command_shows_the_log(capfd):
    arguments = ROOT / "app/data/mooncake_types.csv", "--queues", 2, "--load", 0.8, "--method", "multistart", "--log"
    result = run("solve", *map(str, arguments), "--starts", "1")
    assert result.status == 0 and "inf_pr" in result.out + capfd.readouterr().out
    assert "--log" in run("solve", *map(str, arguments), "--json").err
