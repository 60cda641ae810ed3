"""Proofs that no plan exists, for constraints that the search does not take. A local solver's failure is none."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from queuesplit.models.arrays import Floats, Integers
from queuesplit.models.job_types import Types
from queuesplit.models.plan import Plan
from queuesplit.models.problem import Problem
from queuesplit.models.solution import Solution
from queuesplit.models.text import figure, quoted
from queuesplit.solvers.relaxation import relaxed
from queuesplit.solvers.wait_prices import WaitPrices

if TYPE_CHECKING:
    from queuesplit.solvers.nlp.program import Program

# Well above the tolerance within which a plan counts as feasible.
_MARGIN = 1 + 1e-7
# Limits that miss by a few times this fraction are beyond `priced_conflict`.
_EASING = 1e-4
_ROUNDS = 12


def wait_conflict(problem: Problem, lower_bound: float) -> str | None:
    """Why no plan meets the wait limits, given a bound on the value, or None."""
    types, (limited, longest) = problem.types, _longest_waits(problem)
    # Each floor takes a pass over the types; the tightest limits are the likeliest to fail.
    for i in limited[np.argsort(longest[limited] / problem.loads.rows[0, limited])][:50].tolist():
        if (floor := least_wait(problem, i)) > longest[i] * _MARGIN:
            return f"No plan gives {quoted(types.name(i))} a mean wait below {figure(floor)}, so its limit cannot hold."
    if not problem.sojourn and len(limited) == np.count_nonzero(types.rate):
        ceiling = float((types.rate * types.cost)[limited] @ longest[limited] / types.rate.sum())
        if lower_bound > ceiling * _MARGIN:
            return f"The wait limits hold the value to {figure(ceiling)}, but no plan is below {figure(lower_bound)}."
    return None


def priced_conflict(problem: Problem, plan: Plan, search: Callable[[Problem, float], Solution]) -> str | None:
    """Why no plan meets the wait limits together with the provable constraints, or None. `search` takes a gap too.

    A plan that met them would still do so with every job a fraction δ shorter. Each queue would then be idle for at
    least that fraction of the time, which puts a ceiling on the value. A priced bound above it shows there is none.
    """
    limited, longest = _longest_waits(problem)
    if not len(limited):
        return None
    types, shorter = problem.types, 1 - _EASING * problem.loads.spare
    eased = Types(types.rate, types.mean * shorter, types.second_moment * shorter**2, names=types.given_names)
    pricing = WaitPrices(
        relaxed(problem).replace(types=eased, objective="wait"), {i: float(longest[i]) for i in limited.tolist()}
    )
    loads = pricing.relaxation.loads
    a, b, c, _ = loads.rows[:, types.rate > 0]
    ceiling = float(loads.scale * problem.queues * (a / b).max() * (c / b).max() / (1 - shorter))
    pricing.learn(plan)
    for _ in range(_ROUNDS):
        prices, top = pricing.next_prices(ceiling / _EASING)
        if top <= ceiling:
            break
        found = search(pricing.priced(prices), _EASING)
        if found.lower_bound - prices.sum() > ceiling:
            return "The wait limits cannot all hold, given the capacity and the other constraints."
        if found.plan is None or found.status == "limit":
            break
        pricing.learn(found.plan)
    return None


def _longest_waits(problem: Problem) -> tuple[Integers, Floats]:
    """The types whose wait is limited, by their own limit or by those of all their queues; and each type's limit."""
    limits = problem.restrictions
    routes = limits.allowed & (limits.high > 0)
    longest = np.where(routes, limits.queue_wait, 0.0).max(axis=1)
    for i, limit in limits.type_wait.items():
        longest[i] = min(longest[i], limit)
    return np.flatnonzero(np.isfinite(longest) & (problem.types.rate > 0) & routes.any(axis=1)), longest


def least_wait(problem: Problem, i: int) -> float:
    """A floor on the type's mean wait, reached in the limit if the capacities are free and there are two queues.

    Let all the spare capacity S serve the type. By Cauchy-Schwarz its wait is at least the least A / (α S) of a queue
    that holds the whole type, with α ≤ B + S. Other types lower that ratio in the order of their a / b.
    """
    loads, limits = problem.loads, problem.restrictions
    a, b = loads.rows[:2]
    others = np.flatnonzero((b > 0) & (np.arange(len(b)) != i))
    order = np.r_[i, others[np.argsort(a[others] / b[others])]]
    ratios = np.cumsum(a[order]) / (np.cumsum(b[order]) + loads.spare)
    if problem.queues == 1:
        return float(loads.wait_scale * ratios[-1] / loads.spare)
    largest = limits.high[limits.allowed[i]].max() / problem.total_capacity
    return float(loads.wait_scale * max(ratios.min(), a[i] / largest) / min(loads.spare, largest))


def linear_conflict(program: Program, problem: Problem | None, seconds: float) -> str | None:
    """Why the model's linear rows cannot all hold, or None.

    With `problem`, the model is known to imply it, and the wait limits of queues of fixed capacity join in:
    they are linear too.
    """
    from scipy.optimize import Bounds, LinearConstraint, milp
    from scipy.sparse import diags_array

    rows = np.setdiff1d(np.arange(len(program.row_low)), program.curved)
    sizes, factors = np.where(program.integer, 1.0, program.sizes), 1 / program.row_sizes[rows]
    if (program.low > program.high).any():
        return "A variable's lower bound is above its upper bound."
    matrix = diags_array(factors) @ program.linear[rows] @ diags_array(sizes)
    ends = [(end[rows] - program.constant[rows]) * factors for end in (program.row_low, program.row_high)]
    constraints = [LinearConstraint(matrix, *ends)]
    if problem is not None and problem.capacities is not None:
        (a, b), k = problem.loads.rows[:2], problem.queues
        for j in np.flatnonzero(np.isfinite(problem.restrictions.queue_wait) & (problem.capacities > 0)):
            share = problem.capacities[j] / problem.total_capacity
            row = np.zeros(len(sizes))
            row[j : len(a) * k : k] = a * problem.loads.wait_scale / (problem.restrictions.queue_wait[j] * share) + b
            constraints.append(LinearConstraint(row / share, ub=1.0))
    result = milp(
        np.zeros(len(sizes)),
        constraints=constraints,
        integrality=program.integer,
        bounds=Bounds(program.low / sizes, program.high / sizes),
        options={"time_limit": seconds} if math.isfinite(seconds) else {},
    )
    return "The constraints that are linear cannot all hold in a stable plan." if result.status == 2 else None
