"""A proof that a model's linear rows cannot all hold, by Farkas' lemma. A local solver's failure is no proof."""

import math
import time
from typing import Any

import numpy as np

from queuesplit.models.arrays import Floats, Mask
from queuesplit.solvers.nlp.program import Program

# Well above the tolerance within which a plan counts as feasible.
_MARGIN = 1 + 1e-7
_MOST_BOXES = 500


def linear_conflict(program: Program, seconds: float) -> str | None:
    """Why the model's linear rows cannot all hold, or None."""
    from scipy.sparse import csr_array, diags_array, vstack

    rows = np.setdiff1d(np.arange(len(program.row_low)), program.curved)
    sizes, factors = np.where(program.integer, 1.0, program.sizes), 1 / program.row_sizes[rows]
    if (program.low > program.high).any():
        return "A variable's lower bound is above its upper bound."
    matrix = diags_array(factors) @ program.linear[rows] @ diags_array(sizes)
    ends = [(end[rows] - program.constant[rows]) * factors for end in (program.row_low, program.row_high)]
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
