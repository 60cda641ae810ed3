"""A node's set of plans, the branches that split it, and what follows from its ranges without solving.

The certificate checker repeats `narrowed` step by step, so change both together.
"""

from typing import NamedTuple

import numpy as np

from queuesplit.models.arrays import Floats, Mask
from queuesplit.solvers.branch_and_price.instance import MasterProblem

# Each deduction leaves this much room for rounding.
_ROUNDING = 1e-12


class Region(NamedTuple):
    """Ranges, with the low ends first: 2 × queues, and for the shares 2 × queues × types."""

    wait: Floats
    capacity: Floats
    shares: Floats
    served: Mask
    """Queues × types: the routes that are known to be in use."""


class Branch(NamedTuple):
    kind: str
    """"wait", "capacity" or "share" splits a range at `at`, "steps" after `at` steps, and "route" into no and yes."""
    queue: int
    at: float = 0.0
    row: int = 0


def root(instance: MasterProblem) -> Region | None:
    wait = np.stack([np.zeros_like(instance.wait), instance.wait])
    served = np.zeros(instance.shares.shape[1:], dtype=bool)
    return narrowed(instance, Region(wait, instance.capacity.copy(), instance.shares.copy(), served))


def side(instance: MasterProblem, region: Region, branch: Branch, upper: bool) -> Region | None:
    """One side of the branch, or None if it holds no plan."""
    child = Region(region.wait.copy(), region.capacity.copy(), region.shares.copy(), region.served.copy())
    kind, j, at, i = branch
    if kind == "route" and upper:
        child.served[j, i] = True
    else:
        ends = child.wait[:, j] if kind == "wait" else child.capacity[:, j]
        ends = child.shares[:, j, i] if kind in ("share", "route") else ends
        at = (at + upper) * instance.step if kind == "steps" else at
        ends[1 - upper] = max(ends[0], at) if upper else min(ends[1], at)
    return narrowed(instance, child)


def narrowed(instance: MasterProblem, region: Region) -> Region | None:
    """The same plans in smaller ranges, which are changed in place."""
    wait, capacity, (low, high), served = region
    ordered = capacity if instance.by_capacity else wait
    for queues in instance.alike:
        ordered[1, queues] = np.minimum.accumulate(ordered[1, queues])
        ordered[0, queues[::-1]] = np.maximum.accumulate(ordered[0, queues[::-1]])
    with np.errstate(divide="ignore"):
        if len(instance.limited):
            np.minimum(high, instance.type_wait / wait[0, :, None] * (1 + _ROUNDING), out=high)
        high[capacity[1] == 0] *= instance.count == 0
        if instance.discrete and not _narrow_routes(instance, low, high, served):
            return None
        np.maximum(low, 1 - _ROUNDING - (high.sum(axis=0) - high), out=low)
        if instance.whole:
            np.ceil(low, out=low)
        np.minimum(high, 1 - (low.sum(axis=0) - low), out=high)
        if len(instance.limited):
            np.minimum(wait[1], (instance.type_wait / np.abs(low)).min(axis=1) * (1 + _ROUNDING), out=wait[1])
    if instance.discrete:
        served |= low > 0
        if (served @ instance.count > instance.room).any():
            return None
    work = low @ instance.loads[1]
    least = np.maximum(capacity[0], work * np.maximum((1 - _ROUNDING) / instance.utilization, 1 + instance.margin))
    if instance.step:
        above = np.where(work > 0, np.floor(work * (1 + instance.margin / 2) / instance.step) + 1, 0.0)
        least = instance.step * np.maximum(np.ceil(least / instance.step - 1e-9), above)
    if instance.problem.free:
        np.minimum(capacity[1], np.maximum(instance.total + _ROUNDING - (least.sum() - least), 0.0), out=capacity[1])
    if instance.step:
        capacity[1] = instance.step * np.floor(capacity[1] / instance.step + 1e-9)
    full = (work > 0) & (work * (1 + instance.margin) >= capacity[1])
    if (full | (least > capacity[1] * (1 + _ROUNDING)) | (wait[0] > wait[1])).any() or (low > high + _ROUNDING).any():
        return None
    if least.sum() > instance.total * (1 + _ROUNDING):
        return None
    capacity[0] = np.minimum(least, capacity[1])
    np.maximum(high, low, out=high)
    return region


def _narrow_routes(instance: MasterProblem, low: Floats, high: Floats, served: Mask) -> bool:
    if instance.whole:
        np.maximum(low, served, out=low)
        np.floor(high, out=high)
    served |= low > 0
    for members in instance.apart:
        present = served[:, members]
        high[:, members] *= present.sum(axis=1, keepdims=True) == present
    room = instance.room - served @ instance.count
    high *= served | (instance.count <= room[:, None])
    return not ((room < 0).any() or (served & (high == 0)).any())
