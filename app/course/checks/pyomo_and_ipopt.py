"""The checks of lesson 2."""

from typing import Any

import numpy as np
import pyomo.environ as pyo

import queuesplit as qs
from queuesplit.course.checks.marking import exercise, near, numbers, require
from queuesplit.models.arrays import Floats

_ARCHIVE = qs.Problem(qs.Types.exponential([0.1, 0.1], [1, 4]), capacities=[0.6, 0.4])


def _plan(shares: Floats, objective: str = "wait") -> qs.Plan:
    return qs.evaluate(_ARCHIVE.replace(objective=objective), np.column_stack([shares, 1 - shares]))


@exercise
def not_convex(answer: Any) -> None:
    p, q = (numbers(point, (2,)) for point in answer)
    require(all(0 <= share <= 1 for share in (*p, *q)), "Each share lies between 0 and 1.")
    ends = (_plan(p).value + _plan(q).value) / 2
    require(np.isfinite(ends), "One of your routings is unstable. Keep out of the hatched region.")
    hint = "The midpoint is not above the chord. Look in the picture for two low points with higher ground between."
    require(_plan((p + q) / 2).value > ends * (1 + 1e-9), hint)


@exercise
def sojourn(answer: Any) -> None:
    model, expression = answer
    for shares in np.array([[0.2, 0.9], [0.7, 0.4]]):
        plan = _plan(shares, "sojourn")
        model.x.set_values(dict(np.ndenumerate(plan.routing)))
        model.slack.set_values(dict(enumerate(plan.capacities - plan.work)))
        value = pyo.value(expression)
        require(not near(value, _plan(shares).value), "That is the wait alone. Add the time of the transfer.")
        require(near(value, plan.value), "Weigh each pair of type and line by its share of all the arrivals.")


@exercise
def without_units(convert: Any) -> None:
    for time, size in ((1, 1), (86_400, 1e9), (1e-3, 8)):
        rate, mean, capacity = np.array([[0.2, 0.05], [1.5, 3], [0.9, 0.4]]) * [[time], [size], [time * size]]
        load = rate * mean / capacity.sum()
        new_rate, new_mean, new_capacity = numbers(convert(rate.copy(), mean.copy(), capacity.copy()), (3, 2))
        require(np.allclose(new_rate, rate / rate.sum()), "The rates must keep their proportion, and sum to 1.")
        require(np.allclose(new_capacity, capacity / capacity.sum()), "The capacities must sum to 1, in proportion.")
        require(np.allclose(new_rate * new_mean, load), "A type's load, rate × mean / total capacity, must not change.")
