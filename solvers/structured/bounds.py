"""Valid lower bounds on boxes, all at once.

Two are used. A box is no better than its least sums, which at first is the plan without the free types. And a queue's
cost is convex in log A, log C, log D, its work and its slack, and rises with the logarithms: putting their chords in
their place and taking a tangent gives a linear function below the objective, whose error is the square of the width.
Limits on capacity and utilisation are part of the bounds. A queue's wait limit counts only where its least load breaks
it, and other side constraints are left out.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from queuesplit.models.arrays import Floats, Integers, Mask
from queuesplit.models.constraints.base import TOLERANCE
from queuesplit.models.problem import Problem
from queuesplit.models.queues.pollaczek_khinchine import least_slack, marginal_cost, queue_cost
from queuesplit.solvers.structured.boxes import Boxes
from queuesplit.solvers.structured.slacks import balanced, balanced_within

_EMPTY = 1e-13


@dataclass(frozen=True, eq=False)
class Assessment:
    boxes: Boxes
    """With their bounds raised, and without the parts that cannot beat the cutoff."""
    middle: Floats
    sample: Floats
    """The value at `middle`, as far as the bounds know the side constraints."""
    route: Integers
    """Where a branch would help most."""


class Bounds:
    def __init__(self, problem: Problem) -> None:
        limits = problem.restrictions
        self.free, self.spare = problem.free, problem.loads.spare
        self.capacity = (limits.high / problem.total_capacity)[:, None]
        self.divisor = np.where(self.capacity > 0, self.capacity, 1.0)
        stable = 1 / (1 + least_slack(1.0, self.spare))
        self.most_work = self.capacity * np.minimum(limits.utilization[:, None] * (1 + TOLERANCE / 10), stable)
        self.most_wait = limits.queue_wait[:, None] / problem.loads.wait_scale * (1 + TOLERANCE / 10)
        self.least_capacity = (limits.low / problem.total_capacity)[:, None]
        self.least_idle = 1 / limits.utilization[:, None] - 1
        self.ranged = bool(self.least_capacity.any() or self.least_idle.any() or (self.capacity < 1).any())
        self.multipliers = np.ones_like(self.capacity)

    def learn(self, sums: Floats) -> None:
        """Take the multipliers of work from a good plan. Near it they make the bound tight at any load."""
        A, B, C, _ = sums[:, :, None]
        if not self.free and (B > 0).any():
            multipliers = A * C / (self.divisor * np.where(B > 0, self.capacity - B, 1.0) ** 2)
            self.multipliers = np.maximum(multipliers, 1e-12 * multipliers.max())

    def assess(self, boxes: Boxes, cutoff: Floats) -> Assessment:
        with np.errstate(all="ignore"):
            boxes = self._stable_part(boxes, cutoff)
            middle = boxes.middle
            least, most, sums = boxes.sums(boxes.low), boxes.sums(boxes.high), boxes.sums(middle)
            work = self._with_free_capacities if self.free else self._with_fixed_capacities
            floor, costs, room, tangents = work(boxes, middle, least, most, sums)
            bound, low, high = np.fmax(boxes.bound, floor), boxes.low, boxes.high
            for value, slopes in tangents:
                lowest, reduced = _lowest(boxes, middle, value, slopes)
                bound = np.fmax(bound, lowest)
                reach = np.maximum(cutoff - lowest, 0) / abs(reduced)
                high = np.fmin(high, np.where(reduced > 0, boxes.low + reach, 1.0))
                low = np.fmax(low, np.where(reduced < 0, boxes.high - reach, 0.0))
            narrowed = _checked(replace(boxes, bound=bound).within(low, high))
            a, b, c, _ = boxes.loads[:, :, None]
            weight = np.sqrt(np.where(np.isfinite(costs), costs, most[0] * most[2] / (self.divisor * room)))
            change = weight * (a / most[0] + c / most[2] + b / room) * (narrowed.high - narrowed.low)
            route = np.where(change > 0, change, 0.0).reshape(-1, len(boxes)).argmax(axis=0)
        return Assessment(narrowed, middle, np.where(boxes.bound < np.inf, costs.sum(axis=0), np.inf), route)

    def _stable_part(self, boxes: Boxes, cutoff: Floats) -> Boxes:
        """The boxes without the shares that would overload a queue, or make it alone cost more than the cutoff."""
        A, B, C, _ = boxes.sums(boxes.low)
        slack = A * np.maximum(C / cutoff, 1 / self.most_wait) / self.divisor
        room = np.minimum(self.most_work, self.capacity - slack) - B
        overloaded = ((B > 0) & ((room < 0) | (self.capacity <= B))).any(axis=0)
        low, work = boxes.low, boxes.loads[1, :, None]
        if self.free and self.ranged:
            # The slack that a queue's limits force on it must come out of what the others do not need.
            most = boxes.sums(boxes.high)[1]
            needed = np.maximum(np.maximum(self.least_capacity - most, self.least_idle * B), slack)
            left = self.spare * (1 + 1e-10) - needed.sum(axis=0)
            overloaded |= left < 0
            room = np.fmin(room, (left + needed) / self.least_idle - B)
            low = np.fmax(low, boxes.high - np.maximum(most + left + needed - self.least_capacity, 0) / work)
        high = np.fmin(boxes.high, boxes.low + np.maximum(room, 0) / work)
        return _checked(replace(boxes, bound=np.where(overloaded, np.inf, boxes.bound)).within(low, high))

    def _with_fixed_capacities(
        self, boxes: Boxes, middle: Floats, least: Floats, most: Floats, sums: Floats
    ) -> tuple[Floats, Floats, Floats, Iterator[tuple[Floats, Floats]]]:
        """With G = √(AC) and any multiplier w ≥ 0, G² / (αs) ≥ 2G√(w/α) − ws."""
        capacity, slack = self.divisor, self.capacity - sums[1]
        a, b, c, d = boxes.loads[:, :, None]
        (A, _, C, _), (per_A, _, per_C, _) = _chords(least, most, sums)
        # Chords fail where a queue may be empty. But by Cauchy–Schwarz, G is at least the sum of its parts' own.
        own = np.sqrt(a * c)
        parts = np.sqrt(least[0] * least[2]) + (own * (middle - boxes.low)).sum(axis=0)
        G = np.fmax(np.sqrt(A * C), parts)
        rise = np.where(parts < G, G * (per_A * a + per_C * c) / 2, own)

        def tangents() -> Iterator[tuple[Floats, Floats]]:
            learnt = self.multipliers * ((G / np.sqrt(capacity * self.multipliers)).sum(axis=0) / self.spare) ** 2
            level = ((G / np.sqrt(capacity)).sum(axis=0) / self.spare) ** 2 + 0 * G
            local = np.where(slack > 0, G * G / (capacity * slack * slack), learnt)
            for multipliers in (local, self.multipliers, learnt, level):
                gain = 2 * np.sqrt(multipliers / capacity)
                value = gain * G - multipliers * slack + sums[3] / capacity
                yield value.sum(axis=0), gain * rise + multipliers * b + d / capacity

        room = self.capacity - least[1]
        costs = np.where(sums[1] <= self.most_work, _costs(sums, slack), np.inf)
        return _costs(least, room).sum(axis=0), costs, room, tangents()

    def _with_free_capacities(
        self, boxes: Boxes, middle: Floats, least: Floats, most: Floats, sums: Floats
    ) -> tuple[Floats, Floats, Floats, Iterator[tuple[Floats, Floats]]]:
        """The tangent is at the best capacities for the chords' values. A queue that may be empty counts as free."""
        slack, multiplier = self._shared(sums, sums[1])
        costs = np.where(self._fits(slack, sums[1]), _costs(sums, slack), np.inf)
        if np.array_equal(least, most):
            return self._lagrangian(sums, sums[1], slack, multiplier)[0], costs, slack, iter(())
        spare = self.spare + (sums[1] - least[1]).sum(axis=0)
        floor_slack, floor_multiplier = balanced(least, spare)
        floor = _dual(least, floor_slack, floor_multiplier, 0.0, spare)[0].sum(axis=0) - floor_multiplier * spare

        used = least[1] > 0
        below, (per_A, _, per_C, per_D) = _chords(least, most, sums)
        below[1] = sums[1]
        A, B, C, D = below = np.where(used & np.isfinite(below), below, 0.0)
        tangent_slack, multiplier = self._shared(below, sums[1])
        value, per_work = self._lagrangian(below, sums[1], tangent_slack, multiplier)
        capacity = B + tangent_slack
        waiting, serving = queue_cost(A, C, 0.0, capacity, tangent_slack), D / capacity
        a, b, c, d = boxes.loads[:, :, None]
        slopes = waiting * (per_A * a + per_C * c) - (waiting + serving) * b / capacity
        slopes += np.where(D > 0, serving * per_D, 0.0) * d
        return floor, costs, sums[1] + slack, iter([(value, np.where(used, slopes, 0.0) + per_work * b)])

    def _slack_range(self, work: Floats) -> tuple[Floats, Floats]:
        return np.maximum(self.least_capacity - work, self.least_idle * work), self.capacity - work

    def _shared(self, sums: Floats, work: Floats) -> tuple[Floats, Floats]:
        spare = np.full(work.shape[1], self.spare)
        return balanced_within(sums, spare, *self._slack_range(work)) if self.ranged else balanced(sums, spare)

    def _fits(self, slack: Floats, work: Floats) -> Mask:
        return (slack.sum(axis=0) <= self.spare * (1 + 1e-10)) & (work + slack <= self.capacity + 1e-12).all(axis=0)

    def _lagrangian(self, sums: Floats, work: Floats, slack: Floats, multiplier: Floats) -> tuple[Floats, Floats]:
        """The least that the tangents at these slacks allow, and how that grows with each queue's work."""
        least, most = self._slack_range(work)
        terms, net = _dual(sums, slack, multiplier, least, np.minimum(most, self.spare))
        at_least = np.where(least > self.least_idle * work, -1.0, self.least_idle)
        per_work = net * np.where(net > 0, at_least, np.where(most < self.spare, -1.0, 0.0))
        return terms.sum(axis=0) - multiplier * self.spare, per_work


def _dual(
    sums: Floats, slack: Floats, multiplier: Floats, least: Floats | float, most: Floats
) -> tuple[Floats, Floats]:
    """Per queue: the least of its cost's tangent plus multiplier × slack, and that sum's slope in the slack."""
    A, B, C, D = sums
    marginal = np.where(B > 0, marginal_cost(A, C, D, B + slack, slack), 0.0)
    net = multiplier - marginal
    terms = _costs(sums, slack) + marginal * slack + net * np.where(net > 0, least, most)
    return np.where(np.isfinite(terms), terms, np.nan), net


def _costs(sums: Floats, slack: Floats) -> Floats:
    A, B, C, D = sums
    return np.where(B > 0, np.where(slack > 0, queue_cost(A, C, D, B + slack, slack), np.inf), 0.0)


def _chords(least: Floats, most: Floats, sums: Floats) -> tuple[Floats, Floats]:
    """For the chord of the logarithm between `least` and `most`: its exponential at `sums`, and its slope."""
    width = most - least
    slope = np.where(width > 0, np.log1p(width / least) / width, 1 / least)
    return least * np.exp(slope * (sums - least)), slope


def _lowest(boxes: Boxes, middle: Floats, value: Floats, slopes: Floats) -> tuple[Floats, Floats]:
    """The least of a linear function over each box, from its value in the middle, and each route's reduced cost."""
    up, down = boxes.high - middle, boxes.low - middle
    drop, pivot = np.full_like(up[:, 0], -np.inf), slopes[:, 0]
    # A type's shares sum to 1, so any number may be taken from its slopes. The best is one of them.
    for j in range(slopes.shape[1]):
        reduced = slopes - slopes[:, j, None]
        change = np.minimum(reduced * up, reduced * down).sum(axis=1)
        pivot, drop = np.where(change > drop, slopes[:, j], pivot), np.fmax(drop, change)
    return value + drop.sum(axis=0), slopes - pivot[:, None]


def _checked(boxes: Boxes) -> Boxes:
    """The boxes, with an infinite bound on those that are empty."""
    empty = (boxes.low > boxes.high + _EMPTY).any(axis=(0, 1))
    high = np.maximum(boxes.high, 0.0)
    return replace(boxes, low=np.minimum(boxes.low, high), high=high, bound=np.where(empty, np.inf, boxes.bound))
