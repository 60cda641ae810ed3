"""A problem as the master sees it: rows that are linear in a few features of each queue, in the scaled form.

A queue with shares x, capacity α and wait W has the features x (n numbers), xW (n numbers), α, W and D / α.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from queuesplit.models.arrays import Floats, Integers, Mask
from queuesplit.models.plan import Plan
from queuesplit.models.problem import Problem
from queuesplit.models.queues.pollaczek_khinchine import least_slack, queue_wait
from queuesplit.models.reductions import MergeTogether, TypeRows

MOST_TYPES = 1000
"""The master has a row for each type, and its memory grows with their square."""
CAPACITY, WAIT, SERVICE = -3, -2, -1
"""The positions of the last three features."""


@dataclass(frozen=True)
class Extension:
    """A user's linear objective and rows, over the features of the user's types. Row 0 is the objective."""

    terms: Floats
    """Queues × rows × features."""
    own: Floats
    """Rows × the user's variables."""
    limits: Floats
    """Each row is at most its limit. The objective's is minus its constant."""
    own_range: Floats
    """2 × the user's variables."""
    shares: Floats
    """2 × queues × types: the range of each share."""
    capacity: Floats
    """2 × queues."""
    wait: Floats
    """Each queue's greatest wait."""
    utilization: Floats
    within_total: bool
    """Whether the capacities still share the problem's total."""
    typical: float
    """The size of the objective."""


class Rows(NamedTuple):
    """The objective (row 0) and the rows: Σ over queues of `terms` · features + `own` · variables ≤ `limits`."""

    terms: Floats
    """Classes of queues × rows × features."""
    own: Floats
    own_range: Floats
    limits: Floats


class MasterProblem:
    def __init__(self, problem: Problem, extension: Extension | None = None) -> None:
        self.problem, self.extension = problem, extension
        limits, total, k = problem.restrictions, problem.total_capacity, problem.queues
        types, self.row_of = problem.reduced.rows, problem.reduced.row_of
        if extension is not None:  # A user's row may mention a type without jobs.
            every = TypeRows.of(problem)
            types, self.row_of = MergeTogether().apply(every), MergeTogether().positions(every)
        self.loads: Floats = np.ascontiguousarray(types.loads)
        self.count, self.first = types.count, types.first
        n = len(types)
        self.whole = not problem.split
        self.shares = np.stack([np.zeros((k, n)), types.allowed.T])
        self.capacity = np.stack([limits.low, limits.high]) / total
        self.wait = limits.queue_wait / problem.loads.wait_scale
        self.utilization = limits.utilization.copy()
        self.room = np.where(limits.most_types < self.count.sum(), limits.most_types, math.inf)
        self.apart = [self.row_of[list(members)] for members in limits.apart]
        self.step = limits.step / total
        self.total = min(1.0, self.step * math.floor(1 / self.step + 1e-9)) if self.step else 1.0
        if extension is not None and not extension.within_total:
            self.total = self.capacity[1] = math.inf
        self.margin = float(least_slack(1.0, problem.loads.spare))
        self.type_wait = np.full(n, math.inf)
        for i, limit in limits.type_wait.items():
            self.type_wait[self.row_of[i]] = min(self.type_wait[self.row_of[i]], limit / problem.loads.wait_scale)
        self.limited: Integers = np.flatnonzero(np.isfinite(self.type_wait))
        self.scale = problem.loads.scale if extension is None else 1.0
        """The objective in the user's units, per unit of row 0."""
        self.typical = problem.pooled_value / problem.loads.scale if extension is None else extension.typical
        """The size of the objective, until a plan or a bound is known."""
        self.class_of: Integers = np.zeros(k, dtype=np.int64)
        self.rows = self._built_in_rows() if extension is None else self._extended_rows(extension)
        self.traits = np.column_stack([self.class_of, self.utilization, self.room])
        self.alike = self._alike()
        self.by_capacity = problem.free and not (extension and self._ties_capacities())
        """Queues that are alike go in falling order of capacity, or of wait where that would tell them apart better."""

    @property
    def discrete(self) -> bool:
        """Whether anything depends on which routes are in use."""
        return self.whole or bool(self.apart) or bool(np.isfinite(self.room).any())

    def features(self, shares: Floats, capacities: Floats) -> Floats:
        """Queues × features, for shares that are queues × types. The wait of an unstable queue is inf."""
        A, B, _, D = self.loads @ shares.T
        with np.errstate(divide="ignore", invalid="ignore"):
            wait = np.where(B > 0, np.where(capacities > B, queue_wait(A, capacities, capacities - B), math.inf), 0.0)
            last = np.column_stack([capacities, wait, np.where(B > 0, D / capacities, 0.0)])
            return np.hstack([shares, shares * wait[:, None], last])

    def row_values(self, features: Floats, own: Floats) -> Floats:
        """The objective, and by how much each row is above its limit."""
        rows = self.rows
        return np.einsum("jrf,jf->r", rows.terms[self.class_of], features) + rows.own[:, : len(own)] @ own - rows.limits

    def plan(self, shares: Floats, capacities: Floats) -> Plan:
        problem, routing = self.problem, shares.T
        sizes = capacities * problem.total_capacity if problem.capacities is None else problem.capacities
        if step := problem.restrictions.step:
            sizes = np.round(sizes / step) * step
        full = problem.reduced.invert(routing, sizes) if self.extension is None else routing[self.row_of]
        return Plan(problem, np.ascontiguousarray(full), sizes)

    def _built_in_rows(self) -> Rows:
        """The objective, the total capacity if that is to be shared out, and the types' wait limits."""
        n, free = len(self.count), int(self.problem.free and self.total < math.inf)
        terms = np.zeros((1, 1 + free + len(self.limited), 2 * n + 3))
        terms[0, 0, n : 2 * n], terms[0, 0, SERVICE] = self.loads[2], 1.0
        terms[0, 1 : 1 + free, CAPACITY] = 1.0
        terms[0, 1 + free + np.arange(len(self.limited)), n + self.limited] = 1 / self.type_wait[self.limited]
        limits = np.array([0.0, *[self.total] * free, *[1.0] * len(self.limited)])
        return Rows(terms, np.zeros((len(limits), 0)), np.zeros((2, 0)), limits)

    def _extended_rows(self, extension: Extension) -> Rows:
        n, built_in = len(self.count), self._built_in_rows()
        for side, narrow in enumerate((np.maximum, np.minimum)):
            narrow.at(self.shares[side].T, self.row_of, extension.shares[side].T)
            self.capacity[side] = narrow(self.capacity[side], extension.capacity[side])
        self.wait = np.minimum(self.wait, extension.wait)
        self.utilization = np.minimum(self.utilization, extension.utilization)

        merged = np.zeros((*extension.terms.shape[:2], 2 * n + 3))
        np.add.at(merged.T, np.concatenate([self.row_of, n + self.row_of, 2 * n + np.arange(3)]), extension.terms.T)
        classes, self.class_of = np.unique(merged, axis=0, return_inverse=True)
        self.class_of = self.class_of.ravel()
        terms = np.concatenate([classes, np.repeat(built_in.terms[:, 1:], len(classes), axis=0)], axis=1)
        own = np.pad(extension.own, ((0, len(built_in.limits) - 1), (0, 0)))
        # Where a row rewards waiting, a variable may add to the wait. Its reduced cost keeps pricing's weights ≥ 0.
        rewarded = (terms < 0).any(axis=1)
        rewarded[:, :n] = rewarded[:, CAPACITY] = False
        rays = terms.transpose(1, 0, 2)[:, rewarded]
        own_range = np.hstack([extension.own_range, np.tile([[0.0], [math.inf]], rays.shape[1])])
        limits = np.concatenate([extension.limits, built_in.limits[1:]])
        return Rows(np.ascontiguousarray(terms), np.hstack([own, rays]), own_range, limits)

    def _alike(self) -> list[Integers]:
        """The sets of two or more queues that nothing tells apart."""
        table = np.column_stack([self.utilization, self.room, self.wait, *self.capacity, *self.shares])
        sets: list[list[int]] = []
        for queues in equal_rows(table):
            mine: list[list[int]] = []
            for j in queues:
                if twins := next((found for found in mine if self._can_swap(found[0], j)), None):
                    twins.append(j)
                else:
                    mine.append([j])
            sets += mine
        return [np.array(queues) for queues in sets if len(queues) > 1]

    def _can_swap(self, first: int, second: int) -> bool:
        """Whether swapping two queues keeps the objective, and only changes the order of the rows."""
        rows, swapped = self.rows, self.class_of.copy()
        if swapped[first] == swapped[second]:
            return True
        swapped[[first, second]] = swapped[[second, first]]
        before, after = (
            np.column_stack([*rows.terms[order], rows.own, rows.limits]) + 0.0 for order in (self.class_of, swapped)
        )
        return np.array_equal(before[0], after[0]) and set(map(bytes, before[1:])) == set(map(bytes, after[1:]))

    def _ties_capacities(self) -> bool:
        """Whether some row says no more than that one capacity is at most a multiple of another."""
        terms = self.rows.terms[self.class_of, 1:]
        alone = np.count_nonzero(terms, axis=(0, 2)) == np.count_nonzero(terms[:, :, CAPACITY], axis=0)
        return bool((alone & (self.rows.limits[1:] == 0) & ~self.rows.own[1:].any(axis=1)).any())


def equal_rows(table: Floats | Mask) -> list[list[int]]:
    """The positions of the rows, grouped by their contents."""
    groups: dict[bytes, list[int]] = {}
    for position, row in enumerate(table):
        groups.setdefault(row.tobytes(), []).append(position)
    return list(groups.values())
