"""The pricer for Pollaczek–Khinchine. At a given wait and capacity the best shares are a fractional knapsack.

A column may claim a longer wait than it has, so no row may reward waiting.
"""

import math
from typing import NamedTuple

import numpy as np

from queuesplit.models.arrays import Floats, Mask
from queuesplit.models.decomposition.form import Kind
from queuesplit.models.queues.pollaczek_khinchine import queue_wait
from queuesplit.solvers.branch_and_price.pricing.knapsack import box_bound as rows
from queuesplit.solvers.branch_and_price.pricing.knapsack.box_bound import Pricing
from queuesplit.solvers.branch_and_price.pricing.knapsack.box_search import (
    FARTHEST,
    MOST_DEPTH,
    Aim,
    State,
    Workspace,
    search,
)
from queuesplit.solvers.branch_and_price.pricing.knapsack.columns import CAPACITY, SHARES, WAIT
from queuesplit.solvers.branch_and_price.pricing.pricer import LEEWAY, Cells, Priced, Pricer
from queuesplit.solvers.runtime.budget import Budget

SERVED = 1e-300
"""As the low end of a share, this says that the queue serves the type. As the high end it is 0."""
# One call of the kernel takes so many boxes × types, which is a few hundredths of a second.
_SLICE = 1_000_000
# In a search for columns the tolerance grows tenfold after each so many boxes, at most so many times.
_BOXES, _EASINGS = 4000, 4
_SLACK, _COARSE = 0.3, 0.5


class Power(NamedTuple):
    """A term that is factor × α^exponent."""

    term: int
    factor: float
    exponent: float


class KnapsackQueue(NamedTuple):
    """How a kind is such a queue. Its variables are its shares x, and then its capacity α unless that is fixed."""

    moments: Floats
    work: Floats
    """One term is the wait, moments·x / (α (α − work·x))."""
    wait: int
    unit: float
    """α per unit of the last variable, or α itself."""
    utilization: float = 1.0
    inverse: Power | None = None
    """1 / α, which rows read times the shares."""
    power: Power | None = None
    """A cost of the capacity alone."""
    slots: Floats | None = None
    """The types that the queue serves may take at most `room` of these."""
    room: float = math.inf


class KnapsackBoxes(NamedTuple):
    ranges: tuple[float, float, float, float]
    """Of the wait and the capacity."""
    record: Floats


class KnapsackPricer:
    """Where a record is asked for, a `recorder` proves the bound instead."""

    def __init__(self, kind: Kind, queue: KnapsackQueue, recorder: Pricer | None = None) -> None:
        self._queue, self._sums, self._recorder = queue, kind.sums.T, recorder
        (d, m), n = kind.sums.shape, len(queue.work)
        self.movable = self._n = n
        self._m, self._first_term = m, m + d
        self.ranges = np.hstack([kind.variables.ranges, kind.tape.ranges[:, [*range(d), *kind.terms]]])
        self.integer = np.append(kind.variables.integer, np.zeros(d + len(kind.terms), dtype=bool))
        self.branchable = np.arange(len(self.integer)) < m
        self._wait = self._first_term + queue.wait
        self.branchable[self._wait] = True
        self._types = np.zeros((rows.ROWS, n))
        self._types[rows.MOMENT], self._types[rows.WORK] = queue.moments, queue.work
        self._types[rows.CAP] = math.inf
        self._stack, self._record = np.zeros((MOST_DEPTH + 1, 6)), np.zeros((min(1 + _SLICE // n, _BOXES), 6))
        self._no_columns = np.zeros((0, SHARES + n))
        self._weights = self._ranges = np.zeros(0)
        self._costs, self._limits = (0.0, 0.0, 0.0, 1.0), (1.0, 0.0, 0.0, 0.0, 0.0, 0.0)

    def cap(self, caps: Floats) -> None:
        self._types[rows.CAP], self._ranges = caps[self._queue.wait, : self._n], np.zeros(0)
        if self._recorder:
            self._recorder.cap(caps)

    def columns(self, variables: Floats, ranges: Floats) -> Floats:
        p, n = self._pricing(self._weights, ranges), self._n
        found = np.empty((len(variables), SHARES + n))
        x = np.clip(variables[:, :n], p.types[rows.LOW], p.types[rows.TOP], out=found[:, SHARES:])
        x[x == SERVED] = 0.0
        capacity = found[:, CAPACITY] = np.clip(variables[:, -1] * self._queue.unit, p.smallest, p.largest)
        A, B = p.types[: rows.WORK + 1] @ x.T
        with np.errstate(divide="ignore", invalid="ignore"):
            wait = np.where(B > 0, queue_wait(A, capacity, capacity - B), 0.0)
        found[:, WAIT] = np.clip(wait, p.shortest, p.longest)
        fits = (wait >= 0) & (p.shortest <= p.longest) & (wait < math.inf) & (wait <= p.longest * (1 + 1e-9))
        fits &= (p.utilization * capacity * (1 + 1e-11) >= B) & (x @ self._slots_per_share() <= p.room + 1e-9)
        return self._completed(found[fits & (x <= self._tops(found[:, WAIT], ranges) * (1 + 1e-9)).all(axis=1)])

    def improve(
        self, weights: Floats, ranges: Floats, starts: Floats, level: float, precision: float, most: int
    ) -> Floats:
        p, aim = self._pricing(weights, ranges), Aim(-math.inf, float(level), float(precision), 0.0, 0.0)
        work = self._workspace(self._starts(starts), 2 * len(starts) + 1)
        return self._completed(work.found[: search(p, aim, work, _NO_BOXES).columns])

    def explore(
        self, weights: Floats, ranges: Floats, starts: Floats, level: float, tolerance: float, most: int, budget: Budget
    ) -> Priced:
        p, aim = self._pricing(weights, ranges), Aim(-math.inf, float(level), float(tolerance), _SLACK, _COARSE)
        if p.shortest > p.longest:
            return Priced(self._completed(self._no_columns), -math.inf, 0)
        work = self._workspace(self._starts(starts), most)
        state = search(p, aim, work, State(self._begin(p), 0, aim.level, aim.level, 0))
        while state.depth > 0 and state.boxes < _EASINGS * _BOXES and not budget.expired:
            eased = aim._replace(tolerance=aim.tolerance * 10 ** (state.boxes // _BOXES))
            state = search(p, eased, work._replace(starts=self._no_columns), state)
        return Priced(self._completed(work.found[: state.columns]), -math.inf, state.boxes)

    def admits(self, ranges: Floats, columns: Floats) -> Mask:
        kept, (low, high) = columns[:, self.branchable], ranges[:, self.branchable]
        inside = ((kept >= low * (1 - 1e-9) - SERVED) & (kept <= high * (1 + 1e-9))).all(axis=1)
        inside &= (columns[:, : self._n] <= self._tops(columns[:, self._wait], ranges) * (1 + 1e-9)).all(axis=1)
        p = self._pricing(self._weights, ranges)
        inside &= columns[:, : self._n] @ self._slots_per_share() <= p.room + 1e-9
        return inside & (columns[:, self._wait] <= p.longest * (1 + 1e-9))

    def cells(self, weights: Floats, ranges: Floats, columns: Floats) -> Cells:
        p, work = self._pricing(weights, ranges), self._workspace(self._starts(columns), 0)
        search(p, _NO_AIM, work, _NO_BOXES)
        wait, capacity = points = work.starts[:, WAIT:SHARES].T[:, :, None]
        points[:, closed := ~points.all(axis=(0, 2))] = 1.0
        busy, prices = p.types[rows.WORK] / capacity, (np.where(work.prices < 1e15, work.prices, 0.0) * capacity).T
        loads, guesses = [busy + p.types[rows.MOMENT] / (wait * capacity**2)], [prices[0]]
        if p.utilization < 1:
            loads.append(busy / p.utilization)
            guesses.append(prices[1] * p.utilization)
        if 0 < p.room < math.inf:
            loads.append(np.broadcast_to(self._slots_per_share() / p.room, busy.shape))
            guesses.append(np.zeros(len(columns)))
        return Cells(np.array(loads), np.array(guesses), self._tops(columns[:, self._wait], ranges), closed)

    def price(
        self, weights: Floats, ranges: Floats, goal: float, level: float, most: int, budget: Budget, record: bool
    ) -> Priced:
        if record and self._recorder:
            return self._recorder.price(weights, ranges, goal, level, most, budget, record)
        p, work, slices = self._pricing(weights, ranges), self._workspace(self._no_columns, 3), []
        if p.shortest > p.longest and not record:
            return Priced(self._no_columns, goal, 0)
        aim = Aim(float(goal), float(level), float(level - goal), 0.0, math.inf)
        state = State(self._begin(p), 0, aim.level, aim.level, 0)
        while state.depth > 0 and state.boxes < most and not budget.expired:
            before, state = state.boxes, search(p, aim, work, state)
            slices += [self._record[: state.boxes - before].copy()] if record else []
        if state.depth:
            return Priced(self._completed(work.found[: state.columns]), -math.inf, state.boxes)
        evidence = KnapsackBoxes(p[-4:], np.concatenate(slices)) if record else None
        return Priced(self._no_columns, goal, state.boxes, evidence)

    def narrowed(self, weights: Floats, ranges: Floats, columns: Floats, level: float) -> Floats:
        p, (n, wait) = self._pricing(weights, ranges), (self._n, self._wait)
        with np.errstate(divide="ignore"):
            logs = np.log(self._starts(columns)[:, WAIT:SHARES])
        hull = np.array([logs.min(axis=0), logs.max(axis=0)]).T.ravel()
        work, aim = self._workspace(self._no_columns, 0)._replace(hull=hull), Aim(level, level, 0.0, 0.0, math.inf)
        if search(p, aim, work, State(self._begin(p), 0, level, level, 0)).depth:
            return ranges
        ranges, ends = ranges.copy(), np.exp(hull).reshape(2, 2) * [1 - 1e-12, 1 + 1e-12]
        ranges[:, wait] = ends[0].clip(*ranges[:, wait])
        if self._m > n:
            low, high = (ends[1] / self._queue.unit).clip(*ranges[:, n])
            ranges[:, n] = (math.ceil(low), math.floor(high)) if self.integer[n] else (low, high)
        return ranges

    def _pricing(self, weights: Floats, ranges: Floats) -> Pricing:
        """Neither array is ever changed in place, so what was read from the last ones still holds."""
        queue, types, n, m = self._queue, self._types, self._n, self._m
        if weights is not self._weights:
            self._weights, factors = weights, weights[m:].reshape(-1, m + 1)
            np.negative(weights[:n], out=types[rows.PAID])
            types[rows.PER_WAIT] = factors[queue.wait, :n]
            if queue.inverse:
                types[rows.PER_CAPACITY] = factors[queue.inverse.term, :n] * queue.inverse.factor
            term, factor, exponent = queue.power or (0, 0.0, 1.0)
            nu = float(weights[n]) / queue.unit if m > n else 0.0
            self._costs = nu, float(factors[queue.wait, m]), float(factors[term, m] * factor), exponent
        if ranges is not self._ranges:
            self._ranges, shares = ranges, ranges[:, :n]
            types[rows.LOW : rows.TOP + 1], room = np.where(shares == SERVED, 0.0, shares), queue.room
            if room < math.inf and queue.slots is not None:
                types[rows.SLOTS] = queue.slots * (shares[0] == 0)
                room -= float(queue.slots @ (shares[0] > 0))
            small, large = (ranges[:, n] * queue.unit).tolist() if m > n else [queue.unit] * 2
            shortest, longest = ranges[:, self._wait].tolist()
            if (forced := types[rows.LOW] > 0).any():
                longest = min(longest, LEEWAY * float((types[rows.CAP, forced] / types[rows.LOW, forced]).min()))
            self._limits = queue.utilization, room, shortest, longest if longest < 1e60 else math.inf, small, large
        return Pricing(types, *self._costs, *self._limits)

    def _workspace(self, starts: Floats, most: int) -> Workspace:
        found, prices = np.empty((most, SHARES + self._n)), np.empty((len(starts), 2))
        return Workspace(starts, found, prices, self._stack, self._record, _NO_HULL)

    def _tops(self, waits: Floats, ranges: Floats) -> Floats:
        """For each wait, how high the shares may go."""
        low, high = ranges[:, : self._n]
        return np.maximum(np.minimum(LEEWAY * self._types[rows.CAP] / waits.clip(1e-100, 1e100)[:, None], high), low)

    def _slots_per_share(self) -> Floats:
        return self._types[rows.SLOTS] / np.maximum(self._types[rows.TOP], 1e-30)

    def _begin(self, p: Pricing) -> int:
        """Put the whole of the ranges on the stack, and return its depth."""
        u0, u1, v0, v1 = (math.log(end) if end > 0 else -math.inf for end in p[-4:])
        self._stack[0] = u0, max(u1, -FARTHEST), v0, max(v1, -FARTHEST), max(p.nu, 1.0), 0.0
        return 1

    def _starts(self, columns: Floats) -> Floats:
        n, starts = self._n, np.empty((len(columns), SHARES + self._n))
        starts[:, SHARES:], starts[:, WAIT] = columns[:, :n], columns[:, self._wait]
        starts[:, CAPACITY] = self._queue.unit * (columns[:, n] if self._m > n else 1.0)
        return starts

    def _completed(self, found: Floats) -> Floats:
        queue, n, m = self._queue, self._n, self._m
        columns = np.empty((len(found), len(self.integer)))
        columns[:, :n], columns[:, n] = found[:, SHARES:], found[:, CAPACITY] / queue.unit
        columns[:, m : self._first_term], columns[:, self._wait] = columns[:, :m] @ self._sums, found[:, WAIT]
        for term, factor, exponent in filter(None, (queue.inverse, queue.power)):
            columns[:, self._first_term + term] = factor * np.maximum(found[:, CAPACITY], 1e-60) ** exponent
        return columns


_NO_HULL = np.zeros(0)
_NO_AIM, _NO_BOXES = Aim(-math.inf, 0.0, 0.0, 0.0, 0.0), State(0, 0, math.inf, math.inf, 0)
