"""What the built-in constraints add to the tree: ranges that follow from others, and branches on routes.

The certificate checker repeats `narrowed` step by step, so change both together.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from queuesplit.models.arrays import Floats, Mask
from queuesplit.models.decomposition.form import Values
from queuesplit.solvers.branch_and_price.built_in.form import BuiltInForm
from queuesplit.solvers.branch_and_price.master.branching import BranchCandidate
from queuesplit.solvers.branch_and_price.master.region import Branch, Region
from queuesplit.solvers.branch_and_price.pricing.knapsack.pricer import SERVED

# Each deduction leaves this much room for rounding.
_ROUNDING = 1e-12
_PRESENT = 1e-6
_ROUTES = -1
"""The family of the branches on routes, in place of a coordinate."""


class Deductions:
    def __init__(self, form: BuiltInForm) -> None:
        self._form, self._instance = form, form.instance
        self._counted = bool(form.instance.apart) or bool(np.isfinite(form.instance.room).any())

    def narrowed(self, region: Region) -> Region:
        """The same plans in smaller ranges."""
        form, groups = self._form, region.groups
        ranges = np.array([group.ranges for group in groups])
        sizes = np.array([len(group.queues) for group in groups], dtype=float)
        heads = [self._instance.kinds[group.kind][0] for group in groups]
        by_end = ranges.transpose(1, 0, 2)
        shares, wait, capacity = by_end[..., : form.capacity], by_end[..., form.wait], by_end[..., form.capacity]
        served = shares[0] > 0
        shares[shares == SERVED] = 0.0
        capacity *= form.unit
        if not (
            self._narrow_shares(shares, served, wait, capacity, sizes, self._instance.room[heads])
            and self._narrow_capacities(shares[0], capacity, sizes, self._instance.utilization[heads])
        ):
            return replace(region, refuted=True)
        capacity[:] = np.round(capacity / form.unit) if form.stepped else capacity
        np.maximum(shares[0], SERVED * served, out=shares[0])
        return replace(region, groups=tuple(g._replace(ranges=its) for g, its in zip(groups, ranges, strict=True)))

    def _narrow_shares(
        self, shares: Floats, served: Mask, wait: Floats, capacity: Floats, sizes: Floats, room: Floats
    ) -> bool:
        """Returns whether a plan may be left."""
        instance, (low, high), limited = self._instance, shares, self._instance.limited
        if len(limited):
            with np.errstate(divide="ignore"):
                np.minimum(high, instance.type_wait / wait[0, :, None] * (1 + _ROUNDING), out=high)
        high[capacity[1] == 0] = 0.0
        if instance.whole:
            np.maximum(low, served, out=low)
            np.floor(high, out=high)
        if self._counted:
            for members in instance.apart:
                present = served[:, members]
                high[:, members] *= present.sum(axis=1, keepdims=True) == present
            high *= served | (instance.count <= (room - served @ instance.count)[:, None])
        if (served & (high == 0)).any():
            return False
        np.maximum(low, 1 - _ROUNDING - (sizes @ high - high), out=low)
        if instance.whole:
            np.ceil(low, out=low)
        np.minimum(high, 1 - (sizes @ low - low), out=high)
        if len(limited):
            with np.errstate(divide="ignore"):
                longest = (instance.type_wait[limited] / np.abs(low[:, limited])).min(axis=1)
            np.minimum(wait[1], longest * (1 + _ROUNDING), out=wait[1])
        served |= low > 0
        if (served @ instance.count > room).any() or (wait[0] > wait[1]).any() or (low > high + _ROUNDING).any():
            return False
        np.maximum(high, np.maximum(low, 2 * SERVED * served), out=high)
        return True

    def _narrow_capacities(self, low: Floats, capacity: Floats, sizes: Floats, utilization: Floats) -> bool:
        instance, step = self._instance, self._instance.step
        work = low @ instance.loads[1]
        least = np.maximum(capacity[0], work * np.maximum((1 - _ROUNDING) / utilization, 1 + instance.margin))
        if step:
            stable = np.where(work > 0, np.floor(work * (1 + instance.margin / 2) / step) + 1, 0.0)
            least = step * np.maximum(np.ceil(least / step - 1e-9), stable)
        if instance.problem.free:
            left = np.maximum(instance.total + _ROUNDING - (sizes @ least - least), 0.0)
            np.minimum(capacity[1], left, out=capacity[1])
        if step:
            capacity[1] = step * np.floor(capacity[1] / step + 1e-9)
        full = (work > 0) & (work * (1 + instance.margin) >= capacity[1])
        capacity[0] = np.minimum(least, capacity[1])
        over = (least > capacity[1] * (1 + _ROUNDING)).any() or sizes @ least > instance.total * (1 + _ROUNDING)
        return not (over or full.any())

    def candidates(self, region: Region, near: Values, multipliers: Floats) -> Iterator[BranchCandidate]:
        """For each group, the open route that does most to break `apart` or `max_types`."""
        instance, n = self._instance, self._form.capacity
        worth = np.abs(multipliers[self._form.types]) + 1e-9
        for kind, queues, ranges in region.groups if self._counted else ():
            shares = near.queues[kind][list(queues), :n]
            present = shares > _PRESENT
            crowded = present @ instance.count > instance.room[instance.kinds[kind][0]]
            doubt = np.minimum(shares, 1.01 - shares) * crowded[:, None]
            for members in instance.apart:
                inside = shares[:, members] * present[:, members]
                others = inside.sum(axis=1, keepdims=True) - inside
                doubt[:, members] = np.maximum(doubt[:, members], np.minimum(inside, others))
            # A branch on a route that is settled still repeats the deductions, which one pass may not have finished.
            scores = (doubt * worth * present * np.where(ranges[0, :n] == 0, 1.0, 1e-9)).max(axis=0)
            if scores[i := int(scores.argmax())] > 0:
                branch = Branch(kind, queues, i, 0.0 if instance.whole else SERVED, len(queues), instance.whole)
                yield BranchCandidate(float(scores[i]), branch, (kind, _ROUTES))
