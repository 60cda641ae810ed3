import math
import pickle

import numpy as np
import pyomo.environ as pyo
import pytest

import queuesplit as qs
from queuesplit.models.plan import evaluate

TYPES = qs.Types.exponential(rate=[4, 1], mean=[1, 2])


def refusal(model):
    model.refused = pyo.Var(model.types, bounds=(0, 1))
    for i in model.types:
        model.every_job_is_routed[i] = sum(model.routing[i, :]) + model.refused[i] == 1
    model.objective.expr += sum(model.refused.values())


def test_an_extension_may_start_from_overload_and_survives_replace():
    problem = qs.Problem(TYPES, queues=2, total_capacity=5, extension=refusal).replace(queues=3)
    assert len(qs.build_model(problem).refused) == 2
    with pytest.raises(qs.InputError, match="overloaded"):
        problem.replace(extension=None)


def test_a_closure_pickles():
    limit = 3
    problem = qs.Problem(TYPES, queues=2, total_capacity=9, extension=lambda model: model.capacity[0].setub(limit))
    assert qs.build_model(pickle.loads(pickle.dumps(problem))).capacity[0].ub == 3


def test_a_stored_problem_holds_the_name_and_needs_the_function_again():
    problem = qs.Problem(TYPES, queues=2, total_capacity=9, extension=refusal)
    data = problem.to_dict()
    assert data["extension"] == "refusal"
    assert qs.Problem.from_dict(data, extension=refusal) == problem != problem.replace(extension=None)
    with pytest.raises(qs.InputError, match=r'"refusal".*--extension'):
        qs.Problem.from_dict(data)


def test_the_bare_formula_does_not_answer():
    problem = qs.Problem(TYPES, queues=2, total_capacity=9, extension=refusal)
    plan = qs.Plan(problem, np.eye(2), np.array([5.0, 4.0]))
    assert math.isnan(problem.pooled_value)
    for ask in (lambda: plan.value, lambda: plan.wait, lambda: plan.work, lambda: evaluate(problem, np.eye(2))):
        with pytest.raises(qs.NotApplicable, match="refusal"):
            ask()


@pytest.mark.parametrize(
    ("extension", "words"),
    [
        (lambda model: model.wiat[0], r"test_extended_problem.py, line \d+ \(AttributeError.*wiat"),
        (lambda: None, "It takes the model"),
        (lambda model: model.wait[0] <= 2, "InequalityExpression., which would be ignored"),
        (lambda model: model.clone(), "in place"),
    ],
)
def test_a_faulty_extension_is_named(extension, words):
    with pytest.raises(qs.InputError, match=words):
        qs.build_model(qs.Problem(TYPES, queues=2, total_capacity=9, extension=extension))
