"""The choice of types. Finer types tell large jobs from small ones better, but their moments are known less well."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from queuesplit.inputs import cuts
from queuesplit.inputs.groups import Bands, Grouping, Totals, categories, numbers, part
from queuesplit.inputs.log import Log
from queuesplit.logs.fit.shapes import posed, totals_of
from queuesplit.logs.replay.policy import Policy
from queuesplit.models import checks
from queuesplit.models.errors import InputError
from queuesplit.models.plan import Plan
from queuesplit.models.problem import Problem
from queuesplit.models.reporting.text import Table, quoted
from queuesplit.solvers.methods import solve
from queuesplit.solvers.runtime.budget import interrupted
from queuesplit.solvers.runtime.settings import Progress

THIN = 30
"""A type with fewer jobs has rough moments."""

MOST_TYPES_ON_SERVERS = 64
"""Each trial solves the model, which on whole servers takes long for more."""

_SIZES = (2, 3, 4, 6, 8, 12, 16, 32, 64)
_FEW_VALUES = 20
_SAMPLE = 400_000
_SHUFFLES = 3
# Finer types must do better by this share of the pooled value, which is ten times the solver's gap.
_WORTHWHILE, _GAP = 2e-3, 2e-4
# Proofs for more queues take long, and seldom change which grouping is best.
_MOST_QUEUES = 3


@dataclass(frozen=True)
class GroupingScore:
    """A grouping's held-out value, as a multiple of one pooled queue's."""

    groups: int
    min_count: int | None
    value: float


@dataclass(frozen=True, eq=False)
class GroupChoice:
    """What the user said about types, checked."""

    groups: int | str | None
    bands: Bands | None
    min_count: int | None

    @classmethod
    def of(cls, groups: Any, edges: Any, min_count: Any) -> Self:
        min_count = None if min_count is None else checks.whole("min_count", min_count)
        if edges is not None:
            if groups is not None or min_count is not None:
                raise InputError("--edges fixes the types. Leave out either it, or --groups and --min-count.")
            return cls("all", Bands.checked(edges), None)
        if groups is None:
            return cls(None, None, min_count)
        if isinstance(groups, str) and groups not in ("auto", "all"):
            if not groups.isdecimal() or len(groups) > 9:
                raise InputError(f'groups is {quoted(groups)}. Give "auto", "all" or a number of groups.')
            groups = int(groups)
        return cls(groups if isinstance(groups, str) else checks.whole("groups", groups), None, min_count)

    def settled(self, log: Log) -> Self:
        """The choice with the default for this kind of column filled in."""
        if self.groups is not None:
            return self
        if log.by is None and self.min_count is None:
            return replace(self, groups=1)
        return replace(self, groups="auto" if self.min_count is None and _is_continuous(log) else "all")

    def make(
        self, log: Log, shape: Problem, seed: int, report: Callable[[Progress], None]
    ) -> tuple[Grouping, Sequence[GroupingScore]]:
        """The grouping for this log, in which every type has jobs, and any scores that chose it."""
        log = log.divisible()
        if self.bands is not None:
            return cuts.occupied(log, self.bands), ()
        if self.groups != "auto":
            groups = self.groups if isinstance(self.groups, int) else None
            if shape.servers:
                groups = min(groups or MOST_TYPES_ON_SERVERS, MOST_TYPES_ON_SERVERS)
            return cuts.cut(log, groups, self.min_count), ()
        scores = _cross_validate(log, shape, self.min_count, np.random.default_rng(seed), report)
        least = min(score.value for score in scores)
        best = min((score for score in scores if score.value <= least + _WORTHWHILE), key=lambda score: score.groups)
        return cuts.cut(log, best.groups, best.min_count), scores


def score_parts(scores: Sequence[GroupingScore]) -> list[str | Table]:
    """The best score for each number of groups."""
    if len(scores) < 2:
        return []
    best = {score.groups: score.value for score in sorted(scores, key=lambda score: (score.groups, -score.value))}
    shown = [f"{value:.3f}" if math.isfinite(value) else "unstable" for value in best.values()]
    lead = "Cross-validation: each grouping's predicted wait on held-out jobs, where pooling is 1."
    return [lead, Table(["types", *map(str, best)], [["wait", *shown]])]


def _is_continuous(log: Log) -> bool:
    return log.categories is None and any(len(np.unique(numbers(log)[:end])) > _FEW_VALUES for end in (1000, None))


def _cross_validate(
    log: Log, shape: Problem, min_count: int | None, rng: np.random.Generator, report: Callable[[Progress], None]
) -> list[GroupingScore]:
    """Plan on a random half of the jobs and put the plan into the formula with the other half's moments.

    The score is a median, because one half in which a queue is unstable has an infinite value.
    """
    if len(log) > _SAMPLE:
        log = part(log, np.sort(rng.choice(len(log), _SAMPLE, replace=False)))
    # Hundreds of solves are quick only for a divisible server.
    shape = shape.replace(servers=None)
    if shape.free and shape.queues > _MOST_QUEUES:
        shape = shape.replace(queues=_MOST_QUEUES)
    choices = list(_choices(log, min_count))
    scores = [GroupingScore(1, None, 1.0)]
    if len(log) < 2 * THIN or shape.queues == 1:
        return scores
    orders = [rng.permutation(len(log)) for _ in range(_SHUFFLES)]
    # Only moments count here, not the order of arrival, and sorted values are cut into bands several times faster.
    by = np.zeros(len(log)) if log.by is None else log.by
    halves = [[part(log, jobs[by[jobs].argsort()]) for jobs in np.array_split(order, 2)] for order in orders]
    for done, (groups, least) in enumerate(choices):
        report(Progress("choosing types", done, len(choices)))
        # A half holds half of each category's jobs.
        halved = least and (least + 1) // 2
        values = [
            _held_out(known, held, cuts.cut(known, groups, halved), shape)
            for pair in halves
            for known, held in (pair, pair[::-1])
        ]
        if interrupted():
            break
        scores.append(GroupingScore(groups, least, float(np.median(values))))
    return scores


def _choices(log: Log, min_count: int | None) -> Iterator[tuple[int, int | None]]:
    """Numbers of groups, up to one for each value. Categories are tried with the thin ones apart and together."""
    has_thin = log.categories is not None and bool((np.bincount(categories(log)[1]) < THIN).any())
    for count in (None, THIN) if min_count is None and has_thin else (min_count,):
        most = len(cuts.cut(log, _SIZES[-1], count))
        yield from ((groups, count) for groups in sorted({min(size, most) for size in _SIZES} - {1}))


def _held_out(known: Log, held: Log, grouping: Grouping, shape: Problem) -> float:
    plan = solve(posed(shape, totals_of(known, grouping), shape.types.work), gap=_GAP, time_limit=10).plan
    if plan is None:
        return math.inf
    rows = Policy.of(plan, grouping, known, compact=False).rows
    problem = posed(shape, Totals.of(held.work, grouping.codes(held), len(rows)), shape.types.work)
    return Plan(problem, rows, plan.capacities).value / problem.pooled_value
