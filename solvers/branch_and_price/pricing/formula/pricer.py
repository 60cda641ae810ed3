"""The Python face of the kernels: it holds their arrays, and reads the budget between slices of a search."""

import math

import numpy as np

from queuesplit.models.arrays import Floats, Integers
from queuesplit.models.decomposition.form import Kind
from queuesplit.models.proofs.model_certificate import BOUNDED, BoxTrees
from queuesplit.solvers.branch_and_price.pricing.formula import boxes, descent, points
from queuesplit.solvers.branch_and_price.pricing.formula.arrays import SLOPES, FormulaQueue, Simplex
from queuesplit.solvers.branch_and_price.pricing.formula.enclosures import SPARE_ROWS
from queuesplit.solvers.branch_and_price.pricing.pricer import Priced
from queuesplit.solvers.runtime.budget import Budget

_MOST_DEPTH, _DEEP, _SHALLOW = 1500, 100, 24
_SCOUTED_BOXES = 5000
# A slice of a search takes about so many multiplications, which is a few hundredths of a second.
_SLICE = 2_000_000
_MOST_COLUMNS = 200
_MOST_CORNERED = 4
_MOST_IN_THE_WAY = 12


class FormulaPricer:
    def __init__(self, kind: Kind) -> None:
        self._kind, tape, variables = kind, kind.tape, kind.variables
        (d, m), terms, steps = kind.sums.shape, len(kind.terms), len(tape.steps)
        self._m, self._d, size = m, d, m + d + terms
        whole = ((kind.sums == 0) | (variables.integer & (kind.sums % 1 == 0))).all(axis=1)
        self._whole, self._read = whole, np.isin(np.arange(d), [*tape.steps[d:, 1:].ravel(), *kind.terms])
        self._steps = np.concatenate([np.arange(d), kind.terms]).astype(np.int64)
        self.ranges = np.hstack([variables.ranges, tape.ranges[:, self._steps]])
        self.integer = np.concatenate([variables.integer, whole, np.zeros(terms, dtype=bool)])
        # A variable that is a sum by itself is branched on as that sum, which the boxes then keep to.
        alone = kind.sums[((kind.sums != 0).sum(axis=1) == 1) & self._read].any(axis=0)
        self.branchable = np.concatenate([~(alone & ~variables.integer), self._read, np.ones(terms, dtype=bool)])
        used = np.zeros(kind.entries.shape[1], dtype=bool)
        used[kind.entries.indices[kind.entries.data != 0]] = True
        # A factor of one variable is mostly at an end of its range, and then needs no corner.
        widths = used[m:].reshape(terms, m + 1)[:, :m].sum(axis=1)
        self._wide = widths > 1
        self._bits = min(_MOST_CORNERED, int(self._wide.sum()) + min(2, int((widths == 1).sum())))
        self._tape = np.array(tape.steps, dtype=np.int64), np.array(tape.numbers, dtype=float)
        self._terms, self._sums = np.array(kind.terms, dtype=np.int64), np.array(kind.sums, dtype=float, order="C")
        self._no_weights = np.zeros(kind.entries.shape[1])
        self._caps = np.zeros((0, m))
        rows, zeros = d + terms, np.zeros
        self._lp = Simplex(
            rows=np.vstack([self._sums, zeros((terms, m))]),
            term_of=zeros(rows, dtype=np.int64),
            cost=zeros(m),
            low=zeros(size),
            high=zeros(size),
            tableau=zeros((rows, size)),
            basis=m + np.arange(rows),
            reduced=zeros(size),
            ratios=zeros(size),
            point=zeros(size),
            multipliers=zeros(rows),
        )
        self._search = boxes.Search(
            stack=zeros((_MOST_DEPTH, 2, d)),
            guesses=zeros((_MOST_DEPTH, terms)),
            root=zeros((2, d)),
            bits=zeros(terms, dtype=np.int64),
            factor_ranges=zeros((2, terms)),
            forms=zeros((steps + SPARE_ROWS, SLOPES + d)),
            planes=zeros((terms, m + 1)),
            omega=zeros(terms),
            tops=zeros(terms, dtype=bool),
            multipliers=zeros((2**self._bits, rows)),
            values=zeros(steps),
            best=zeros(size),
        )
        self._descent = descent.Descent(
            column=zeros(size),
            base=zeros(size),
            values=zeros(steps),
            slopes=zeros((terms, d)),
            radii=zeros(d),
            moves=zeros(d),
            shifts=zeros(terms),
            doubts=zeros(m),
            costs=zeros(_MOST_COLUMNS),
        )
        self._slice = max(10, _SLICE // ((m + steps) * max(rows, 1) * 2**self._bits // 4 + 1))

    def cap(self, caps: Floats) -> None:
        """Only the proofs use them."""
        self._caps = caps if np.isfinite(caps).any() else caps[:0]

    def columns(self, variables: Floats, ranges: Floats) -> Floats:
        columns, excesses, _ = self.completed(np.clip(variables, *ranges[:, : self._m]), ranges)
        return columns[excesses <= points.TOLERANCE]

    def completed(self, variables: Floats, ranges: Floats, slopes: bool = False) -> tuple[Floats, Floats, Floats]:
        """The columns of these variables, by what fraction each passes its ranges, and the terms' slopes if asked."""
        count = len(variables)
        columns, excesses = np.zeros((count, ranges.shape[1])), np.zeros(count)
        columns[:, : self._m] = variables
        by_sums = np.zeros((count * slopes, len(self._terms), self._d))
        queue = self._queue(self._no_weights, ranges, narrowed=False)
        points.complete(queue, columns, excesses, by_sums, self._descent.values)
        return columns, excesses, by_sums

    def improve(
        self, weights: Floats, ranges: Floats, starts: Floats, level: float, precision: float, most: int
    ) -> Floats:
        found = np.empty((min(len(starts) + most, _MOST_COLUMNS), ranges.shape[1]))
        queue, starts = self._queue(weights, ranges), np.ascontiguousarray(starts)
        if (queue.limits[0] > queue.limits[1]).any():
            return found[:0]
        return found[: descent.improve(queue, self._lp, self._descent, starts, found, level, precision, most)]

    def price(
        self, weights: Floats, ranges: Floats, goal: float, level: float, most: int, budget: Budget, record: bool
    ) -> Priced:
        queue, search = self._queue(weights, ranges), self._search
        search.stack[0] = search.root[:] = queue.limits[:, : self._d]
        search.guesses[0] = queue.factors[:, -1]
        search.factor_ranges[:] = _reach(queue.factors, np.hstack([queue.ranges, [[1.0], [1.0]]]))
        cornered = np.lexsort([search.factor_ranges[0] - search.factor_ranges[1], ~self._wide])[: self._bits]
        search.bits[:], search.bits[cornered] = -1, np.arange(self._bits)
        depth, total, slices, scouted = 1, 0, [], False
        in_the_way: list[Floats] = []
        while depth > 0 and total < most and len(in_the_way) < _MOST_IN_THE_WAY and not budget.expired:
            size = min(self._slice, 500 + 3 * total, most - total)
            written = self._room(size if record and not in_the_way else 0)
            depth, done, cost = boxes.search(queue, self._lp, search, written, depth, goal, level, size)
            total += done
            if cost < level:  # The proof has failed. Leave this box, and look a little further for other columns.
                in_the_way.append(search.best.copy())
                depth, most = depth - 2, min(most, 2 * total + 500)
            elif record and not in_the_way:
                slices.append(_packed(written, done))
            if not (in_the_way or scouted or 0 <= depth < _DEEP):
                in_the_way, scouted = self._scout(queue, goal, level), True
                depth = -1 if in_the_way else depth
        columns = np.array(in_the_way).reshape(-1, ranges.shape[1])
        if depth != 0 or in_the_way:
            return Priced(columns, -math.inf, total)
        if not record:
            return Priced(columns, goal, total)
        ends, at, omega, multipliers = map(np.concatenate, zip(*slices, strict=True))
        return Priced(columns, goal, total, BoxTrees(ends, at, omega, multipliers, cornered[None]))

    def _scout(self, queue: FormulaQueue, goal: float, level: float) -> list[Floats]:
        """A search that dives towards an empty queue may miss a column in plain view. This one leaves deep boxes."""
        search = self._search
        search = search._replace(stack=search.stack[:_SHALLOW].copy(), guesses=search.guesses[:_SHALLOW].copy())
        search.stack[0], search.guesses[0], depth, left = search.root, queue.factors[:, -1], 1, _SCOUTED_BOXES
        while depth > 0 and left > 0:
            depth, done, cost = boxes.search(queue, self._lp, search, self._room(0), depth, goal, level, left)
            if cost < level:
                return [search.best.copy()]
            depth, left = -1 - depth if depth < 0 else depth, left - done - 10
        return []

    def _room(self, count: int) -> boxes.BoxRecord:
        omega, multipliers = np.empty((count, len(self._terms))), np.empty((count, *self._search.multipliers.shape))
        return boxes.BoxRecord(np.empty(count, dtype=np.int64), np.empty(count), omega, multipliers)

    def _queue(self, weights: Floats, ranges: Floats, narrowed: bool = True) -> FormulaQueue:
        m, d, limits = self._m, self._d, self._kind.tape.ranges.copy()
        limits[:, self._steps[d:]] = ranges[:, m + d :]
        limits[0, :d] = np.maximum(limits[0, :d], ranges[0, m : m + d])
        limits[1, :d] = np.minimum(limits[1, :d], ranges[1, m : m + d])
        if narrowed:
            least, most = _reach(self._sums, ranges[:, :m])
            low, high = np.maximum(limits[0, :d], least), np.minimum(limits[1, :d], most)
            limits[:, :d] = np.where(self._whole, [np.ceil(low), np.floor(high)], [low, high])
        factors = weights[m:].reshape(len(self._terms), m + 1)
        return FormulaQueue(
            *self._tape,
            limits,
            self._terms,
            self._sums,
            self._whole,
            self._read,
            ranges[:, :m].copy(),
            weights[:m],
            factors,
            self._caps,
        )


def _reach(forms: Floats, ranges: Floats) -> tuple[Floats, Floats]:
    """The least and greatest value of each linear form, with room for rounding."""
    ends = forms * ranges[:, None]
    least, most = np.minimum(*ends), np.maximum(*ends)
    return (least - 1e-13 * np.abs(least)).sum(axis=1), (most + 1e-13 * np.abs(most)).sum(axis=1)


def _packed(record: boxes.BoxRecord, done: int) -> tuple[Integers, Floats, Floats, Floats]:
    ends = record.ends[:done]
    omega, multipliers = record.omega[:done][ends == BOUNDED], record.multipliers[:done][ends == BOUNDED]
    with np.errstate(over="ignore"):
        short = multipliers.astype(np.float32)
    multipliers = short if np.array_equal(short, multipliers) else multipliers
    return ends.astype(np.int8), record.at[:done][ends >= 0], omega.astype(np.float32), multipliers
