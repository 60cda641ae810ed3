"""Where to branch: on what a queue's columns disagree about, weighed by what such branches have gained."""

import math
from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from queuesplit.models.arrays import Floats, Mask
from queuesplit.solvers.branch_and_price.master.generation import ColumnGeneration, Context
from queuesplit.solvers.branch_and_price.master.mixture import Mixture
from queuesplit.solvers.branch_and_price.master.region import SHARED, Branch
from queuesplit.solvers.branch_and_price.master.restricted import Relaxed
from queuesplit.solvers.branch_and_price.master.rows import KindRows

_AGREED = 1e-6
"""Columns that differ by less than this fraction agree."""
_SUMMED = 0.03
"""A branch on one share gains little if only the objective reads its product with a term."""
_CANDIDATES = 4
"""Of a queue's own variables, per group."""


class BranchCandidate(NamedTuple):
    score: float
    """About how much of the objective rests on the disagreement."""
    branch: Branch
    family: tuple[int, int]
    """Branches of one family share their pseudo-cost."""


class PseudoCosts:
    """What the branches of each family have gained, per unit of score."""

    def __init__(self) -> None:
        self._gains: defaultdict[object, list[float]] = defaultdict(lambda: [0.0, 0.0])

    def learn(self, candidate: BranchCandidate, gain: float) -> None:
        for key in (candidate.family, None):
            self._gains[key][0] += math.log(min(max(gain / candidate.score, 1e-4), 3.0))
            self._gains[key][1] += 1

    def expected(self, candidate: BranchCandidate) -> float:
        """A family that has had few tries gets the benefit of the doubt."""
        (total, count), (overall, tries) = self._gains[candidate.family], self._gains[None]
        return candidate.score * math.exp((total + overall / max(tries, 1) + 1) / (count + 1))


def candidates(
    context: Context, node: ColumnGeneration, relaxed: Relaxed, mixtures: list[Mixture], unit: float
) -> Iterator[BranchCandidate]:
    fractions = np.abs(relaxed.shared - relaxed.shared.round())
    for v in np.flatnonzero(context.rows.form.shared.integer & (fractions > 10 * _AGREED)).tolist():
        branch = Branch(SHARED, (), v, float(math.floor(relaxed.shared[v])), 1, True)
        yield BranchCandidate(100 * fractions[v] * unit, branch, (SHARED, v))
    for pool, mixture, along in zip(node.pools, mixtures, relaxed.rays, strict=False):
        yield from _of_group(context, mixture, relaxed.multipliers, unit)
        worth = along * (np.abs(pool.rays) @ np.abs(relaxed.multipliers))
        if worth.max(initial=0.0) > 10 * relaxed.error:
            yield _against_ray(mixture, worth.max(), *pool.ray_sources[worth.argmax()])


def _against_ray(mixture: Mixture, worth: float, coordinate: int, upper: bool) -> BranchCandidate:
    """Either every queue keeps the term within a limit, or one passes it."""
    kind, queues, ranges = mixture.group
    sign = 1.0 if upper else -1.0
    at = sign * 4 * float(max(1e-3, sign * ranges[int(not upper), coordinate], *np.abs(mixture.columns[:, coordinate])))
    return BranchCandidate(
        worth, Branch(kind, queues, coordinate, at, len(queues) if upper else 1, False), (kind, coordinate)
    )


def _of_group(context: Context, mixture: Mixture, multipliers: Floats, unit: float) -> Iterator[BranchCandidate]:
    """Put the columns in order of a coordinate, and fill one queue after another: each is then a mix of neighbours.

    Arrays are queues × columns × coordinates, or queues × coordinates.
    """
    (kind, queues, ranges), columns = mixture.group, mixture.columns
    pricer, rows = context.pricers[kind], context.rows.kinds[kind]
    m, terms, order = rows.variables, slice(rows.first_term, None), np.argsort(columns, axis=0)
    values, ends = np.take_along_axis(columns, order, axis=0), np.cumsum(mixture.weights[order], axis=0)
    places = np.arange(len(queues))[:, None, None]
    taken = np.clip(ends - places, 0, 1) - np.clip(ends - mixture.weights[order] - places, 0, 1)
    taken[taken < 1e-12] = 0.0
    means = (taken * values).sum(axis=1) / taken.sum(axis=1)
    at = np.where(pricer.integer, np.clip(np.floor(means + _AGREED), ranges[0], ranges[1] - 1), means)
    above = (taken * np.maximum(values - at[:, None], 0)).sum(axis=1)
    below = (taken * np.maximum((at + pricer.integer)[:, None] - values, 0)).sum(axis=1)
    sizes = np.abs(means) + 1e-9
    sizes[:, :m] = np.diff(pricer.ranges[:, :m], axis=0) + 1e-9
    spread = np.minimum(above, below) / sizes
    disputed = pricer.branchable & (spread > np.where(pricer.integer, 10 * _AGREED / sizes, _AGREED + 1e-10 / sizes))

    # A positive term, such as a wait, is split at its geometric mean, and the error of its mix is of second order.
    logs = np.log(np.maximum(values[:, terms], 0.03 * sizes[:, None, terms]))
    middle = (taken[:, :, terms] * logs).sum(axis=1)
    deviation, middle = (taken[:, :, terms] * np.abs(logs - middle[:, None])).sum(axis=1), np.exp(middle)
    positive = (values[0, terms] >= 0) & (ranges[0, terms] < middle) & (middle < ranges[1, terms]) & (deviation > 0)
    at[:, terms] = np.where(positive, middle, at[:, terms])
    spread[:, terms] = np.where(positive, 2 * deviation**2, spread[:, terms])

    stakes = _stakes(rows, pricer.integer, columns, multipliers, unit, sizes[0, :m])
    scores = disputed * spread * (taken * np.take_along_axis(stakes, order, axis=0)).sum(axis=1)
    best, places = scores.max(axis=0), scores.argmax(axis=0)
    for c in [*np.argsort(-best[:m])[:_CANDIDATES].tolist(), *range(m, len(best))]:
        if best[c] > 0:
            branch = Branch(kind, queues, c, float(at[places[c], c]), int(places[c]) + 1, bool(pricer.integer[c]))
            yield BranchCandidate(float(best[c]), branch, (kind, c))


def _stakes(rows: KindRows, integer: Mask, columns: Floats, multipliers: Floats, unit: float, widths: Floats) -> Floats:
    """Columns × coordinates: the part of a column's cost that a mix can get wrong there."""
    m, weights, stakes = rows.variables, rows.weights(multipliers), np.empty(columns.shape)
    by_term = np.abs(rows.features(columns) * weights)[:, m:].reshape(len(columns), -1, m + 1).sum(axis=2)
    paid = np.abs(weights[:m]) * widths
    stakes[:, :m] = np.where(integer[:m], paid + 0.03 * unit, (paid + 1e-3 * unit) * np.where(rows.summed, _SUMMED, 1))
    stakes[:, m : rows.first_term] = by_term.sum(axis=1, keepdims=True) + 0.01 * unit
    stakes[:, rows.first_term :] = 0.5 * by_term + 1e-5 * unit
    return stakes
