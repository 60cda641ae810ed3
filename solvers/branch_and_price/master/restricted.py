"""The restricted master: a linear program that mixes the columns known so far, with its multipliers near a centre.

This is a step of the proximal bundle method. A row may be broken at a quadratic price, so there is always a solution.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from queuesplit.models.arrays import Floats, Mask
from queuesplit.solvers.branch_and_price.master.interior import InteriorPoint, ProximalProgram
from queuesplit.solvers.branch_and_price.master.moves import Moves
from queuesplit.solvers.branch_and_price.master.region import Group, Region
from queuesplit.solvers.branch_and_price.master.rows import Rows
from queuesplit.solvers.runtime.budget import Budget

_FAR = 1e5
"""Stands in for an infinite bound. Only the multipliers are taken from here, so no proof rests on it."""
_TYPICAL_ROWS = 30


@dataclass(eq=False)
class Pool:
    """A group's columns."""

    group: Group
    columns: Floats
    entries: Floats
    rays: Floats
    ray_sources: list[tuple[int, bool]]
    moves: Moves | None
    weights: Floats
    """In the last solution, of the columns that there were then."""
    mixed: Floats
    """Those columns, as that solution moved them within their cells."""

    def add(self, columns: Floats, entries: Floats) -> None:
        self.columns, self.entries = np.concatenate([self.columns, columns]), np.concatenate([self.entries, entries])

    def trim(self, most: int, centre: Floats) -> None:
        """If the last solution had more columns than this, drop those that it used least."""
        if (known := len(self.weights)) > most:
            worth = self.weights.copy()
            worth[(self.entries[:known] @ centre).argmin()] = math.inf
            used = np.argsort(-worth)[: 3 * most // 4]
            kept = np.concatenate([used, np.arange(known, len(self.columns))])
            self.columns, self.entries = self.columns[kept], self.entries[kept]
            self.weights, self.mixed = self.weights[used], self.mixed[used]

    def least(self, multipliers: Floats) -> float:
        return float((self.entries @ multipliers).min(initial=math.inf))


class Relaxed(NamedTuple):
    """A solution of the restricted master. The pools hold its weights."""

    value: float
    error: float
    multipliers: Floats
    prices: Floats
    """Per pool, the cost below which a new column lowers the value."""
    shared: Floats
    rays: list[Floats]
    breach: float
    """What the solution would pay for broken rows if each multiplier moved by its own size."""


class _Part:
    """A pool's columns in the program, with their costs at the centre less the least of them, which is `floor`."""

    def __init__(self, rows: Rows, pool: Pool, centre: Floats, dear: float) -> None:
        self.pool, self.columns, self.cells, ceiling = pool, pool.columns, None, dear + np.abs(centre).sum()
        if pool.moves:
            kind = rows.kinds[pool.group.kind]
            self.cells = cells = pool.moves.block(pool.columns, kind.weights(centre))
            self.kept, self.entries = cells.kept, kind.entries(cells.origins)
            costs = self.entries @ centre - (cells.room * cells.prices).sum(axis=0)
            self.floor = (costs + np.minimum(cells.costs, 0.0).sum(axis=1)).min(initial=ceiling)
        else:
            costs = pool.entries @ centre
            self.floor = costs.min(initial=ceiling)
            self.kept = np.flatnonzero(costs < self.floor + 1e3 * dear)
            self.entries, costs = pool.entries[self.kept], costs[self.kept]
        self.costs = costs - self.floor


class RestrictedMaster:
    """The program's rows are those held, one per pool, and the cells' limits.

    Its dense variables are the columns, the shared variables and the rays. Its sparse ones are the moves, and then one
    for each row that is no equation: a slack, or for a pool the choice to go without a column.
    """

    def __init__(
        self,
        rows: Rows,
        region: Region,
        pools: list[Pool],
        centre: Floats,
        sizes: Floats,
        reach: float,
        active: Mask,
        near: float = math.inf,
    ) -> None:
        """Only the `active` rows are in the program. A row broken by 1 moves its multiplier by `reach` × its size.

        The centre is thought to be `near` the best multipliers, in units of the objective.
        """
        self._rows, self._reach = rows, reach
        self._centre = centre = np.where(active, centre, 0.0)
        self._held = held = rows.order[active[rows.order]]
        count, total = len(held), float(sizes[held].sum()) or 1.0
        size = min(reach, 1.0) * total / min(max(count, 1), _TYPICAL_ROWS)
        # Going without a column costs more than any column that is of use.
        self._dear = 10 * (max(reach, 1.0) * total + size)
        self._parts = [_Part(rows, pool, centre, self._dear) for pool in pools]

        low, high = np.clip(region.shared, region.shared[1].clip(max=0) - _FAR, region.shared[0].clip(min=0) + _FAR)
        # A shared variable is counted from its nearer end, which keeps its digits.
        from_top = np.abs(high) < np.abs(low)
        self._origin, self._direction = np.where(from_top, high, low), np.where(from_top, -1.0, 1.0) * (high > low)
        others = np.concatenate([rows.shared * self._direction[:, None], *(pool.rays for pool in pools)])
        program, at_origin = self._program(others), self._origin @ rows.shared
        program.top[self._others] = _FAR
        program.top[self._others][: len(low)] = np.where(high > low, high - low, 1.0)

        least, most = rows.limits[:, held]
        program.target[:count] = np.where(most < math.inf, most, least) - at_origin[held]
        program.target[count : count + len(pools)] = [len(pool.group.queues) for pool in pools]
        program.stiffness[:count] = 1 / (reach * sizes[held])
        self._floors = np.array([part.floor for part in self._parts])
        self._constant = program.target[count : count + len(pools)] @ self._floors + at_origin[0] + rows.form.offset
        self._constant -= centre[held] @ program.target[:count]
        self._solver = InteriorPoint(program, rows.separate, min(size, near))

    def _program(self, others: Floats) -> ProximalProgram:
        parts, held, count, (least, most) = self._parts, self._held, len(self._held), self._rows.limits[:, self._held]
        blocks, loose = [part.cells for part in parts if part.cells], np.flatnonzero(least < most)
        columns, moves = sum(len(part.kept) for part in parts), sum(cells.costs.size for cells in blocks)
        height = count + len(parts) + sum(cells.room.size for cells in blocks)
        width = max((cells.entries.shape[2] + len(cells.loads) for cells in blocks), default=1)
        singles = np.append(loose, np.arange(count, height))
        dense, sparse = np.zeros((columns + len(others), height)), moves + len(singles)
        places, entries = np.full((sparse, width), count, np.uint32), np.zeros((sparse, width))
        cost, counts = np.empty(len(dense) + sparse), np.zeros(len(dense) + 2, dtype=np.int64)
        self._others, first_single = slice(columns, len(dense)), len(dense) + moves
        dense[self._others, :count], cost[self._others] = others[:, held], others @ self._centre
        self._absent = slice(first_single + len(loose), first_single + len(loose) + len(parts))

        position = np.full(len(self._centre), count)
        position[held] = np.arange(count)
        column, move, row = 0, 0, count + len(parts)
        for g, part in enumerate(parts):
            own = slice(column, column := column + len(part.kept))
            dense[own, :count], dense[own, count + g], cost[own] = part.entries[:, held], 1.0, part.costs
            if (cells := part.cells) and part.pool.moves:
                its, rows = slice(move, move := move + cells.costs.size), position[part.pool.moves.rows]
                limits = np.arange(row, row := row + cells.room.size).reshape(cells.room.shape)
                wide, first, shape = rows.shape[1], width - len(limits), (*cells.costs.shape, width)
                at, values = places[its].reshape(shape), entries[its].reshape(shape)
                at[:, :, :wide], values[:, :, :wide] = rows, cells.entries * (rows < count)
                at[:, :, first:], values[:, :, first:] = limits.T[:, None], cells.loads.transpose(1, 2, 0)
                dense[np.arange(own.start, own.stop), limits] = -cells.room
                counts[own.start + 1 : own.stop + 1] = len(rows)
                cost[len(dense) :][its], cost[limits + (len(cost) - height)] = cells.costs.ravel(), cells.prices

        signs = np.where(most[loose] < math.inf, 1.0, -1.0)
        places[moves:, 0], entries[moves:, 0], counts[-1] = singles, 1.0, len(singles)
        entries[moves : moves + len(loose), 0] = signs
        top = np.full(len(cost), math.inf)
        slacks = slice(first_single, self._absent.start)
        cost[slacks], top[slacks] = signs * self._centre[held[loose]], (most - least)[loose]
        cost[self._absent] = self._dear
        return ProximalProgram(dense, places, entries, np.cumsum(counts), cost, top, *np.zeros((2, height)))

    def solve(self, wanted: Callable[[float], float], budget: Budget) -> Relaxed:
        """Go on until the error is at most what is `wanted` at the present value."""
        solver, count = self._solver, len(self._held)
        while solver.error > (error := wanted(solver.value + self._constant) if solver.error < math.inf else 0.0):
            if not solver.step(error) or budget.expired:
                break
        x, column, move, ray, rays = solver.x, 0, self._others.stop, self._others.start + len(self._origin), []
        for part in self._parts:
            pool, weights = part.pool, x[column : (column := column + len(part.kept))]
            pool.weights, pool.mixed = np.zeros(len(part.columns)), part.columns
            pool.weights[part.kept] = weights
            if part.cells and pool.moves:
                pool.mixed = pool.mixed.copy()
                moves = x[move : (move := move + part.cells.costs.size)]
                pool.mixed[part.kept] = pool.moves.moved(part.cells, moves, weights)
            rays.append(x[ray : (ray := ray + len(pool.rays))])
        shared = self._origin + self._direction * x[self._others][: len(self._origin)]
        multipliers = self._centre.copy()
        multipliers[self._held] -= solver.y[:count]
        breach = np.abs(solver.y[:count]).sum() / self._reach + x[self._absent].sum() * self._dear
        value, prices = solver.value + self._constant, self._floors + solver.y[count : count + len(rays)]
        return Relaxed(value, solver.error, self._rows.feasible(multipliers), prices, shared, rays, breach)
