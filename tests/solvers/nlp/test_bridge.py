import numpy as np
import pyomo.environ as pyo
import pytest
from support import problem_of

import queuesplit as qs
from queuesplit.solvers.nlp import engines
from queuesplit.solvers.nlp.bridge import minimize
from queuesplit.solvers.nlp.callbacks import Callbacks
from queuesplit.solvers.nlp.presolve import Presolved
from queuesplit.solvers.nlp.program import Program

FUNCTIONS = ["exp", "log", "log10", "sqrt", "sin", "cos", "tan", "asin", "acos", "atan", "sinh", "cosh", "tanh"]


def every_operation():
    model = pyo.ConcreteModel()
    x = model.x = pyo.Var(range(4), initialize=lambda _, i: 0.3 + i / 10)
    model.x[3].fix()
    model.weight = pyo.Param(initialize=2.5, mutable=True)
    model.shared = pyo.Expression(expr=x[0] * x[1] + x[2] / 2)
    model.rows = pyo.ConstraintList()
    for name in [*FUNCTIONS, "asinh", "atanh"]:
        model.rows.add(getattr(pyo, name)(model.shared) * x[2] <= 9)
    model.rows.add(pyo.acosh(1 + model.shared) + x[0] >= -9)
    model.rows.add(qs.erlang_c(9 * x[0] + x[1], 4 * model.shared + x[0]) * qs.erlang_c(5 * x[3], x[1]) <= 9)
    model.rows.add(x[0] ** x[1] + 2 ** x[2] - x[1] ** -1.5 + x[0] * x[0] * x[3] <= 9)
    model.rows.add(pyo.inequality(-9, x[0] - 3 * x[1] + model.weight, 9))
    model.objective = pyo.Objective(expr=model.weight * model.shared**3 / (x[0] + x[3]) - x[1], sense=pyo.maximize)
    return model


def hock_schittkowski_71():
    model = pyo.ConcreteModel()
    x = model.x = pyo.Var(range(4), bounds=(1, 5), initialize=dict(enumerate([1, 5, 5, 1])))
    model.least = pyo.Param(initialize=25, mutable=True)
    model.objective = pyo.Objective(expr=x[0] * x[3] * (x[0] + x[1] + x[2]) + x[2])
    model.product = pyo.Constraint(expr=pyo.prod(x.values()) >= model.least)
    model.sphere = pyo.Constraint(expr=sum(one**2 for one in x.values()) == 40)
    return model


MODELS = {
    "every operation": every_operation,
    "fixed": lambda: qs.build_model(problem_of("example1")),
    "free, sojourn": lambda: qs.build_model(problem_of("joint_fractional_sojourn")),
    "a type's wait": lambda: qs.build_model(problem_of("example1_joint").replace(constraints=[qs.MaxWait(9, type=1)])),
}


def differences(function, z, step=1e-6):
    return np.transpose([(function(z + step * e) - function(z - step * e)) / (2 * step) for e in np.eye(len(z))])


@pytest.mark.parametrize("name", MODELS)
def test_the_derivatives_that_ipopt_gets_match_finite_differences(name):
    program, rng = Program(MODELS[name]()), np.random.default_rng(0)
    seen = Callbacks(Presolved(program, program.low, program.high), program.held(), program.row_sizes[0])
    z, multipliers = seen.start * rng.uniform(0.9, 1.1, len(seen.start)), rng.normal(size=len(seen.rows))
    close = {"rel": 1e-6, "abs": 1e-7}
    assert seen.gradient(z) == pytest.approx(differences(seen.objective, z), **close)
    assert seen.dense_jacobian(z) == pytest.approx(differences(seen.constraints, z), **close)

    rows, columns = seen.hessianstructure()
    lower = np.zeros((len(z), len(z)))
    np.add.at(lower, (rows, columns), seen.hessian(z, multipliers, 0.7))
    expected = differences(lambda at: 0.7 * seen.gradient(at) + multipliers @ seen.dense_jacobian(at), z)
    assert (rows >= columns).all() and lower.any() and lower == pytest.approx(np.tril(expected), **close)


@pytest.mark.parametrize("name", MODELS)
def test_the_values_are_pyomos(name):
    model = MODELS[name]()
    program = Program(model)
    expected = [program.sign * pyo.value(model.objective), *(pyo.value(row.body) for row in program.rows)]
    assert program.values(program.held()) == pytest.approx(expected, rel=1e-12)


def test_the_hessian_does_not_grow_with_the_types():
    few, many = (Program(qs.build_model(problem_of(name))) for name in ("example1_joint", "subway_joint2"))
    assert len(few.curvature_places[0]) == len(many.curvature_places[0])


@pytest.mark.parametrize("stand_in", [False, True])
@pytest.mark.ipopt
def test_a_textbook_problem_is_solved_with_its_duals(monkeypatch, stand_in):
    assert engines.engine().name.startswith("Ipopt")
    if stand_in:
        monkeypatch.setattr(engines, "engine", lambda: engines.SLSQP)
    model = hock_schittkowski_71()
    program = Program(model)
    point = minimize(program)
    program.load(point.x)
    assert point.converged and pyo.value(model.objective) == pytest.approx(17.0140173, rel=1e-7)
    model.least = 25.001
    tighter = Program(model)
    assert point.duals[0] == pytest.approx((tighter.values(minimize(tighter).x)[0] - 17.0140173) / 0.001, rel=1e-3)


def test_fixed_variables_and_deactivated_rows_count_as_they_stand():
    model = hock_schittkowski_71()
    model.product.deactivate()
    model.sphere.deactivate()
    model.x[1].fix(2)
    program = Program(model)
    program.load(minimize(program).x)
    assert [one.value for one in model.x.values()] == pytest.approx([1, 2, 1, 1], abs=1e-6)


def test_a_constant_row_that_cannot_hold_is_named():
    model = hock_schittkowski_71()
    model.x[0].fix(1)
    model.x[1].fix(1)
    model.hopeless = pyo.Constraint(expr=model.x[0] * model.x[1] >= 2)
    point = minimize(Program(model))
    assert not point.converged and point.message == "hopeless cannot hold."


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        (lambda model: model.add_component("kink", pyo.Constraint(expr=abs(model.x[0]) <= 3)), "kink uses abs"),
        (lambda model: setattr(model.x[2], "domain", pyo.Integers), r"x\[2\] is an integer"),
        (lambda model: model.objective.deactivate(), "exactly one active objective"),
    ],
)
def test_what_ipopt_cannot_take_is_refused_by_name(edit, message):
    model = hock_schittkowski_71()
    edit(model)
    with pytest.raises(qs.InputError, match=message):
        Program(model)


def test_ipopt_prints_nothing_and_ignores_an_options_file(tmp_path, monkeypatch, capfd):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "ipopt.opt").write_text("max_iter 1\nprint_level 5\n")
    assert minimize(Program(hock_schittkowski_71())).converged and capfd.readouterr() == ("", "")
