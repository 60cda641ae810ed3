"""Caps: what the rows allow one queue's product of a variable and a term, such as a share times the wait.

If no queue can lower a row, then none can take more of it than the shared variables leave.
"""

import math

import numpy as np

from queuesplit.certificates.intervals import Intervals, least_sum, up
from queuesplit.models.arrays import Floats
from queuesplit.models.decomposition.form import Decomposition


def caps(model: Decomposition, limits: Intervals, cutoff: float) -> list[Floats]:
    """Per kind, terms × variables. They hold for the plans with row 0 + offset at most `cutoff`."""
    found = [np.full(kind.entries.shape[1], math.inf) for kind in model.kinds]
    by_shared, shared = model.entries.toarray(), Intervals(*model.shared.ranges)
    if model.rising_rows(1.0)[0] and cutoff < math.inf:
        room = (Intervals(cutoff) - model.offset - least_sum((shared * by_shared[0]).low)).high
        reach = up(room / abs(by_shared[0]))
        low, high = (Intervals(shared.high) - reach).low, (Intervals(shared.low) + reach).high
        shared = shared.cut(np.where(by_shared[0] < 0, low, -math.inf), np.where(by_shared[0] > 0, high, math.inf))
    for sign, limit in ((1.0, limits.high), (-1.0, -limits.low)):
        room = (Intervals(limit) - least_sum((shared * (sign * by_shared)).low)).high
        usable = model.rising_rows(sign) & (np.arange(len(room)) > 0) & (room >= 0)
        for kind, least in zip(model.kinds, found, strict=True):
            entries = kind.entries.tocoo()
            kept = usable[entries.row] & (entries.data != 0)
            np.minimum.at(least, entries.col[kept], up(room[entries.row[kept]] / abs(entries.data[kept])))
    shapes = [kind.sums.shape[1] for kind in model.kinds]
    return [least[m:].reshape(-1, m + 1)[:, :m] for least, m in zip(found, shapes, strict=True)]
