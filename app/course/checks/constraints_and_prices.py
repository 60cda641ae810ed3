"""The checks of lesson 6."""

from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.core.expr.relational_expr import RelationalExpression
from scipy.optimize import minimize_scalar

import queuesplit as qs
from queuesplit.course.checks.marking import exercise, filled, near, number, numbers, require
from queuesplit.course.checks.pyomo_answers import require_one_objective, returned_model
from queuesplit.models.formulation.values import load_plan

_RATE, _MEAN = np.array([3, 0.2, 0.03]), np.array([0.1, 1, 10])
_STUDIO = qs.Problem(qs.Types.exponential(_RATE, _MEAN), queues=2)


@exercise
def tighter_promise(answer: Any) -> None:
    estimated, solved = numbers(answer, (2,))
    before = qs.explain(_STUDIO.replace(constraints=[qs.MaxWait(30, type=2)]))
    tangent = before.solution.value + before.rules[0].prices["limit"] * (28 - 30)
    require(near(estimated, tangent, 5e-3), "The estimate is the old value, plus the slope times the limit's change.")
    truth = qs.solve(_STUDIO.replace(constraints=[qs.MaxWait(28, type=2)])).value
    require(near(solved, truth, 5e-3), "The estimate is right. For the true value, solve with a new MaxWait.")


@exercise
def dual_bound(answer: Any) -> None:
    def negated(mu: float) -> float:
        types = qs.Types.exponential(_RATE, _MEAN, cost=[1, 1, 1 + mu * _RATE.sum() / _RATE[2]])
        return 22 * mu - qs.solve(qs.Problem(types, queues=2)).lower_bound

    bound, truth = number(answer), -minimize_scalar(negated, bounds=(0, 5)).fun
    require(bound < truth * 1.005, "No multiplier gives that much. Did you subtract it times the limit?")
    require(bound > truth * 0.995, "Another multiplier gives more. The bound is concave in it, so maximise it.")


@exercise
def fairness(rule: Any) -> None:
    model = qs.build_model(_STUDIO)
    relation = filled(rule(model))
    rows = relation if isinstance(relation, list) else [relation]
    require(all(isinstance(row, RelationalExpression) for row in rows), "Return a relation, such as a <= b.")
    allowed, fair, waits = [], [], []
    for share in np.linspace(0.305, 0.495, 96):
        # The films swap lanes, so that a constraint on one lane's wait does not pass.
        for lanes in ([0, 1], [1, 0]):
            plan = qs.evaluate(_STUDIO, np.eye(2)[[0, 1, 1]][:, lanes], np.array([share, 1 - share])[lanes])
            load_plan(model, plan)
            clips, _, films = plan.type_wait
            allowed.append(all(map(pyo.value, rows)))
            fair.append(films <= 10 * clips)
            waits.append(f"clips wait {clips:.2f} s and films {films:.2f} s")
    wrong = np.not_equal(allowed, fair)
    require(not wrong.all(), "It allows exactly the unfair plans. Turn the inequality round.")
    by_lane = allowed[::2] != allowed[1::2]
    require(not by_lane, "It changes its mind when the lanes swap. Use type_wait, which follows a type to its lane.")
    hint = f"It misjudges a plan in which {waits[wrong.argmax()]}. Which wait is limited, and by ten times which?"
    require(not wrong.any(), hint)


@exercise
def refund(edit: Any) -> None:
    free, kept = qs.solve(_STUDIO), qs.solve(_STUDIO.replace(constraints=[qs.MaxWait(30, type=2)]))
    cheap = qs.Types.exponential(_RATE, _MEAN, cost=[1, 1, 1 + 0.1 * _RATE.sum() / _RATE[2]])
    for limit, price, truth, hint in (
        (40, 0.1, free.value, "A wait below the limit must cost nothing, and earn nothing."),
        (30, 0.1, qs.solve(qs.Problem(cheap, queues=2)).value - 0.1 * 30, "The promise may be broken, at the price."),
        (30, 0.5, kept.value, "Charge the price for each second of type_wait[2] above the limit."),
    ):
        model = returned_model(edit(qs.build_model(_STUDIO), limit, price))
        require_one_objective(model)
        value = qs.solve(model, gap=1e-4, time_limit=20).value
        require(near(value, truth), f"For the limit {limit} and the price {price}, you get {value:.3f}. {hint}")
