"""The best capacities for a given routing: a convex problem, solved by equal marginal costs or by CVXPY."""

import math
import threading
import warnings
from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np

from queuesplit.models.arrays import Floats
from queuesplit.models.plan import Plan
from queuesplit.models.problem import Problem
from queuesplit.models.queues.allocation import allocate
from queuesplit.models.queues.pollaczek_khinchine import capacity_for_wait, queue_cost

# A compiled program is shared, and holds the parameters of its latest solve.
_ONE_AT_A_TIME = threading.Lock()


def equal_marginal_costs(sums: Floats, low: Floats, high: Floats) -> Floats | None:
    """As `best_capacities`, but by Newton's method on one multiplier: far quicker, and to full precision."""
    capacities = np.empty(len(low))
    return capacities if allocate(sums, low, high, 1.0, capacities) < math.inf else None


def best_plan(
    problem: Problem, routing: Floats, by: Callable[[Floats, Floats, Floats], Floats | None] = equal_marginal_costs
) -> Plan | None:
    """The routing with its best capacities, or None if none fit. Constraints on routes and steps are not looked at.

    It keeps capacity ranges, utilisation limits, and the wait limits of queues and of types that are not split.
    """
    if problem.capacities is not None:
        return Plan(problem, routing, problem.capacities)
    sums, low, high = capacity_limits(problem, routing)
    shares = None if (low > high * (1 + 1e-12)).any() else by(sums, np.minimum(low, high), high)
    return None if shares is None else Plan(problem, routing, shares * problem.total_capacity)


def capacity_limits(problem: Problem, routing: Floats) -> tuple[Floats, Floats, Floats]:
    """The routing's sums, and each queue's least and greatest share of the capacity. A wait limit is a least share."""
    limits, total = problem.restrictions, problem.total_capacity
    sums, wait = problem.loads.rows @ routing, limits.queue_wait.copy()
    for i, limit in limits.type_wait.items():
        wait[routing[i] == 1] = np.minimum(wait[routing[i] == 1], limit)
    A, B = sums[:2]
    for_wait = capacity_for_wait(A, B, wait / problem.loads.wait_scale)
    return sums, np.max([limits.low / total, B / limits.utilization, for_wait], axis=0), limits.high / total


def no_worse_than(start: Plan | None, problem: Problem, plan: Plan | None) -> Plan | None:
    """The plan, or else the start's routing with its best capacities, if that is feasible and better."""
    given = start and best_plan(problem, start.routing / start.routing.sum(axis=1, keepdims=True))
    better = given and given.feasible and (plan is None or given.value < plan.value * (1 - 1e-8))
    return given if better else plan


def best_capacities(sums: Floats, low: Floats, high: Floats) -> Floats | None:
    """CVXPY's capacities for the sums A, B, C, D (4 × k), between low and high and at most 1 in all.

    The value is good to about 1e-9 and the capacities to about 1e-4. None means that CVXPY found none.
    """
    used = sums[1] > 0
    A, B, C, _ = sums[:, used]
    spare = 1 - B.sum() - low[~used].sum()
    least, most = np.maximum(low[used] - B, 0.0), np.minimum(high[used] - B, spare)
    if spare <= 0 or (most <= 0).any():
        return None
    slack = np.sqrt(A * C / (B + spare / len(B)))
    slack = np.clip(slack * spare / slack.sum(), least, most)
    # The first answer is the centre for the second, in which every number is then near 1.
    for _ in range(2):
        if (better := _around(slack, sums[:, used], spare, least, most)) is None:
            return None
        slack = better
    capacities = low.copy()
    capacities[used] = B + slack
    return capacities


def _around(slack: Floats, sums: Floats, spare: float, least: Floats, most: Floats) -> Floats | None:
    """The best slacks, found as multiples of the given ones. Without that scaling CVXPY fails from load 0.99."""
    import cvxpy

    A, B, C, D = sums
    capacity = B + slack
    total = queue_cost(A, C, D, capacity, slack).sum()
    values = {
        "waiting": queue_cost(A, C, 0.0, capacity, slack) / total,
        "serving": D / (capacity * total),
        "busy": B / capacity,
        "idle": slack / capacity,
        "share": slack / spare,
        "least": least / slack,
        "most": np.minimum(most / slack, 1e4),
    }
    with _ONE_AT_A_TIME, warnings.catch_warnings(action="ignore"):
        program = _program(len(B))
        for key, value in values.items():
            program.param_dict[key].value = value
        try:
            # A warm start would keep the scaling of an earlier problem, and make the result depend on it.
            program.solve(solver="CLARABEL", warm_start=False)
        except cvxpy.SolverError:
            return None
        growth = program.var_dict["slack"].value
        if growth is None or not math.isfinite(program.value) or (growth <= 0).any():
            return None
    return np.clip(slack * growth, least, most)


@cache
def _program(k: int) -> Any:
    """The program for k used queues. CVXPY compiles it once, since only its parameters change."""
    import cvxpy

    slack, capacity, root = (cvxpy.Variable(k, name=name) for name in ("slack", "capacity", "root"))
    waiting, serving, busy, idle, share, least, most = (
        cvxpy.Parameter(k, name=name, nonneg=True)
        for name in ("waiting", "serving", "busy", "idle", "share", "least", "most")
    )
    return cvxpy.Problem(
        cvxpy.Minimize(waiting @ cvxpy.power(root, -2) + serving @ cvxpy.inv_pos(capacity)),
        [
            capacity == busy + cvxpy.multiply(idle, slack),
            share @ slack <= 1,
            slack >= least,
            slack <= most,
            # root² ≤ slack × capacity
            cvxpy.SOC(slack + capacity, cvxpy.vstack([2 * root, slack - capacity])),
        ],
    )
