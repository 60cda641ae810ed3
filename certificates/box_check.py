"""A bound on the cost of any one queue of a kind, from trees of boxes of its sums.

The cost is linear·y + Σ f(y)·g over the terms g, each with a linear factor f. For any ω and μ,

    f·g = (f - ω)·g - μ·g + (ω + μ)·g.

The first part is least at an end of g's interval, and so is the second. The third is bounded by g's plane. Multipliers
on the sums then leave a linear function of y, which is least where each variable is at one end of its range.
"""

import math

import numpy as np

from queuesplit.certificates.intervals import Intervals, Matrix, down, least_product, least_sum, up, where
from queuesplit.certificates.planes import Enclosure, enclose
from queuesplit.certificates.tree_check import AT_ONCE, multipliers
from queuesplit.certificates.tree_walk import Flaw, boxes, runs
from queuesplit.models.arrays import Floats, Integers, Mask
from queuesplit.models.decomposition.form import Kind
from queuesplit.models.proofs.model_certificate import BOUNDED, NARROWINGS, TINY_SUM, BoxTrees


def whole_sums(kind: Kind) -> Mask:
    return np.asarray(((kind.sums == 0) | (kind.variables.integer & (kind.sums % 1 == 0))).all(axis=1))


class BoxChecker:
    """Each tree has its ranges of the variables, sums and terms (trees × 2 × those), and weights of the features."""

    def __init__(self, kind: Kind, ranges: Floats, weights: Intervals, caps: Floats) -> None:
        (d, m), count = kind.sums.shape, len(kind.terms)
        self.kind, self.whole, self.caps = kind, whole_sums(kind), caps
        self.y, self.sums, self.terms = (Intervals(*part.swapaxes(0, 1)) for part in np.split(ranges, [m, m + d], 2))
        # Trees × terms × (variables + 1). The last of each factor is its constant.
        factors = Intervals(*(end[:, m:].reshape(len(ranges), count, m + 1) for end in (weights.low, weights.high)))
        self.linear, self.factors, self.constants = weights[:, :m], factors[..., :m], factors[..., m]
        self.factor_ranges = (self.factors * self.y[:, None]).sum() + self.constants

    def least_costs(self, given: BoxTrees) -> Floats:
        """Per tree."""
        (d, m), count = self.kind.sums.shape, len(self.kind.terms)
        is_split, is_bounded, corners = given.ends >= 0, given.ends == BOUNDED, 2 ** given.cornered.shape[-1]
        records, cornered = is_bounded.sum(), given.cornered
        shapes = [
            (is_split.sum(),),
            (records, count),
            (records, corners, d + count),
            (len(self.y.low), cornered.shape[-1]),
        ]
        known = given.ends.ndim == 1 and (given.ends < d).all() and np.isin(cornered, np.arange(count)).all()
        if not known or [array.shape for array in given[1:]] != shapes:
            raise Flaw("the boxes do not fit the model.")
        bit_of = np.full((len(cornered), count), -1)
        np.put_along_axis(bit_of, cornered, np.arange(cornered.shape[1]), axis=1)
        at, record_of = np.zeros(len(is_split)), np.cumsum(is_bounded) - 1
        at[is_split] = given.at
        least = np.full(len(self.y.low), math.inf)
        batch = 1 + 2 * AT_ONCE // (corners * (m + d + count) + len(self.kind.tape.steps) * (d + 5) // 8)
        for positions, trees, ends in boxes(given.ends, at, self._roots(), self.whole, min(batch, 5000)):
            box = Intervals(*np.ascontiguousarray(ends.transpose(1, 2, 0)))
            steps, empty = enclose(self.kind.tape, box, lambda step, trees=trees: self._limits(step, trees))  # type: ignore[misc]
            y, out_of_reach = self._variables(trees, box, [steps[step].range.low for step in self.kind.terms])
            empty = empty | out_of_reach
            bounds = np.where(empty, math.inf, -math.inf)
            if len(rows := np.flatnonzero(is_bounded[positions] & ~empty)):
                records = record_of[positions[rows]]
                omega, prices = given.omega[records], given.multipliers[records]
                omega, prices = (multipliers(each, each.shape, -math.inf) for each in (omega, prices))
                terms = _selected([steps[step] for step in self.kind.terms], rows, d)
                bounds[rows] = self._bounds(
                    trees[rows], box[:, rows], y[rows], terms, bit_of[trees[rows], None], omega[:, None], prices
                )
            np.minimum.at(least, trees, bounds)
        return least

    def _roots(self) -> Floats:
        """As far as the variables reach, and a little further, since the pricer's boxes do."""
        parts = self.y[:, None] * self.kind.sums
        room = 1e-13 * Intervals(-abs(parts.low).sum(axis=2), abs(parts.high).sum(axis=2))
        reach = (parts.sum() + room).cut(self.sums.low, self.sums.high)
        reach = where(self.whole, Intervals(np.ceil(reach.low), np.floor(reach.high)), reach)
        return np.stack([reach.low, reach.high], axis=1)

    def _limits(self, step: int, trees: Integers) -> tuple[Floats, Floats]:
        limits = Intervals(*self.kind.tape.ranges[:, step])
        for term in np.flatnonzero(self.kind.terms == step):
            limits = limits.cut(self.terms.low[trees, term], self.terms.high[trees, term])
        return limits.low, limits.high

    def _bounds(
        self, trees: Integers, box: Intervals, y: Intervals, g: Enclosure, bits: Integers, omega: Floats, prices: Floats
    ) -> Floats:
        """The least over the corners of the terms' intervals. Arrays are boxes × corners × terms, sums or variables."""
        d = len(self.kind.sums)
        middle, half = (each.T[:, None] for each in box.halves())
        on_plane = omega + prices[..., d:]
        slopes = (Intervals(on_plane[..., None]) * g.slopes).sum(axis=2)
        # Any prices of the sums will do. These leave the least of the planes' slopes over.
        on_sums = np.nan_to_num(prices[..., :d] + np.where(half > 0, slopes.low / half, 0.0))
        # The rest is linear along each side. Taken at its ends, a huge price at an end of 0 adds no rounding.
        at_ends = []
        for end in (box.low.T[:, None], box.high.T[:, None]):
            epsilon = where(half > 0, (Intervals(end) - middle) / half, Intervals(-1.0, 1.0)).cut(-1.0, 1.0)
            at_ends.append((slopes * epsilon - Intervals(on_sums) * end).low)

        # A factor that stays on one side of ω needs one end only, and the other may be infinite.
        factor = self.factor_ranges[trees, None] - omega
        by_corner = np.arange(prices.shape[1])[:, None] >> bits.clip(0) & 1 == 1
        at_top = (factor.low < 0) & ((factor.high <= 0) | np.where(bits < 0, -factor.low > factor.high, by_corner))
        ends = np.where(factor.magnitude == 0, 0.0, np.where(at_top, g.range.high, g.range.low))
        # Without corners, the other end may be the least after all.
        by_terms = where(bits < 0, factor * (g.range - ends[:, :1]), 0.0)
        by_terms += (self.constants[trees, None] - omega) * ends - (Intervals(on_plane) - omega) * g.range
        by_terms += (Intervals(g.centre) + Intervals(-g.error, g.error)) * on_plane
        amounts = np.concatenate([np.ones((*ends.shape[:2], 1)), ends, on_sums], axis=2)
        by_variables = self._by_variables(trees, amounts, y)
        bounds = down(least_sum(np.concatenate([by_terms.low, np.minimum(*at_ends)], axis=2)) + by_variables)
        return np.asarray(bounds.min(axis=1))

    def _variables(self, trees: Integers, box: Intervals, least_terms: list[Floats]) -> tuple[Intervals, Mask]:
        """Their ranges in each box, narrowed by the caps and by tiny sums; and the boxes that they cannot reach.

        Caps leave the terms' ranges alone: a box's multipliers fit those, and the solver may have had wider caps.
        """
        y = self.y[trees]
        for t in np.flatnonzero(np.isfinite(self.caps).any(axis=1)):
            tops = up(self.caps[t] / abs(np.maximum(least_terms[t][:, None], 0.0)))
            y.high[:] = np.minimum(y.high, tops)
        out_of_reach = (y.high < y.low).any(axis=1)
        tiny = np.flatnonzero((box.magnitude < TINY_SUM).any(axis=0))
        for k in [*range(len(self.kind.sums))] * NARROWINGS if len(tiny) else ():
            form = self.kind.sums[k]
            left = box[k, tiny, None] - (y[tiny] * form).sum()[:, None]
            out_of_reach[tiny] |= ((left.high < 0) | (left.low > 0))[:, 0]
            room = Intervals(np.maximum(np.where(form > 0, left.high, -left.low), 0.0))
            tops = np.where(form == 0, math.inf, (room / abs(form) + y.low[tiny]).high)
            y.high[tiny] = np.minimum(y.high[tiny], tops)
        return y, out_of_reach

    def _by_variables(self, trees: Integers, amounts: Floats, y: Intervals) -> Floats:
        """The least of the part that is linear in y, from the amounts of 1, of each term and of each sum."""
        least, corners = np.empty(amounts.shape[:2]), amounts.shape[1]
        for tree, rows in runs(trees):
            parts = self.linear[tree, None], self.factors[tree], Intervals(self.kind.sums)
            matrix = Matrix(
                Intervals(np.vstack([each.low for each in parts]), np.vstack([each.high for each in parts]))
            )
            costs = matrix.times(amounts[rows].reshape(-1, amounts.shape[2]))
            ranges = Intervals(self.y.low[tree], y.high[rows].repeat(corners, axis=0))
            least[rows] = least_sum(least_product(costs, ranges)).reshape(-1, corners)
        return np.where(np.isfinite(amounts).all(axis=2), least, -math.inf)


def _selected(terms: list[Enclosure], rows: Integers, sides: int) -> Enclosure:
    """These boxes' enclosures as one, of boxes × 1 × terms, and then × sides for the slopes."""

    def joined(arrays: list[Floats], *shape: int) -> Floats:
        return np.moveaxis(np.reshape([each[..., rows] for each in arrays], (len(terms), *shape, len(rows))), -1, 0)[
            :, None
        ]

    centre, error, radius = (joined([getattr(term, key) for term in terms]) for key in ("centre", "error", "radius"))
    ranges = Intervals(joined([term.range.low for term in terms]), joined([term.range.high for term in terms]))
    return Enclosure(centre, joined([term.slopes for term in terms], sides), error, radius, ranges)
