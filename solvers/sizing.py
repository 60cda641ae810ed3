"""`allocate` for the exact methods' inner loops: on scaled sums, with utilisation limits and steps.

All other callers ask `capacities.best_plan`.
"""

import math

import numpy as np

from queuesplit.models.arrays import Floats
from queuesplit.models.queues.allocation import allocate
from queuesplit.models.queues.pollaczek_khinchine import least_slack, queue_cost
from queuesplit.solvers.runtime.compiling import kernel

A, B, C, D = range(4)


@kernel
def size_queues(
    sums: Floats, low: Floats, high: Floats, utilization: Floats, total: float, least: Floats, capacities: Floats
) -> tuple[float, float]:
    """Fill in the best capacities. Returns the objective, which is inf if none fit, and capacity's multiplier."""
    free, spare = False, 1.0
    for j in range(len(low)):
        spare -= sums[B, j]
        # The margins let a limit be met exactly, in spite of rounding.
        needed = sums[B, j] / utilization[j] * (1 - 1e-12)
        if not 0 <= needed <= high[j] * (1 + 1e-10):  # also NaN, from a relaxation without a solution
            return math.inf, math.inf
        capacities[j] = least[j] = min(max(low[j], needed), high[j])
        free |= low[j] < high[j]
    multiplier = allocate(sums, least, high, total, capacities) if free else 0.0
    value = 0.0
    for j in range(len(low)):
        if sums[B, j] > 0:
            slack = capacities[j] - sums[B, j]
            if multiplier == math.inf or not slack > least_slack(sums[B, j], spare):
                return math.inf, math.inf
            value += queue_cost(sums[A, j], sums[C, j], sums[D, j], capacities[j], slack)
    return value, multiplier


def whole_steps(
    sums: Floats, capacities: Floats, low: Floats, high: Floats, utilization: Floats, total: float, step: float
) -> Floats | None:
    """The best multiples of the step, found from the best `capacities` without steps. None if none fit.

    Each queue's cost is convex in its capacity, so they are the best once no move of one step gains.
    """
    work, budget = sums[B], round(total / step)
    stable = np.floor((work + least_slack(work, 1 - work.sum())) / step) + (work > 0)
    least = np.max([np.ceil(low / step - 1e-9), np.ceil(work / utilization * (1 - 1e-10) / step), stable], axis=0)
    most = np.floor(high / step + 1e-9)
    if (least > most).any() or least.sum() > budget:
        return None
    units = np.clip(np.floor(capacities / step + 1e-9), least, most)

    def cost(trial: Floats) -> Floats:
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.where(work > 0, queue_cost(sums[A], sums[C], sums[D], trial * step, trial * step - work), 0.0)

    for _ in range(4 * len(units) + 4):
        now, left = cost(units), budget - units.sum()
        gain = np.where(units < most, now - cost(units + 1), -math.inf)
        loss = np.where(units > least, cost(units - 1) - now, math.inf)
        if left > 0 and gain.max() > 0:
            units[gain.argmax()] += 1
        elif left < 0 or gain.max() > loss.min() * (1 + 1e-9):
            units[loss.argmin()] -= 1
        else:
            break
    return units * step if units.sum() <= budget else None
