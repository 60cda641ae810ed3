"""Branch and bound: the loop that drives the kernels, lowest bound first."""

import heapq
import math
from collections.abc import Iterable
from typing import Any

from queuesplit.models.arrays import Floats
from queuesplit.models.plan import Plan
from queuesplit.solvers.runtime.budget import Budget
from queuesplit.solvers.search.bounding.relaxation import Relaxation
from queuesplit.solvers.search.box import tighten
from queuesplit.solvers.search.discrete import Discrete
from queuesplit.solvers.search.incumbent import Incumbent
from queuesplit.solvers.search.layout import (
    SERVICE,
    SIZE,
    THETA,
    D,
    Jobs,
)
from queuesplit.solvers.search.proof import ProofNode
from queuesplit.solvers.search.routes import Routes, only_routes_are_chosen
from queuesplit.solvers.search.scaled_problem import ScaledProblem

# An open node: its inherited bound, a serial number, its box and multipliers, its routes, its smoothing, its record.
Open = tuple[float, int, Floats, Jobs, float, ProofNode | None]

# Past this many bytes of open nodes, the search goes depth first, which needs no more.
_MEMORY = 500_000_000
# Without a plan to compare with, a bound this many times the scale hints that a node has no plan at all.
_SUSPICIOUS = 1e3
# The parts of the gap: the tree's, which leaves the rest for rounding the plan into the user's units, and one bound's.
_TREE_GAP, _BOUND_GAP = 0.98, 0.05
# A child's first smoothing is this many times its parent's relative error, and at least so much.
_SMOOTHING_PER_ERROR, _LEAST_SMOOTHING = 5, 1e-5
_NAMES = {THETA: "theta", SIZE: "size", SERVICE: "service"}


class Tree:
    def __init__(
        self, scaled: ScaledProblem, gap: float, budget: Budget, recorded: bool, starts: Iterable[Plan] = ()
    ) -> None:
        self.scaled, self.routes = scaled, Routes(scaled)
        self.relaxation = Relaxation(scaled, self.routes, budget)
        self.incumbent = Incumbent(self.relaxation)
        self.gap = _TREE_GAP * gap
        self.nodes = 0
        self.record = ProofNode() if recorded else None
        discrete = self.routes.whole or self.routes.shared or scaled.step > 0
        self._discrete = Discrete(self.relaxation, self.incumbent) if discrete else None
        self._free, self._service = scaled.problem.free, float(scaled.totals[D])
        self._pooled = scaled.problem.pooled_value / scaled.problem.loads.scale
        self._ordinary = 10 * scaled.queues * self._pooled
        self._heap: list[Open] = []
        self._stack: list[Open] = []
        self._serial = self._failures = 0
        self._patience = 1.0
        self._closed = math.inf

        node, jobs = scaled.root(), self.routes.root()
        if jobs is not None and scaled.restart(node):
            self.incumbent.offer_pooling(jobs)
            if only_routes_are_chosen(scaled.problem):
                self.incumbent.offer_filling(jobs)
            for start in starts:
                self.incumbent.offer_plan(jobs, start)
            node = self.routes.confine(node, jobs) if scaled.problem.constraints else node
            self._room = _MEMORY // (node.nbytes + 300 + discrete * jobs.masks.nbytes)
            self._open(0.0, node, jobs, 1.0, self.record)
        elif self.record is not None:
            self.record.lower = math.inf

    @property
    def lower(self) -> float:
        """The least bound of any part of the tree, open or closed."""
        return min([self._closed, *(entry[0] for entry in (*self._heap[:1], *self._stack))])

    @property
    def finished(self) -> bool:
        return not self._stack and not (self._heap and self._heap[0][0] < self.incumbent.value * (1 - self.gap))

    def grow(self, nodes: int) -> None:
        """Examine so many nodes at most."""
        heap, stack, incumbent, part = self._heap, self._stack, self.incumbent, 1 - self.gap
        for _ in range(nodes):
            if stack:
                entry = stack.pop()
            elif heap and heap[0][0] < incumbent.value * part:
                entry = heapq.heappop(heap)
            else:
                break
            self._examine(*entry)

    def _examine(
        self, inherited: float, _: int, node: Floats, jobs: Jobs, smoothing: float, record: ProofNode | None
    ) -> None:
        incumbent, relaxation = self.incumbent, self.relaxation
        self.nodes += 1
        best = incumbent.value
        # A plan that is barely stable says nothing of the size of the optimum.
        scale = best if best < self._ordinary else min(best, max(self._pooled, inherited))
        cutoff = best * (1 - self.gap) if best < math.inf else _SUSPICIOUS * scale
        accuracy = _BOUND_GAP * self.gap * scale
        lower, promise, error, interval, count = relaxation.bound(node, jobs, cutoff, scale, smoothing, accuracy)
        # Where a queue is exactly full, rounding stops the bound's rise before it reaches every cutoff.
        if best == math.inf and lower >= _SUSPICIOUS * self._pooled and relaxation.overloaded(node, jobs):
            lower = math.inf
        if record is not None:
            record.proves(lower, relaxation.multipliers(node))
        if lower >= cutoff:
            if best == math.inf and lower < 1e100:
                return self._push(lower, node, jobs, 1.0, record)
            return self._close(lower, record)

        lower = lower if lower > inherited else inherited
        if math.isnan(error):
            return self._give_up(lower, node, jobs, smoothing, record)
        exact, smoothing_below = error < accuracy, _SMOOTHING_PER_ERROR * error / scale
        if smoothing_below < _LEAST_SMOOTHING:
            smoothing_below = _LEAST_SMOOTHING
        if self._discrete is not None:
            # A smaller box cannot lift the bound above what the relaxed routing is really worth.
            urgent = exact or best == math.inf or promise < cutoff
            if division := self._discrete.division(relaxation.routing(jobs, count), node, urgent):
                return self._split(lower, *division, smoothing_below, record, dive=best == math.inf)
        if exact or (promise < cutoff and self._descent_is_due(error < min(2 * (cutoff - promise), 0.1 * scale))):
            incumbent.descend(relaxation.routing(jobs, count), node, scale, accuracy, rounds=8)
            self._failures = 0 if incumbent.value < cutoff else self._failures + 1
            if lower >= incumbent.value * (1 - self.gap):
                return self._close(lower, record)
            if error < 0.1 * accuracy:
                return self._give_up(lower, node, jobs, smoothing, record)

        above, (row, queue, at) = node.copy(), interval
        node[row + 1, queue] = above[row, queue] = at
        sides = (None, None) if record is None else record.split({"branch": _NAMES[row], "queue": queue, "at": at})
        self._open(lower, node, jobs, smoothing_below, sides[0])
        return self._open(lower, above, jobs, smoothing_below, sides[1])

    def _descent_is_due(self, promising: bool) -> bool:
        """Descents are dear and mostly find the same plan again, so each that fails doubles the wait for the next.

        A node whose relaxation is still too rough to promise a gain gets one too, now and then, to find plans early.
        """
        self._patience -= 1.0 if promising else 0.05
        if self._patience > 0:
            return False
        self._patience = 2.0 ** min(self._failures, 16)
        return True

    def _split(
        self, lower: float, branch: Any, children: Any, smoothing: float, record: ProofNode | None, dive: bool = False
    ) -> None:
        """Open the children; one without routes is empty. A dive goes on with the second, to reach plans early."""
        records = (None, None) if record is None else record.split(branch)
        for side in 0, 1:
            node, jobs = children[side]
            if jobs is None:
                self._close(math.inf, records[side])
            else:
                self._open(lower, node, jobs, smoothing, records[side], dive and side == 1)

    def _open(
        self, lower: float, node: Floats, jobs: Jobs, smoothing: float, record: ProofNode | None, dive: bool = False
    ) -> None:
        """Shrink a new node's box exactly once, as the checker does: a second time could shrink it further."""
        if tighten(node, jobs.limits, self._service, self._free, self.relaxation.assignment.scratch):
            self._push(lower, node, jobs, smoothing, record, dive)
        else:
            self._close(math.inf, record)

    def _push(
        self, lower: float, node: Floats, jobs: Jobs, smoothing: float, record: ProofNode | None, dive: bool = False
    ) -> None:
        self._serial += 1
        entry = lower, self._serial, node, jobs, smoothing, record
        if dive or len(self._heap) > self._room:
            self._stack.append(entry)
        else:
            heapq.heappush(self._heap, entry)

    def _close(self, lower: float, record: ProofNode | None) -> None:
        if lower < self._closed:
            self._closed = lower
        if record is not None and lower == math.inf:
            record.lower = lower

    def _give_up(self, lower: float, node: Floats, jobs: Jobs, smoothing: float, record: ProofNode | None) -> None:
        """Branching cannot help this box. Try once from fresh multipliers, and else accept its bound."""
        if smoothing < 1 and self.scaled.restart(node):
            self._push(lower, node, jobs, 1.0, record)
        else:
            self._close(lower, record)
