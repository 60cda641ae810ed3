"""Cuts and capacities that do well in a replay, where the formula misleads.

The types stand in a row, and each queue takes a run of them. A queue's capacity is its work plus a part of the
spare capacity: the part that the formula would give it, times a tilt. Cuts and tilts move by pattern search,
because the replayed wait has steps and no gradient.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from queuesplit.inputs.cuts import even_steps
from queuesplit.inputs.groups import Codes, Totals
from queuesplit.inputs.log import Log
from queuesplit.logs.fit.shapes import posed
from queuesplit.logs.replay.servers import apportion
from queuesplit.models.arrays import Floats, Integers
from queuesplit.models.plan import Plan, evaluate
from queuesplit.models.problem import Problem
from queuesplit.solvers.runtime.budget import interrupted
from queuesplit.solvers.simulation.runs import speeds, total_wait

_CELLS, _COARSE = 128, 8
# A replay of finite length rewards starving a queue of few jobs, so the tilt's logarithm is held within this.
_MOST_TILT = 1.5
_REPLAYS_PER_QUEUE, _LEAST_REPLAYS, _MOST_STEPS = 150, 60, 2_000_000_000


class _Trial(NamedTuple):
    cuts: tuple[int, ...]
    tilts: tuple[float, ...]


def tune(log: Log, codes: Codes, totals: Totals, problem: Problem, start: Plan | None) -> Plan | None:
    """The best plan found for the problem's types, each kept whole, from the model's plan; None if none is stable."""
    order, queues, start_cuts = _row(problem, start)
    bounds = np.union1d(even_steps(totals.jobs[order], totals.work[order], _CELLS), start_cuts)
    bounds = bounds[(bounds > 0) & (bounds < len(order))]
    cell = np.empty(len(order), dtype=np.int32)
    cell[order] = np.searchsorted(bounds, np.arange(len(order)), side="right")
    search = _Tuning(log, cell[codes], problem, queues)
    first = np.searchsorted(np.r_[0, bounds], start_cuts)
    best = search.plan(search.minimum(_Trial(tuple(first.tolist()), (0.0,) * problem.queues)))
    return Plan(problem, best.routing[cell], best.capacities) if best and math.isfinite(best.value) else None


def _row(problem: Problem, start: Plan | None) -> tuple[Integers, Integers, Integers]:
    """The order of the types, the order of the queues, and the cuts at which those give the model's plan."""
    queues, place = np.arange(problem.queues), np.zeros(len(problem.types), dtype=int)
    if start is not None:
        size = np.divide(start.work, start.rate, out=np.full(problem.queues, np.inf), where=start.used)
        queues = np.argsort(size, kind="stable")
        place = np.argsort(queues)[start.routing.argmax(axis=1)]
    cuts = np.cumsum(np.bincount(place, minlength=problem.queues))[:-1]
    return np.lexsort((problem.types.mean, place)), queues, cuts


class _Tuning:
    """Replays of one log, whose jobs are sorted into a short row of cells."""

    def __init__(self, log: Log, cells: Codes, problem: Problem, queues: Integers) -> None:
        self.log, self.cells, self.queues = log, cells, queues
        self.size = int(cells.max()) + 1
        self.work = np.bincount(cells, log.work, self.size)
        self.widest = np.ones(self.size, dtype=np.int64)
        if log.width is not None:
            np.maximum.at(self.widest, cells, log.width)
        self.problem = posed(problem, Totals.of(log.divisible().work, cells, self.size), problem.types.work)
        steps = len(log) * (problem.servers or 1).bit_length()  # A job passes through a heap of the servers.
        self.budget = min(_REPLAYS_PER_QUEUE * problem.queues, max(_LEAST_REPLAYS, _MOST_STEPS // steps))
        self.waits = np.empty(len(log))
        self.known: dict[_Trial, float] = {}
        self._replays: dict[bytes, float] = {}

    def minimum(self, best: _Trial) -> _Trial:
        for j in range(len(best.cuts)):
            best = min([best, *self._scan(best, j)], key=self.cost)
        step, turn = max(1, self.size // (2 * _COARSE)), 0.5
        while len(self.known) < self.budget and turn > 0.01 and not interrupted():
            moved = min([best, *self._neighbours(best, step, turn)], key=self.cost)
            if moved == best:
                step, turn = max(1, step // 2), turn / 2
            best = moved
        return best

    def plan(self, point: _Trial) -> Plan | None:
        queue_of = self.queues[np.searchsorted(point.cuts, np.arange(self.size), side="right")]
        plan = evaluate(self.problem, np.eye(len(self.queues))[queue_of])
        if not self.problem.free:
            return plan
        if plan.servers is not None:
            return self._with_tilted_servers(plan, plan.servers, point.tilts)
        slack = plan.capacities - plan.work
        tilted: Floats = slack * np.exp(point.tilts)
        return Plan(self.problem, plan.routing, plan.work + tilted * (slack.sum() / tilted.sum()))

    def cost(self, point: _Trial) -> float:
        if point not in self.known and len(self.known) < self.budget and not interrupted():
            self.known[point] = self._replayed(self.plan(point))
        return self.known.get(point, math.inf)

    def _with_tilted_servers(self, plan: Plan, counts: Integers, tilts: tuple[float, ...]) -> Plan | None:
        """Each queue keeps enough servers for its work and for its widest job. The tilts move the others."""
        speed, used = self.problem.speed, plan.used
        least = np.maximum(np.floor(plan.work / speed * (1 + 1e-9)) + used, (plan.routing.T * self.widest).max(axis=1))
        if (spare := int(counts.sum() - least.sum())) < 0:
            return None
        # Each queue counts one more, so that a tilt can also give a server to a queue that had no spare one.
        weights = (np.maximum(counts - least, 0) + used) * np.exp(tilts)
        return Plan(self.problem, plan.routing, speed * (least + apportion(weights, spare + int(used.sum())) - used))

    def _replayed(self, plan: Plan | None) -> float:
        if plan is None or math.isinf(plan.value):
            return math.inf
        queue_of, capacities = plan.routing.argmax(axis=1).astype(np.int32), plan.capacities
        # Many tilts give the same whole servers.
        if (key := queue_of.tobytes() + capacities.tobytes()) not in self._replays:
            counts = plan.servers
            service = (self.work / speeds(capacities, counts)[queue_of]).sum() if self.problem.sojourn else 0
            self._replays[key] = total_wait(self.log, self.cells, queue_of, capacities, counts, self.waits) + service
        return self._replays[key]

    def _scan(self, point: _Trial, j: int) -> Iterator[_Trial]:
        """Cut j all along the row, with and without more capacity for the smallest jobs."""
        for cut in np.unique(np.arange(1, _COARSE) * self.size // _COARSE).tolist():
            moved = self._with_cut(point, j, cut)
            yield moved
            if self.problem.free:
                yield from (self._with_tilt(moved, int(self.queues[0]), turn) for turn in (-1.0, 1.0))

    def _neighbours(self, point: _Trial, step: int, turn: float) -> Iterator[_Trial]:
        for sign in (-1, 1):
            yield from (self._with_cut(point, j, cut + sign * step) for j, cut in enumerate(point.cuts))
            if self.problem.free:
                yield from (self._with_tilt(point, int(j), sign * turn) for j in self.queues[:-1])

    def _with_cut(self, point: _Trial, j: int, cut: int) -> _Trial:
        cuts = [*point.cuts[:j], min(max(cut, 0), self.size), *point.cuts[j + 1 :]]
        return point._replace(cuts=tuple(sorted(cuts)))

    @staticmethod
    def _with_tilt(point: _Trial, j: int, turn: float) -> _Trial:
        tilt = min(max(point.tilts[j] + turn, -_MOST_TILT), _MOST_TILT)
        return point._replace(tilts=(*point.tilts[:j], tilt, *point.tilts[j + 1 :]))
