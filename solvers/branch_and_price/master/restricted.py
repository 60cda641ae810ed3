"""The restricted master: a linear program that mixes the columns known so far, with its multipliers near a centre.

This is a step of the proximal bundle method. A row may be broken at a quadratic price, so there is always a solution.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from queuesplit.models.arrays import Floats, Mask
from queuesplit.solvers.branch_and_price.master.interior import InteriorPoint
from queuesplit.solvers.branch_and_price.master.region import Group, Region
from queuesplit.solvers.branch_and_price.master.rows import Rows

_FAR = 1e5
"""Stands in for an infinite bound. Only the multipliers are taken from here, so no proof rests on it."""


@dataclass(eq=False)
class Pool:
    """A group's columns."""

    group: Group
    columns: Floats
    entries: Floats
    rays: Floats
    ray_sources: list[tuple[int, bool]]
    weights: Floats
    """In the last solution, of the columns that there were then."""

    def add(self, columns: Floats, entries: Floats) -> None:
        self.columns, self.entries = np.concatenate([self.columns, columns]), np.concatenate([self.entries, entries])

    def trim(self, most: int, centre: Floats) -> None:
        """If the last solution had more columns than this, drop those that it used least."""
        if (known := len(self.weights)) > most:
            worth = self.weights.copy()
            worth[(self.entries[:known] @ centre).argmin()] = math.inf
            used = np.argsort(-worth)[: 3 * most // 4]
            kept = np.concatenate([used, np.arange(known, len(self.columns))])
            self.columns, self.entries, self.weights = self.columns[kept], self.entries[kept], self.weights[used]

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
    activity: Floats


class RestrictedMaster:
    def __init__(
        self, rows: Rows, region: Region, pools: list[Pool], centre: Floats, sizes: Floats, reach: float, active: Mask
    ) -> None:
        """Only the `active` rows are in the program. A row broken by 1 moves its multiplier by `reach` × its size."""
        self._rows, self._pools, self._centre = rows, pools, np.where(active, centre, 0.0)
        self._held = held = np.flatnonzero(active)[1:]
        self._reach = reach
        count, size = len(held), min(reach, 1.0) * float(sizes[held].mean() if len(held) else 1.0)
        low, high = np.clip(region.shared, region.shared[1].clip(max=0) - _FAR, region.shared[0].clip(min=0) + _FAR)
        # A shared variable is counted from its nearer end, which keeps its digits.
        from_top = np.abs(high) < np.abs(low)
        self._origin, self._direction = np.where(from_top, high, low), np.where(from_top, -1.0, 1.0) * (high > low)
        at_most = np.isfinite(rows.limits[1, held])
        limits = np.where(at_most, rows.limits[1, held], rows.limits[0, held]) - self._origin @ rows.shared[:, held]
        slack = rows.limits[1, held] - rows.limits[0, held]

        others = np.concatenate([rows.shared * self._direction[:, None], *(pool.rays for pool in pools)])
        slacks = np.eye(count)[slack > 0] * np.where(at_most, 1.0, -1.0)
        costs = [pool.entries @ self._centre for pool in pools]
        # A group may also go without a column, at a price above that of any that is of use.
        dear = 10 * float(max(reach, 1.0) * sizes[held].sum() + size)
        self._floors = np.array([min(cost.min(initial=math.inf), dear + np.abs(self._centre).sum()) for cost in costs])
        self._kept = [cost < floor + 1e3 * dear for cost, floor in zip(costs, self._floors, strict=True)]
        blocks = [pool.entries[kept][:, held] for pool, kept in zip(pools, self._kept, strict=True)]
        self._ends = np.cumsum([0, *map(len, blocks), len(others), len(slacks), len(pools)])
        matrix = np.zeros((self._ends[-1], count + len(pools)))
        matrix[: self._ends[-2], :count] = np.concatenate([*blocks, others[:, held], slacks])
        for g in range(len(pools)):
            matrix[self._ends[g] : self._ends[g + 1], count + g] = matrix[self._ends[-2] + g, count + g] = 1.0
        columns = (cost[kept] - floor for cost, kept, floor in zip(costs, self._kept, self._floors, strict=True))
        cost = [*columns, others @ self._centre, slacks @ self._centre[held], [dear] * len(pools)]
        top = np.full(len(matrix), math.inf)
        first = self._ends[len(pools)]
        top[first : first + len(others)] = _FAR
        top[first : first + len(low)] = np.where(high > low, high - low, 1.0)
        top[first + len(others) : self._ends[-2]] = slack[slack > 0]
        queues = np.array([len(pool.group.queues) for pool in pools], dtype=float)
        self._constant = queues @ self._floors - self._centre[held] @ limits
        self._constant += self._origin @ rows.shared[:, 0] + rows.form.offset
        self._dear = dear
        target, stiffness = np.append(limits, queues), np.append(1 / (reach * sizes[held]), np.zeros(len(pools)))
        self._solver = InteriorPoint(matrix, np.concatenate(cost), top, target, stiffness, size)

    def solve(self, wanted: Callable[[float], float]) -> Relaxed:
        """Go on until the error is at most what is `wanted` at the present value."""
        solver, pools, count = self._solver, self._pools, len(self._held)
        while solver.error > (error := wanted(solver.value + self._constant) if solver.error < math.inf else 0.0):
            if not solver.step(error):
                break
        *mixed, others, _, absent = np.split(solver.x, self._ends[1:-1])
        shared = self._origin + self._direction * others[: len(self._origin)]
        rays = np.split(others[len(shared) :], np.cumsum([len(pool.rays) for pool in pools])[:-1])
        activity = shared @ self._rows.shared
        for pool, kept, weights, along in zip(pools, self._kept, mixed, rays, strict=False):
            pool.weights = np.zeros(len(kept))
            pool.weights[kept] = weights
            activity = activity + weights @ pool.entries[: len(kept)][kept] + along @ pool.rays
        multipliers = self._centre.copy()
        multipliers[self._held] -= solver.y[:count]
        breach = np.abs(solver.y[:count]).sum() / self._reach + absent.sum() * self._dear
        value, prices = solver.value + self._constant, self._floors + solver.y[count:]
        return Relaxed(value, solver.error, self._rows.feasible(multipliers), prices, shared, rays, breach, activity)
