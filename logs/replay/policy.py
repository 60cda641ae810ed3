"""A plan that can meet new jobs: the rule that gives each job its type, and each type its queue."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from queuesplit.inputs import cuts
from queuesplit.inputs.groups import OTHER, POOLED, Bands, Categories, Codes, Grouping, Totals
from queuesplit.inputs.log import Log
from queuesplit.inputs.stored import write_json
from queuesplit.logs.replay.servers import apportion
from queuesplit.models.arrays import Floats, Integers
from queuesplit.models.limits import FORMAT
from queuesplit.models.plan import Plan
from queuesplit.models.reporting.report import percent, short_name
from queuesplit.models.reporting.text import Report, Table, amount, counted, listing, plain, quoted
from queuesplit.solvers.simulation.draws import draw_queues
from queuesplit.solvers.simulation.runs import SamplePath

UNSEEN = "(unseen)"
_MOST_BANDS, _SHOWN_BANDS = 16, 8


@dataclass(frozen=True)
class LogReading:
    """How the log that a plan was made for was read: arguments of `read_log`."""

    time: Sequence[str] | None = None
    work: str | None = None
    by: str | Sequence[str] | None = None
    time_unit: str | None = None
    per: str | None = None
    options: Mapping[str, Any] = field(default_factory=dict)
    """The further arguments, such as `where`."""

    @classmethod
    def of(cls, log: Log) -> Self:
        time, by = list(log.time_columns) or None, list(log.by_columns) or log.by_column
        return cls(time, log.work_column or None, by, log.time_unit, log.per, log.options)

    def to_dict(self) -> dict[str, Any]:
        data = asdict(self)
        options = data.pop("options")
        return data | options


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
    servers: Integers | None = None
    """How many equal servers share each queue's capacity. None is one each, of any speed."""
    ranks: Codes | None = None
    """With priorities, each type's place in the order of service, from 0; then that of unlisted categories."""

    @classmethod
    def of(cls, plan: Plan, grouping: Grouping, log: Log, compact: bool = True) -> Self:
        """`compact` drops the unused among free queues, and puts the queue with the smallest jobs first."""
        problem, kept = plan.problem, np.arange(plan.problem.queues)
        if compact and problem.free:
            kept = np.flatnonzero(plan.used)
            kept = kept[np.argsort(plan.work[kept] / plan.rate[kept], kind="stable")]
        return cls(
            grouping=grouping,
            routing=plan.routing[:, kept],
            capacities=plan.capacities[kept],
            queue_names=problem.queue_names[: len(kept)],
            objective=problem.objective,
            columns=LogReading.of(log),
            unseen=int(plan.capacities[kept].argmax()),
            servers=None if plan.servers is None else plan.servers[kept],
        )

    @classmethod
    def pooled(cls, capacity: float, objective: str, log: Log) -> Self:
        return cls(POOLED, np.ones((1, 1)), np.array([capacity]), ("pooled",), objective, LogReading.of(log), 0)

    def with_priorities(self, grouping: Grouping, log: Log) -> Self:
        """This one queue, serving first the type whose jobs bring the least work in the log."""
        work = log.divisible().work
        totals = Totals.of(work, grouping.codes(log), len(grouping) + 1)
        mean = np.where(totals.jobs > 0, totals.work / np.maximum(totals.jobs, 1), work.mean())
        ranks = np.argsort(np.argsort(mean, kind="stable")).astype(np.int32)
        return replace(self, grouping=grouping, routing=np.ones((len(grouping), 1)), ranks=ranks)

    @cached_property
    def rows(self) -> Floats:
        """The routing, with one more row for the categories that no type takes."""
        return np.vstack([self.routing, np.eye(len(self.capacities))[self.unseen]])

    @property
    def used(self) -> int:
        return int(self.routing.any(axis=0).sum())

    @property
    def total_servers(self) -> int | None:
        return None if self.servers is None else int(self.servers.sum())

    def on_servers(self, servers: int | None) -> Self:
        """The same total capacity as so many equal servers, shared as nearly as can be. None changes nothing."""
        if servers is None:
            return self
        counts = apportion(self.capacities, servers)
        return replace(self, servers=counts, capacities=counts * (self.capacities.sum() / servers))

    def scaled(self, total_capacity: float) -> Self:
        return replace(self, capacities=self.capacities * (total_capacity / self.capacities.sum()))

    def run(self, log: Log, seed: int) -> SamplePath:
        if self.ranks is not None:
            return SamplePath.by_priority(log, self.rank_of(log), float(self.capacities[0]), self.total_servers)
        queue = draw_queues(self.rows, self.grouping.codes(log), np.random.default_rng(seed))
        return SamplePath.of(log, queue, self.capacities, self.servers)

    def rank_of(self, log: Log) -> Codes:
        """Each job's place in the order of priority."""
        return np.zeros(len(log), np.int32) if self.ranks is None else self.ranks[self.grouping.codes(log)]

    def fits(self, log: Log) -> bool:
        """Whether each job finds enough servers in every queue that it may go to."""
        if self.servers is None or log.width is None:
            return True
        fewest = np.where(self.rows > 0, self.servers, np.inf).min(axis=1)
        return bool((log.width <= fewest[self.grouping.codes(log)]).all())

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
            "columns": self.columns.to_dict(),
            **rule,
            "names": list(grouping.names),
            "routing": self.routing.tolist(),
            "capacities": self.capacities.tolist(),
            **({} if self.servers is None else {"servers": self.servers.tolist()}),
            **({} if self.ranks is None else {"ranks": self.ranks.tolist()}),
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

    def served_first(self) -> list[str]:
        """The names of the types, in order of priority."""
        order = range(len(self.grouping)) if self.ranks is None else np.argsort(self.ranks[:-1], kind="stable").tolist()
        return [self.grouping.names[i] for i in order]

    def parts(self) -> Sequence[str | Table]:
        if self.ranks is not None:
            return [self._priorities()]
        total, by = self.capacities.sum(), self.columns.by
        by = by if by is None or isinstance(by, str) else " / ".join(by)
        members = [self.members(j) for j in range(len(self.capacities))]
        briefly = [listing([short_name(label, 32) for label in labels], most=4) or "nothing" for labels in members]
        rows = [
            [short_name(name), amount(capacity), percent(capacity / total), takes]
            for name, capacity, takes in zip(self.queue_names, self.capacities.tolist(), briefly, strict=True)
        ]
        header = [
            "queue",
            "capacity",
            "share",
            f"takes, by {short_name(by)}" if by and len(self.grouping) > 1 else "takes",
        ]
        if self.servers is not None:
            for row, cell in zip([header, *rows], ["servers", *map("{:,}".format, self.servers)], strict=True):
                row.insert(1, cell)
        lines = [
            f"In full, {name} takes: {', '.join(labels)}."
            for name, labels, brief in zip(self.queue_names, members, briefly, strict=True)
            if labels and brief != ", ".join(labels)
        ]
        if not isinstance(self.grouping, Bands):
            other = self.grouping.positions.get(OTHER)
            where = f"goes to {self.route(-1)}" if other is None else f"counts as {OTHER} ({self.route(other)})"
            lines.append(f"A {quoted(by) if by else 'category'} that the plan does not list {where}.")
        return [Table(header, rows, f"<{'>' * (len(header) - 2)}<"), *["\n".join(lines)] * bool(lines)]

    def __repr__(self) -> str:
        return f"<Policy: {counted(len(self.grouping), 'type')}, {counted(len(self.capacities), 'queue')}>"

    def _priorities(self) -> str:
        names = self.served_first()
        lead = "With priorities, all the capacity stays in one queue, and no job is interrupted."
        if isinstance(self.grouping, Bands) and tuple(names) == self.grouping.names:
            return f"{lead} Jobs go in rising order of {quoted(self.columns.by)}, in {counted(len(names), 'band')}."
        return f"{lead} The order is: {listing([quoted(name) for name in names], 20)}."

    def members(self, queue: int) -> list[str]:
        """The categories or ranges that a queue takes, with its share of any that are split."""
        shares, grouping = self.routing[:, queue], self.grouping
        if isinstance(grouping, Bands):
            changes = np.flatnonzero(np.diff(shares))
            shares, labels = shares[np.r_[0, changes + 1]], Bands(grouping.edges[changes]).names
        else:
            shares, labels = np.repeat(shares, list(map(len, grouping.members))), tuple(grouping.positions)
        return [
            plain(labels[i]) + ("" if shares[i] == 1 else f" ({percent(shares[i])})") for i in np.flatnonzero(shares)
        ]
