"""The checks of lesson 3."""

from typing import Any

import numpy as np
from scipy.optimize import minimize_scalar

from queuesplit.course.marking import exercise, near, number, numbers, require
from queuesplit.models.constraints.kinds import MaxUtilization
from queuesplit.models.job_types import Types
from queuesplit.models.plan import evaluate
from queuesplit.models.problem import Problem

_FARM = Problem(Types([2, 0.5, 0.02], [4, 50, 2500], scv=[3, 1, 0.5]), queues=3, total_capacity=100)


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
        return evaluate(_FARM.replace(total_capacity=total), np.eye(3)).value + 0.05 * total

    total, truth = number(answer), minimize_scalar(cost, bounds=(_FARM.types.work + 1, 500)).x
    worth = "more" if total < truth else "less"
    require(near(total, truth, 5e-3), f"At that total, one more unit saves {worth} than it costs.")


@exercise
def sojourn_capacities(answer: Any) -> None:
    capacities = numbers(answer, (3,))
    problem = _FARM.replace(objective="sojourn", constraints=[MaxUtilization(0.85, queue=2)])
    require(near(capacities.sum(), 100, 1e-3), "The best capacities use all 100 units, and no more.")
    require(capacities[2] * 0.851 >= 50, "The shots' queue is more than 85% busy. Add that constraint.")
    hint = "They are allowed, but not the best. Is Σ D / α in your objective? CVXPY writes 1 / α as inv_pos."
    require(np.allclose(capacities, evaluate(problem, np.eye(3)).capacities, rtol=0, atol=0.02), hint)
