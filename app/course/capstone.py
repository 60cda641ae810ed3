"""The checks of lesson 10. They judge a routing, and never see the model that made it."""

from functools import cache
from itertools import product
from typing import Any

import numpy as np

from queuesplit.course.marking import exercise, numbers, require
from queuesplit.models.constraints.kinds import MaxWait
from queuesplit.models.job_types import Types
from queuesplit.models.plan import evaluate
from queuesplit.models.problem import Problem
from queuesplit.solvers.methods import solve

_RATE, _MEAN, _DEVIATION = np.array([240, 30, 3]) / 60, np.array([0.05, 1, 8]), np.array([0.05, 0.7, 4])
_FILES = Types(_RATE, _MEAN, _MEAN**2 + _DEVIATION**2)
_SPEED, _RENT, _BUDGET = np.array([0.3, 0.5, 0.8, 1.2]), np.array([200, 300, 400, 700]), 900
_ALL_LINES = Problem(_FILES, capacities=_SPEED)
_SLIDES = 2
_TINY_SHARE = 1e-5
"""What an interior-point method may leave on a line that it does not use."""


@exercise
def waits(by_kind: Any) -> None:
    by_variance = _DEVIATION**2 / _FILES.second_moment
    for routing in np.array(
        [[[1, 0, 0, 0], [0, 0, 1, 0], [0, 0, 0, 1]], [[0.5, 0.5, 0, 0], [0, 0.3, 0.7, 0], [0, 0, 0.1, 0.9]]]
    ):
        given, truth = numbers(by_kind(routing.copy()), (3,)), evaluate(_ALL_LINES, routing).type_wait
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
    routed = routing.min() >= -_TINY_SHARE and np.allclose(routing.sum(axis=1), 1, rtol=0, atol=2e-3)
    require(routed, "Every file must be sent: each row holds shares of at least 0 that sum to 1.")
    routing[routing < _TINY_SHARE] = 0
    rent = _RENT @ routing.any(axis=0)
    require(
        rent <= _BUDGET,
        f"The lines in use cost {rent}, which is over the budget. Any use costs the whole rent.",
    )
    found = evaluate(_ALL_LINES, routing / routing.sum(axis=1, keepdims=True))
    require(np.isfinite(found.value), "A line gets more work than it can send. Keep each line's slack positive.")
    slides = found.type_wait[_SLIDES]
    require(slides <= 1.002 * limit, f"Slides wait {slides:.2f} s, and the limit is {limit} s. Constrain their wait.")
    optima = _optima(limit)
    goal, used = 1.005 * min(optima.values()), routing.any(axis=0)
    right_lines = any(value <= goal and all(used <= lines) for lines, value in optima.items())
    allowed = f"The plan is allowed, and waits {found.value:.3f} s."
    require(right_lines, f"{allowed} Another choice of lines does better.")
    require(found.value <= goal, f"{allowed} These lines can do better. Let a kind be split, and try more starts.")


@cache
def _optima(limit: float) -> dict[tuple[bool, ...], float]:
    """The least mean wait for each choice of lines that is affordable, and fast enough for the work."""
    constraints = [MaxWait(limit, type=_SLIDES)]
    return {
        lines: solve(Problem(_FILES, capacities=_SPEED[list(lines)], constraints=constraints), gap=1e-4).value
        for lines in product([False, True], repeat=4)
        if _RENT @ lines <= _BUDGET and _SPEED @ lines > _FILES.work + 1e-9
    }
