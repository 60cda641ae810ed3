"""Linear rows that fixed variables leave without room become bounds, and equations that others imply are dropped.

An interior-point method needs an interior and independent rows. A mask takes both away: the row of a type with one
route says 1 = 1, and an empty queue pins its sums to their bounds.
"""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from queuesplit.models.arrays import Floats, Integers, Mask
from queuesplit.solvers.nlp.program import Program

# Relative to the terms of a row: what counts as rounding, and what counts as a row that cannot hold.
_ROUNDING, _BROKEN = 1e-14, 1e-9
# What is left of a row's entries, as a fraction of its largest, where only rounding is.
_CANCELLED = 1e-11


@dataclass(frozen=True)
class _Round:
    """The entries of the rows that one round removed, and the bounds on their variables before and after."""

    entries: Integers
    before: tuple[Floats, Floats]
    after: tuple[Floats, Floats]


class Presolved:
    """The bounds `low` and `high` that the linear rows imply, and the rows `kept` that are still needed.

    `broken` is a row that no point within the bounds satisfies, 0 if the bounds themselves cross, or else None.
    """

    def __init__(self, program: Program, low: Floats, high: Floats) -> None:
        self.program, self.low, self.high = program, low.copy(), high.copy()
        self.kept = np.isfinite(program.row_low) | np.isfinite(program.row_high)
        self.broken: int | None = 0 if (low > high).any() else None
        self._rounds: list[_Round] = []
        linear = self.kept.copy()
        linear[program.curved] = False
        while self.broken is None and self._tighten(linear & self.kept):
            pass

    def _tighten(self, active: Mask) -> bool:
        program, low, high = self.program, self.low, self.high
        entries = np.flatnonzero(active[program.linear_places[0]])
        rows, columns = program.linear_places[0][entries], program.linear_places[1][entries]
        a, count = program.coefficients[entries], len(active)
        free = (low < high)[columns]
        at_least, at_most = np.where(a > 0, low[columns], high[columns]), np.where(a > 0, high[columns], low[columns])
        held = np.where(free, 0.0, a * at_least)
        settled = np.bincount(rows, held, count) + program.constant
        least = np.bincount(rows, a * at_least, count) + program.constant
        most = np.bincount(rows, a * at_most, count) + program.constant
        size = np.bincount(rows, np.abs(held), count) + np.abs(program.constant)

        over, under = least - program.row_high, program.row_low - most
        broken = active & (np.maximum(over, under) > _BROKEN * np.maximum(size, program.row_sizes))
        if broken.any():
            self.broken = int(broken.argmax())
            return False
        pinned_low, pinned_high = over >= -_ROUNDING * size, under >= -_ROUNDING * size
        removed = active & (pinned_low | pinned_high | (np.bincount(rows, free, count) <= 1))
        self.kept &= ~removed
        chosen = np.flatnonzero(removed[rows] & free)
        if not len(chosen):
            return False

        r, c, a = rows[chosen], columns[chosen], a[chosen]
        ends = (program.row_low[r] - settled[r]) / a, (program.row_high[r] - settled[r]) / a
        pinned, pin = (pinned_low | pinned_high)[r], np.where(pinned_low[r], at_least[chosen], at_most[chosen])
        before = low[c], high[c]
        after = np.where(pinned, pin, np.minimum(*ends)), np.where(pinned, pin, np.maximum(*ends))
        np.maximum.at(low, c, after[0])
        np.minimum.at(high, c, after[1])
        self._rounds.append(_Round(entries[chosen], before, after))
        crossed = low[c] - high[c] > _BROKEN * program.sizes[c]
        if crossed.any():
            self.broken = int(r[crossed.argmax()])
        touching = c[(high[c] - low[c] <= _ROUNDING * np.abs(low[c])) & np.isfinite(low[c])]
        high[touching] = low[touching]
        return True

    def restore_multipliers(self, x: Floats, multipliers: Floats) -> Floats:
        """Add the multipliers of the removed rows, last first, and return the gradient of the Lagrangian."""
        program = self.program
        reduced = program.jacobian(x).T @ multipliers
        rows, columns = program.linear_places
        for step in reversed(self._rounds):
            for row in np.unique(rows[step.entries]):
                own = np.flatnonzero(rows[step.entries] == row)
                c, a = columns[step.entries[own]], program.coefficients[step.entries[own]]
                # The row takes over the push of a variable against a bound that the row gave it.
                raised = (step.after[0][own] > step.before[0][own]) & np.isclose(
                    step.after[0][own], self.low[c], atol=0
                )
                cut = (step.after[1][own] < step.before[1][own]) & np.isclose(step.after[1][own], self.high[c], atol=0)
                pushes = np.where(np.where(reduced[c] > 0, raised, cut), -reduced[c] / a, 0.0)
                multipliers[row] = pushes[np.abs(pushes).argmax()]
                span = slice(*program.linear.indptr[row : row + 2])
                reduced[program.linear.indices[span]] += multipliers[row] * program.linear.data[span]
        return reduced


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
