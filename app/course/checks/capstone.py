"""The checks of lesson 11. They judge a routing, and never see the model that made it."""

from functools import cache
from itertools import product
from typing import Any

import numpy as np

import queuesplit as qs
from queuesplit.course.checks.marking import exercise, numbers, require

_RATE, _MEAN, _DEVIATION = np.array([240, 30, 3]) / 60, np.array([0.05, 1, 8]), np.array([0.05, 0.7, 4])
_FILES = qs.Types(_RATE, _MEAN, _MEAN**2 + _DEVIATION**2)
_SPEED, _RENT, _BUDGET = np.array([0.3, 0.5, 0.8, 1.2]), np.array([200, 300, 400, 700]), 900
_ALL_LINES = qs.Problem(_FILES, capacities=_SPEED)
_SLIDES = 2
_TINY_SHARE = 1e-5
"""What an interior-point method may leave on a line that it does not use."""


@exercise
def waits(by_kind: Any) -> None:
    by_variance = _DEVIATION**2 / _FILES.second_moment
    for routing in np.array(
        [[[1, 0, 0, 0], [0, 0, 1, 0], [0, 0, 0, 1]], [[0.5, 0.5, 0, 0], [0, 0.3, 0.7, 0], [0, 0, 0.1, 0.9]]]
    ):
        given, truth = numbers(by_kind(routing.copy()), (3,)), qs.evaluate(_ALL_LINES, routing).type_wait
        require(all(np.isfinite(given) & (given > 0)), "By your sums a line is overloaded. Are the rates per second?")
        hint = "A second moment is the variance plus the mean squared. You have only the variance."
        require(not np.allclose(given, truth * by_variance, rtol=1e-3), hint)
        hint = "Find each line's wait by lesson 1's formula. A kind's wait is their mean, weighted by its shares."
        require(np.allclose(given, truth, rtol=1e-3), hint)


@exercise
def plan(routing: Any) -> None:
    _judge(routing, limit=6)


@exercise
def relaxed_plan(routing: Any) -> None:
    _judge(routing, limit=12)


def _judge(answer: Any, limit: float) -> None:
    routing = numbers(answer, (3, 4))
    if np.allclose(routing.sum(axis=1), 100, rtol=2e-3):
        routing /= 100
    routed = routing.min() >= -_TINY_SHARE and np.allclose(routing.sum(axis=1), 1, rtol=0, atol=2e-3)
    require(routed, "Every file must be sent: each row holds shares of at least 0 that sum to 1.")
    routing[routing < _TINY_SHARE] = 0
    used, optima = routing.any(axis=0), _optima(limit)
    rent = _RENT @ used
    require(rent <= _BUDGET, f"The lines in use cost {rent}, which is over the budget. Any use costs the whole rent.")
    found = qs.evaluate(_ALL_LINES, routing / routing.sum(axis=1, keepdims=True))
    require(np.isfinite(found.value), "A line gets more work than it can send. Keep each line's slack positive.")

    best = min(optima.values(), key=lambda plan: plan.value)
    if np.allclose(routing, best.routing.round(2)):
        return
    slides, goal = found.type_wait[_SLIDES], 1.005 * best.value
    in_time = slides <= 1.002 * limit
    if np.allclose(routing, best.routing, rtol=0, atol=0.02):
        hint = "That is close to the best plan, but the waits are sensitive to the shares. Give more digits."
        require(in_time and found.value <= goal, hint)
    require(in_time, f"Slides wait {slides:.2f} s, and the limit is {limit} s. Constrain their wait.")
    right_lines = any(plan.value <= goal and all(used <= lines) for lines, plan in optima.items())
    allowed = f"The plan is allowed, and waits {found.value:.3f} s."
    require(right_lines, f"{allowed} Another choice of lines does better.")
    require(found.value <= goal, f"{allowed} These lines can do better. Let a kind be split, and try more starts.")


@cache
def _optima(limit: float) -> dict[tuple[bool, ...], qs.Plan]:
    """The best plan for each choice of lines that is affordable, and can keep the limit."""
    plans = {}
    for lines in product([False, True], repeat=4):
        if _RENT @ lines <= _BUDGET and _SPEED @ lines > _FILES.work + 1e-9:
            problem = qs.Problem(_FILES, capacities=_SPEED[list(lines)], constraints=[qs.MaxWait(limit, type=_SLIDES)])
            if plan := qs.solve(problem, gap=1e-4).plan:
                plans[lines] = qs.evaluate(_ALL_LINES, plan.routing @ np.eye(4)[list(lines)])
    return plans
