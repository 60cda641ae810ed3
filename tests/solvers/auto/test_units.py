"""An answer does not depend on the units of time, work, the objective, a row or a variable of the user's."""

from functools import cache
from typing import NamedTuple

import numpy as np
import pyomo.environ as pyo
import pytest

import queuesplit as qs

GAP = 1e-4
pytestmark = pytest.mark.usefixtures("cpu_clock")


class Units(NamedTuple):
    time: float = 1.0
    work: float = 1.0
    objective: float = 1.0
    row: float = 1.0
    variable: float = 1.0


def problem(units, **fields):
    mean = np.array([0.05, 1, 40]) * units.work * units.time
    types = qs.Types(np.array([40, 2, 0.1]) / units.time, mean, scv=[0.25, 1, 2.25])
    return qs.Problem(types, queues=2, total_capacity=10 * units.work, **fields)


# Each edit returns an objective that has no unit.
def promise(m, u):
    m.promise = pyo.Constraint(expr=u.row * (m.type_wait[1] + m.type_wait[2]) / u.time <= u.row * 28)
    return m.objective.expr / u.time


def impossible_promise(m, u):
    m.promise = pyo.Constraint(expr=u.row * (m.type_wait[1] + m.type_wait[2]) / u.time <= u.row * 2)
    return m.objective.expr / u.time


def lateness(m, u):
    m.late = pyo.Var(bounds=(0, None))
    m.due = pyo.Constraint(expr=u.row * m.type_wait[2] / u.time <= u.row * (20 + m.late / u.variable))
    return m.objective.expr / u.time + 0.02 * m.late / u.variable


def no_lateness(m, u):
    m.late = pyo.Var(bounds=(0, None))
    m.due = pyo.Constraint(expr=u.row * m.type_wait[2] / u.time <= u.row * (100 + m.late / u.variable))
    return m.late / u.variable


def balance(m, u):
    m.excess = pyo.Var()
    difference = (m.capacity[0] - m.capacity[1]) / u.work
    m.defined = pyo.Constraint(expr=u.row * m.excess / u.variable == u.row * difference)
    m.balanced = pyo.Constraint(expr=abs(m.excess) <= 0.2 * u.variable)
    return m.objective.expr / u.time


def refusal(m, u):
    m.refused = pyo.Var(m.types, bounds=(0, u.variable))
    for i in m.types:
        m.every_job_is_routed[i] = u.row * (sum(m.routing[i, :]) + m.refused[i] / u.variable) == u.row
    return m.cost_of_delay + sum(price * m.refused[i] / u.variable for i, price in enumerate([40, 20, 6]))


def machines(m, u):
    m.machines = pyo.Var(m.queues, domain=pyo.NonNegativeIntegers)
    m.sized = pyo.Constraint(m.queues, rule=lambda m, j: u.row * m.capacity[j] / u.work == u.row * 1.1 * m.machines[j])
    return m.objective.expr / u.time + 0.05 * sum(m.machines.values())


def energy(m, u):
    m.capacity_is_limited.deactivate()
    return m.objective.expr / u.time + 0.01 * sum((size / u.work) ** 2 for size in m.capacity.values())


EDITS = [promise, impossible_promise, lateness, no_lateness, balance, refusal, machines, energy]


@cache
def answer(edit, units):
    if edit is None:
        found = qs.solve(problem(units, constraints=[qs.MaxWait(20 * units.time, type=2)]), gap=GAP)
        return found.status, found.value / units.time
    model = qs.build_model(problem(units))
    model.objective.expr = units.objective * edit(model, units)
    found = qs.solve(model, gap=GAP, time_limit=10)
    return found.status, found.value / units.objective


def drawn_units(seed):
    """Half of the exponents are at an end of their range."""
    rng = np.random.default_rng(seed)
    exponents = np.where(rng.random(5) < 0.5, rng.choice([-12.0, 12.0], 5), rng.uniform(-12, 12, 5))
    return Units(*(10**exponents).tolist())


@pytest.mark.parametrize("turn", [0, *(pytest.param(turn, marks=pytest.mark.slow) for turn in range(1, 8))])
@pytest.mark.parametrize("edit", [None, *EDITS], ids=lambda edit: edit.__name__ if edit else "unedited")
def test_other_units_give_the_same_status_and_value(edit, turn):
    status, value = answer(edit, Units())
    assert status == ("infeasible" if edit is impossible_promise else "optimal")
    units = drawn_units([turn, EDITS.index(edit) if edit else len(EDITS)])
    assert answer(edit, units) == (status, pytest.approx(value, rel=GAP, abs=1e-9)), units
