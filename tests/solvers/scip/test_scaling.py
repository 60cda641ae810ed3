"""What SCIP says does not depend on units."""

import pyomo.environ as pyo
import pytest

import queuesplit as qs


def balanced(work=1.0, time=1.0, row=1.0, own=1.0, objective=1.0):
    """Two queues whose capacities differ by at most 0.2, with a cost on that difference, in the given units."""
    rate, mean = [40 / time, 2 / time, 0.1 / time], [0.05 * work * time, work * time, 40 * work * time]
    types = qs.Types(rate, mean, scv=[0.25, 1, 2.25])
    model = qs.build_model(qs.Problem(types, queues=2, total_capacity=10 * work))
    model.difference = pyo.Var()
    model.defined = pyo.Constraint(expr=model.difference / own == model.capacity[0] - model.capacity[1])
    model.even = pyo.Constraint(expr=row * abs(model.difference) <= 0.2 * row * work * own)
    model.objective.expr = objective * (model.objective.expr + 0.01 * time * (model.difference / work / own) ** 2)
    return model


@pytest.mark.parametrize(
    "units",
    [
        {"work": 1e10, "objective": 1e12},
        {"time": 1e-10, "row": 1e-12, "own": 1e-12},
        *(
            pytest.param({name: factor}, marks=pytest.mark.slow)
            for name in ("work", "time", "row", "own", "objective")
            for factor in (1e-12, 1e12)
        ),
    ],
    ids=str,
)
def test_status_value_and_bound_are_the_same_in_any_units(units):
    # Capacities of 5.1 and 4.9 give a mean wait of 0.506814, and the difference costs 0.0004.
    found, unit = qs.solve(balanced(**units), "scip", gap=1e-4), units.get("time", 1) * units.get("objective", 1)
    assert (found.status, found.value / unit) == ("optimal", pytest.approx(0.507214, rel=1e-4))
    assert found.lower_bound / unit <= 0.507215


def test_an_equation_with_a_constant_and_functions_of_fixed_variables_mean_what_they_say():
    model = qs.build_model(problem := qs.Problem(qs.Types.exponential([4, 0.2], [1, 20]), queues=2, total_capacity=10))
    model.two = pyo.Var()
    model.two.fix(2)
    model.size = pyo.Constraint(expr=pyo.log(model.capacity[0]) + 3 == 3 + pyo.log(pyo.sqrt(model.two + 7) * 2))
    expected = qs.solve(problem.replace(capacities=[6, 4])).value
    found = qs.solve(model, "scip", gap=1e-4)
    assert (found.status, found.value) == ("optimal", pytest.approx(expected, rel=1e-4))
