"""Column generation where the columns have cells. A few of those do the work of hundreds of plain columns.

Pricing is then cheap beside the master, so each round searches all over the ranges, and the reach can be long.
"""

import math
from dataclasses import replace
from typing import cast

import numpy as np

from queuesplit.models.arrays import Floats
from queuesplit.solvers.branch_and_price.master.generation import (
    BREACH,
    CENTRALITY,
    DOUBT,
    MOST_REACH,
    ColumnGeneration,
    Context,
    Start,
    outside,
)
from queuesplit.solvers.branch_and_price.master.moves import Moves
from queuesplit.solvers.branch_and_price.master.region import Group, Region
from queuesplit.solvers.branch_and_price.master.restricted import Pool, RestrictedMaster
from queuesplit.solvers.branch_and_price.pricing.pricer import CellPricer

_KEPT, _ADDED, _STARTS = 6, 4, 4
"""Columns of a pool, per unit of its breadth. It keeps one more with each round."""
_TOLERANCE = 0.5
"""Of pricing, as a share of the master's error."""
_REACH, _SEEDED_REACH = 100.0, 1.0
"""The second is for a root whose multipliers come from a good plan."""
_SLACKS, _BOXES = (0.03, 0.06, 0.12, 0.24), 10_000
"""For the bound that narrows a region: how far it may lie below the estimate, as a share of the gap, and its effort."""
_NEW_WEIGHT = 0.01
"""A column that the master has not seen yet ranks as if it had this weight."""


class CellGeneration(ColumnGeneration):
    cheap_proofs = True
    first_patience, look_every = 0.3, 3

    def __init__(self, context: Context, region: Region, start: Start, unit: float, precision: float) -> None:
        self._pricers = cast(list[CellPricer], context.pricers)
        super().__init__(context, region, start, unit, precision)
        self._rounds, self._reach = 0, _REACH
        self._queues = sum(len(group.queues) for group in region.groups)
        if self.estimate == -math.inf:
            self._reach = _SEEDED_REACH if start.multipliers[1:].all() else _REACH
            for pool in self.pools:
                level = pool.least(self.multipliers) + 0.03 * unit
                self._search(pool, pool.columns, self.multipliers, level, 0.01 * unit)
            self.estimate = -math.inf if self.lacks_columns else self.lagrangian(self.multipliers)

    def run_round(self, goal: float, patience: float, explore: bool = False) -> bool:
        context, centre = self._context, self.multipliers
        context.work["rounds"] += 1
        self._rounds += 1
        for pool in self.pools:
            pool.trim(int((_KEPT + self._rounds) * self._breadth(pool)), centre)
        doubt = abs((self.relaxed.value if self._rounds > 1 else goal) - self.estimate)
        near = 0.1 * max(doubt, 10 * self._precision) if doubt < math.inf else math.inf
        self._master = RestrictedMaster(
            context.rows, self.region, self.pools, centre, self._sizes(), self._reach, self._active, near
        )

        def wanted(value: float) -> float:
            doubt = min(value - self.estimate, max(self._unit, abs(value)))
            return CENTRALITY * max(self._enough(goal, patience, value), DOUBT * doubt)

        relaxed = self.relaxed = self._master.solve(wanted, context.budget)
        for pool, price in zip(self.pools, relaxed.prices, strict=True):
            starts = pool.mixed[np.argsort(-pool.weights)[: _STARTS * min(len(pool.group.queues), 4)]]
            self._search(pool, starts, relaxed.multipliers, price + relaxed.error, _TOLERANCE * relaxed.error)
        if context.budget.expired:  # The search was cut short, so its columns say little.
            return False
        before, found = self._move_centre(relaxed.multipliers)
        if self._activate(relaxed):
            return False
        enough = self._enough(goal, patience, relaxed.value)
        settled, held = relaxed.value - self.estimate <= enough, BREACH * relaxed.breach > enough
        if held and (settled or relaxed.value < goal - enough):
            self._reach = min(8 * self._reach, MOST_REACH)
        elif found <= before and BREACH * relaxed.breach < 0.2 * (relaxed.value - before):
            self._reach *= 0.4
        return settled and not held

    def narrowed(self, goal: float) -> Region:
        """Reduced-cost tightening: no queue of a better plan costs more than its least, plus what the bound lacks.

        A certificate would need a leaf for each part that is cut off, so it does without.
        """
        context, multipliers, bound = self._context, self.multipliers, None
        for slack in () if context.record else _SLACKS:
            lacking = goal - self.lagrangian(multipliers)
            if not 0 < lacking < self._unit or (bound := self.prove(multipliers, goal - (1 + slack) * lacking, _BOXES)):
                break
        if not bound:
            return self.region
        groups = []
        for pool, claim in zip(self.pools, bound.claims, strict=True):
            (kind, _, ranges), level = pool.group, claim + goal - bound.value
            weights, cheap = context.rows.kinds[kind].weights(multipliers), pool.entries @ multipliers < level
            ranges = self._pricers[kind].narrowed(weights, ranges, pool.columns[cheap], level)
            groups.append(pool.group._replace(ranges=ranges))
        return replace(self.region, groups=tuple(groups))

    def start(self) -> Start:
        columns: list[list[Floats]] = [[] for _ in self._pricers]
        for pool in self.pools:
            worth = np.full(len(pool.columns), -_NEW_WEIGHT)
            worth[: len(pool.weights)] = -pool.weights
            columns[pool.group.kind].append(pool.columns[worth.argsort()[: int(_KEPT * self._breadth(pool))]])
        joined = [np.concatenate(parts) for parts in columns]
        return Start(joined, joined, self.multipliers, self._rows_in_use(), self.estimate)

    def _first_pool(self, group: Group, start: Start) -> Pool:
        (kind, _, ranges), given = group, start.columns[group.kind]
        rows, pricer = self._context.rows.kinds[kind], self._pricers[kind]
        inside = pricer.admits(ranges, given)
        columns, others = given[inside], given[~inside]
        if len(others):
            nearest = others[np.argsort(outside(others, ranges))[:_KEPT]]
            moved = pricer.improve(rows.weights(self.multipliers), ranges, nearest, math.inf, self._precision, 0)
            columns = np.concatenate([columns, moved])
        if not len(columns):  # If any column fits, then one that carries as little as it may, on as much as it may.
            lightest = np.append(ranges[0, : pricer.movable], ranges[1, pricer.movable : rows.variables])
            columns = pricer.columns(lightest[None], ranges)
        no_rays, moves = np.empty((0, len(self.multipliers))), Moves(rows, pricer, ranges)
        return Pool(group, columns, rows.entries(columns), no_rays, [], moves, np.zeros(0), columns[:0])

    def _search(self, pool: Pool, starts: Floats, multipliers: Floats, level: float, tolerance: float) -> None:
        context, (kind, _, ranges), most = self._context, pool.group, int(_ADDED * self._breadth(pool))
        weights, tolerance = context.rows.kinds[kind].weights(multipliers), tolerance / self._queues
        found = self._pricers[kind].explore(weights, ranges, starts, level, tolerance, most, context.budget)
        context.work["boxes"] += found.boxes
        self._add(pool, found.columns)

    def _breadth(self, pool: Pool) -> float:
        """Cells must lie all over the ranges, which are wider for many queues, and for those of any capacity."""
        return min(len(pool.group.queues), 4) ** 0.4 * (1.7 if pool.moves and pool.moves.others_vary else 1.0)
