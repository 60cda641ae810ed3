"""The checks of lesson 7."""

from itertools import count
from typing import Any

import numpy as np
from scipy.optimize import brentq

from queuesplit.course.marking import exercise, near, number, numbers, require
from queuesplit.models.job_types import Types
from queuesplit.models.plan import evaluate
from queuesplit.models.problem import Problem
from queuesplit.solvers.methods import solve


@exercise
def starts_needed(needed: Any) -> None:
    for p, confidence in ((0.2, 0.99), (0.6, 0.9), (0.03, 0.95), (0.9, 0.5)):
        given, truth = number(needed(p, confidence)), next(n for n in count(1) if 1 - (1 - p) ** n >= confidence)
        require(given.is_integer(), "The number of starts is a whole number. Which way must you round?")
        side = "too few" if given < truth else "more than needed"
        require(given == truth, f"For p = {p} and a confidence of {confidence}, that is {side}. Take logarithms.")


@exercise
def failure_rate(rate: Any) -> None:
    for n in (16, 3, 300):
        truth = brentq(lambda r, n=n: (1 - r) ** n - 0.05, 0, 1)
        require(near(number(rate(n)), truth), "Set the probability of no failure to 0.05, and solve exactly for r.")


@exercise
def contest(method: Any) -> None:
    for seed in range(10):
        rng = np.random.default_rng([12, seed])
        mean = 10 ** rng.uniform(-1, 1, 12)
        problem = Problem(Types.exponential(0.8 * rng.dirichlet(np.ones(12)) / mean, mean), queues=3)
        excess = evaluate(problem, numbers(method(problem), (12, 3))).value / solve(problem).lower_bound - 1
        require(excess <= 0.01, f"On instance(12, {seed}) your excess is {excess:.1%}. What does Theorem 6 allow?")
