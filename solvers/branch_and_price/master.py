"""One node's bound, by column generation: a linear program in HiGHS chooses among the queues that pricing finds."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import highspy
import numpy as np

from queuesplit.models.arrays import Floats, Integers
from queuesplit.solvers.branch_and_price.columns import Entries, Groups, Pool
from queuesplit.solvers.branch_and_price.instance import MasterProblem, equal_rows
from queuesplit.solvers.branch_and_price.pricing import Effort, Workspace, adapt, price
from queuesplit.solvers.branch_and_price.region import Region
from queuesplit.solvers.budget import Budget

_OPTIONS: dict[str, Any] = {
    "output_flag": False,
    "presolve": "off",
    "simplex_strategy": 4,  # primal, since new columns leave the basis feasible
    "primal_feasibility_tolerance": 1e-9,
    "dual_feasibility_tolerance": 1e-9,
    "small_matrix_value": 1e-12,
}
# The box step: multipliers stay within this share of the centre's, at the root and below it. The box grows after a
# good step to its edge, and shrinks after a bad one.
_ROOT_RADIUS, _RADIUS, _GROWTH, _SHRINKAGE = 0.05, 0.05, 2.5, 0.7
# A multiplier near 0 may move by the radius times this share of the types' mean.
_FLOOR = 0.03
# With more types the box starts smaller, since a wide one costs many pivots for a poor step.
_FEW_TYPES = 40
# A step is good if the bound gains this share of what the master promised.
_GOOD_STEP = 0.4
# Pricing is exact to this share of what the bound can still gain, and adds neighbours within `_WINDOW` times that gain.
_TOLERANCE, _WINDOW = 0.02, 5.0
# A group of many queues needs columns from all over the plane, and one of few only the best.
_FEW = Effort(0.0, 0.0, slack=0.3, columns=6, coarse=math.inf, neighbours=16, boxes=20_000)
_MANY = _FEW._replace(columns=40, coarse=0.2, neighbours=4)
# Columns per row: those that a child inherits, and the most that a master keeps.
_INHERITED, _KEPT = 4, 8
# In units of the objective: a group's cost for having no column; a bound that hints that there is no plan; and one
# at which the node needs a new unit.
_PENALTY, _SUSPECT, _OUTGROWN = 1e5, 30.0, 1e3
# A multiplier that keeps pressing on one side of the box gets this much more room each round, up to a limit.
_STEERING, _MOST_STRETCH = 1.4, 30.0
_MOST_RECORDED = 1_000_000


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
        self._n, self._rows = n, len(instance.rows.limits) - 1
        self._lp: Any = highspy.Highs()
        for option, value in _OPTIONS.items():
            self._lp.setOptionValue(option, value)
        self.solver = f"HiGHS {self._lp.version()}"
        self._work = Workspace.of(n, k, _MOST_RECORDED * recorded)
        self._burst = _MANY.columns * (1 + _MANY.neighbours)
        """The most new columns of one group in one round."""
        self._most = 8 * (n + self._rows + k) + self._burst * (k + 1)
        self._pool = _empty_pool(self._most, n)
        size = self._most * (n + self._rows + 1)
        self._out = Entries(
            np.zeros(self._most), np.zeros(self._most + 1, np.int32), np.zeros(size, np.int32), np.zeros(size)
        )
        self._zeros, self._infs = np.zeros(self._most), np.full(self._most, math.inf)
        self._boxed = np.delete(np.arange(n + 1 + self._rows), n)
        # The first multipliers are good where no row prices a wait. There, room only adds noise and pivots.
        self._most_stretch = np.full(n + 1 + self._rows, _MOST_STRETCH)
        if instance.extension is None:
            self._most_stretch[np.flatnonzero(np.isinf(instance.type_wait))] = (
                _STEERING**4 if len(instance.limited) else 1.0
            )
        self.rounds = self.boxes = 0
        self._tried = False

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
        self._weight, self._radius = 1 / unit, _RADIUS if source_of[0] >= 0 else _ROOT_RADIUS
        self._radius *= min(1.0, _FEW_TYPES / n)
        self._centre = centre * (self._weight / centre[n])
        self._stretch, self._side = np.ones(len(centre)), np.zeros(len(centre))
        self.best = Bound(-math.inf, self._centre)
        self._reset()
        loads, terms, pi, mu = self._priced(self._centre)
        source = source_of[heads]
        self._take(adapt(loads, terms, pi, mu, self._groups, given, source, self._pool, self._work, self._out))

    def generate(self, goal: float, gap: float, patience: float, rounds: int) -> bool:
        """Generate columns until the bound reaches `goal`, or is within `gap` of the master's value.

        It also stops once the bound can gain only the share `patience` of what the goal would still lack.
        Returns False if it ran out of `rounds` instead.
        """
        goal, gap, best = goal * self._weight, gap * self._weight, self.best.value * self._weight
        point, value, suspect = self._centre, math.inf, max(_SUSPECT, 2 * best)
        for _ in range(rounds):
            if self._tried:  # The first round prices the centre itself.
                if not self._solve():
                    # The box may hold no multipliers at which the user's variables stay finite.
                    if best == -math.inf and self._instance.rows.own.size and self._resize(30):
                        continue
                    break
                point, value = self._duals(), self._value()
                if value - best < max(gap, patience * (goal - value if goal < math.inf else 0.01 * abs(value))):
                    if self._leans() and self._resize(4):
                        continue
                    break
                self._prune()
            bound, end = self._price(
                point, max(0.3 * gap, _TOLERANCE * min(value - best, goal - best, 1 + max(best, 0)))
            )
            found, confined, self._tried = end > self._end, self._confined(point), True
            self._take(end)
            if confined:
                self._steer(point)
            if bound > best:
                self._radius = min(self._radius, _ROOT_RADIUS) if best == -math.inf else self._radius
                grow = confined and bound - best > _GOOD_STEP * (value - best)
                best, self._centre = bound, point
                self.best = Bound(bound / self._weight, point, self._group_of, self._recorded())
                self._resize(_GROWTH if grow else 1)
            elif found and confined:
                self._resize(_SHRINKAGE)
            elif not (found or value == math.inf or (self._leans() and self._resize(4))):
                break
            self._report()
            if best >= goal or self._budget.expired:
                break
            if best > suspect:
                suspect = 4 * best
                if self._refuted(best) or best > _OUTGROWN:
                    break
        else:
            return False
        return True

    def _price(self, point: Floats, tolerance: float) -> tuple[float, int]:
        """The Lagrangian bound at these multipliers, and the pool's end with the new columns."""
        size = self._groups.size
        tolerance /= len(self._group_of)
        effort = Effort(tolerance, tolerance * _WINDOW / _TOLERANCE, *(_MANY if size.max() > 3 else _FEW)[2:])
        end, boxes = price(*self._priced(point), self._groups, effort, self._pool, self._end, self._work, self._out)
        self.rounds, self.boxes = self.rounds + 1, self.boxes + boxes
        return self._constant(point) + float(size @ self._work.results[0, : len(size)]), end

    def _refuted(self, best: float) -> bool:
        """Farkas' lemma: a positive bound without the objective proves that the region holds no plan."""
        ray = self._centre.copy()
        ray[self._n] = 0.0
        if self._solve():
            self._prune()
        if self._price(ray, _TOLERANCE * best)[0] > 1e-11 * np.abs(ray).sum():
            self.best = Bound(math.inf, ray, self._group_of, self._recorded())
        return self.best.value == math.inf

    def _resize(self, factor: float) -> bool:
        """Set the artificial variables' costs, which keep the multipliers within a box around the centre."""
        self._radius = min(max(self._radius * factor, 1e-6), 1e9)
        centre, n = np.abs(self._centre), self._n
        centre[n] = 0.0
        reach = self._radius * self._stretch * (centre + (_FLOOR * centre[:n].mean() + 1e-3 / n))
        self._box = self._centre - reach, self._centre + reach
        costs = np.concatenate([self._box[1][self._boxed], -self._box[0][self._boxed]])
        self._lp.changeColsCost(len(costs), self._artificial, costs)
        return self._radius < 1e9

    def _steer(self, point: Floats) -> None:
        low, high = self._box
        side = np.trunc(1.0001 * (2 * point - low - high) / (high - low))
        self._stretch = np.clip(self._stretch * _STEERING ** (side * self._side), 1.0, self._most_stretch)
        self._side = side

    def _leans(self) -> bool:
        """Whether the master's solution needs the box's artificial variables."""
        return sum(self._lp.getSolution().col_value[self._artificial[0] : self._artificial[-1] + 1]) > 1e-9

    def _confined(self, duals: Floats) -> bool:
        low, high = self._box
        return bool((np.abs(2 * duals - low - high) > 0.9999 * (high - low)).any())

    def relaxed(self) -> Relaxed | None:
        """The master's solution, or None if HiGHS has none."""
        if not self._solve():
            return None
        solution, own = self._lp.getSolution(), self._instance.rows.own.shape[1]
        values, costs = np.array(solution.col_value), np.array(solution.col_dual)[self._fixed :]
        weights = values[self._fixed :]
        used = weights > 1e-9
        kept = np.argsort(np.where(used, -1.0, costs), kind="stable")[
            : _INHERITED * (self._n + self._rows + len(self._members))
        ]
        return Relaxed(
            self.best,
            self._value() / self._weight,
            Pool._make(field[kept] for field in self._pool),
            weights[kept[: used.sum()]],
            values[:own],
            self._members,
            self._group_of,
        )

    def _reset(self) -> None:
        """A master with the user's variables, two artificial ones for each row, and one for each group."""
        lp, n, size, rows = self._lp, self._n, self._groups.size, self._instance.rows
        exact = self._instance.extension is not None  # Else routing too much never pays, and π ≥ 0 is steadier.
        low = np.concatenate([np.ones(n), np.full(self._rows, -math.inf), size])
        high = np.concatenate([np.full(n, 1.0 if exact else math.inf), rows.limits[1:], size])
        lp.clearModel()
        none = np.zeros(0, np.int32)
        lp.addRows(len(low), low, high, 0, none, none, self._zeros[:0])
        for variable, (cost, *column) in enumerate(rows.own.T):
            places = np.arange(n, n + self._rows, dtype=np.int32)
            lp.addCol(cost * self._weight, *rows.own_range[:, variable], len(places), places, np.array(column))
        places = np.concatenate([np.tile(np.arange(n + self._rows), 2), n + self._rows + np.arange(len(size))])
        signs = np.repeat([1.0, -1.0, -1.0, 1.0, 1.0], [n, self._rows, n, self._rows, len(size)])
        count, own = len(places), rows.own.shape[1]
        starts, costs = np.arange(count, dtype=np.int32), np.full(count, _PENALTY)
        lp.addCols(count, costs, self._zeros[:count], self._infs[:count], count, starts, places.astype(np.int32), signs)
        self._artificial = own + starts[: -len(size)]
        self._fixed, self._end, self._tried = own + count, 0, False
        self._resize(1)

    def _take(self, end: int) -> None:
        """Hand HiGHS the columns that a kernel has written."""
        if count := end - self._end:
            cost, starts, rows, values = self._out
            filled = starts[count]
            self._lp.addCols(
                count,
                cost[:count] * self._weight,
                self._zeros[:count],
                self._infs[:count],
                filled,
                starts[:count],
                rows[:filled],
                values[:filled],
            )
        self._end = end

    def _prune(self) -> None:
        """Drop the dearest columns once there are many, since each slows every step of the simplex method."""
        room = self._most - self._burst * len(self._members)
        room = min(room, _KEPT * (self._n + self._rows + len(self._members)) + 200)
        if self._end <= room:
            return
        solution = self._lp.getSolution()
        costs = np.where(np.array(solution.col_value) > 0, -1.0, solution.col_dual)[self._fixed :]
        dropped = np.argsort(np.argsort(costs)) >= room // 2
        self._lp.deleteCols(int(dropped.sum()), (self._fixed + np.flatnonzero(dropped)).astype(np.int32))
        self._end = int((~dropped).sum())
        for field in self._pool:
            field[: self._end] = field[: len(dropped)][~dropped]

    def _solve(self) -> bool:
        if self._n > _FEW_TYPES:  # One solve can then take seconds.
            self._lp.setOptionValue("time_limit", self._lp.getRunTime() + self._budget.left + 0.01)
        for _ in range(2):
            self._lp.run()
            if self._lp.getModelStatus() == highspy.HighsModelStatus.kOptimal:
                return True
            if self._budget.expired:
                break
            self._lp.clearSolver()
        return False

    def _value(self) -> float:
        return self._lp.getObjectiveValue() - self._weight * self._instance.rows.limits[0]

    def _duals(self) -> Floats:
        n, given = self._n, self._lp.getSolution().row_dual
        duals = np.array([*given[:n], 0.0, *given[n : n + self._rows]])
        duals[n:] = np.maximum(-duals[n:], 0.0)
        duals[n] = self._weight
        return duals

    def _priced(self, point: Floats) -> tuple[Floats, Floats, Floats, Floats]:
        return self._instance.loads, self._instance.rows.terms, point[: self._n], point[self._n :]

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
        record, ends = self._work.record, self._work.results[1, : len(self._members)].astype(int)
        return np.split(record[: ends[-1]].copy(), ends[:-1]) if len(record) else None


def _empty_pool(size: int, n: int) -> Pool:
    return Pool(np.zeros(size, dtype=np.int64), np.zeros(size), np.zeros(size), np.zeros((size, n)), np.zeros(size))
