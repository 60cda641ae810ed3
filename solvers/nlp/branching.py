"""Integer variables for a solver that takes none: branch on them first, and hand it bounds.

Presolve turns those bounds into a mask and capacity ranges. Each node is solved only locally, so this finds plans
and proves nothing.
"""

import math
from dataclasses import replace

import numpy as np

from queuesplit.models.arrays import Floats
from queuesplit.solvers.nlp.engines import STOPPED
from queuesplit.solvers.nlp.model_solver import NEAR, STAY, ModelSolver, Outcome
from queuesplit.solvers.nlp.program import Program
from queuesplit.solvers.runtime.budget import Budget

# Nodes per start, beyond the two per integer variable that a dive can take.
_SPARE_NODES = 20
_WHOLE = 1e-7
_NONE_BETTER = "No better plan with whole numbers was found."


def descend(
    solver: ModelSolver,
    start: Floats,
    low: Floats,
    high: Floats,
    seconds: float,
    *,
    barrier: float = NEAR,
    cutoff: float = math.inf,
) -> Outcome:
    """The best plan with whole integers that a depth-first search finds. Nodes no better than `cutoff` are dropped."""
    program, budget = solver.program, Budget(seconds)
    if not program.integer.any():
        return solver.descend(start, low, high, seconds, barrier=barrier)
    best = Outcome(None, math.inf, False, 0, 0.0, STOPPED)
    iterations, stack = 0, [(start, low, high, barrier)]
    # The start's own integers come first: they may be those of a proved optimum.
    if (whole := _rounded(program, start, low, high)[0]) is not None:
        stack.append((whole, *_fixed(program, whole, low, high), barrier))
    for _ in range(_SPARE_NODES + 2 * int(program.integer.sum())):
        if not stack or budget.expired:
            break
        x, least, most, barrier = stack.pop()
        node = solver.descend(x, least, most, budget.left, barrier=barrier)
        iterations += node.iterations
        if best.plan is None and not best.converged:
            best = replace(node, plan=None, value=math.inf, message=_NONE_BETTER if node.converged else node.message)
        if node.plan is None or node.point is None or node.value + 1e-9 * abs(node.value) >= min(cutoff, best.value):
            continue
        if (least == most)[program.integer].all():
            best = node
            continue
        x = node.point.x
        whole, column = _rounded(program, x, least, most)
        if whole is not None:
            stack.append((whole, *_fixed(program, whole, least, most), STAY))
        elif column is not None:
            raised, cut = least.copy(), most.copy()
            raised[column], cut[column] = math.ceil(x[column]), math.floor(x[column])
            down, up = (x, least, cut, NEAR), (x, raised, most, NEAR)
            stack += [down, up] if x[column] % 1 >= 0.5 else [up, down]
    return replace(best, iterations=iterations, seconds=budget.seconds)


def _fixed(program: Program, whole: Floats, low: Floats, high: Floats) -> tuple[Floats, Floats]:
    return np.where(program.integer, whole, low), np.where(program.integer, whole, high)


def _rounded(program: Program, x: Floats, low: Floats, high: Floats) -> tuple[Floats | None, int | None]:
    """The point with whole integers, if rounding them alone breaks none of their rows; else a column to branch on.

    A flag that merely lies above a share is anywhere inside its range, so it is rounded up from what it must be.
    """
    rows, columns = program.linear_places
    of_integer = program.integer[columns]
    alone = of_integer & (np.bincount(rows, of_integer)[rows] == 1) & ~np.isin(rows, program.curved)
    r, c, a = rows[alone], columns[alone], program.coefficients[alone]
    values, least = program.values(x), low.copy()
    np.maximum.at(least, c, x[c] + (np.where(a > 0, program.row_low[r], program.row_high[r]) - values[r]) / a)
    implied = np.isin(np.arange(len(x)), c)
    target = np.clip(np.where(implied, np.ceil(least - _WHOLE), x.round()), np.ceil(low), np.floor(high))
    whole = np.where(program.integer, target, x)
    broken = program.breach(whole) > _WHOLE
    broken[0] = False
    suspects = np.zeros(len(x), dtype=bool)
    for at_row, at_column in (program.linear_places, program.slope_places):
        suspects[at_column[broken[at_row]]] = True
    if not (suspects & program.integer).any():
        return whole, None
    fraction = np.where(program.integer & (np.abs(x - x.round()) > _WHOLE), x % 1, 0.0)
    if not fraction.any():
        return np.where(program.integer, x.round(), x), None
    return None, int(np.argmax((fraction > 0) * (fraction + (whole > x) + 2 * suspects)))
