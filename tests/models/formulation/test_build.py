import numpy as np
import pyomo.environ as pyo
import pytest
from support import each_case, problem_of, random_types

import queuesplit as qs
from queuesplit.models.formulation.rounding import excess
from queuesplit.models.formulation.values import load_plan


def values(component):
    return [pyo.value(part) for part in component.values()]


@each_case(lambda case: "routing" in case and not case.get("constraints"))
def test_the_objective_equals_evaluate_at_the_reference_plans(case):
    problem, routing = problem_of(case), np.array(case["routing"])
    plan, model = qs.evaluate(problem, routing / routing.sum(axis=1, keepdims=True)), qs.build_model(problem)
    load_plan(model, plan)
    assert pyo.value(model.objective) == pytest.approx(plan.value, rel=1e-10)


@pytest.mark.parametrize("objective", ["wait", "sojourn"])
@pytest.mark.parametrize("free", [False, True])
def test_any_plan_satisfies_the_rows_and_has_its_figures_in_the_users_units(free, objective):
    unit, capacities = random_types(5, 0, load=0.3, costs=True), np.array([300.0, 250, 200, 0])
    types = qs.Types(unit.rate, unit.mean * 750, unit.second_moment * 750**2, cost=unit.cost)
    sizes = {"queues": 4, "total_capacity": 750} if free else {"capacities": capacities}
    problem = qs.Problem(types, **sizes, objective=objective)
    routing = np.pad(np.random.default_rng(0).dirichlet(np.ones(3), 5), ((0, 0), (0, 1)))
    plan, model = qs.evaluate(problem, routing, capacities), qs.build_model(problem)
    load_plan(model, plan)
    assert max(map(excess, model.component_data_objects(pyo.Constraint))) < 1e-12
    assert pyo.value(model.objective) == pytest.approx(plan.value, rel=1e-12)
    assert values(model.capacity) == capacities.tolist()
    for name in ("work", "utilization", "wait", "type_wait"):
        assert values(model.component(name)) == pytest.approx(getattr(plan, name), rel=1e-12)


def test_the_model_is_plain_pyomo_with_the_documented_components():
    model = qs.build_model(problem_of("example1"))
    assert type(model) is pyo.ConcreteModel and (list(model.types), list(model.queues)) == ([0, 1, 2], [0, 1])
    assert all(capacity.fixed for capacity in model.capacity.values()) and model.routing[0, 0].is_continuous()
    assert qs.build_model(problem_of("example1").replace(split=False)).routing[0, 0].is_binary()


def test_too_large_a_model_is_refused_with_its_size():
    with pytest.raises(qs.NotApplicable, match="640,000 routing variables"):
        qs.build_model(qs.Problem(random_types(10_000, 0), queues=64))
