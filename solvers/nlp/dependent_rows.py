"""Equations that others imply. Ipopt refuses more equations than variables, and stalls on fewer that are dependent."""

import numpy as np
from scipy.sparse import csr_array

from queuesplit.models.arrays import Floats, Integers, Mask
from queuesplit.solvers.nlp.program import Program

# What is left of a row's entries, as a fraction of its largest, where only rounding is.
_CANCELLED = 1e-11


def dependent_rows(program: Program, x: Floats, rows: Mask, free: Mask) -> list[int]:
    """The equations among `rows` whose gradients in the free variables are combinations of the others' at x.

    At a point in general position that means the others decide their values. They may still decide on the wrong
    ones, so check the rows that were dropped at the end.
    """
    entries = program.jacobian(x).tocoo()
    equation = rows & (program.row_low == program.row_high)
    equation[entries.row[~np.isfinite(entries.data) & free[entries.col]]] = False
    chosen = equation[entries.row] & free[entries.col] & (entries.data != 0)
    r, c, a = entries.row[chosen], entries.col[chosen], entries.data[chosen]
    # A row with a variable to itself is independent. In a model as built, this leaves no row at all.
    while (alone := np.bincount(c)[c] == 1).any():
        left = ~np.isin(r, r[alone])
        r, c, a = r[left], c[left], a[left]
    if not len(r):
        return []
    matrix, candidates = csr_array((a * program.sizes[c], (r, c)), shape=entries.shape), np.unique(r)
    lengths, curved = np.diff(matrix.indptr)[candidates], np.isin(candidates, program.curved)
    return _eliminated(matrix, candidates[np.lexsort((lengths, curved))], np.bincount(c))


def _eliminated(matrix: csr_array, order: Integers, uses: Integers) -> list[int]:
    """The rows that sparse Gaussian elimination, in this order, reduces to nothing."""
    pivots: dict[int, tuple[int, dict[int, float]]] = {}
    dependent = []
    for number in order.tolist():
        span = slice(*matrix.indptr[number : number + 2])
        row = dict(zip(matrix.indices[span].tolist(), matrix.data[span].tolist(), strict=True))
        noise = _CANCELLED * max(map(abs, row.values()))
        while known := [column for column in row if column in pivots]:
            column = min(known, key=lambda column: pivots[column][0])
            factor = row.pop(column)
            for other, entry in pivots[column][1].items():
                row[other] = row.get(other, 0.0) - factor * entry
        if not (row := {column: entry for column, entry in row.items() if abs(entry) > noise}):
            dependent.append(number)
            continue
        large = 0.1 * max(map(abs, row.values()))
        column = min((column for column in row if abs(row[column]) >= large), key=uses.__getitem__)
        pivot = row.pop(column)
        pivots[column] = len(pivots), {other: entry / pivot for other, entry in row.items()}
    return dependent
