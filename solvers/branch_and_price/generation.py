"""One node's bound, by column generation: a linear program in HiGHS chooses among the queues that pricing finds."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from queuesplit.models.arrays import Floats, Integers
from queuesplit.solvers.branch_and_price.box_step import GROWTH, SHRINKAGE, BoxStep
from queuesplit.solvers.branch_and_price.instance import MasterProblem, equal_rows
from queuesplit.solvers.branch_and_price.linear_program import LinearProgram
from queuesplit.solvers.branch_and_price.pricing.knapsack.columns import Groups, Pool
from queuesplit.solvers.branch_and_price.pricing.knapsack.price import adapt, price
from queuesplit.solvers.branch_and_price.pricing.knapsack.workspace import MOST_DEPTH, Effort, Workspace
from queuesplit.solvers.branch_and_price.region import Region
from queuesplit.solvers.runtime.budget import Budget

# A step is good if the bound gains this share of what the master promised.
_GOOD_STEP = 0.4
# The box is widened at once if it holds less than this share of a gain that is worth having.
_NEGLIGIBLE = 0.1
# Pricing is exact to this share of what the bound can still gain, and adds neighbours within `_WINDOW` times that gain.
_TOLERANCE, _WINDOW = 0.02, 5.0
# A group of many queues needs columns from all over the plane, and one of few only the best.
_FEW = Effort(0.0, 0.0, slack=0.3, columns=6, coarse=math.inf, neighbours=16, boxes=20_000)
_MANY = _FEW._replace(columns=40, coarse=0.2, neighbours=4)
# In units of the objective: a bound that hints that there is no plan, and one at which the node needs a new unit.
_SUSPECT, _OUTGROWN = 30.0, 1e3
# How far the box may stretch for one multiplier: for one without a good first guess, and for the other types' then.
_UNGUESSED, _DISTURBED = 30.0, 4.0
# Boxes per round in a certificate. The record grows as needed, since a large array makes the kernels compile.
_FIRST_RECORDED, _MOST_RECORDED = 4000, 1_000_000


class Bound(NamedTuple):
    """A proved bound on a region, with what proves it."""

    value: float
    multipliers: Floats
    """The types', then the objective's weight, then the rows'. A weight of 0 proves that there is no plan."""
    group_of: Integers | None = None
    boxes: list[Floats] | None = None
    """Per group, the record of its pricing, if a certificate is wanted."""


@dataclass(eq=False)
class Relaxed:
    """The master's solution."""

    bound: Bound
    value: float
    columns: Pool
    """The most useful ones, with those in use first."""
    weights: Floats
    """Of the columns in use."""
    own: Floats
    members: list[list[int]]
    group_of: Integers


class Master:
    def __init__(self, instance: MasterProblem, budget: Budget, recorded: bool, report: Callable[[], None]) -> None:
        self._instance, self._budget, self._report = instance, budget, report
        n, k = len(instance.count), instance.problem.queues
        self._n, self._work = n, Workspace.of(n, k, (_FIRST_RECORDED + 2 * MOST_DEPTH * k) * recorded)
        self._lp = LinearProgram(instance, budget, k * (_MANY.columns + _FEW.neighbours))
        self.solver = self._lp.solver
        self._most_stretch = np.full(n + len(instance.rows.limits), _UNGUESSED)
        if instance.extension is None:
            self._most_stretch[:n][np.isinf(instance.type_wait)] = _DISTURBED if len(instance.limited) else 1.0
        self.rounds = self.boxes = 0

    def load(self, region: Region, given: Pool, source_of: Integers, centre: Floats, unit: float) -> None:
        """Start on a node. `unit` is the objective's size, and `centre` the multipliers to begin with."""
        instance, n = self._instance, self._n
        table = np.hstack([instance.traits, region.wait.T, region.capacity.T, *region.shares, region.served])
        self._members = equal_rows(table)
        heads = np.array([queues[0] for queues in self._members])
        self._group_of = np.empty(len(table), dtype=np.int64)
        for g, queues in enumerate(self._members):
            self._group_of[queues] = g
        served = region.served[heads]
        self._groups = Groups(
            np.array([len(queues) for queues in self._members], dtype=float),
            instance.class_of[heads],
            region.wait.take(heads, axis=1),
            region.capacity.take(heads, axis=1),
            region.shares.take(heads, axis=1),
            instance.count * ~served,
            instance.room[heads] - served @ instance.count,
            instance.utilization[heads],
        )
        self._weight, self._fresh = 1 / unit, True
        self._box = BoxStep(centre * (self._weight / centre[n]), n, self._most_stretch)
        self.best = Bound(-math.inf, self._box.centre)
        lp, (pi, mu) = self._lp, np.split(self._box.centre, [n])
        lp.reset(self._groups.size, self._weight)
        lp.confine(self._box)
        loads, terms, source = instance.loads, instance.rows.terms, source_of[heads]
        lp.take(adapt(loads, terms, pi, mu, self._groups, given, source, lp.pool, self._work, lp.entries))

    def generate(self, goal: float, gap: float, patience: float, rounds: int) -> bool:
        """Generate columns until the bound reaches `goal`, or is within `gap` of the master's value.

        It also stops once the bound can gain only the share `patience` of what the goal would still lack.
        Returns False if it ran out of `rounds` instead.
        """
        lp, goal, gap, best = self._lp, goal * self._weight, gap * self._weight, self.best.value * self._weight
        point, value, suspect = self._box.centre, math.inf, max(_SUSPECT, 2 * best)
        for _ in range(rounds):
            if not self._fresh:  # The first round prices the centre itself.
                if not lp.solve():
                    # The box may hold no multipliers at which the user's variables stay finite.
                    if best == -math.inf and self._instance.rows.own.size and self._resize(30):
                        continue
                    return True
                point, value = lp.multipliers(), lp.value()
                lacking = goal - value if goal < math.inf else 0.01 * abs(value)
                if value - best < max(gap, patience * lacking):
                    if not lp.needs_box():
                        return True
                    # A small gain is taken first, since the master's model of a wider box is poor.
                    if value - best < max(gap, _NEGLIGIBLE * patience * lacking):
                        if self._resize(4):
                            continue
                        return True
                lp.prune()
            tolerance = max(0.3 * gap, _TOLERANCE * min(value - best, goal - best, 1 + max(best, 0)))
            moving = self._round(point, value, tolerance)
            best, self._fresh = self.best.value * self._weight, False
            self._report()
            if not moving or best >= goal or self._budget.expired:
                return True
            if best > suspect:
                suspect = 4 * best
                if self._refuted(best) or best > _OUTGROWN:
                    return True
        return False

    def relaxed(self) -> Relaxed | None:
        """The master's solution, or None if HiGHS has none."""
        if not self._lp.solve():
            return None
        columns, weights, own = self._lp.solution()
        return Relaxed(self.best, self._lp.value() / self._weight, columns, weights, own, self._members, self._group_of)

    def _round(self, point: Floats, value: float, tolerance: float) -> bool:
        """Price at the master's multipliers, and move the box. Returns whether the next round can differ."""
        (bound, end), best = self._price(point, tolerance), self.best.value * self._weight
        found, pressed = end > self._lp.end, self._box.presses(point)
        good = pressed and bound - best > _GOOD_STEP * (value - best) and self._lp.needs_box()
        self._lp.take(end)
        if bound > best:
            if best == -math.inf:
                self._box.restart()
            self._box.centre = point
            self.best = Bound(bound / self._weight, point, self._group_of, self._recorded())
            self._resize(GROWTH if good else 1)
        elif found and pressed:
            self._resize(SHRINKAGE)
        return bound > best or found or self._fresh or (self._lp.needs_box() and self._resize(4))

    def _price(self, point: Floats, tolerance: float) -> tuple[float, int]:
        """The Lagrangian bound at these multipliers, and the pool's end with the new columns."""
        lp, size, pi, mu = self._lp, self._groups.size, point[: self._n], point[self._n :]
        tolerance /= len(self._group_of)
        effort = Effort(tolerance, tolerance * _WINDOW / _TOLERANCE, *(_MANY if size.max() > 3 else _FEW)[2:])
        loads, terms = self._instance.loads, self._instance.rows.terms
        end, boxes = price(loads, terms, pi, mu, self._groups, effort, lp.pool, lp.end, self._work, lp.entries)
        if 0 < (rows := len(self._work.record)) < min(boxes + 2 * MOST_DEPTH * len(size), _MOST_RECORDED):
            self._work = self._work._replace(record=np.zeros((4 * rows, 6)))
            return self._price(point, tolerance * len(self._group_of))
        self.rounds, self.boxes = self.rounds + 1, self.boxes + boxes
        return self._constant(point) + float(size @ self._work.bounds[: len(size)]), end

    def _refuted(self, best: float) -> bool:
        """Farkas' lemma: a positive bound without the objective proves that the region holds no plan."""
        ray = self._box.centre.copy()
        ray[self._n] = 0.0
        if self._price(ray, _TOLERANCE * best)[0] > 1e-11 * np.abs(ray).sum():
            self.best = Bound(math.inf, ray, self._group_of, self._recorded())
        return self.best.value == math.inf

    def _resize(self, factor: float) -> bool:
        growing = self._box.resize(factor)
        self._lp.confine(self._box)
        return growing

    def _constant(self, point: Floats) -> float:
        """The Lagrangian without the queues. Each of the user's variables sits at its cheaper end."""
        rows, mu = self._instance.rows, point[self._n :]
        value = point[: self._n].sum() - mu @ rows.limits - 1e-14 * np.abs(point).sum()
        if rows.own.size:
            costs = mu @ rows.own
            ends = np.where(costs > 0, *rows.own_range)
            # Towards an infinite end the multipliers must make the cost vanish, as the master's do but for rounding.
            counted = (costs != 0) & (np.isfinite(ends) | (np.abs(costs) > 1e-11 * (mu @ np.abs(rows.own))))
            value += costs[counted] @ ends[counted]
        return float(value)

    def _recorded(self) -> list[Floats] | None:
        record, ends = self._work.record, self._work.ends[: len(self._members)].astype(int)
        return np.split(record[: ends[-1]].copy(), ends[:-1]) if len(record) else None
