"""The master's linear program in HiGHS, with the pool of its columns.

Its variables are the user's, then artificial ones, then the pool's. Its rows are the types', the instance's
and the groups'.
"""

import math
from typing import Any

import highspy
import numpy as np

from queuesplit.models.arrays import Floats
from queuesplit.solvers.branch_and_price.box_step import BoxStep
from queuesplit.solvers.branch_and_price.instance import MasterProblem
from queuesplit.solvers.branch_and_price.pricing.knapsack.columns import Entries, Pool
from queuesplit.solvers.runtime.budget import Budget

_OPTIONS: dict[str, Any] = {
    "output_flag": False,
    "presolve": "off",
    "simplex_strategy": 4,  # primal, since new columns and new costs leave the basis feasible
    "primal_feasibility_tolerance": 1e-9,
    "dual_feasibility_tolerance": 1e-9,
    "small_matrix_value": 1e-12,
}
# What a group pays for having no column, in units of the objective.
_PENALTY = 1e5
# Columns per row: those that a child inherits, and the most that are kept.
_INHERITED, _KEPT = 4, 8
# With more rows, one solve can take seconds, and so gets a time limit.
_MANY_ROWS = 100


class LinearProgram:
    def __init__(self, instance: MasterProblem, budget: Budget, burst: int) -> None:
        """`burst` is the most columns that one round adds."""
        self._instance, self._budget = instance, budget
        n, k = len(instance.count), instance.problem.queues
        self._n, self._rows = n, len(instance.rows.limits) - 1
        self._highs: Any = highspy.Highs()
        for option, value in _OPTIONS.items():
            self._highs.setOptionValue(option, value)
        self.solver = f"HiGHS {self._highs.version()}"
        most = _KEPT * (n + self._rows + k) + 200 + 2 * burst
        size = most * (n + self._rows + 1)
        self.pool = Pool(np.zeros(most, np.int64), np.zeros(most), np.zeros(most), np.zeros((most, n)), np.zeros(most))
        self.entries = Entries(np.zeros(most), np.zeros(most + 1, np.int32), np.zeros(size, np.int32), np.zeros(size))
        self.end = 0
        """How many columns the pool holds."""
        self._zeros, self._infs = np.zeros(most), np.full(most, math.inf)
        self._boxed = np.delete(np.arange(n + 1 + self._rows), n)

    def reset(self, sizes: Floats, weight: float) -> None:
        """For groups of these sizes, with no columns yet. The objective is multiplied by `weight`."""
        highs, n, rows = self._highs, self._n, self._instance.rows
        exact = self._instance.extension is not None  # Else routing too much never pays, and π ≥ 0 is steadier.
        low = np.concatenate([np.ones(n), np.full(self._rows, -math.inf), sizes])
        high = np.concatenate([np.full(n, 1.0 if exact else math.inf), rows.limits[1:], sizes])
        highs.clearModel()
        none = np.zeros(0, np.int32)
        highs.addRows(len(low), low, high, 0, none, none, self._zeros[:0])
        for variable, (cost, *column) in enumerate(rows.own.T):
            places = np.arange(n, n + self._rows, dtype=np.int32)
            highs.addCol(cost * weight, *rows.own_range[:, variable], len(places), places, np.array(column))
        places = np.concatenate([np.tile(np.arange(n + self._rows), 2), n + self._rows + np.arange(len(sizes))])
        signs = np.repeat([1.0, -1.0, -1.0, 1.0, 1.0], [n, self._rows, n, self._rows, len(sizes)])
        starts, self._own = np.arange(len(places), dtype=np.int32), rows.own.shape[1]
        self._add(np.full(len(places), _PENALTY), starts, places.astype(np.int32), signs)
        self._artificial, self._fixed = self._own + starts[: -len(sizes)], self._own + len(places)
        self._weight, self._height, self.end = weight, len(low), 0

    def confine(self, box: BoxStep) -> None:
        """An artificial variable's cost bounds its row's multiplier."""
        costs = np.concatenate([box.high[self._boxed], -box.low[self._boxed]])
        self._highs.changeColsCost(len(costs), self._artificial, costs)

    def take(self, end: int) -> None:
        """Add the columns that a kernel has written into the pool and the entries."""
        if count := end - self.end:
            cost, starts, rows, values = self.entries
            self._add(cost[:count] * self._weight, starts[:count], rows[: starts[count]], values[: starts[count]])
        self.end = end

    def solve(self) -> bool:
        if self._height > _MANY_ROWS:
            self._highs.setOptionValue("time_limit", self._highs.getRunTime() + self._budget.left + 0.01)
        for _ in range(2):
            self._highs.run()
            if self._highs.getModelStatus() == highspy.HighsModelStatus.kOptimal:
                return True
            if self._budget.expired:
                break
            self._highs.clearSolver()
        return False

    def value(self) -> float:
        return self._highs.getObjectiveValue() - self._weight * self._instance.rows.limits[0]

    def multipliers(self) -> Floats:
        n, given = self._n, self._highs.getSolution().row_dual
        duals = np.array([*given[:n], 0.0, *given[n : n + self._rows]])
        duals[n:] = np.maximum(-duals[n:], 0.0)
        duals[n] = self._weight
        return duals

    def needs_box(self) -> bool:
        """Whether the solution uses the box's artificial variables, so that a wider box would raise the value."""
        return sum(self._highs.getSolution().col_value[self._own : self._own + len(self._artificial)]) > 1e-9

    def solution(self) -> tuple[Pool, Floats, Floats]:
        """The most useful columns, with those in use first; the weights of those; and the user's variables."""
        values, ranking = self._ranked()
        kept, weights = ranking[: _INHERITED * self._height], values[self._fixed :]
        used = kept[: np.count_nonzero(weights > 1e-9)]
        return Pool._make(field[kept] for field in self.pool), weights[used], values[: self._own]

    def prune(self) -> None:
        """Drop the dearer columns once there are many, since each slows every pivot."""
        if self.end > (room := _KEPT * self._height + 200):
            kept, dropped = map(np.sort, np.split(self._ranked()[1], [room // 2]))
            self._highs.deleteCols(len(dropped), (self._fixed + dropped).astype(np.int32))
            self.end = len(kept)
            for field in self.pool:
                field[: self.end] = field[kept]

    def _ranked(self) -> tuple[Floats, Any]:
        solution = self._highs.getSolution()
        values = np.array(solution.col_value)
        return values, np.argsort(np.where(values > 1e-9, -1.0, solution.col_dual)[self._fixed :], kind="stable")

    def _add(self, costs: Floats, starts: Any, rows: Any, values: Floats) -> None:
        count = len(costs)
        self._highs.addCols(count, costs, self._zeros[:count], self._infs[:count], len(rows), starts, rows, values)
