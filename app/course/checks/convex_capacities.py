"""The checks of lesson 3."""

from typing import Any

import numpy as np
import pyomo.environ as pyo
from scipy.optimize import minimize_scalar

import queuesplit as qs
from queuesplit.course.checks.marking import exercise, near, number, numbers, require
from queuesplit.course.checks.pyomo_answers import require_one_objective, returned_model
from queuesplit.course.plain_ipopt import ipopt

_FARM = qs.Problem(qs.Types([2, 0.5, 0.02], [4, 50, 2500], scv=[3, 1, 0.5]), queues=3, total_capacity=100)


@exercise
def marginal_gain(gain: Any) -> None:
    for alpha, P, B in ((3.0, 2.0, 1.0), (12.0, 70.0, 9.5)):
        # A tiny imaginary step differentiates exactly, and keeps the answer out of this file.
        step = alpha + 1e-20j
        truth, given = -(P / (step * (step - B))).imag * 1e20, number(gain(alpha, P, B))
        require(not near(given, -truth), "Mind the sign: more capacity lowers the wait, so the gain is positive.")
        require(near(given, truth), "Use the chain rule on 1 / u, with u = α² − αB.")


@exercise
def rent(answer: Any) -> None:
    def cost(total: float) -> float:
        return qs.evaluate(_FARM.replace(total_capacity=total), np.eye(3)).value + 0.05 * total

    total, truth = number(answer), minimize_scalar(cost, bounds=(_FARM.types.work + 1, 500)).x
    worth = "more" if total < truth else "less"
    require(near(total, truth, 5e-3), f"At that total, one more unit saves {worth} than it costs.")


@exercise
def sojourn_capacities(answer: Any) -> None:
    capacities = numbers(answer, (3,))
    problem = _FARM.replace(objective="sojourn", constraints=[qs.MaxUtilization(0.85, queue=2)])
    require(near(capacities.sum(), 100, 1e-3), "The best capacities use all 100 units, and no more.")
    require(capacities[2] * 0.851 >= 50, "The shots' queue is more than 85% busy. Add that constraint.")
    hint = "They are allowed, but not the best. Is Σ D / α in your objective? CVXPY writes 1 / α as inv_pos."
    require(np.allclose(capacities, qs.evaluate(problem, np.eye(3)).capacities, rtol=0, atol=0.02), hint)


@exercise
def pyomo_capacities(build: Any) -> None:
    for types, total in ((_FARM.types, 100.0), (qs.Types.exponential([2, 0.3], [0.5, 4]), 3.0)):
        B, P = types.rate * types.mean, types.rate**2 * types.second_moment / 2 / types.rate.sum()
        model = returned_model(build(P, B.copy(), total))
        require(isinstance(model.component("capacity"), pyo.Var), "Name the variable model.capacity.")
        require_one_objective(model)
        capacity = list(model.capacity.values())
        require(len(capacity) == len(B), "Index model.capacity by model.queues.")
        stable = all(one.lb is not None and one.lb >= work for one, work in zip(capacity, B, strict=True))
        require(stable, "A capacity may fall below its work, where the formula is negative. Give it a lower bound.")
        # The start is the check's own, so that the verdict is about the model.
        model.capacity.set_values(dict(enumerate(total * B / B.sum())))
        ipopt(model)
        found = np.array([one.value for one in capacity])
        require(found.sum() <= 1.001 * total, "The capacities exceed the total. Add the budget.")
        best = qs.evaluate(qs.Problem(types, len(B), total_capacity=total), np.eye(len(B))).capacities
        hint = "They are allowed, but not the best. Compare your objective and your bounds with the formula."
        require(np.allclose(found, best, rtol=5e-3), hint)
