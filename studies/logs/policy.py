"""A plan that can meet new jobs: the rule that gives each job its type, and each type its queue."""

import os
from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from queuesplit.inputs import cuts
from queuesplit.inputs.groups import OTHER, POOLED, Bands, Categories, Grouping
from queuesplit.inputs.log import Log
from queuesplit.inputs.stored import write_json
from queuesplit.models.arrays import Floats
from queuesplit.models.limits import FORMAT
from queuesplit.models.plan import Plan
from queuesplit.models.reporting.report import percent, short_name
from queuesplit.models.reporting.text import Report, Table, counted, listing, quoted
from queuesplit.studies.logs import wording
from queuesplit.studies.logs.runs import SamplePath, draw_queues

UNSEEN = "(unseen)"
_MOST_BANDS, _SHOWN_BANDS = 16, 8


@dataclass(frozen=True)
class LogReading:
    """How the log that a plan was made for was read: arguments of `read_log`."""

    time: Sequence[str] | None = None
    work: str | None = None
    by: str | None = None
    time_unit: str | None = None
    per: str | None = None

    @classmethod
    def of(cls, log: Log) -> Self:
        return cls(list(log.time_columns) or None, log.work_column or None, log.by_column, log.time_unit, log.per)


@dataclass(frozen=True, eq=False, repr=False)
class Policy(Report):
    """Capacities, and a queue for every job that may arrive."""

    grouping: Grouping
    routing: Floats
    capacities: Floats
    queue_names: tuple[str, ...]
    objective: str
    columns: LogReading
    unseen: int
    """The queue for a category that no type takes."""

    @classmethod
    def of(cls, plan: Plan, grouping: Grouping, log: Log, compact: bool = True) -> Self:
        """`compact` drops the unused among free queues, and puts the queue with the smallest jobs first."""
        problem, routing, capacities = plan.problem, plan.routing, plan.capacities
        if compact and problem.free:
            used = np.flatnonzero(plan.used)
            used = used[np.argsort(plan.work[used] / plan.rate[used], kind="stable")]
            routing, capacities = routing[:, used], capacities[used]
        names = problem.queue_names[: len(capacities)]
        return cls(
            grouping, routing, capacities, names, problem.objective, LogReading.of(log), int(capacities.argmax())
        )

    @classmethod
    def pooled(cls, capacity: float, objective: str, log: Log) -> Self:
        return cls(POOLED, np.ones((1, 1)), np.array([capacity]), ("pooled",), objective, LogReading.of(log), 0)

    @cached_property
    def rows(self) -> Floats:
        """The routing, with one more row for the categories that no type takes."""
        return np.vstack([self.routing, np.eye(len(self.capacities))[self.unseen]])

    @property
    def used(self) -> int:
        return int(self.routing.any(axis=0).sum())

    def run(self, log: Log, seed: int) -> SamplePath:
        return SamplePath.of(
            log, draw_queues(self.rows, self.grouping.codes(log), np.random.default_rng(seed)), self.capacities
        )

    def condensed(self, log: Log) -> Self:
        """The same rule with few bands, if it has many: those that it needs, and some more to report waits by."""
        if not isinstance(self.grouping, Bands) or len(self.grouping) <= _MOST_BANDS:
            return self
        edges, changes = self.grouping.edges, np.flatnonzero(np.diff(self.routing, axis=0).any(axis=1))
        needed = edges[changes]
        if self.grouping.least is not None:
            # Between two neighbouring values of the log, any edge gives the same plan.
            below = np.r_[self.grouping.least, edges][changes]
            edges = edges.copy()
            edges[changes] = needed = np.array(list(map(cuts.roundest, below.tolist(), needed.tolist())))
        kept = np.union1d(needed, cuts.even_bands(log, _SHOWN_BANDS).edges)
        rows = np.r_[0, np.searchsorted(edges, kept, side="right")]
        return replace(self, grouping=Bands(kept), routing=self.routing[rows])

    def to_dict(self) -> dict[str, Any]:
        grouping = self.grouping
        rule: dict[str, Any] = {"edges": grouping.edges.tolist()} if isinstance(grouping, Bands) else {}
        if isinstance(grouping, Categories):
            rule = {"categories": [list(group) for group in grouping.members], "unseen": self.unseen}
        return {
            "format": FORMAT,
            "columns": asdict(self.columns),
            **rule,
            "names": list(grouping.names),
            "routing": self.routing.tolist(),
            "capacities": self.capacities.tolist(),
            "queue_names": list(self.queue_names),
            "objective": self.objective,
        }

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the plan as JSON, for `replay`."""
        write_json(path, self.to_dict())

    def route(self, row: int) -> str:
        """Where a type goes, in words."""
        shares, names = self.rows[row], [short_name(name) for name in self.queue_names]
        queues = np.flatnonzero(shares)
        return (
            names[queues[0]] if len(queues) == 1 else listing([f"{percent(shares[j])} {names[j]}" for j in queues], 4)
        )

    def parts(self) -> Sequence[str | Table]:
        total, by = self.capacities.sum(), self.columns.by
        rows = [
            [short_name(name), wording.capacity(capacity), percent(capacity / total), self._takes(j)]
            for j, (name, capacity) in enumerate(zip(self.queue_names, self.capacities.tolist(), strict=True))
        ]
        takes = f"takes, by {short_name(by)}" if by and len(self.grouping) > 1 else "takes"
        table = Table(["queue", "capacity", "share", takes], rows, "<>><")
        if isinstance(self.grouping, Bands):
            return [table]
        other = self.grouping.positions.get(OTHER)
        where = f"goes to {self.route(-1)}" if other is None else f"counts as {OTHER} ({self.route(other)})"
        return [table, f"A {quoted(by) if by else 'category'} that the plan does not list {where}."]

    def __repr__(self) -> str:
        return f"<Policy: {counted(len(self.grouping), 'type')}, {counted(len(self.capacities), 'queue')}>"

    def _takes(self, queue: int) -> str:
        shares, grouping = self.routing[:, queue], self.grouping
        if isinstance(grouping, Bands):
            changes = np.flatnonzero(np.diff(shares))
            shares, labels = shares[np.r_[0, changes + 1]], Bands(grouping.edges[changes]).names
        else:
            shares, labels = np.repeat(shares, list(map(len, grouping.members))), tuple(grouping.positions)
        taken = [
            short_name(labels[i], 32) + ("" if shares[i] == 1 else f" ({percent(shares[i])})")
            for i in np.flatnonzero(shares)
        ]
        return listing(taken, most=4) or "nothing"
