import pyomo.environ as pyo
import pytest

import queuesplit as qs
from queuesplit.course.plain_ipopt import ipopt
from queuesplit.solvers.nlp import engines


def two_wells(start, scale=1.0):
    model = pyo.ConcreteModel()
    model.x = pyo.Var(bounds=(-3, 5), initialize=start)
    model.depth = pyo.Objective(expr=scale * ((model.x**2 - 1) ** 2 + 2))
    return model


@pytest.mark.parametrize("solver", ["Ipopt", "SciPy SLSQP"])
@pytest.mark.parametrize("well", [-1, 1])
def test_the_start_decides_the_minimum_and_the_solver_is_named(well, solver, monkeypatch):
    if solver != "Ipopt":
        monkeypatch.setattr(engines, "engine", lambda: engines.SLSQP)
    run = ipopt(model := two_wells(1.05 * well))
    assert run.success and run.solver == engines.engine().name
    assert (model.x.value, run.objective) == pytest.approx((well, 2), abs=1e-5)
    assert run.path[[0, -1], 0] == pytest.approx([1.05 * well, model.x.value])


def test_the_model_is_not_scaled():
    run = ipopt(model := two_wells(3, scale=1e-16))
    assert run.success and abs(abs(model.x.value) - 1) > 1e-3


def test_a_contradiction_is_refused():
    model = two_wells(0)
    model.far = pyo.Constraint(expr=model.x >= 7)
    with pytest.raises(qs.InputError, match="contradict"):
        ipopt(model)
