"""A plan under the model's own assumptions, job by job: a check of the formula, and the percentiles that it lacks."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from queuesplit.inputs.log import Log
from queuesplit.logs.replay.edits import refuse_edits
from queuesplit.logs.replay.wait_figures import HEADER, Waits, waits_by
from queuesplit.models import checks
from queuesplit.models.errors import InputError
from queuesplit.models.limits import FORMAT
from queuesplit.models.plan import Plan
from queuesplit.models.reporting.report import objective_name, short_name
from queuesplit.models.reporting.text import Report, Table, counted, figure
from queuesplit.models.solution import Solution, finite
from queuesplit.solvers.simulation.draws import draw_jobs, draw_queues
from queuesplit.solvers.simulation.intervals import Interval, block_starts, jobs_to_settle, ratio
from queuesplit.solvers.simulation.runs import SamplePath

_ROWS = 20
_FEW_JOBS = 100
_RELAXATION_TIMES = 200


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Simulation(Report):
    """The figures are waits, or sojourn times if those are the objective. Only `interval` is weighted by cost."""

    plan: Plan
    interval: Interval
    """The simulated objective, with its 95% confidence interval."""
    overall: Waits
    types: Mapping[str, Waits]
    type_intervals: Mapping[str, Interval]
    notes: tuple[str, ...]

    @property
    def predicted(self) -> float:
        return self.plan.value

    def to_dict(self) -> dict[str, Any]:
        types = zip(self.types.items(), self.type_intervals.values(), self._type_predictions(), strict=True)
        return {
            "format": FORMAT,
            "objective": self.plan.problem.objective,
            "servers": None if self.plan.servers is None else self.plan.servers.tolist(),
            "predicted": self.predicted,
            **self.interval.to_dict(),
            **self.overall.to_dict(),
            "types": [
                {"name": name, "predicted": finite(predicted), **interval.to_dict(), **waits.to_dict()}
                for (name, waits), interval, predicted in types
            ],
            "notes": list(self.notes),
        }

    def parts(self) -> Sequence[str | Table]:
        side = "inside" if self.predicted in self.interval else "outside"
        verdict = f", {side} the interval" if math.isfinite(self.interval.high) else ""
        servers = "" if self.plan.servers is None else f" with {counted(int(self.plan.servers.sum()), 'server')}"
        lead = (
            f"Simulated {counted(self.overall.jobs, 'job')} in {counted(int(self.plan.used.sum()), 'queue')}{servers}: "
            f"{objective_name(self.plan.problem)} {figure(self.interval.value)} "
            f"(95% interval: {_span(self.interval)}). The formula gives {figure(self.predicted)}{verdict}."
        )
        names, predicted = list(self.types), self._type_predictions()
        busiest = np.sort(np.argsort(-self.plan.problem.types.rate, kind="stable")[:_ROWS])
        rows = [self._row(names[i], predicted[i]) for i in busiest]
        rows.append(["all", f"{self.overall.jobs:,}", "", "", *self.overall.cells()])
        more = f"\nThe {_ROWS} most frequent of {len(names):,} types:" if len(names) > _ROWS else ""
        return [lead + more, Table(["type", "jobs", "formula", "95% interval", *HEADER], rows), "\n".join(self.notes)]

    def __repr__(self) -> str:
        return f"<Simulation: {_span(self.interval)}, formula {self.predicted:.6g}>"

    def _type_predictions(self) -> list[float]:
        return (self.plan.type_sojourn if self.plan.problem.sojourn else self.plan.type_wait).tolist()

    def _row(self, name: str, predicted: float) -> list[str]:
        waits = self.types[name]
        return [
            short_name(name),
            f"{waits.jobs:,}",
            figure(predicted),
            _span(self.type_intervals[name]),
            *waits.cells(),
        ]


def simulate(plan: Solution | Plan, jobs: int = 1_000_000, *, seed: int = 0) -> Simulation:
    """Simulate a plan with Poisson arrivals and gamma service times that have each type's two moments.

    On a divisible server, mean waits depend on those moments alone. All else also depends on the gamma's shape.

    Args:
        plan: From `solve` or `evaluate`.
        jobs: How many jobs arrive. The queues start empty.
        seed: The same seed gives the same jobs.
    """
    refuse_edits("simulate", plan)
    plan = _stable(plan)
    types, rng = plan.problem.types, np.random.default_rng(checks.whole("seed", seed, least=0))
    gaps, codes, work = draw_jobs(types, jobs, rng)
    log = Log(arrival=np.cumsum(gaps) - gaps[0], work=work)
    run = SamplePath.of(log, draw_queues(plan.routing, codes, rng), plan.capacities, plan.servers)
    times, starts = run.times(plan.problem.objective), block_starts(run)
    counts, sums = (
        np.array([np.bincount(codes[block], weights[block], len(types)) for block in _blocks(starts)], dtype=float)
        for weights in (np.ones(len(times)), times)
    )
    needed = _RELAXATION_TIMES * jobs_to_settle(plan)
    # Per type, the part of its predicted wait that lies in queues for which this run is too short.
    unsettled = plan.routing @ np.where(needed > len(times), plan.wait, 0.0)
    found = [ratio(sums[:, i], counts[:, i]) for i in range(len(types))] + [
        ratio(sums @ types.cost, counts.sum(axis=1))
    ]
    parts = [*unsettled, np.average(unsettled * types.cost, weights=types.rate)]
    *type_intervals, interval = kept = [_trusted(each, part) for each, part in zip(found, parts, strict=True)]
    notes = _notes(plan, len(times))
    if any(before is not after for before, after in zip(found, kept, strict=True)):
        slowest = int(needed.argmax())
        notes += (
            f"The run is too short for some intervals: the waits of {short_name(plan.problem.queue_names[slowest])} "
            f"take about {needed[slowest]:,.0f} jobs to average out. Simulate more jobs.",
        )
    return Simulation(
        plan=plan,
        interval=interval,
        overall=Waits.of(times),
        types=dict(zip(types.names, waits_by(times, codes, len(types)), strict=True)),
        type_intervals=dict(zip(types.names, type_intervals, strict=True)),
        notes=notes,
    )


def _trusted(interval: Interval, unsettled: float) -> Interval:
    """The interval, or an unbounded one unless the unsettled part of the mean is small beside its width."""
    if unsettled <= (interval.high - interval.low) / 4:
        return interval
    return Interval(interval.value, 0.0, math.inf)


def _stable(given: object) -> Plan:
    plan = given.plan if isinstance(given, Solution) else given
    if isinstance(given, Solution) and plan is None:
        raise InputError(f"The solution has no plan to simulate. {given.reason}")
    if not isinstance(plan, Plan):
        raise InputError(f"plan is a {type(plan).__name__}. Give the result of solve or evaluate.")
    if math.isinf(plan.value):
        raise InputError("The plan is unstable, so its waits have no mean. Give each queue more capacity than work.")
    return plan


def _blocks(starts: Any) -> list[slice]:
    return [slice(start, end) for start, end in zip(starts, [*starts[1:], None], strict=True)]


def _notes(plan: Plan, jobs: int) -> tuple[str, ...]:
    types, notes = plan.problem.types, ["Arrivals are Poisson and service times gamma; percentiles depend on that."]
    if plan.servers is not None:
        notes.append("On whole servers the means do too, and the formula is an approximation.")
    rare = types.rate / types.rate.sum() * jobs < _FEW_JOBS
    # Waits follow the second moments, so a type that hardly arrives can still cause most of them.
    if plan.problem.scaled_types.rows[0, rare].sum() > 0.2:
        notes.append("Rare types cause much of the waiting, so the interval may be too narrow. Simulate more jobs.")
    return tuple(notes)


def _span(interval: Interval) -> str:
    return f"{figure(interval.low)} to {figure(interval.high)}" if math.isfinite(interval.high) else "too few jobs"
