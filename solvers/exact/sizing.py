"""The best capacities for given loads, within ranges, utilisation limits and steps, and what they are worth."""

import math

import numpy as np

from queuesplit.models.allocation import allocate
from queuesplit.models.arrays import Floats
from queuesplit.models.formula import queue_cost
from queuesplit.solvers.compiling import kernel
from queuesplit.solvers.exact.layout import A, B, C, D


@kernel
def size_queues(
    sums: Floats, low: Floats, high: Floats, utilization: Floats, total: float, least: Floats, capacities: Floats
) -> tuple[float, float]:
    """Fill in the best capacities. Returns the objective, which is inf if none fit, and the price of capacity."""
    free = False
    for j in range(len(low)):
        # The margins let a limit be met exactly, in spite of rounding.
        needed = sums[B, j] / utilization[j] * (1 - 1e-12)
        if not 0 <= needed <= high[j] * (1 + 1e-10):  # also NaN, from a relaxation without a solution
            return math.inf, math.inf
        capacities[j] = least[j] = min(max(low[j], needed), high[j])
        free |= low[j] < high[j]
    price = allocate(sums, least, high, total, capacities) if free else 0.0
    value = 0.0
    for j in range(len(low)):
        if sums[B, j] > 0:
            slack = capacities[j] - sums[B, j]
            if price == math.inf or not slack > 0:
                return math.inf, math.inf
            value += queue_cost(sums[A, j], sums[C, j], sums[D, j], capacities[j], slack)
    return value, price


def whole_steps(
    sums: Floats, capacities: Floats, low: Floats, high: Floats, total: float, step: float
) -> Floats | None:
    """Multiples of the step near the given capacities: rounded down, with the rest given where it gains most."""
    least, most = np.ceil(low / step - 1e-9), np.floor(high / step + 1e-9)
    least = np.maximum(least, sums[B] > 0)
    units = np.clip(np.floor(capacities / step + 1e-9), least, most)
    left = round(total / step - units.sum())
    if (least > most).any() or least.sum() > round(total / step):
        return None

    def cost(trial: Floats) -> Floats:
        slack = trial * step - sums[B]
        with np.errstate(divide="ignore", invalid="ignore"):
            stable = queue_cost(sums[A], sums[C], sums[D], trial * step, slack)
        return np.where(sums[B] > 0, np.where(slack > 0, stable, 1e100 * (1 - slack)), 0.0)

    change = 1 if left > 0 else -1
    for _ in range(min(abs(left), len(units))):
        possible = units < most if left > 0 else units > least
        gain = np.where(possible, cost(units) - cost(units + change), -math.inf)
        if left > 0 and gain.max() <= 0:
            break
        units[gain.argmax()] += change
    return units * step if units.sum() <= round(total / step) else None
