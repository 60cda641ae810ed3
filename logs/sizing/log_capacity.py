"""The size that a log needs, and its report."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

from queuesplit.inputs.log import Log
from queuesplit.logs import wording
from queuesplit.logs.replay.policy import Policy
from queuesplit.logs.replay.replaying import Replay
from queuesplit.models.limits import FORMAT
from queuesplit.models.reporting.report import percent
from queuesplit.models.reporting.text import Report, Table, figure
from queuesplit.models.solution import Stop, finite
from queuesplit.planning.sizing.goal import Goal, SizeUnit

_SIZES = ("capacity", "pooled_capacity", "priority_capacity", "least_on_log")


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class LogCapacity(Report):
    """Sizes that hold on further jobs like the log's. With `servers="auto"`, they are counts of servers."""

    log: Log
    target: float
    percentile: float | None
    confidence: float
    capacity: float
    """The least found for one queue, or a confirmed split."""
    pooled_capacity: float
    priority_capacity: float
    """For one queue with priorities; NaN if nothing tells the jobs apart."""
    least_on_log: float
    """The least at which one queue meets the target on the log's own jobs, with no margin."""
    replay: Replay
    """The whole log under the plan at `capacity`."""
    replayed: float
    """The mean there, or the percentile."""
    earlier_capacity: float
    """The `pooled_capacity` of the log's earlier half; NaN if the log is too short."""
    later_replayed: float
    """The mean or the percentile of the later half at that size."""
    counts_servers: bool
    stopped_by: Stop | None

    @property
    def plan(self) -> Policy:
        return self.replay.policy

    def to_dict(self) -> dict[str, Any]:
        return {
            "format": FORMAT,
            **{key: getattr(self, key) for key in ("target", "percentile", "confidence")},
            **{key: finite(getattr(self, key)) for key in (*_SIZES, "replayed", "earlier_capacity", "later_replayed")},
            "per": self.log.per,
            "plan": self.plan.to_dict(),
            "stopped_by": self.stopped_by,
            "notes": list(self.replay.notes),
        }

    def parts(self) -> Sequence[str | Table]:
        lines = [*self._answer(), self._halves(), f"{self.replay.assumption} {wording.work_unit(self.log)}"]
        lines += ["To count whole servers, give --servers auto."] if self.plan.servers is None else []
        lines += ["Stopped early: a split or priorities may need less."] if self.stopped_by else []
        notes = ["\n".join(self.replay.notes)] if self.replay.notes else []
        return ["\n".join(lines), *(self.plan.parts() if self.plan.used > 1 else []), *notes]

    def __repr__(self) -> str:
        return f"<LogCapacity: {self.capacity:.10g}, pooled {self.pooled_capacity:.10g}>"

    @property
    def _goal(self) -> Goal:
        return Goal(self.target, self.plan.objective, self.percentile, self.confidence)

    def _amount(self, size: float) -> str:
        return SizeUnit(self.counts_servers).in_words(size)

    def _answer(self) -> Iterator[str]:
        log, queues = self.log, self.plan.used
        goal = self._goal.in_words(wording.exact_duration(self.target, log.per))
        how = f"split into {queues} queues" if queues > 1 else "in one queue"
        rivals = {"One queue": self.pooled_capacity if queues > 1 else math.nan}
        rivals["One queue with priorities"] = self.priority_capacity
        yield f"For {goal}, jobs like these need {self._amount(self.capacity)}, {how}." + "".join(
            f" {name} needs {self._amount(size)}." for name, size in rivals.items() if math.isfinite(size)
        )
        yield (
            f"That holds with {self.confidence:.0%} confidence if the jobs go on as in this log, without growth. "
            f"On the log itself the load is then {percent(log.divisible().work.sum() / log.span / self.capacity)}, "
            f"and the {self._goal.name} {wording.duration(self.replayed, log.per)}. "
            f"With no margin, one queue needs {self._amount(self.least_on_log)}."
        )

    def _halves(self) -> str:
        if math.isnan(self.earlier_capacity):
            return "The log is too short to try a size from its earlier half on its later half."
        lead = f"Sized on the earlier half alone, one queue gets {self._amount(self.earlier_capacity)}."
        if math.isinf(self.later_replayed):
            result = "A job of the later half needs more than that at once."
        else:
            result = f"The later half's {self._goal.name} is then {wording.duration(self.later_replayed, self.log.per)}"
            if self.later_replayed <= self.target:
                return f"{lead} {result}, which meets the target."
            result += f", {figure(self.later_replayed / self.target, 2)} times the target." if self.target else "."
        return f"{lead} {result} The size above covers the later half too, but not another such change."
