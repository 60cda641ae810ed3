"""The usual rival of a split: one pooled queue that serves the type with the least mean work first."""

import math
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from queuesplit.inputs import cuts
from queuesplit.inputs.groups import Codes, Grouping, Totals
from queuesplit.inputs.log import Log
from queuesplit.logs.replay.runs import SamplePath
from queuesplit.logs.replay.wait_figures import Waits
from queuesplit.models.solution import finite

_LEAST_TYPES = 8


@dataclass(frozen=True, eq=False)
class PriorityOrder:
    grouping: Grouping
    ranks: Codes
    """Per type, from 0 for the first served. The last entry is for the categories that no type takes."""

    @classmethod
    def learn(cls, log: Log, grouping: Grouping, refine: bool) -> Self:
        """With `refine`, few types give way to more: those that suit a split may be too coarse for priorities."""
        if refine and len(grouping) < _LEAST_TYPES:
            grouping = cuts.cut(log, _LEAST_TYPES)
        totals = Totals.of(log.work, grouping.codes(log), len(grouping) + 1)
        mean = np.where(totals.jobs > 0, totals.work / np.maximum(totals.jobs, 1), log.work.mean())
        return cls(grouping, np.argsort(np.argsort(mean, kind="stable")).astype(np.int32))

    def run(self, log: Log, capacity: float, servers: int | None) -> SamplePath:
        return SamplePath.by_priority(log, self.ranks[self.grouping.codes(log)], capacity, servers)

    @property
    def names(self) -> list[str]:
        """The types, the first served first."""
        return [self.grouping.names[i] for i in np.argsort(self.ranks[:-1]).tolist()]


@dataclass(frozen=True, eq=False, kw_only=True)
class Priority:
    """One pooled queue that never interrupts a job. The figures are waits, or sojourn times."""

    order: PriorityOrder
    overall: Waits
    last: Waits
    """Of the type that is served last."""
    unseen: float = math.nan
    """The mean on the later half, with the order learnt on the earlier one."""

    @classmethod
    def of(cls, order: PriorityOrder, path: SamplePath, objective: str, unseen: float) -> Self:
        times, last = path.times(objective), order.grouping.codes(path.log) == order.ranks[:-1].argmax()
        return cls(order=order, overall=Waits.of(times), last=Waits.of(times[last]), unseen=unseen)

    @property
    def replayed(self) -> float:
        """The mean on the whole log."""
        return self.overall.mean

    def to_dict(self) -> dict[str, Any]:
        tails = {key: getattr(self.overall, key) for key in ("median", "p95", "p99")}
        return {"replayed": self.replayed, "unseen": finite(self.unseen), **tails, "order": self.order.names}
