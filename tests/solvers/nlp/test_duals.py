from dataclasses import replace

import numpy as np
import pyomo.environ as pyo
import pytest

import queuesplit as qs
from queuesplit.solvers.nlp import engines
from queuesplit.solvers.nlp.duals import duals_at


def capped(limit):
    model = qs.build_model(qs.Problem(qs.example("mooncake"), queues=2, total_capacity=50_000))
    model.cap = pyo.Constraint(expr=model.utilization[0] <= limit)
    return model


@pytest.mark.parametrize("limit", [0.4, 0.5])
def test_slsqp_gives_the_dual_that_is_the_slope_of_the_optimum(monkeypatch, limit):
    monkeypatch.setattr(engines, "engine", lambda: engines.SLSQP)
    model = capped(limit)
    model.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    qs.solve(model)
    below, above = (qs.solve(capped(limit + step), gap=1e-9).value for step in (-1e-3, 1e-3))
    assert model.dual[model.cap] == pytest.approx((above - below) / 2e-3, rel=1e-3)


def test_a_solver_that_fails_at_a_point_that_is_no_optimum_gives_no_duals(monkeypatch):
    def stuck(callbacks, *rest):
        return engines.Ending(callbacks.start, np.zeros(len(callbacks.rows)), False, 0, "Stuck.")

    model = capped(0.5)
    qs.solve(model)
    monkeypatch.setattr(engines, "engine", lambda: replace(engines.SLSQP, run=stuck))
    assert duals_at(model) is None
