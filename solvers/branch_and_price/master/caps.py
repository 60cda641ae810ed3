"""Caps: what the rows allow one queue's product of a variable and a term, such as a share times the wait.

The master's rows hold only for a mix of columns, so it would hide a long wait behind a small weight. Caps keep such
columns out of pricing, which closes most of the root's gap when every type has a wait limit.
The certificate checker repeats these steps.
"""

import math

import numpy as np

from queuesplit.models.arrays import Floats
from queuesplit.models.decomposition.form import Decomposition

_EASED = 1e-9


def caps(form: Decomposition, cutoff: float) -> list[Floats]:
    """Per kind, terms × variables. They hold for the plans with an objective of at most `cutoff`."""
    found = [np.full(kind.entries.shape[1], math.inf) for kind in form.kinds]
    by_shared, (low, high) = form.entries.toarray(), form.shared.ranges
    with np.errstate(divide="ignore", invalid="ignore"):
        if form.rising_rows(1.0)[0] and cutoff < math.inf:
            reach = _room(cutoff - form.offset, by_shared[0], low, high) / by_shared[0]
            low, high = (
                np.where(by_shared[0] < 0, np.fmax(low, high + reach), low),
                np.where(by_shared[0] > 0, np.fmin(high, low + reach), high),
            )
        for sign, limits in ((1.0, form.limits[1]), (-1.0, -form.limits[0])):
            room = _room(limits, sign * by_shared, low, high)
            usable = form.rising_rows(sign) & (room >= 0)
            for kind, least in zip(form.kinds, found, strict=True):
                entries = kind.entries.tocoo()
                kept = usable[entries.row] & (entries.data != 0)
                np.minimum.at(least, entries.col[kept], room[entries.row[kept]] / np.abs(entries.data[kept]))
    counts = [kind.sums.shape[1] for kind in form.kinds]
    return [least[m:].reshape(-1, m + 1)[:, :m].copy() for least, m in zip(found, counts, strict=True)]


def _room(limits: Floats | float, entries: Floats, low: Floats, high: Floats) -> Floats:
    """What is left of the limits when each shared variable takes as little as it can."""
    least = np.where(entries == 0, 0.0, np.minimum(entries * low, entries * high))
    return np.asarray(limits - least.sum(axis=-1) + _EASED * (1 + np.abs(limits) + np.abs(least).sum(axis=-1)))
