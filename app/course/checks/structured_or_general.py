"""The checks of lesson 7."""

from itertools import count, permutations
from typing import Any

import numpy as np
from scipy.optimize import brentq

import queuesplit as qs
from queuesplit.course.checks.marking import exercise, near, number, numbers, require
from queuesplit.course.checks.pyomo_answers import all_hold, linear_rows, returned_model
from queuesplit.models.formulation.values import load_plan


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
def symmetry(edit: Any) -> None:
    problem = qs.Problem(qs.Types.exponential([2, 0.25, 0.03], [0.1, 1, 10]), queues=3)
    model = returned_model(edit(qs.build_model(problem)))
    rows = linear_rows(model.order)
    # In the second plan, the order by capacity is not the order by work.
    for capacities in np.array([[0.25, 0.33, 0.42], [0.37, 0.28, 0.35]]):
        allowed = 0
        for order in map(list, permutations(range(3))):
            load_plan(model, qs.evaluate(problem, np.eye(3)[:, order], capacities[order]))
            allowed += all_hold(rows)
        require(allowed, "Your constraints rule out all six copies of a plan. Order the queues by one quantity only.")
        require(allowed == 1, f"Your constraints allow {allowed} copies of a plan. Put all three queues in order.")


@exercise
def contest(method: Any) -> None:
    for seed in range(10):
        rng = np.random.default_rng([12, seed])
        mean = 10 ** rng.uniform(-1, 1, 12)
        problem = qs.Problem(qs.Types.exponential(0.8 * rng.dirichlet(np.ones(12)) / mean, mean), queues=3)
        excess = qs.evaluate(problem, numbers(method(problem), (12, 3))).value / qs.solve(problem).lower_bound - 1
        require(excess <= 0.01, f"On instance(12, {seed}) your excess is {excess:.1%}. What does Theorem 6 allow?")
