"""The least capacity, or the fewest servers, at which jobs like a log's meet a target."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from queuesplit.inputs.groups import part
from queuesplit.inputs.log import Log
from queuesplit.logs.advice.judgement import judge
from queuesplit.logs.advice.planner import Planner
from queuesplit.logs.advice.trial import halves
from queuesplit.logs.fit.shapes import checked_log, on_servers, pooled_types, served_by, shape_of, widest_job
from queuesplit.logs.replay.policy import Policy
from queuesplit.logs.replay.replaying import replay
from queuesplit.logs.sizing.log_capacity import LogCapacity
from queuesplit.logs.sizing.resamples import Resamples, System
from queuesplit.models import checks
from queuesplit.models.errors import InputError
from queuesplit.models.reporting.text import counted
from queuesplit.planning.sizing.goal import CONFIDENCE, Goal, SizeUnit
from queuesplit.solvers.runtime.budget import interrupted, interruptible
from queuesplit.solvers.runtime.settings import Progress
from queuesplit.solvers.simulation.runs import SamplePath

_PRECISION = 1e-7
_CAPACITY = SizeUnit(counts_servers=False)
# A log that by luck lacks its worst bursts asks for too little, and its resamples lack them too. So a size has this
# multiple of their margin. With 1, a quarter of the sizes miss the target at a confidence of 0.9; with this, a tenth.
_MARGINS = 1.75
# So many jobs must lie beyond a percentile for the log to say anything of it.
_TAIL_JOBS = 10
# A split is planned anew at each smaller capacity, so many times at most, while that saves this share.
_ROUNDS, _WORTHWHILE = 4, 0.005


@interruptible()
def size_log(
    log: Log,
    target: float,
    queues: int | Sequence[str] | None = None,
    capacities: ArrayLike | Mapping[str, float] | None = None,
    *,
    servers: int | str | None = None,
    percentile: float | None = None,
    confidence: float = CONFIDENCE,
    objective: str = "wait",
    split: bool = True,
    groups: int | str | None = None,
    edges: ArrayLike | None = None,
    min_count: int | None = None,
    seed: int = 0,
    progress: Callable[[Progress], None] | None = None,
    **solver: Any,
) -> LogCapacity:
    """The least total capacity at which further jobs like the log's have a mean wait, or sojourn, within `target`.

    A split counts only if unseen jobs confirm it. Fixed `capacities` keep their proportions. The arguments that are
    not listed are as in `advise`.

    Args:
        servers: "auto" gives the fewest servers of speed 1, and a number the least total capacity of so many.
        percentile: The target is for this percentile: 80, with a target of 20, is "80% within 20".
        confidence: The chance that the size is enough, if the jobs go on as in the log.
    """
    goal, unit = Goal.checked(target, objective, percentile, confidence), SizeUnit.checked(servers)
    log = checked_log(log).on_servers() if unit.counts_servers else served_by(checked_log(log), unit.servers)
    if goal.percentile and len(log) < (needed := round(_TAIL_JOBS * 100 / (100 - goal.percentile))):
        raise InputError(
            f"{log.source} has {counted(len(log), 'job')}, and percentile {goal.percentile:g} takes at least "
            f"{needed:,} jobs to measure. Give a longer log or a lower percentile, or `fit` a table and size that."
        )
    if capacities is not None:
        capacities = _in_proportion(capacities, 2 * pooled_types(log).work)
    shape = shape_of(
        log, queues, capacities, None, None if capacities is not None else 0.5, objective=objective, split=split
    )
    planner = Planner.of(log, shape, (groups, edges, min_count), "auto", seed, progress, solver)
    sizing = _Sizing(log, goal, unit, planner)
    planner.report(Progress("sizing one queue"))
    if math.isinf(pooled := sizing.with_margin(SamplePath.pooled)):
        raise unit.refusal(goal, f"{log.per}s")
    plan = Policy.pooled(pooled, objective, log).on_servers(unit.servers_at(pooled))
    earlier_capacity, later_replayed = sizing.from_earlier_half()
    priority = math.nan
    if log.by is not None and not interrupted():
        planner.report(Progress("sizing one queue with priorities"))
        priority = sizing.with_priorities()
        plan = (sizing.fewest_servers(int(pooled)) if unit.counts_servers else sizing.least_split(pooled)) or plan
    return LogCapacity(
        log=log,
        target=goal.target,
        percentile=goal.percentile,
        confidence=goal.confidence,
        capacity=float(plan.total_servers or 0) if unit.counts_servers else float(plan.capacities.sum()),
        pooled_capacity=pooled,
        priority_capacity=priority,
        least_on_log=sizing.least_on_log(),
        replay=replay(log, plan, seed=seed),
        replayed=goal.figure(plan.run(log, planner.seed).times(objective)),
        earlier_capacity=earlier_capacity,
        later_replayed=later_replayed,
        counts_servers=unit.counts_servers,
        stopped_by="interrupt" if interrupted() else None,
    )


@dataclass(frozen=True)
class _Sizing:
    log: Log
    goal: Goal
    unit: SizeUnit
    planner: Planner

    @cached_property
    def work(self) -> float:
        return pooled_types(self.log).work

    @property
    def smallest(self) -> float:
        size = self.unit.above(self.work)
        return max(size, widest_job(self.log)) if self.unit.counts_servers else size

    def least_on_log(self) -> float:
        def meets(size: float) -> bool:
            return self._meets(SamplePath.pooled(self.log, size, self.unit.servers_at(size)))

        return self.unit.least(meets, self.smallest, _PRECISION)

    def with_margin(self, system: Callable[..., SamplePath]) -> float:
        """The least size that holds, for `system(log, capacity, servers=)`."""
        if self.unit.counts_servers:
            return self.unit.least(lambda size: self._holds(partial(system, servers=int(size)), size), self.smallest)
        system = partial(system, servers=self.unit.servers)
        if math.isinf(bare := self._bare_capacity(system)):
            return bare
        size = bare + _MARGINS * (self.unit.least(self._resamples(system).hold, bare) - bare)
        return self.unit.least(lambda size: self._later_half_meets(system(self.log, size)), size)

    def from_earlier_half(self) -> tuple[float, float]:
        """One queue's size by the earlier half, and the later half's figure at that size."""
        if (parts := halves(self.log)) is None:
            return math.nan, math.nan
        size = replace(self, log=part(self.log, parts[0])).with_margin(SamplePath.pooled)
        if math.isinf(size):
            return math.nan, math.nan
        run = SamplePath.pooled(self.log, size, self.unit.servers_at(size))
        return size, self.goal.figure(run.times(self.goal.objective)[parts[1]])

    def with_priorities(self) -> float:
        """Each half is served in the order learnt from the other, since an order flatters the jobs it came from."""
        both = [part(self.log, jobs) for jobs in (slice(len(self.log) // 2), slice(len(self.log) // 2, None))]
        orders = map(self.planner.priorities, reversed(both))
        ranks = np.concatenate([order.rank_of(half) for order, half in zip(orders, both, strict=True)])

        def system(log: Any, capacity: float, servers: int | None) -> SamplePath:
            return SamplePath.by_priority(log, log.by, capacity, servers)

        return replace(self, log=replace(self.log, by=ranks)).with_margin(system)

    def least_split(self, size: float) -> Policy | None:
        """Shrink a confirmed split until it just holds, and plan again there."""
        best = None
        for _ in range(_ROUNDS):
            if (smaller := self._shrunk(size)) is None:
                break
            best, before, size = smaller, size, float(smaller.capacities.sum())
            if size > before * (1 - _WORTHWHILE):
                break
        return best

    def fewest_servers(self, high: int) -> Policy | None:
        best, low, step = None, int(self.smallest) - 1, 1
        # The answer is seldom far below one queue's, so the steps start small.
        while high - low > 1 and not interrupted():
            count = max(high - step, (low + high) // 2)
            if (plan := self._confirmed(count)) and self._holds(partial(self._scaled, plan), count):
                best, high, step = plan, count, 2 * step
            else:
                low = count
        return best

    def _meets(self, run: SamplePath) -> bool:
        return bool(run.utilization.max() < 1) and self.goal.met(run.times(self.goal.objective))

    def _later_half_meets(self, run: SamplePath) -> bool:
        """Where the halves differ, further jobs are likelier to resemble the later."""
        return (parts := halves(self.log)) is None or self.goal.met(run.times(self.goal.objective)[parts[1]])

    def _bare_capacity(self, system: System) -> float:
        """The least at which the log itself meets the goal."""
        return _CAPACITY.least(lambda capacity: self._meets(system(self.log, capacity)), _CAPACITY.above(self.work))

    def _resamples(self, system: System) -> Resamples:
        return Resamples(self.log, system, self.goal, self.planner.seed)

    def _holds(self, system: System, capacity: float) -> bool:
        """Servers come whole, so their margin is measured in speed."""
        if not (self._meets(run := system(self.log, capacity)) and self._later_half_meets(run)):
            return False
        bare = min(self._bare_capacity(system), capacity)
        return self._resamples(system).hold(bare + (capacity - bare) / _MARGINS)

    def _scaled(self, plan: Policy, log: Log, capacity: float, servers: int | None = None) -> SamplePath:
        return plan.scaled(capacity).run(log, self.planner.seed)

    def _shrunk(self, size: float) -> Policy | None:
        if (plan := self._confirmed(size)) is None or (least := self.with_margin(partial(self._scaled, plan))) >= size:
            return None
        runs = self._scaled(plan, self.log, least), SamplePath.pooled(self.log, least, plan.total_servers)
        split, pooled = (self.goal.figure(run.times(plan.objective)[len(self.log) // 2 :]) for run in runs)
        return plan.scaled(least) if split < pooled else None

    def _confirmed(self, size: float) -> Policy | None:
        shape, servers = self.planner.shape, self.unit.servers_at(size)
        least_queues = 2 if shape.capacities is None else np.count_nonzero(shape.capacities)
        if interrupted() or shape.queues == 1 or (servers and servers < least_queues):
            return None
        shape = on_servers(shape.replace(total_capacity=size), servers)
        found = judge(self.log, replace(self.planner, shape=shape))
        return found.split if found.evidence == "confirmed" else None


def _in_proportion(capacities: Any, total: float) -> Any:
    given = list(capacities.values() if isinstance(capacities, Mapping) else np.ravel(capacities).tolist())
    sizes = np.array([checks.number("A capacity", size, zero=True) for size in given])
    sizes *= total / checks.number("The sum of the capacities", sizes.sum())
    return dict(zip(capacities, sizes.tolist(), strict=True)) if isinstance(capacities, Mapping) else sizes
