"""Proofs that no plan exists, for constraints that the search does not take. A local solver's failure is none.

docs/background/proofs.md has each argument.
"""

from __future__ import annotations

import math
import time
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np

from queuesplit.models.arrays import Floats, Integers, Mask
from queuesplit.models.job_types import Types
from queuesplit.models.plan import Plan
from queuesplit.models.problem import Problem
from queuesplit.models.reporting.text import figure
from queuesplit.models.solution import Solution
from queuesplit.solvers.relaxation import relaxed
from queuesplit.solvers.wait_prices import WaitPrices

if TYPE_CHECKING:
    from queuesplit.solvers.nlp.program import Program

# Well above the tolerance within which a plan counts as feasible.
_MARGIN = 1 + 1e-7
# Limits that miss by a few times this fraction are beyond `priced_conflict`.
_EASING = 1e-4
_ROUNDS = 12
_MOST_BOXES = 500


def wait_conflict(problem: Problem, lower_bound: float) -> str | None:
    """Why no plan meets the wait limits, given a bound on the value, or None."""
    types, (limited, longest) = problem.types, _longest_waits(problem)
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


def linear_conflict(program: Program, problem: Problem | None, seconds: float) -> str | None:
    """Why the model's linear rows cannot all hold, or None.

    With `problem`, the model is known to imply it, and the wait limits of queues of fixed capacity join in:
    they are linear too.
    """
    from scipy.sparse import csr_array, diags_array, vstack

    rows = np.setdiff1d(np.arange(len(program.row_low)), program.curved)
    sizes, factors = np.where(program.integer, 1.0, program.sizes), 1 / program.row_sizes[rows]
    if (program.low > program.high).any():
        return "A variable's lower bound is above its upper bound."
    matrix = diags_array(factors) @ program.linear[rows] @ diags_array(sizes)
    ends = [(end[rows] - program.constant[rows]) * factors for end in (program.row_low, program.row_high)]
    if problem is not None and problem.capacities is not None:
        (a, b), k = problem.loads.rows[:2], problem.queues
        for j in np.flatnonzero(np.isfinite(problem.restrictions.queue_wait) & (problem.capacities > 0)):
            share = problem.capacities[j] / problem.total_capacity
            row = np.zeros(len(sizes))
            row[j : len(a) * k : k] = a * problem.loads.wait_scale / (problem.restrictions.queue_wait[j] * share) + b
            matrix = vstack([matrix, csr_array(row[None] / share)])
            ends = [np.append(ends[0], -np.inf), np.append(ends[1], 1.0)]
    limits = np.concatenate([-ends[0], ends[1]])
    finite = np.isfinite(limits)
    system = csr_array(vstack([-matrix, matrix]))[np.flatnonzero(finite)], limits[finite]
    if _no_solution(*system, np.array([program.low, program.high]) / sizes, program.integer, seconds):
        return "The constraints that are linear cannot all hold in a stable plan."
    return None


def _no_solution(matrix: Any, limits: Floats, box: Floats, integer: Mask, seconds: float) -> bool:
    """Whether `matrix @ x <= limits` is proved to have no solution in the box, by branching on the integers."""
    from scipy.optimize import linprog
    from scipy.sparse import hstack

    deadline, boxes = time.perf_counter() + seconds, [box]
    elastic, cost = hstack([matrix, -np.ones((len(limits), 1))]), np.append(np.zeros(box.shape[1]), 1.0)
    for _ in range(_MOST_BOXES):
        box, left = boxes.pop(), deadline - time.perf_counter()
        if (box[0] <= box[1]).all():
            if left <= 0:
                return False
            # The least violation t of any row. Its multipliers are the proof, and the solver's verdict is not used.
            bounds = np.vstack([box.T, [0, np.inf]])
            found = linprog(cost, elastic, limits, bounds=bounds, options={"time_limit": min(left, 1e9)})
            if found.x is None:
                return False
            if not _refutes(np.maximum(-found.ineqlin.marginals, 0.0), matrix, limits, box):
                misfit = np.abs(found.x[:-1] - found.x[:-1].round()) * integer
                if misfit[j := misfit.argmax()] < 1e-9:
                    return False
                below, above = box.copy(), box.copy()
                below[1, j], above[0, j] = math.floor(found.x[j]), math.floor(found.x[j]) + 1
                boxes += [below, above]
        if not boxes:
            return True
    return False


def _refutes(weights: Floats, matrix: Any, limits: Floats, box: Floats) -> bool:
    """Farkas' lemma: whether the weighted sum of the rows fails everywhere in the box."""
    slopes = matrix.T @ weights
    counted = np.abs(slopes) > 1e-12 * (abs(matrix).T @ weights)  # the rest is 0 but for rounding
    terms = np.concatenate([slopes[counted] * np.where(slopes > 0, *box)[counted], -weights * limits])
    return bool(terms.sum() > (_MARGIN - 1) * weights.sum() + 1e-12 * np.abs(terms).sum())
