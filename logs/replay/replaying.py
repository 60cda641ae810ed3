"""A plan against a log: what each job would have waited, beside one pooled queue and beside the formula."""

import math
import os
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from queuesplit.inputs.groups import Codes, Totals
from queuesplit.inputs.log import Log
from queuesplit.logs import wording
from queuesplit.logs.fit.shapes import checked_log, served_by
from queuesplit.logs.replay.policy import UNSEEN, Policy
from queuesplit.logs.replay.saved_plans import SavedPlan
from queuesplit.logs.replay.wait_figures import PLAIN_HEADER, Waits, waits_by
from queuesplit.models import checks
from queuesplit.models.arrays import Floats
from queuesplit.models.errors import InputError
from queuesplit.models.limits import FORMAT
from queuesplit.models.plan import Plan
from queuesplit.models.problem import Problem
from queuesplit.models.reporting.report import percent, short_name
from queuesplit.models.reporting.text import Report, Table, counted, listing, quoted
from queuesplit.models.solution import finite
from queuesplit.models.supply import checked_servers
from queuesplit.solvers.simulation.intervals import Interval, saving
from queuesplit.solvers.simulation.runs import SamplePath

_ROWS = 20


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Replay(Report):
    """The figures are waits, or sojourn times if those are the plan's objective."""

    policy: Policy
    per: str
    waits: Floats
    """Each job's wait, in the log's order of arrival."""
    queue: Codes
    """Each job's queue."""
    overall: Waits
    types: Mapping[str, Waits]
    pooled: Waits
    """The same jobs in one queue with all the capacity."""
    pooled_types: Mapping[str, Waits]
    predicted: float
    """The formula's value for the plan, with this log's rates and moments; NaN with priorities or wide jobs."""
    pooled_predicted: float
    saving: Interval
    """The share of the pooled mean that the plan saves."""
    utilization: Floats
    assumption: str
    """What the servers are taken to be, in words."""
    notes: tuple[str, ...]

    @property
    def mean(self) -> float:
        return self.overall.mean

    def to_dict(self) -> dict[str, Any]:
        policy = self.policy
        queues = zip(policy.queue_names, policy.capacities.tolist(), self.utilization.tolist(), strict=True)
        return {
            "format": FORMAT,
            "objective": policy.objective,
            "per": self.per,
            **self.overall.to_dict(),
            "predicted": finite(self.predicted),
            "pooled": {**self.pooled.to_dict(), "predicted": finite(self.pooled_predicted)},
            "saving": self.saving.to_dict(),
            "types": [
                {"name": name, **waits.to_dict(), "pooled": self.pooled_types[name].to_dict()}
                for name, waits in self.types.items()
            ],
            "queues": [{"name": name, "capacity": size, "utilization": used} for name, size, used in queues],
            "servers": None if policy.servers is None else policy.servers.tolist(),
            "notes": list(self.notes),
        }

    def parts(self) -> Sequence[str | Table]:
        lead = (
            f"Replayed {counted(self.overall.jobs, 'job')}: {wording.objective(self.policy.objective)} "
            f"{wording.duration(self.mean, self.per)}"
        )
        if self.policy.used > 1 or self.policy.ranks is not None:
            lead += f", {wording.against(self.saving)}"
        lead += ".\n" + self.assumption
        parts = [lead, self.overall_table(), *self.policy.parts(), *self.type_parts()]
        return [*parts, "\n".join(self.notes)] if self.notes else parts

    def overall_table(self) -> Table:
        rows = [
            ["one pooled queue", wording.duration(self.pooled_predicted, self.per), *self.pooled.cells(self.per)],
            ["this plan", wording.duration(self.predicted, self.per), *self.overall.cells(self.per)],
        ]
        return Table(["", "predicted", *PLAIN_HEADER], rows)

    def shown_types(self) -> list[str]:
        """The types with jobs, in order; of many, those whose jobs gain or lose most in all."""
        names = [name for name, waits in self.types.items() if waits.jobs]
        moved = [self.types[name].jobs * abs(self.types[name].mean - self.pooled_types[name].mean) for name in names]
        return [names[i] for i in np.sort(np.argsort(-np.array(moved), kind="stable")[:_ROWS])]

    def losers(self) -> list[str]:
        """The types that wait longer than in one pooled queue, the most affected first."""
        extra = {name: waits.mean - self.pooled_types[name].mean for name, waits in self.types.items() if waits.jobs}
        worse = [name for name in extra if extra[name] > 1e-9 * self.pooled.mean]
        return sorted(worse, key=lambda name: -extra[name])

    def type_parts(self) -> list[str | Table]:
        if len(self.types) == 1:
            return []
        shown, position = self.shown_types(), {name: i for i, name in enumerate(self.types)}
        rows = [
            [
                short_name(name),
                self.policy.route(position[name]),
                f"{self.types[name].jobs:,}",
                wording.duration(self.pooled_types[name].mean, self.per),
                *self.types[name].cells(self.per),
            ]
            for name in shown
        ]
        parts: list[str | Table] = [self._who_waits_longer()]
        if len(shown) < (seen := sum(waits.jobs > 0 for waits in self.types.values())):
            parts.append(f"The {len(shown)} of {seen:,} types that the plan affects most:")
        return [*parts, Table(["type", "goes to", "jobs", "mean if pooled", *PLAIN_HEADER], rows, "<<>>>>>>")]

    def __repr__(self) -> str:
        return f"<Replay: {counted(self.overall.jobs, 'job')}, mean {self.mean:.10g}>"

    def _who_waits_longer(self) -> str:
        verb, losers = "stay" if self.policy.objective == "sojourn" else "wait", self.losers()
        if not losers:
            return f"No type's jobs {verb} longer on average than in one pooled queue."
        jobs = sum(self.types[name].jobs for name in losers)
        before, after = (
            sum(table[name].jobs * table[name].mean for name in losers) / jobs
            for table in (self.pooled_types, self.types)
        )
        return (
            f"Who {verb}s longer: {listing([quoted(name, 30) for name in losers], 3)}. That is "
            f"{percent(jobs / self.overall.jobs)} of the jobs, whose mean rises "
            f"from {wording.duration(before, self.per)} to {wording.duration(after, self.per)}."
        )


def replay(
    log: Log | str | os.PathLike[str],
    plan: object,
    *,
    edges: ArrayLike | None = None,
    seed: int = 0,
    servers: int | None = None,
    total_capacity: float | None = None,
) -> Replay:
    """Put a log's jobs through a plan, starting empty. A queue serves in order of arrival, or by its priorities.

    Args:
        log: From `read_log`; or a path, which is read as the log that the plan was made for.
        plan: An `Advice`, its `.plan` or its `.priority`; a `Solution` or `Plan` for types from `fit`; or the
            path of a saved one.
        edges: For a plan whose types are bands in rising order, but are not named as `fit` names them.
        seed: Seeds the routing of types that the plan splits.
        servers: The total capacity is so many equal servers, of which each queue gets a whole number.
        total_capacity: Scales the plan's capacities to this sum.
    """
    seed, servers = checks.whole("seed", seed, least=0), checked_servers(servers)
    if not isinstance(plan, Policy) or edges is not None or not isinstance(log, Log):
        saved = plan if isinstance(plan, SavedPlan) else SavedPlan.of(plan)
        log = saved.read(log, None if edges is None else False) if isinstance(log, str | os.PathLike) else log
        plan = saved.policy(checked_log(log), edges)
    policy = _for_log(checked_log(log), plan).on_servers(None if servers == plan.total_servers else servers)
    log = served_by(checked_log(log), policy.total_servers)
    if total_capacity is not None:
        policy = policy.scaled(checks.number("total_capacity", total_capacity))
    codes, objective = policy.grouping.codes(log), policy.objective
    totals = Totals.of(log.divisible().work, codes, len(policy.rows))
    _check_capacities(policy, totals)
    run = policy.run(log, seed)
    _check_widths(policy, run)
    pooled = SamplePath.pooled(log, float(policy.capacities.sum()), policy.total_servers)
    names = [*policy.grouping.names, *([UNSEEN] if totals.jobs[-1] else [])]
    types, pooled_types = (
        dict(zip(names, waits_by(each.times(objective), codes, len(names)), strict=True)) for each in (run, pooled)
    )
    predicted, pooled_predicted = _prediction(policy, totals, log)
    return Replay(
        policy=policy,
        per=log.per,
        waits=run.waits,
        queue=run.queue,
        overall=Waits.of(run.times(objective)),
        types=types,
        pooled=Waits.of(pooled.times(objective)),
        pooled_types=pooled_types,
        predicted=predicted,
        pooled_predicted=pooled_predicted,
        saving=saving(pooled, run, objective)[0],
        utilization=run.utilization,
        assumption=wording.assumption(log, policy.capacities, policy.servers),
        notes=(*_notes(policy, run, totals, seed), *log.notes),
    )


def _prediction(policy: Policy, totals: Totals, log: Log) -> tuple[float, float]:
    """The formula's values for the policy and for pooling. `totals` has an entry for each of `policy.rows`."""
    types, total = totals.types(log.span), float(policy.capacities.sum())
    if log.width is not None:
        return math.nan, math.nan
    if types.work >= total * (1 - 1e-9):
        return math.inf, math.inf
    problem = Problem(types, len(policy.capacities), None, total, policy.objective, servers=policy.total_servers)
    # A plan that was written by hand may have servers of several speeds, which the formula lacks.
    covered = policy.servers is None or np.allclose(policy.servers * problem.speed, policy.capacities, atol=0)
    value = Plan(problem, policy.rows, policy.capacities).value if covered and policy.ranks is None else math.nan
    return value, problem.pooled_value


def _for_log(log: Log, policy: Policy) -> Policy:
    # Nothing is converted, because work that is written as a duration changes its unit with `per` too.
    if policy.columns.per not in (None, log.per):
        raise InputError(
            f"The plan's unit of time is {quoted(policy.columns.per)}, but the log was read per {log.per}. "
            "Read it with the plan's unit (--per)."
        )
    return replace(
        policy, columns=replace(policy.columns, by=list(log.by_columns) or log.by_column or policy.columns.by)
    )


def _check_capacities(policy: Policy, totals: Totals) -> None:
    for j in np.flatnonzero((totals.jobs @ policy.rows > 0) & (policy.capacities == 0))[:1]:
        raise InputError(
            f"The plan sends jobs to {quoted(policy.queue_names[j])}, which has no capacity. Give it some, "
            "or route them elsewhere."
        )


def _check_widths(policy: Policy, run: SamplePath) -> None:
    if policy.servers is not None and run.log.width is not None and (stuck := np.isinf(run.waits)).any():
        job = np.where(stuck, run.log.width, 0).argmax()
        raise InputError(
            f"The plan sends a job that holds {run.log.width[job]:,} servers to "
            f"{quoted(policy.queue_names[run.queue[job]])}, which has {policy.servers[run.queue[job]]:,}. "
            "Give that queue more, or route the job elsewhere."
        )


def _notes(policy: Policy, run: SamplePath, totals: Totals, seed: int) -> Iterator[str]:
    if unseen := int(totals.jobs[-1]):
        yield f"Categories that the plan does not list brought {counted(unseen, 'job')}, sent to {policy.route(-1)}."
    if (np.count_nonzero(policy.routing, axis=1) > 1).any():
        yield f"The jobs of a split type were routed at random, with seed {seed}."
    utilization = run.utilization
    for j in np.flatnonzero(utilization >= 1):
        yield (
            f"Overloaded: {quoted(policy.queue_names[j])} gets {percent(utilization[j])} of the work it can serve, "
            f"so its waits grow with the length of the log. Capacities are read as work per {run.log.per}."
        )
    if utilization.max() < 0.02:
        yield (
            f"No queue is busy for over {percent(utilization.max())} of the time. "
            f"Check that the capacities are work per {run.log.per}."
        )
