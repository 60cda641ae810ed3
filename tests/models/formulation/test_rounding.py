"""How far the values in a model break a row."""

import pyomo.environ as pyo
import pytest

from queuesplit.models.formulation.rounding import excess


@pytest.mark.parametrize("scaled", [lambda x: x, lambda x: -1 * x, lambda x: x * 3, lambda x: x / 7])
@pytest.mark.parametrize(("value", "broken"), [(1e4 * (1 - 1e-15), False), (9990, True)])
def test_rounding_is_relative_to_the_terms_under_any_constant_factor(scaled, value, broken):
    model = pyo.ConcreteModel()
    model.x = pyo.Var(initialize=value)
    model.row = pyo.Constraint(expr=scaled(model.x - 1e4) == 0)
    assert excess(model.row) == pytest.approx(1e-3 * broken, abs=1e-12)
