"""The checks of lesson 1."""

from typing import Any

import numpy as np
from scipy.optimize import brentq

import queuesplit as qs
from queuesplit.course.checks.marking import exercise, near, number, require


def _studio(film_size: float = 10.0, film_scv: float = 1.0, queues: int = 2) -> qs.Problem:
    return qs.Problem(qs.Types([3, 0.5 / film_size], [0.1, film_size], scv=[1, film_scv]), queues)


@exercise
def equal_films(answer: Any) -> None:
    wait = number(answer)
    require(not near(wait, _studio().pooled_value), "That is the old wait. The films' second moment has changed.")
    truth = _studio(film_scv=0).pooled_value
    require(not near(wait, 2 * truth), "That is twice the wait. The formula has a 2 in its denominator.")
    constant = qs.Problem(qs.Types([3, 0.05], [0.1, 10], scv=[0, 0]), 1).pooled_value
    require(not near(wait, constant), "The clips are still exponential, so their second moment keeps its factor 2.")
    require(near(wait, truth), "A film's second moment is its variance, now 0, plus its mean squared.")


@exercise
def random_split(factor: Any) -> None:
    for k in (2, 3, 7):
        problem = _studio(queues=k)
        truth = qs.evaluate(problem, np.full((2, k), 1 / k), np.full(k, 1 / k)).value / problem.pooled_value
        require(near(number(factor(k)), truth), f"It fails for k = {k}. Divide the rates and the capacity by k.")


@exercise
def break_even(answer: Any) -> None:
    def loss(size: float) -> float:
        return qs.evaluate(_studio(size), np.eye(2)).value - _studio(size).pooled_value

    size, truth = number(answer), brentq(loss, 0.1, 10)
    winner = "the best split is still better" if size > truth else "pooling is still better"
    require(near(size, truth, 5e-3), f"At that size {winner}. Find the root of the difference between the two.")


@exercise
def harmless_split(answer: Any) -> None:
    capacity = number(answer)
    require(0.5 < capacity <= 1, "The films need more capacity than their work, and the link has 1 GB/s.")
    wait, goal = qs.evaluate(_studio(), np.eye(2), [1 - capacity, capacity]).wait[1], _studio().pooled_value
    side = "longer" if wait > goal else "less"
    hint = f"With that, films wait {side} than in the pooled queue. Their lane's formula is a quadratic equation."
    require(near(wait, goal, 5e-3), hint)
