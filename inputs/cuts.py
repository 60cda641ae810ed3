"""Where to cut a log's jobs into types, given edges, a number of groups or a least count."""

import heapq
from decimal import ROUND_FLOOR, Context
from itertools import pairwise

import numpy as np

from queuesplit.inputs.groups import (
    OTHER,
    POOLED,
    Bands,
    Categories,
    Grouping,
    Totals,
    categories,
    distinct_values,
    number_text,
    numbers,
)
from queuesplit.inputs.log import Log
from queuesplit.models.arrays import Floats, Integers

# Edges are quantiles, which a sample of this size gives well enough.
_SAMPLE = 500_000


def cut(log: Log, groups: int | None, min_count: int | None = None) -> Grouping:
    """At most so many types; with None, one for each value. `min_count` makes numbers count as categories."""
    if groups == 1:
        return POOLED
    if log.categories is not None or min_count is not None:
        each = _each_category(log, min_count or 1)
        return each if groups is None or groups >= len(each) else _similar_categories(log, each, groups)
    if groups is None:
        values = distinct_values(log)
        return Bands(values[1:], least=float(values[0]))
    return even_bands(log, groups)


def occupied(log: Log, bands: Bands) -> Bands:
    """The same bands, but one without jobs is joined to a neighbour, for it has no moments."""
    used = np.flatnonzero(np.bincount(bands.codes(log)))
    return Bands(bands.edges[used[1:] - 1])


def even_steps(jobs: Integers, work: Floats, runs: int) -> Integers:
    """Where to cut a row of cells into runs of equal weight, a weight being half jobs and half work.

    By jobs alone, the few large jobs that cause most waiting would all fall into the last run.
    """
    cells = len(jobs)
    if runs >= cells:
        return np.arange(1, cells)
    weight = np.cumsum(jobs / jobs.sum() + work / work.sum()) / 2
    steps = np.arange(1, runs)
    cuts = np.searchsorted(weight, steps / runs - 1e-12) + 1
    # A heavy cell can span several steps: move the cuts apart, so that every run has a cell.
    return np.minimum(np.maximum.accumulate(cuts - steps), cells - runs) + steps


def even_bands(log: Log, groups: int) -> Bands:
    """So many bands of equal weight, or one for each value if there are fewer."""
    stride = -(-len(log) // max(_SAMPLE, 10 * groups))
    values, cell = np.unique(numbers(log)[::stride], return_inverse=True)
    if len(values) <= groups and stride > 1:
        values, cell, stride = *np.unique(numbers(log), return_inverse=True), 1
    totals = Totals.of(log.work[::stride], cell.astype(np.int32), len(values))
    cuts = even_steps(totals.jobs, totals.work, groups)
    return Bands(_rounded(values, cuts))


def _rounded(values: Floats, cuts: Integers) -> Floats:
    """Edges with few digits, each of which moves past a tenth at most of the values in the bands beside it."""
    room = np.diff(cuts, prepend=0, append=len(values)) // 10
    edges = values[cuts]
    for digits in range(8, 1, -1):
        short = np.array([float(f"{edge:.{digits}g}") for edge in values[cuts].tolist()])
        moved = np.searchsorted(values, short) - cuts
        edges = np.where((-room[:-1] <= moved) & (moved <= room[1:]), short, edges)
    return edges


def roundest(above: float, most: float) -> float:
    """The number with the fewest digits that is above the one and at most the other."""
    floors = (float(Context(digits, ROUND_FLOOR).create_decimal(number_text(most))) for digits in range(1, 18))
    return next((floor for floor in floors if floor > above), most)


def _each_category(log: Log, min_count: int) -> Categories:
    labels, per_job = categories(log)
    counts = np.bincount(per_job, minlength=len(labels)).tolist()
    common = [[label] for label, jobs in zip(labels, counts, strict=True) if jobs >= min_count and label != OTHER]
    return Categories([*common, [OTHER]] if len(common) < np.count_nonzero(counts) else common)


def _similar_categories(log: Log, each: Categories, groups: int) -> Categories:
    """Runs of categories in order of mean work, each named after its most common members."""
    totals = Totals.of(log.work, each.codes(log), len(each))
    size = np.log(totals.work / totals.jobs)
    order = np.argsort(size, kind="stable")
    runs = np.split(order, _bisections(size[order], totals.jobs[order], groups))
    by_jobs = ([each.names[i] for i in run[np.argsort(-totals.jobs[run], kind="stable")]] for run in runs)
    return Categories([sorted(labels, key=lambda label: label != OTHER) for labels in by_jobs])


def _bisections(values: Floats, weights: Integers, runs: int) -> list[int]:
    """Cuts of sorted values, each in turn the one that removes most weighted variance."""
    mass, moment = np.cumsum(np.r_[0, weights]).astype(float), np.cumsum(np.r_[0, weights * values])
    waiting: list[tuple[float, int, int, int]] = []
    cuts: list[int] = []
    bounds = [0, len(values)]
    while len(cuts) < runs - 1:
        for start, end in pairwise(bounds):
            if len(inner := np.arange(start + 1, end)):
                left, right = mass[inner] - mass[start], mass[end] - mass[inner]
                apart = (moment[inner] - moment[start]) / left - (moment[end] - moment[inner]) / right
                gain = apart**2 * left * right / (left + right)
                heapq.heappush(waiting, (-gain.max(), start, int(inner[gain.argmax()]), end))
        _, *bounds = heapq.heappop(waiting)
        cuts.append(bounds[1])
    return sorted(cuts)
