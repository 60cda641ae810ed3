"""From a log to a table of types."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from queuesplit.inputs.groups import OTHER, Categories, Grouping
from queuesplit.inputs.log import Log
from queuesplit.logs import wording
from queuesplit.logs.fit.group_choice import MOST_TYPES_ON_SERVERS, THIN, GroupChoice, GroupingScore, score_parts
from queuesplit.logs.fit.shapes import checked_log, shape_of, totals_of
from queuesplit.models import checks
from queuesplit.models.arrays import Integers
from queuesplit.models.job_types import Types
from queuesplit.models.limits import FORMAT
from queuesplit.models.problem import Problem
from queuesplit.models.reporting.report import percent, short_name
from queuesplit.models.reporting.text import Report, Table, counted, figure, listing, quoted
from queuesplit.models.solution import finite
from queuesplit.solvers.runtime.settings import Progress

_ROWS = 50
_PERIODS = 20
_USUAL_LOAD = 0.8


@dataclass(frozen=True, eq=False, repr=False)
class Fit(Report):
    """The types of a log, and how far the model's assumptions hold for it."""

    log: Log
    types: Types
    jobs: Integers
    """How many jobs each type has."""
    grouping: Grouping
    gap_scv: float
    """The squared coefficient of variation of the gaps between arrivals; 1 for Poisson arrivals."""
    scores: Sequence[GroupingScore]
    """What cross-validation found, if it chose the types."""
    notes: tuple[str, ...]
    """How the types were chosen, warnings of thin types and of arrivals that are not Poisson, and the log's notes."""

    def to_dict(self) -> dict[str, Any]:
        return {
            "format": FORMAT,
            **self.types.to_dict(),
            "jobs": self.jobs.tolist(),
            "per": self.log.per,
            "span": self.log.span,
            "gap_scv": self.gap_scv,
            "scores": [{**vars(score), "value": finite(score.value)} for score in self.scores],
            "left_out": dict(self.log.left_out),
            "notes": list(self.notes),
        }

    def parts(self) -> Sequence[str | Table]:
        types, log = self.types, self.log
        columns, scv = (types.rate, types.mean, types.second_moment), types.second_moment / types.mean**2 - 1
        rows = [
            [short_name(types.name(i)), f"{jobs:,}", *(figure(each[i]) for each in columns), f"{max(scv[i], 0):.2f}"]
            for i, jobs in enumerate(self.jobs[:_ROWS].tolist())
        ]
        by = f" by {quoted(log.by_column)}" if log.by_column else ""
        lead = (
            f"{counted(len(types), 'type')}{by} from {counted(len(log), 'job')} in {figure(log.span)} {log.per}s. "
            f"They bring work {figure(types.work)} per {log.per}. {wording.work_unit(log)}"
        )
        return [
            lead + (f" The first {_ROWS}:" if len(types) > _ROWS else ""),
            Table(["type", "jobs", f"rate per {log.per}", "mean", "second moment", "scv"], rows),
            *score_parts(self.scores),
            *(["\n".join(self.notes)] if self.notes else []),
        ]

    def __repr__(self) -> str:
        return f"<Fit: {counted(len(self.types), 'type')} from {counted(len(self.log), 'job')}>"


def fit(
    log: Log,
    groups: int | str | None = None,
    *,
    edges: ArrayLike | None = None,
    min_count: int | None = None,
    queues: int = 2,
    total_capacity: float | None = None,
    load: float | None = None,
    seed: int = 0,
    progress: Callable[[Progress], None] | None = None,
) -> Fit:
    """Sort a log's jobs into types by what is known on arrival. The table is `.types`.

    Args:
        log: From `read_log`.
        groups: "all" makes each value a type. A number cuts a numeric column into so many bands, or merges
            categories of similar mean work. "auto" chooses by cross-validation, and may choose one type.
            The default is "auto" for a numeric column with over 20 values, and else "all".
        edges: The bands of a numeric column. Each band includes its lower edge.
        min_count: Categories with fewer jobs become one type, OTHER. Numbers then count as categories.
        queues: With `total_capacity` or `load` (0.8 by default), the system that "auto" chooses types for.
        seed: Seeds the cross-validation.
        progress: Called now and then.
    """
    log = checked_log(log).divisible()
    shape = shape_of(log, queues, None, total_capacity, _USUAL_LOAD if load is total_capacity is None else load)
    choice = GroupChoice.of(groups, edges, min_count).settled(log)
    return fit_for(shape, log, choice, checks.whole("seed", seed, least=0), progress or (lambda report: None))


def fit_for(shape: Problem, log: Log, choice: GroupChoice, seed: int, report: Callable[[Progress], None]) -> Fit:
    grouping, scores = choice.make(log, shape, seed, report)
    totals, gaps = totals_of(log, grouping), np.diff(log.arrival)
    gap_scv = float(gaps.var() / gaps.mean() ** 2)
    notes = (
        *_choice_notes(choice, grouping, shape),
        *_thin_notes(log, grouping, totals.jobs),
        *_arrival_notes(log, gap_scv),
        *log.notes,
    )
    return Fit(log, totals.types(log.span, grouping.names), totals.jobs, grouping, gap_scv, scores, notes)


def _choice_notes(choice: GroupChoice, grouping: Grouping, shape: Problem) -> Iterator[str]:
    if choice.bands is not None and (empty := len(choice.bands) - len(grouping)):
        yield f"No job falls into {empty:,} of the bands; each such band was joined to a neighbour."
    if shape.servers and choice.bands is None and choice.groups != "auto" and len(grouping) == MOST_TYPES_ON_SERVERS:
        yield f"On whole servers there are at most {MOST_TYPES_ON_SERVERS} types, so similar values share one."
    elif isinstance(choice.groups, int) and len(grouping) < choice.groups:
        yield f"The log has only {counted(len(grouping), 'distinct value')} to make {choice.groups:,} groups of."
    if choice.groups == "auto":
        system = f"{counted(shape.queues, 'queue')} at a load of {percent(shape.types.work / shape.total_capacity)}"
        if len(grouping) > 1:
            yield f"Cross-validation chose {len(grouping)} types, for {system}."
        else:
            yield (
                f"Cross-validation chose one type: for {system}, no grouping beat pooling on held-out jobs. "
                "To see groups anyway, give --groups 8 or --groups all."
            )


def _thin_notes(log: Log, grouping: Grouping, jobs: Integers) -> Iterator[str]:
    thin = np.flatnonzero(jobs < THIN)
    if not len(thin):
        return
    few = f" ({listing([quoted(grouping.names[i], 30) for i in thin])})" if len(thin) <= 4 else ""
    remedy = "Use fewer groups, or --groups auto."
    if len(jobs) == 1 or len(log) < 2 * THIN:
        remedy = "A longer log would help."
    elif isinstance(grouping, Categories) and OTHER not in grouping.positions and len(thin) > 1:
        remedy = f"--min-count {THIN} gathers them as {OTHER}."
    rough = "rates" if log.size_known else "rates and moments"
    yield (
        f"Thin types: {len(thin):,} of {len(jobs):,}{few} {'has' if len(thin) == 1 else 'have'} fewer than {THIN} "
        f"jobs, which makes for rough {rough}. {remedy}"
    )


def _arrival_notes(log: Log, gap_scv: float) -> Iterator[str]:
    # For Poisson arrivals the estimate has a standard error of 2 / √n.
    if gap_scv > 1.25 + 8 / np.sqrt(len(log)):
        yield (
            f"Bursty arrivals: the gaps between them have an SCV of {figure(gap_scv, 3)}, where the model assumes 1. "
            "Real waits can be far longer than predicted, and the model's best plan can lose to pooling."
        )
    busiest, usual = np.histogram(log.arrival, _PERIODS)[0].max(), len(log) / _PERIODS
    if busiest > 1.2 * usual + 4 * np.sqrt(usual):
        yield (
            f"Uneven arrivals: the busiest twentieth of the log has {figure(busiest / usual, 2)} times the mean rate, "
            "where the model assumes a steady one."
        )
