"""The checks of lesson 10."""

from itertools import product
from typing import Any

import numpy as np
import pyomo.environ as pyo

import queuesplit as qs
from queuesplit.course.checks.marking import exercise, near, number, require
from queuesplit.course.checks.pyomo_answers import returned_model
from queuesplit.models.formulation.values import load_plan

_TARIFF = 20.0


def _energy(model: Any) -> None:
    model.objective.expr = model.objective.expr + _TARIFF * sum(model.capacity[j] ** 2 for j in model.queues)


@exercise
def break_even(tariff: Any) -> None:
    for wait, k in ((3.0, 2), (0.7, 5)):
        given = number(tariff(wait, k))
        pooled, split = wait + given, k * wait + given * k * (1 / k) ** 2
        winner = "pooling is still cheaper" if pooled < split else "the lanes are already cheaper"
        require(near(pooled, split), f"For k = {k}, {winner} at that tariff. Each lane has the capacity 1 / k.")


@exercise
def whole_counterexample(types: Any) -> None:
    require(isinstance(types, qs.Types) and 3 <= len(types) <= 4, "Give a qs.Types with three or four types.")
    require(np.allclose(types.second_moment, 2 * types.mean**2), "Use exponential types, for which Assumption 1 holds.")
    require(len(set(types.mean)) == len(types) and not np.ptp(types.cost), "Give different means, and no costs.")
    require(types.work < 1, "The total load, Σ rate × mean, must be below 1.")
    problem, rank = qs.Problem(types, queues=2, extension=_energy), np.argsort(np.argsort(types.mean))
    # The shortest type stays in queue 0, since the queues are interchangeable.
    values = {
        queues: qs.evaluate(problem, np.eye(2)[np.array((0, *queues))[rank]]).value
        for queues in product(range(2), repeat=len(types) - 1)
    }
    blocks = min(value for queues, value in values.items() if list(queues) == sorted(queues))
    hint = "Blocks are still within 1%. The bill is least for two lanes with equal work: make every cut uneven."
    require(min(values.values()) <= 0.99 * blocks, hint)


@exercise
def naps(edit: Any) -> None:
    problem, nap = qs.Problem(qs.Types.exponential([3, 0.2, 0.03], [0.1, 1, 10]), queues=2), np.array([0.4, 3.0])
    model = returned_model(edit(qs.build_model(problem), nap.tolist()))
    plan = qs.evaluate(problem, [[1.0, 0.0], [0.3, 0.7], [0.0, 1.0]])
    load_plan(model, plan)
    added = np.array([pyo.value(model.wait[j]) for j in model.queues]) - plan.wait
    require(not np.allclose(added, 0), "The waits have not changed. Assign to model.wait[j], and all else follows.")
    require(not np.allclose(added, nap), "A job arrives at a random moment of a nap, and waits only for the rest.")
    require(np.allclose(added, nap / 2), "Keep each lane's old wait, model.wait[j].expr, and add to it.")
    mean_wait = plan.value + plan.rate @ added / plan.rate.sum()
    require(near(pyo.value(model.objective), mean_wait), "Leave the objective alone: it follows the waits.")
