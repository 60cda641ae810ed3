"""The checks of lesson 9."""

from typing import Any

import numpy as np
from scipy.optimize import brentq, linprog

import queuesplit as qs
from queuesplit.course.checks.marking import exercise, near, number, numbers, require
from queuesplit.course.checks.pyomo_answers import returned_model, solve_linear


@exercise
def capacity_for_limit(capacity: Any) -> None:
    for A, B, L in ((3.2, 0.5, 25.0), (7.0, 4.0, 0.3)):
        truth = brentq(lambda alpha, A=A, B=B, L=L: L * alpha * (alpha - B) - A, B, 100)
        given = number(capacity(A, B, L))
        require(not near(given, B - truth), "That root is negative. Take the other one.")
        require(not near(given, B + A / L), "The capacity appears twice in the denominator: as α, and in α − B.")
        require(near(given, truth), "Set the wait to L, and solve the quadratic equation for α.")


@exercise
def pyomo_master(build: Any) -> None:
    x = np.array([[1, 1, 1], [1, 0, 0], [0, 1, 0], [0, 0, 1], [0, 1, 1], [1, 1, 0]])
    tight, loose = np.array([0.9, 0.4, 0.3, 0.5, 0.7, 0.6]), np.array([0.9, 0.3, 0.2, 0.4, 0.6, 0.5])
    f = np.array([16.0, 1.0, 0.5, 1.0, 4.0, 6.0])
    for alpha, queues, hint in (
        (loose, 3, "Each type is served exactly once, by weights that may be fractions but are not negative."),
        (tight, 3, "Check the limit on capacity, and let the weights be fractions."),
        (loose, 2, "Check the limit on the number of queues."),
    ):
        value = solve_linear(returned_model(build(x.copy(), alpha.copy(), f.copy(), queues)), hint)
        require(near(value, linprog(f, [alpha, np.ones(len(f))], [1, queues], x.T, np.ones(3)).fun), hint)


@exercise
def branched_bound(answer: Any) -> None:
    types = qs.Types.exponential([3, 0.2, 0.03], [0.1, 1, 10])
    # This one branch closes the gap, so the bound is the optimum.
    bound, truth = (
        number(answer),
        qs.solve(qs.Problem(types, 2, split=False, constraints=[qs.MaxWait(22, type=2)])).value,
    )
    require(bound < truth * 1.002, "A plan is below that. It may be in either branch, so take the weaker bound.")
    hint = "The branches prove more. One keeps the sets with both types or neither, the other those without both."
    require(bound > truth * 0.998, hint)


@exercise
def knapsack(best_shares: Any) -> None:
    rng = np.random.default_rng(0)
    for room in (1.0, 2.0, 0.3, 1.5, 50.0):
        gain, weight = rng.uniform(-0.5, 1, 12), rng.uniform(0.1, 1, 12)
        x = numbers(best_shares(gain.copy(), weight.copy(), room), (12,))
        require(x.min() >= -1e-9 and x.max() <= 1 + 1e-9, "Each share lies between 0 and 1.")
        require(weight @ x <= room + 1e-9, "Your shares weigh more than there is room for.")
        require(x[gain < 0].max(initial=0) <= 1e-9, "You take a type with a negative gain. Room may stay unused.")
        full = weight @ x >= min(room, weight[gain > 0].sum()) - 1e-9
        require(full, "There is room left that a type could use. The last one may go in with a part of its share.")
        truth = -linprog(-gain, [weight], [room], bounds=(0, 1)).fun
        require(
            near(float(gain @ x), truth, 1e-6), "Other shares gain more. Rank the types by gain per unit of weight."
        )
