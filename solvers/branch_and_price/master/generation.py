"""Column generation on one node.

Heuristics find the columns. Exact pricing runs only to prove a bound, and only to within the slack that the bound has.
"""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from queuesplit.models.arrays import Floats, Mask
from queuesplit.solvers.branch_and_price.master.region import Group, Region
from queuesplit.solvers.branch_and_price.master.restricted import Pool, Relaxed, RestrictedMaster
from queuesplit.solvers.branch_and_price.master.rows import Rows
from queuesplit.solvers.branch_and_price.pricing.pricer import Pricer
from queuesplit.solvers.runtime.budget import Budget

PATIENCE = 0.3
"""A node is split once its bound can gain only this share of what it lacks."""
CENTRALITY, DOUBT = 0.3, 0.3
"""The master is solved to the first share of what matters, which is the second share of what is still in doubt."""
_MARGIN = 0.4
"""A proof is tried once the estimate has passed the goal by this share of the master's lead over the goal."""
_USUAL_REACH, MOST_REACH, _LARGEST_STEP = 0.3, 1e6, 1e9
"""The reach is the bundle method's step size. It grows after a step that gains as promised, and falls after a loss."""
BREACH = 0.3
"""The share of the price of broken rows that a longer reach may gain."""
_STARTS, _NEIGHBOURS = 4, 12
"""Of a search for columns: so many of each sort of start, and so many neighbours of the best column."""
_POOL_SIZE, _MOST_MISSED = 30, 60
_EXPLORED_BOXES, _BOXES_PER_ROUND = 300, 500
_LAZY_ROWS = 40
"""With more inequalities than this, each enters the master only once it is broken."""


class Bound(NamedTuple):
    """A proved bound on a region, with what proves it."""

    value: float
    multipliers: Floats
    """The first is the objective's weight. With 0 they prove that the region holds no plan."""
    groups: tuple[Group, ...]
    claims: list[float]
    """Per group, a cost that none of its columns is below."""
    evidence: list[Any]


class Start(NamedTuple):
    """What a node begins with."""

    columns: list[Floats]
    """Per kind."""
    used: list[Floats]
    """Those of them that were in use. If they lie outside the node's ranges, they are moved in."""
    multipliers: Floats
    active: Mask
    estimate: float = -math.inf
    reach: float = 1.0


@dataclass(eq=False)
class Context:
    """What all nodes share."""

    rows: Rows
    pricers: Sequence[Pricer]
    record: bool
    budget: Budget
    work: Counter[str]
    random: np.random.Generator

    @property
    def effort(self) -> float:
        """About the time spent, in rounds. Unlike a clock's, it is the same in every run."""
        return self.work["rounds"] + self.work["boxes"] / _BOXES_PER_ROUND

    @cached_property
    def first_rows(self) -> Mask:
        equations = self.rows.equations
        return equations.copy() if (~equations).sum() > _LAZY_ROWS else np.isfinite(self.rows.limits).any(axis=0)


class ColumnGeneration:
    cheap_proofs = False
    """Whether each node is worth a proof before it is split."""
    first_patience, look_every = 0.02, 10
    """At the root: the patience, and the rounds between two looks for a plan."""

    def __init__(self, context: Context, region: Region, start: Start, unit: float, precision: float) -> None:
        """`unit` is the objective's size, and `precision` the least difference in it that matters."""
        self._context, self.region, self._unit, self._precision = context, region, unit, precision
        self.multipliers, self._active = start.multipliers, start.active.copy()
        """The best so far, which are the master's centre."""
        self.estimate = start.estimate
        """The Lagrangian at `multipliers` if no column is cheaper than those known. It is no proof."""
        self._reach = start.reach
        self.pools = [self._first_pool(group, start) for group in region.groups]
        self._missed = [pool.columns[:0] for pool in self.pools]
        """Per pool, the columns that only exact pricing found. They stay, or the same proofs would fail again."""
        self._doubt = math.inf
        self.out_of_boxes = False
        """Whether the last proof failed for that alone."""
        self.relaxed: Relaxed
        self._master: RestrictedMaster
        self._order = list(range(len(self.pools)))

    def run_round(self, goal: float, patience: float, explore: bool = False) -> bool:
        """Solve the master, and look for columns. Returns whether more rounds would gain too little."""
        context, centre = self._context, self.multipliers
        context.work["rounds"] += 1
        for pool, missed in zip(self.pools, self._missed, strict=True):
            count = len(pool.columns)
            pool.trim((_POOL_SIZE + 3 * int(self._active.sum())) * min(len(pool.group.queues), 3) + len(missed), centre)
            if len(pool.columns) < count:
                self._add(pool, missed[~np.isin(missed.sum(axis=1), pool.columns.sum(axis=1))])
        self._master = RestrictedMaster(
            context.rows, self.region, self.pools, centre, self._sizes(), self._reach, self._active
        )

        def enough(value: float) -> float:
            return self._enough(goal, patience, value)

        def wanted(value: float) -> float:
            doubt = min(value - self.estimate, max(self._unit, abs(value)), 5 * max(self._doubt, enough(value)))
            return CENTRALITY * max(enough(value), DOUBT * doubt)

        relaxed = self.relaxed = self._master.solve(wanted, context.budget)
        promised = self.lagrangian(relaxed.multipliers)
        self._improve(relaxed)
        if explore and self._reach > 5 * _USUAL_REACH and relaxed.breach > 0.1 * self._unit:
            self._explore(relaxed)
        before, found = self._move_centre(relaxed.multipliers)
        self._doubt = relaxed.value - self.estimate
        if self._activate(relaxed):
            return False
        small = enough(relaxed.value)
        settled, held = relaxed.value - self.estimate <= small, BREACH * relaxed.breach > small
        if held and (settled or promised - found <= 0.5 * max(promised - before, 0.0) < math.inf):
            self._reach = min(2 * self._reach, MOST_REACH)
        elif before - found > relaxed.value - before:
            self._reach = max(0.6 * self._reach, 1e-6)
        return settled and not held

    @property
    def lacks_columns(self) -> bool:
        """Then only exact pricing can find that group one, or show that it has none of use."""
        return not all(len(pool.columns) for pool in self.pools)

    def worth_proving(self, goal: float) -> bool:
        lead = min(max(self.relaxed.value - goal, 0.0), 0.05 * self._unit)
        return self.lacks_columns or self.estimate - goal > _MARGIN * lead

    def refine(self, error: float) -> Relaxed:
        """The master's solution to this error, so that its weights tell which columns are in use."""
        rows, relaxed = self._context.rows, self._master.solve(lambda _: error, self._context.budget)
        if not rows.form.shared.integer.any():
            return relaxed
        tolerance = min(10 * relaxed.error / self._unit, 1e-3)
        return relaxed._replace(shared=rows.rounded(relaxed.shared, self._activity(relaxed), tolerance))

    def prove(self, multipliers: Floats, goal: float, most: int) -> Bound | None:
        """A bound of at least `goal`, by exact pricing. If it fails, any columns that were in the way are added."""
        context, pools, self.out_of_boxes = self._context, self.pools, False
        constant = context.rows.constant(multipliers, self.region.shared)
        sizes = np.array([len(pool.group.queues) for pool in pools])
        # A group without columns is asked for just enough.
        least = np.array([pool.least(multipliers) for pool in pools])
        known = constant + sizes @ np.where(least < 1e9, least, 0.0)
        least = np.where(least < 1e9, least, 2 * max(goal - known, 0.0) + self._unit)
        slack = (constant + sizes @ least - goal) / max(sizes.sum(), 1)
        if not slack > 0:
            return None
        claims, evidence = (least - 0.999 * slack).tolist(), [None] * len(pools)
        for g in list(self._order):
            kind, _, ranges = pools[g].group
            pricer, weights = context.pricers[kind], context.rows.kinds[kind].weights(multipliers)
            level = claims[g] + 0.05 * slack
            priced = pricer.price(weights, ranges, claims[g], level, most, context.budget, context.record)
            context.work["boxes"] += priced.boxes
            evidence[g] = priced.evidence
            if priced.bound < claims[g]:
                self.out_of_boxes = priced.boxes >= most and not len(priced.columns)
                near = pricer.improve(weights, ranges, priced.columns, least[g], 0.01 * slack, _NEIGHBOURS)
                self._add(pools[g], np.concatenate([priced.columns, near]))
                cheapest = near[np.argsort(context.rows.kinds[kind].entries(near) @ multipliers)[:_STARTS]]
                self._missed[g] = np.concatenate([cheapest, self._missed[g]])[:_MOST_MISSED]
                self.estimate = min(self.estimate, self.lagrangian(self.multipliers))
                self._order.insert(0, self._order.pop(self._order.index(g)))
                return None
        value = constant + float(sizes @ claims) if multipliers[0] else math.inf
        return Bound(value, multipliers, self.region.groups, claims, evidence)

    def refute(self, most: int) -> Bound | None:
        """Farkas' lemma: a positive bound without the objective proves that the region holds no plan."""
        rows, ray, relaxed = self._context.rows, np.append(0.0, self.multipliers[1:]), self.relaxed
        endless = np.isinf(rows.shared_costs(ray, self.region.shared))
        ray[rows.shared[endless].any(axis=0)] = 0.0
        estimate = min(self.lagrangian(ray), np.abs(ray).sum() + self._unit)
        promising = relaxed.breach > 10 * self._unit or estimate > relaxed.value - self.estimate
        return self.prove(ray, 0.1 * estimate, most) if promising and estimate > 1e-9 * np.abs(ray).sum() else None

    def refute_a_group(self, most: int) -> Bound | None:
        """With no multipliers every column costs 0, so a positive bound proves that a group has none."""
        return self.prove(np.zeros_like(self.multipliers), 0.1 * self._unit, most) if self.lacks_columns else None

    def narrowed(self, goal: float) -> Region:
        """The region, less parts in which no plan is below the goal."""
        return self.region

    def start(self) -> Start:
        """For the nodes below this one."""
        kinds, most = self._context.rows.kinds, 20 + 2 * int(self._active.sum())
        columns: list[list[Floats]] = [[] for _ in kinds]
        used: list[list[Floats]] = [[] for _ in kinds]
        for pool in self.pools:
            cheapest = np.argsort(pool.entries @ self.multipliers)[: most * len(pool.group.queues)]
            columns[pool.group.kind].append(pool.columns[cheapest])
            used[pool.group.kind].append(pool.columns[: len(pool.weights)][pool.weights > 0.02])
        return Start(
            [*map(np.concatenate, columns)],
            [*map(np.concatenate, used)],
            self.multipliers,
            self._rows_in_use(),
            self.estimate,
            max(min(self._reach, 10 * _USUAL_REACH), self._reach / 8, _USUAL_REACH),
        )

    def _move_centre(self, multipliers: Floats) -> tuple[float, float]:
        """Take the multipliers if they are better. Returns the Lagrangian at the old centre, and at them."""
        before, found = min(self.estimate, self.lagrangian(self.multipliers)), self.lagrangian(multipliers)
        self.estimate = before
        if before < found < math.inf:
            self.multipliers, self.estimate = multipliers, found
        return before, found

    def _enough(self, goal: float, patience: float, value: float) -> float:
        """A gain in the bound that is not worth more rounds."""
        lacking = min(abs(goal - value), 0.1 * max(self._unit, abs(value)))
        return max(patience * lacking, 0.1 * self._precision)

    def _rows_in_use(self) -> Mask:
        if (first := self._context.first_rows)[1:].all():
            return first
        return first | (np.abs(self.multipliers) > 1e-3 * np.abs(self.multipliers).mean())

    def _first_pool(self, group: Group, start: Start) -> Pool:
        rows, pricer = self._context.rows.kinds[group.kind], self._context.pricers[group.kind]
        given, used = start.columns[group.kind], start.used[group.kind]
        columns = given[outside(given, group.ranges) <= 1e-6]
        pool = Pool(group, columns, rows.entries(columns), *rows.rays(group.ranges), None, np.zeros(0), columns[:0])
        distance = outside(used, group.ranges)
        nearest = [p for p in np.argsort(distance) if distance[p] > 1e-6][: 2 * _STARTS]
        moved = pricer.improve(
            rows.weights(self.multipliers), group.ranges, used[nearest], math.inf, self._precision, 0
        )
        lowest = pricer.columns(group.ranges[:1, : rows.variables].clip(min=0.0), group.ranges)
        self._add(pool, np.concatenate([moved, lowest]))
        return pool

    def _improve(self, relaxed: Relaxed) -> None:
        context = self._context
        for pool, missed, price in zip(self.pools, self._missed, relaxed.prices, strict=True):
            kind, queues, ranges = pool.group
            chance = pool.weights * context.random.uniform(0.1, 1, len(pool.weights))
            starts = pool.columns[np.argsort(-chance)[: _STARTS + 2 * len(queues) - 2]]
            others = (some[context.random.permutation(len(some))[:_STARTS]] for some in (pool.columns, missed))
            starts = np.concatenate([starts, *others])
            weights, precision = context.rows.kinds[kind].weights(relaxed.multipliers), 0.01 * relaxed.error
            level = price + relaxed.error
            found = context.pricers[kind].improve(weights, ranges, starts, level, precision, _NEIGHBOURS)
            self._add(pool, found)

    def _explore(self, relaxed: Relaxed) -> None:
        """While rows stay broken, the columns that mend them may be far from all that are known. Search briefly."""
        context = self._context
        for pool, price in zip(self.pools, relaxed.prices, strict=True):
            kind, _, ranges = pool.group
            pricer, weights = context.pricers[kind], context.rows.kinds[kind].weights(relaxed.multipliers)
            level = min(pool.least(relaxed.multipliers), price) - 0.03 * relaxed.breach
            priced = pricer.price(weights, ranges, level - relaxed.error, level, _EXPLORED_BOXES, context.budget, False)
            context.work["boxes"] += priced.boxes
            self._add(pool, pricer.improve(weights, ranges, priced.columns, price, 0.01 * relaxed.error, _NEIGHBOURS))

    def _add(self, pool: Pool, columns: Floats) -> None:
        entries = self._context.rows.kinds[pool.group.kind].entries(columns)
        usable = np.abs(entries).max(axis=1, initial=0.0) < 1e30
        pool.add(columns[usable], entries[usable])

    def _activate(self, relaxed: Relaxed) -> bool:
        """Let in the rows that the solution breaks. Returns whether there were any."""
        rows = self._context.rows
        if self._active[1:].all():
            return False
        activity = self._activity(relaxed)
        broken = ~self._active & ((activity < rows.limits[0] - 1e-7) | (activity > rows.limits[1] + 1e-7))
        self._active = self._active | broken
        return bool(broken.any())

    def _activity(self, relaxed: Relaxed) -> Floats:
        rows = self._context.rows
        activity = relaxed.shared @ rows.shared
        for pool, along in zip(self.pools, relaxed.rays, strict=True):
            activity += pool.weights @ rows.kinds[pool.group.kind].entries(pool.mixed) + along @ pool.rays
        return activity

    def lagrangian(self, multipliers: Floats) -> float:
        constant = self._context.rows.constant(multipliers, self.region.shared)
        if constant == -math.inf:
            return constant
        return constant + sum(len(pool.group.queues) * pool.least(multipliers) for pool in self.pools)

    def _sizes(self) -> Floats:
        sizes = np.abs(self.multipliers)
        typical = max(float(sizes[1:].sum()), self._unit) / max(int(self._active.sum()) - 1, 1)
        return np.minimum(sizes + typical, _LARGEST_STEP / self._reach)


def outside(columns: Floats, ranges: Floats) -> Floats:
    """For each column, the greatest fraction by which a coordinate passes its range."""
    nearest = np.clip(columns, *ranges)
    return (np.abs(columns - nearest) / (np.abs(columns) + np.abs(nearest) + 1e-9)).max(axis=1, initial=0.0)
