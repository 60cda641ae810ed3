"""A pool's cells as sparse variables of the master: how far each variable of each column moves from its low end."""

from typing import NamedTuple

import numpy as np

from queuesplit.models.arrays import Floats, Integers
from queuesplit.solvers.branch_and_price.master.rows import KindRows
from queuesplit.solvers.branch_and_price.pricing.pricer import CellPricer

_LEAST_ROOM = 1e-9


class CellBlock(NamedTuple):
    """A move is between 0 and its column's weight. Costs are at the centre, and at the guesses of the cells' prices."""

    kept: Integers
    """The columns' positions. Of those with one cell, the last stands for all."""
    origins: Floats
    """Those columns, with the variables that may move at their low ends."""
    spans: Floats
    """Cells × moves: how far each goes."""
    entries: Floats
    """Cells × moves × entries, in the rows that `Moves.rows` names."""
    costs: Floats
    loads: Floats
    """Limits × cells × moves."""
    room: Floats
    prices: Floats


class Moves:
    def __init__(self, rows: KindRows, pricer: CellPricer, ranges: Floats) -> None:
        self._kind, self._pricer, self._ranges, n = rows, pricer, ranges, pricer.movable
        self._low, spans = ranges[0, :n], ranges[1, : rows.variables] - ranges[0, : rows.variables]
        self._moving = slice(n) if spans[:n].all() else np.flatnonzero(spans[:n])
        self.others_vary = bool(spans[n:].any())
        places, factors = rows.by_variable
        self.rows: Integers = places[self._moving]
        self._factors = factors[:, self._moving].reshape(len(factors), -1)

    def block(self, columns: Floats, weights: Floats) -> CellBlock:
        n, m, first_term = len(self._low), self._kind.variables, self._kind.first_term
        cells = np.arcsinh(1e9 * np.concatenate([columns[:, n:m], columns[:, first_term:]], axis=1)).round(8).tolist()
        kept = np.array([*{tuple(cell): j for j, cell in enumerate(cells)}.values()], dtype=np.int64)
        origins = columns[kept]
        loads, prices, tops, closed = self._pricer.cells(weights, self._ranges, origins)
        origins[:, :n], room = self._low, 1 - loads @ self._low
        # A cell without room is a plain column: its moves go nowhere, and its limits are idle.
        roomy = (room > _LEAST_ROOM).all(axis=0) & ~closed
        spans = roomy[:, None] * (tops - self._low)[:, self._moving]
        room, prices = np.where(roomy, room, 1.0), prices * roomy
        loads, terms = loads[:, :, self._moving] * spans, origins[:, first_term:]
        costs = (weights[self._moving] + terms @ weights[m:].reshape(-1, m + 1)[:, self._moving]) * spans
        costs += (prices[:, :, None] * loads).sum(axis=0)
        entries = (self._factors[0] + terms @ self._factors[1:]).reshape(len(kept), *self.rows.shape)
        return CellBlock(kept, origins, spans, entries * spans[:, :, None], costs, loads, room, prices)

    def moved(self, block: CellBlock, moves: Floats, weights: Floats) -> Floats:
        """The columns as a solution has them. Their sums are left as they were."""
        columns = block.origins.copy()
        columns[:, self._moving] += block.spans * np.minimum(moves.reshape(block.spans.shape) / weights[:, None], 1.0)
        return columns
