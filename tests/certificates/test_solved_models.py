"""The checker accepts what the solver proves: the two make the same planes, on any formula."""

import json

import numpy as np
import pyomo.environ as pyo
import pytest
from planted import planted

import queuesplit as qs

SHAPES = [
    lambda x, y: x * y,
    lambda x, y: x**2 - y**3,
    lambda x, y: pyo.sqrt(x + 0.01) / (1 + y),
    lambda x, y: (x + 1e-9) ** 0.3 * y,
    lambda x, y: pyo.exp(-3 * x) * (y - 0.5) ** 2,
    lambda x, y: pyo.log(0.1 + x + y),
    lambda x, y: abs(x - y - 0.2),
    lambda x, y: (x - 2) ** -1 + (y - 2) ** -2,
]


def with_formulas(seed):
    problem, rng = planted(seed).problem, np.random.default_rng([seed, 25])
    if seed % 4 == 0:
        sizes = {"servers": int(rng.choice([3, 10, 200])), "total_capacity": problem.total_capacity}
        problem = qs.Problem(problem.types, problem.queues, **sizes, split=problem.split)
    model, shape, weight = qs.build_model(problem), SHAPES[rng.integers(len(SHAPES))], rng.normal()
    first, second = rng.choice(4, 2, replace=False)
    parts = [
        [model.work[j] / problem.total_capacity, model.capacity[j] / problem.total_capacity, model.utilization[j], x]
        for j, x in enumerate(model.routing[0, :])
    ]
    total = sum(shape(part[first], part[second]) for part in parts)
    model.objective.deactivate()
    model.goal = pyo.Objective(expr=model.objective.expr / problem.pooled_value + weight * total)
    return model


@pytest.mark.parametrize("seeds", [[*range(4), 282], pytest.param(range(4, 400), marks=pytest.mark.sweep)])
def test_each_certificate_of_a_random_model_verifies(seeds):
    faults, certified = {}, 0
    for seed in seeds:
        model = with_formulas(seed)
        solution = qs.solve(model, "branch_and_price", gap=1e-4, time_limit=1, certificate=True)
        if solution.certificate:
            certified += 1
            if not (result := qs.verify(json.loads(json.dumps(solution.certificate.to_dict())), model)):
                faults[seed] = result.reason
    assert faults == {} and certified > len(seeds) / 2
