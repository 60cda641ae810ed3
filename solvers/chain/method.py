"""The method "chain": free capacities where each queue serves a run of types, by shortest paths.

A multiplier on spare capacity makes the blocks independent, so the best cuts are a shortest path, whose length gives
a lower bound. Cuts are first placed in coarse ranges, and only ranges that may hold a better plan are refined. Where
no one multiplier closes the gap, the plans are divided in two, and each part gets its own.
"""

import math
from dataclasses import dataclass

import numpy as np

from queuesplit.models.arrays import Floats, Integers
from queuesplit.models.plan import Plan
from queuesplit.models.problem import Problem
from queuesplit.models.queues.allocation import slack_at_price
from queuesplit.models.queues.pollaczek_khinchine import queue_cost
from queuesplit.models.solution import Solution
from queuesplit.solvers.capacities import no_worse_than
from queuesplit.solvers.chain.blocks import Blocks, Ranges
from queuesplit.solvers.runtime.compiling import KernelBudget, uses_kernels
from queuesplit.solvers.runtime.settings import Progress, Settings
from queuesplit.solvers.sizing import B, size_queues
from queuesplit.structure import assumptions
from queuesplit.structure.sites import Sites

# Refining costs so little that the chain always finds the very best cuts, whatever gap is asked for.
_GAP = 1e-11
_ROUNDING = 1e-14  # of the spare capacity, as a share of the total
_CONJECTURE = 'For sojourn it is only a conjecture that each queue serves consecutive types. Use "auto" for a proof.'


def obstacle(problem: Problem, settings: Settings) -> str | None:
    reason = (
        assumptions.free_capacities(problem)
        or assumptions.constraints_among(problem, assumptions.MERGING)
        or assumptions.ordered(Sites.of(problem))
    )
    return reason and f'{reason}. Use "search".'


@uses_kernels(lambda: _warm_up(), small=lambda problem: len(problem.types) * problem.queues <= 10_000)
def solve(problem: Problem, settings: Settings) -> Solution:
    budget, sites, scale = KernelBudget(settings.time_limit), Sites.of(problem), problem.loads.scale
    placed = sites.of_type >= 0
    rows = np.array([np.bincount(sites.of_type[placed], row[placed]) for row in problem.loads.rows])
    chain = Chain(rows, min(problem.queues, len(sites)))
    while chain.parts and not budget.expired:
        chain.step()
        bound = -math.inf if problem.sojourn else chain.lower * scale
        settings.report(Progress("Refining cuts", chain.passes, None, chain.best.value * scale, bound))
    return Solution.conclude(
        problem,
        no_worse_than(settings.start, problem, _plan(problem, sites, chain.best)),
        gap=settings.gap,
        lower_bound=-math.inf if problem.sojourn else chain.lower * scale,
        stopped=bool(chain.parts),
        method="chain",
        solver="queuesplit shortest paths",
        reason=_CONJECTURE if problem.sojourn else "",
        work={"passes": chain.passes},
        seconds=budget.seconds,
    )


@dataclass(frozen=True)
class Partition:
    """A plan in scaled form, with the multiplier of capacity at which its capacities are the best."""

    cuts: Integers
    sums: Floats
    capacities: Floats
    value: float
    multiplier: float


@dataclass(frozen=True)
class Part:
    """The plans whose cuts lie in the ranges, a bound on them, and the plan whose multiplier they are bounded at."""

    ranges: Ranges
    lower: float
    anchor: Partition


class Chain:
    def __init__(self, rows: Floats, queues: int) -> None:
        self._blocks, self._spare = Blocks(rows), 1 - rows[B].sum()
        self._rounding = _ROUNDING / self._spare
        n = rows.shape[1]
        self.best = self._partition(np.array([0] + [n] * queues))
        self.parts = [Part(Ranges.whole(n, queues), 0.0, self.best)]
        self.passes = 0
        self._closed = math.inf

    @property
    def lower(self) -> float:
        return min(self._cutoff, self._closed, *(part.lower for part in self.parts)) * (1 - self._rounding)

    @property
    def _cutoff(self) -> float:
        return self.best.value * (1 - _GAP - self._rounding)

    def step(self) -> None:
        """Bound the last part, and put in its place what is left of it. Ctrl-C at any point leaves `lower` valid."""
        self.passes += 1
        self.parts[-1:] = self._left_of(self.parts[-1])

    def _left_of(self, part: Part) -> list[Part]:
        anchor = part.anchor
        paths = self._blocks.paths(part.ranges, anchor.multiplier)
        bounds = paths.through - anchor.multiplier * self._spare
        lower = max(part.lower, bounds[0].min())
        if lower >= self._cutoff:
            return []
        found = self._partition(paths.cuts)
        if found.value < self.best.value * (1 - _GAP / 10):
            self.best = found
        if lower >= self._cutoff:
            return []
        allowed = bounds < self._cutoff
        ranges = part.ranges.narrowed(allowed, paths.weight)
        if found.value < anchor.value:
            return [Part(ranges, lower, found)]
        refined = len(ranges.first) > allowed.any(axis=0).sum()
        if refined and self._lagrangian(found, anchor.multiplier) >= self._cutoff:
            return [Part(ranges, lower, anchor)]
        if np.array_equal(found.cuts, anchor.cuts) and not refined:
            self._closed = min(self._closed, lower)
            return []
        return self._divided(ranges, lower, anchor, found)

    def _divided(self, ranges: Ranges, lower: float, anchor: Partition, found: Partition) -> list[Part]:
        """Two parts, one around each plan, divided by the cut in which the two differ most."""
        j = int(np.abs(found.cuts - anchor.cuts).argmax())
        early = 2 * ranges.first <= found.cuts[j] + anchor.cuts[j]
        parts = []
        for side, plan in zip((early, ~early), sorted((anchor, found), key=lambda plan: plan.cuts[j]), strict=True):
            allowed = ranges.open.copy()
            allowed[j] &= side
            parts.append(Part(ranges._replace(open=allowed), lower, plan))
        return parts

    def _partition(self, cuts: Integers) -> Partition:
        sums = self._blocks.sums(cuts)
        zeros, ones, least, capacities = np.zeros(len(cuts) - 1), *np.ones((3, len(cuts) - 1))
        value, multiplier = size_queues(sums, zeros, ones + 1, ones, 1.0, least, capacities)
        return Partition(cuts, sums, np.minimum(capacities, 1.0), value, multiplier)

    def _lagrangian(self, plan: Partition, multiplier: float) -> float:
        """The bound that this multiplier gives the plan. It is the plan's value only at the plan's own multiplier."""
        total = -multiplier * self._spare
        for a, b, c, d in plan.sums[:, plan.sums[B] > 0].T.tolist():
            slack = slack_at_price(a * c, b, d, multiplier)[0]
            total += queue_cost(a, c, d, b + slack, slack) + multiplier * slack
        return total


def _plan(problem: Problem, sites: Sites, best: Partition) -> Plan:
    """The shortest jobs come first and empty queues last. Types without jobs go to the largest queue."""
    shares = best.capacities[best.sums[B] > 0]
    capacities = np.zeros(problem.queues)
    capacities[: len(shares)] = shares / shares.sum() * problem.total_capacity
    queue = np.searchsorted(np.unique(best.cuts), sites.of_type, side="right") - 1
    return Plan(problem, np.eye(problem.queues)[np.where(queue < 0, capacities.argmax(), queue)], capacities)


def _warm_up() -> None:
    Chain(np.array([[1.0], [0.5], [1.0], [0.0]]), 1).step()
