"""The plan of a certificate: that it is one, and an interval that holds its value."""

import math

import numpy as np

from queuesplit.certificates.intervals import Intervals, sparse_product
from queuesplit.certificates.planes import enclose
from queuesplit.certificates.tree_walk import Flaw
from queuesplit.models.arrays import Floats
from queuesplit.models.decomposition.form import Decomposition, Kind, Values, Variables
from queuesplit.models.plan import evaluate
from queuesplit.models.problem import Problem

_TOLERANCE = 1e-6
"""How far a plan may miss a range or a row of a decomposed model, in which each has a size of about 1."""


def plan_value(problem: Problem, routing: np.ndarray, capacities: np.ndarray) -> Intervals:
    """By Pollaczek–Khinchine, with each type's shares divided by their sum, so that every job is routed exactly."""
    plan, types = evaluate(problem, routing, capacities), problem.types
    moved = problem.capacities is not None and not np.array_equal(plan.capacities, problem.capacities)
    if moved or not plan.feasible or np.abs(plan.routing.sum(axis=1) - 1).max() > 1e-12:
        raise Flaw("the plan is unstable, or breaks a constraint of the problem.")
    used, rate = plan.served.any(axis=0), Intervals(types.rate)
    shares, capacity = np.ascontiguousarray(plan.routing.T[used]), Intervals(plan.capacities[used])
    flow = rate / Intervals(np.ascontiguousarray(plan.routing.T)).sum(axis=0) * shares
    work, weight = flow * types.mean, flow * types.cost
    slack = capacity - work.sum()
    if not (slack.low > 0).all():
        raise Flaw("the plan is unstable, or breaks a constraint of the problem.")
    cost = weight.sum() * (flow * types.second_moment).sum() / (2 * capacity * slack)
    if problem.sojourn:
        cost += (work * types.cost).sum() / capacity
    return cost.sum() / rate.sum()


def model_value(model: Decomposition, plan: Values) -> Intervals:
    """In the model's units and sense."""
    _check_variables(model.shared, plan.shared)
    rows = sparse_product(plan.shared[None], model.entries.T)[0]
    for kind, y in zip(model.kinds, plan.queues, strict=True):
        entries = kind.entries.tocoo()
        rows += (_features(kind, y).sum(axis=0)[entries.col] * entries.data).sum_by(entries.row, len(model.row_names))
    for row in np.flatnonzero(~_within(rows, model.limits)[1:]):
        raise Flaw(f"the plan breaks the row {model.row_names[row + 1]}.")
    return (rows[0] + model.offset) * model.scale


def _features(kind: Kind, y: Floats) -> Intervals:
    _check_variables(kind.variables, y)
    steps, undefined = enclose(kind.tape, (Intervals(kind.sums[:, None]) * y).sum(), lambda _: (-math.inf, math.inf))
    if undefined.any() or not all(_within(step.range, kind.tape.ranges[:, at]).all() for at, step in enumerate(steps)):
        raise Flaw(f"the plan makes {kind.name} unstable, or breaks one of its limits.")
    with_one = np.column_stack([y, np.ones(len(y))])
    parts = [Intervals(y), *(steps[term].range[:, None] * with_one for term in kind.terms)]
    return Intervals(np.hstack([part.low for part in parts]), np.hstack([part.high for part in parts]))


def _check_variables(variables: Variables, values: Floats) -> None:
    allowed = _within(Intervals(values), variables.ranges) & ~(variables.integer & (values % 1 != 0))
    for position in np.nonzero(~allowed)[-1]:
        raise Flaw(f"the plan has {variables.names[position]} outside its range or domain.")


def _within(values: Intervals, ranges: Floats) -> np.ndarray:
    low, high = ranges
    inside = (values.low >= low - _TOLERANCE * np.maximum(abs(low), 1)) & np.isfinite(values.magnitude)
    return np.asarray(inside & (values.high <= high + _TOLERANCE * np.maximum(abs(high), 1)))
