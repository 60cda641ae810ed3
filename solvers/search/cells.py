"""A k-d tree over the types, so that a cell which lies wholly on one side of a boundary counts as one type."""

import numpy as np

from queuesplit.models.arrays import Floats, Integers
from queuesplit.solvers.search.layout import FEATURES, A, B, C, D

SUMS, LEAST, GREATEST = range(3)
_LEAF = 16
_SAMPLE = 16


def arrange(features: Floats) -> tuple[Integers, Floats, Floats]:
    """The order of the types, their features in that order, and the cells.

    Cell 1 holds all types and cell c the halves 2c and 2c + 1. Each has the sums of its features, and their least
    and greatest ratios to b. So that halves are equal, the order repeats a few types, with features of 0.
    """
    n = features.shape[1]
    depth = max(0, (n - 1) // _LEAF).bit_length() if n > 4 * _LEAF else 0
    size = -(-n >> depth) << depth
    ratios = features / features[B]
    order = _order(ratios, size, depth)
    padding = order >= n
    order[padding] -= n

    types = features.T[order]
    types[padding] = 0.0
    leaves = 1 << depth
    cells = np.empty((2 * leaves, 3, FEATURES))
    starts = np.arange(0, size, size >> depth)
    ratios = ratios.T[order]
    for row, combine, values in ((SUMS, np.add, types), (LEAST, np.minimum, ratios), (GREATEST, np.maximum, ratios)):
        level = cells[leaves:, row] = combine.reduceat(values, starts)
        while len(level) > 1:
            level = combine(level[::2], level[1::2])
            cells[len(level) : 2 * len(level), row] = level
    return order, types, cells


def _order(ratios: Floats, size: int, depth: int) -> Integers:
    order = np.arange(size)
    if depth == 0:
        return order
    axes = [A, C, D] if ratios[D, 0] > 0 else [A, C]
    points = np.log(ratios[axes]).astype(np.float32)
    points = np.concatenate([points, points[:, : size - points.shape[1]]], axis=1)
    for level in range(depth):
        rows = order.reshape(1 << level, -1)
        width = rows.shape[1]
        widest = np.ptp(points[:, rows[:, :: max(1, width // _SAMPLE)]], axis=2).argmax(axis=0)
        halves = np.argpartition(points.ravel()[rows + size * widest[:, None]], width // 2, axis=1)
        order = order[halves + np.arange(0, size, width)[:, None]].ravel()
    return order
