"""Where the bounds take their tangents: balanced slacks for thousands of boxes at once. Arrays are k × m.

Both functions return slacks and a multiplier of capacity. The bounds built on them are tangents, which hold however far
Newton's method got.
"""

import numpy as np

from queuesplit.models.arrays import Floats
from queuesplit.models.queues.pollaczek_khinchine import marginal_cost

_STEPS, _CLOSE = 30, 1e-11


def balanced(sums: Floats, spare: Floats) -> tuple[Floats, Floats]:
    """Slacks with equal marginal costs."""
    A, B, C, D = sums
    used = B > 0
    slack = np.sqrt(A * C / (B + spare / len(B)) + D * spare / (B + spare))
    for _ in range(_STEPS):
        slack *= spare / slack.sum(axis=0)
        level, elasticity = _log_marginal(sums, slack)
        weight = slack / elasticity
        multiplier = (weight * level).sum(axis=0, where=used) / weight.sum(axis=0, where=used)
        step = np.where(used, level - multiplier, 0.0)
        if not (abs(step) > _CLOSE).any():
            break
        slack *= np.where(used, np.exp((step / elasticity).clip(-4, 4)), 0.0)
    return slack * (spare / slack.sum(axis=0)), np.exp(multiplier)


def balanced_within(sums: Floats, spare: Floats, least: Floats, most: Floats) -> tuple[Floats, Floats]:
    """Slacks between `least` and `most`, with equal marginal costs where they are at neither."""
    used = sums[1] > 0
    most = np.where(used, np.maximum(most, least), least)
    slack = np.where(used, balanced(sums, spare)[0].clip(least, most), least)
    for _ in range(_STEPS):
        level, elasticity = _log_marginal(sums, slack)
        level, rate = np.where(used, level, np.fmax.reduce(level)), np.where(used, slack / elasticity, 1.0)
        low, high = np.maximum(least, slack / 4), np.minimum(most, slack * 4)
        # In Newton's model the total slack is piecewise linear in the multiplier, with a kink at each limit.
        kinks = np.sort(np.concatenate([level + (slack - high) / rate, level + (slack - low) / rate]), axis=0)
        totals = (slack + rate * (level - kinks[:, None])).clip(low, high).sum(axis=1)
        part = np.nan_to_num((totals[:-1] - spare) / (totals[:-1] - totals[1:])).clip(0, 1)
        multiplier = kinks[0] + (part * np.diff(kinks, axis=0)).sum(axis=0)
        slack, before = (slack + rate * (level - multiplier)).clip(low, high), slack
        if not (abs(slack - before) > _CLOSE * slack).any():
            break
    return slack, np.where(most.sum(axis=0) <= spare, 0.0, np.exp(multiplier))


def _log_marginal(sums: Floats, slack: Floats) -> tuple[Floats, Floats]:
    """The logarithm of the marginal cost, and how fast it falls with that of the slack, which is nearly constant."""
    A, B, C, D = sums
    capacity = B + slack
    marginal = marginal_cost(A, C, D, capacity, slack)
    return np.log(np.where(B > 0, marginal, np.nan)), 2 * (slack + A * C / (marginal * slack * slack)) / capacity
