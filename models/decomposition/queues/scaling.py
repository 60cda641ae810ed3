"""Units for the rows and the shared variables, in which the model's own units cancel."""

from collections.abc import Collection
from typing import Any

import numpy as np

from queuesplit.models.arrays import Floats, Mask

PASSES = 4


def shared_units(entries: Any, ranges: Floats, integer: Mask, row_sizes: Floats) -> Floats:
    """A variable is as large as its range, unless less is enough to outweigh the rest of each row that it is in."""
    widest = np.abs(ranges).max(axis=0, initial=0.0)
    widest[widest == 0] = np.inf
    units = np.where(integer, 1.0, 0.0)
    weights = abs(entries).tocoo()
    for _ in range(PASSES):
        sizes = row_sizes + weights @ units
        needed = np.zeros(len(units))
        np.maximum.at(needed, weights.col, (sizes[weights.row] / weights.data) * (weights.row > 0))
        units = np.where((units == 0) & (needed > 0), np.minimum(needed, widest), units)
        if not (needed[units == 0] > 0).any():
            units = np.where((units == 0) & np.isfinite(widest), widest, units)
    ends = np.abs(np.where(np.isfinite(ranges), ranges, 0.0)).max(axis=0, initial=0.0)
    units = np.where(units > 0, units, np.where(ends > 0, ends, 1.0))
    return np.where(integer, 1.0, np.maximum(units, np.maximum(ranges[0], -ranges[1])))


def common_step(weights: Collection[float]) -> float:
    """The greatest number of which all are whole multiples, or 0 if it would be a small part of the least."""
    ratios = np.abs([*weights]) / (least := min(map(abs, weights)))
    whole = (n for n in range(1, 101) if np.allclose(n * ratios, np.round(n * ratios), rtol=1e-14, atol=0))
    return least / next(whole, np.inf) if ratios.max() < 1e4 else 0.0


def limit_sizes(limits: Floats) -> Floats:
    """The smaller of each row's limits that is neither 0 nor infinite, or 0."""
    least = np.where(limits == 0, np.inf, np.abs(limits)).min(axis=0)
    return np.where(np.isfinite(least), least, 0.0)


def row_units(activity: Floats, limits: Floats) -> Floats:
    """A row is as large as its limit, unless that is out of all proportion to its typical activity."""
    limit = limit_sizes(limits)
    units = np.where(limit > 0, np.clip(limit, 1e-4 * activity, 1e2 * activity), activity)
    return np.where(units > 0, units, np.where(limit > 0, limit, 1.0))
