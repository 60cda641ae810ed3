"""The least capacity, or the fewest servers, at which a log's replay meets a target."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from queuesplit.inputs.groups import part
from queuesplit.inputs.log import Log
from queuesplit.logs import wording
from queuesplit.logs.advice.judgement import judge
from queuesplit.logs.advice.planner import Planner
from queuesplit.logs.advice.priorities import PriorityOrder
from queuesplit.logs.fit.shapes import checked_log, pooled_types, shape_of
from queuesplit.logs.replay.policy import Policy
from queuesplit.logs.replay.replaying import Replay, replay
from queuesplit.logs.replay.runs import SamplePath
from queuesplit.logs.replay.servers import MAX_SERVERS, apportion, checked_servers
from queuesplit.models import checks
from queuesplit.models.errors import InputError
from queuesplit.models.limits import FORMAT
from queuesplit.models.reporting.report import percent
from queuesplit.models.reporting.text import Report, Table, counted
from queuesplit.models.solution import Stop, finite
from queuesplit.solvers.runtime.budget import interrupted, interruptible
from queuesplit.solvers.runtime.settings import Progress

_PRECISION = 1e-7
# A split is planned anew at each smaller capacity, so many times at most, while that saves this share.
_ROUNDS, _WORTHWHILE = 4, 0.005


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class LogCapacity(Report):
    """With `servers="auto"`, the capacities are counts of servers."""

    log: Log
    target: float
    capacity: float
    """The least found at which one queue, or a confirmed split, meets the target."""
    pooled_capacity: float
    """The least at which one queue meets it."""
    priority_capacity: float
    """What one queue with priorities needs; NaN if nothing tells the jobs apart."""
    replay: Replay
    """The whole log under the plan at `capacity`."""
    counts_servers: bool
    stopped_by: Stop | None

    @property
    def plan(self) -> Policy:
        return self.replay.policy

    def to_dict(self) -> dict[str, Any]:
        sizes = {key: finite(getattr(self, key)) for key in ("capacity", "pooled_capacity", "priority_capacity")}
        return {
            "format": FORMAT,
            "target": self.target,
            **sizes,
            "per": self.log.per,
            "replayed": self.replay.mean,
            "plan": self.plan.to_dict(),
            "stopped_by": self.stopped_by,
            "notes": list(self.replay.notes),
        }

    def parts(self) -> Sequence[str | Table]:
        log, plan = self.log, self.plan
        goal = f"a {wording.objective(plan.objective)} of {wording.duration(self.target, log.per)}"
        how = f"split into {plan.used} queues" if plan.used > 1 else "in one queue"
        lines = [f"For {goal}, this log needs {self._amount(self.capacity)}, {how}."]
        if plan.used > 1:
            lines[0] += f" One queue needs {self._amount(self.pooled_capacity)}."
        if not math.isnan(self.priority_capacity):
            lines[0] += f" One queue with priorities needs {self._amount(self.priority_capacity)}."
        lines.append(
            f"The load is then {percent(log.work.sum() / log.span / self.capacity)}, and the "
            f"{wording.objective(plan.objective)} {wording.duration(self.replay.mean, log.per)}. "
            "That holds for these very jobs, with no margin for growth or for larger bursts."
        )
        lines.append(" ".join([wording.assumption(plan.capacities, plan.servers, log.per), wording.work_unit(log)]))
        lines += wording.speed_warning(log, plan.servers)
        lines += ["Stopped early: a split or priorities may need less."] if self.stopped_by else []
        notes = ["\n".join(self.replay.notes)] if self.replay.notes else []
        return ["\n".join(lines), *(plan.parts() if plan.used > 1 else []), *notes]

    def __repr__(self) -> str:
        return f"<LogCapacity: {self.capacity:.10g}, pooled {self.pooled_capacity:.10g}>"

    def _amount(self, size: float) -> str:
        return counted(int(size), "server") if self.counts_servers else f"a capacity of {wording.capacity(size)}"


@interruptible()
def size_log(
    log: Log,
    target: float,
    queues: int | Sequence[str] | None = None,
    capacities: ArrayLike | Mapping[str, float] | None = None,
    *,
    servers: int | str | None = None,
    objective: str = "wait",
    split: bool = True,
    groups: int | str | None = None,
    edges: ArrayLike | None = None,
    min_count: int | None = None,
    seed: int = 0,
    progress: Callable[[Progress], None] | None = None,
    **solver: Any,
) -> LogCapacity:
    """The least total capacity at which the log's replay has a mean wait, or sojourn, of at most `target`.

    A split counts only if unseen jobs confirm it. `servers="auto"` gives the fewest servers of speed 1, and a number
    the least total capacity of so many. Fixed `capacities` keep their proportions. The rest is as in `advise`.
    """
    log, target = checked_log(log), checks.number("target", target)
    whole = isinstance(servers, str) and servers == "auto"
    count = None if whole else checked_servers(servers)
    work = pooled_types(log).work
    if capacities is not None:
        capacities = _in_proportion(capacities, 2 * work)
    shape = shape_of(
        log, queues, capacities, None, None if capacities is not None else 0.5, objective=objective, split=split
    )
    planner = Planner.of(log, shape, count, (groups, edges, min_count), "auto", seed, progress, solver)
    sizing = _Sizing(log, target, work, planner, whole)
    planner.report(Progress("sizing one queue"))
    pooled = sizing.least(lambda size, servers: SamplePath.pooled(log, size, servers))
    plan = Policy.pooled(pooled, objective, log).on_servers(sizing.servers(pooled))
    priority = math.nan
    if log.by is not None and not interrupted():
        planner.report(Progress("sizing one queue with priorities"))
        grouping = planner.choice.make(log, shape, planner.seed, planner.report)[0]
        order: PriorityOrder = planner.order(log, grouping)
        priority = sizing.least(lambda size, servers: order.run(log, size, servers))
        plan = (sizing.fewest_servers(int(pooled)) if whole else sizing.least_split(pooled)) or plan
    return LogCapacity(
        log=log,
        target=target,
        capacity=float(plan.total_servers or 0) if whole else float(plan.capacities.sum()),
        pooled_capacity=pooled,
        priority_capacity=priority,
        replay=replay(log, plan, seed=seed),
        counts_servers=whole,
        stopped_by="interrupt" if interrupted() else None,
    )


@dataclass(frozen=True)
class _Sizing:
    """A size is a total capacity. With `whole`, it is also the number of servers."""

    log: Log
    target: float
    work: float
    planner: Planner
    whole: bool

    def servers(self, size: float) -> int | None:
        return int(size) if self.whole else self.planner.servers

    def least(self, run: Callable[[float, int | None], SamplePath], floor: float = 0.0) -> float:
        """By bisection above `floor`, since the waits of first come, first served fall as the size grows."""

        def meets(size: float) -> bool:
            return run(size, self.servers(size)).mean(self.planner.shape.objective) <= self.target

        low, high = floor, float(math.ceil(self.work)) if self.whole else max(self.work, 2 * floor)
        while high > (MAX_SERVERS if self.whole else 1e20 * self.work) or not meets(high):
            if high >= (min(len(self.log), MAX_SERVERS) if self.whole else 1e20 * self.work):
                what = f"number of servers of speed 1, up to {MAX_SERVERS:,}," if self.whole else "sensible capacity"
                raise InputError(f"No {what} meets the target {self.target:g}. Check that it is in {self.log.per}s.")
            low, high = high, min(2 * high, MAX_SERVERS) if self.whole else 2 * high
        while high - low > (1 if self.whole else _PRECISION * max(high, _PRECISION * self.work)):
            middle = (low + high) // 2 if self.whole else (low + high) / 2
            low, high = (low, middle) if meets(middle) else (middle, high)
        return float(high)

    def least_split(self, size: float) -> Policy | None:
        """Shrink a confirmed split until it just meets the target, and plan again there."""
        best = None
        for _ in range(_ROUNDS):
            if (smaller := self._shrunk(size)) is None:
                break
            best, before, size = smaller, size, float(smaller.capacities.sum())
            if size > before * (1 - _WORTHWHILE):
                break
        return best

    def fewest_servers(self, high: int) -> Policy | None:
        best, low, step = None, math.floor(self.work), 1
        # The answer is seldom far below one queue's, so the steps start small.
        while high - low > 1 and not interrupted():
            count = max(high - step, (low + high) // 2)
            plan = self._confirmed(count)
            if plan and plan.run(self.log, self.planner.seed).mean(plan.objective) <= self.target:
                best, high, step = plan, count, 2 * step
            else:
                low = count
        return best

    def _shrunk(self, size: float) -> Policy | None:
        if (plan := self._confirmed(size)) is None:
            return None
        log, seed = self.log, self.planner.seed
        stable = size * float(plan.run(log, seed).utilization.max())
        least = self.least(lambda total, _: plan.scaled(total).run(log, seed), stable)
        later, smaller = part(log, slice(len(log) // 2, None)), plan.scaled(least)
        pooled = SamplePath.pooled(later, least, plan.total_servers)
        still_wins = smaller.run(later, seed).mean(plan.objective) < pooled.mean(plan.objective)
        return smaller if least < size and still_wins else None

    def _confirmed(self, size: float) -> Policy | None:
        shape, servers = self.planner.shape, self.servers(size)
        if interrupted() or size <= self.work * (1 + 1e-6) or min(shape.queues, servers or 2) == 1:
            return None
        if shape.capacities is None:
            shape = shape.replace(total_capacity=size, queues=shape.queue_names[:servers])
        elif servers and np.count_nonzero(shape.capacities) > servers:
            return None
        else:
            shares = apportion(shape.capacities, servers) if servers else shape.capacities
            shape = shape.replace(capacities=shares * (size / shares.sum()))
        found = judge(self.log, replace(self.planner, shape=shape, servers=servers))
        return found.split if found.evidence == "confirmed" else None


def _in_proportion(capacities: Any, total: float) -> Any:
    given = list(capacities.values() if isinstance(capacities, Mapping) else np.ravel(capacities).tolist())
    sizes = np.array([checks.number("A capacity", size, zero=True) for size in given])
    sizes *= total / checks.number("The sum of the capacities", sizes.sum())
    return dict(zip(capacities, sizes.tolist(), strict=True)) if isinstance(capacities, Mapping) else sizes
