"""The best capacities for a given routing: those with equal marginal costs.

Plain loops over floats, in the scaled form of `pollaczek_khinchine`, so that the compiled kernels call the same code.
"""

import math

from queuesplit.models.arrays import Floats
from queuesplit.models.queues.pollaczek_khinchine import least_slack


def slack_at_price(P: float, B: float, D: float, price: float) -> tuple[float, float]:
    """The slack at which a queue with P = AC has this marginal cost, and its derivative in log(price).

    It is the positive root of price·s²(B + s)² − D s² − 2Ps − PB. That quartic is convex to the right of the root,
    so Newton's method falls to it from an upper bound without overshooting.
    """
    ratio = P / price
    s = max(
        min(math.sqrt(3 * ratio / B), math.sqrt(math.sqrt(3 * ratio * B))),
        min(6 * ratio / (B * B), (6 * ratio) ** (1 / 3)),
        math.sqrt(3 * D / price) - B,
    )
    slope = 1.0
    for _ in range(200):
        excess = (B + s) * (B + s) - D / price
        slope = 2 * (s * excess + s * s * (B + s) - ratio)
        step = (s * s * excess - ratio * (2 * s + B)) / slope
        s -= step
        if step <= 1e-9 * s:
            break
    return s, -(s * (B + s)) * (s * (B + s)) / slope


def allocate(sums: Floats, low: Floats, high: Floats, total: float, capacities: Floats) -> float:
    """Fill in the best capacities for the sums A, B, C, D (4 × k), between low and high and within the total.

    Returns the price of capacity, which is 0 if some is left over and inf if no stable capacities exist.
    """
    k = len(capacities)
    spare, needed, room, guess, idle = total, 0.0, 0.0, 0.0, 1.0
    for j in range(k):
        idle -= sums[1, j]
    for j in range(k):
        B = sums[1, j]
        if B > 0 and high[j] - B <= least_slack(B, idle):
            return math.inf
        capacities[j] = high[j] if B > 0 else low[j]
        spare -= B
        needed += max(low[j] - B, 0.0)
        room += capacities[j] - B
        if B > 0:
            guess += math.sqrt(sums[0, j] * sums[2, j] / (B + 0.1))
    if room <= spare + 1e-14:
        return 0.0
    if needed >= spare - 1e-14:
        for j in range(k):
            capacities[j] = low[j]
            B = sums[1, j]
            if needed > spare + 1e-14 or (B > 0 and low[j] - B <= least_slack(B, idle)):
                return math.inf
        return 0.0

    # Newton's method on log(price), kept inside the bracket that the iterates build.
    below, above, x = -math.inf, math.inf, 2 * math.log(guess / spare)
    for _ in range(300):
        held, loose, slope, can_shrink = 0.0, 0.0, 0.0, False
        for j in range(k):
            B = sums[1, j]
            s, change = slack_at_price(sums[0, j] * sums[2, j], B, sums[3, j], math.exp(x)) if B > 0 else (0.0, 0.0)
            floor = 2 * least_slack(B, idle)
            can_shrink |= s > max(low[j] - B, floor)
            if B > 0 and max(low[j] - B, floor) < s < high[j] - B:
                capacities[j] = B + s
                loose += s
                slope += change
            else:
                capacities[j] = min(max(B + max(s, floor), low[j]), high[j])
                held += capacities[j] - B
        if abs(held + loose - spare) <= 1e-14 * spare or above - below < 1e-14 or (held > spare and not can_shrink):
            break
        if held + loose > spare:
            below, step = x, 8.0
        else:
            above, step = x, -8.0
        if loose > 0 and held < spare:
            step = max(-8.0, min(8.0, math.log((spare - held) / loose) * loose / slope))
        if abs(step) < 1e-14:
            break
        x = x + step if below < x + step < above else (below + above) / 2
    return math.exp(x)
