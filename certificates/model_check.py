"""The checker's steps for a certificate of a decomposed model: a Lagrangian bound at each leaf."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from queuesplit.certificates.box_check import BoxChecker, whole_sums
from queuesplit.certificates.caps import caps
from queuesplit.certificates.intervals import Intervals, down, least_sum, sparse_product, up
from queuesplit.certificates.tree_check import AT_ONCE, multipliers, split_point
from queuesplit.certificates.tree_walk import Flaw, Parts, leaves, limit_boxes
from queuesplit.models.arrays import Floats, Integers, Mask
from queuesplit.models.limits import MAX_PROOF_NUMBERS
from queuesplit.models.proofs.model_certificate import ModelCertificate

_EASED = 1e-13
"""The bound holds even if each row may be missed by this, since reading a model rounds its numbers."""


class ModelChecker:
    """A part holds, per kind, the ranges of its queues' variables, sums and terms: parts × queues × 2 × those.

    The shared variables come last, as a kind of one queue.
    """

    def __init__(self, certificate: ModelCertificate) -> None:
        self.certificate, self.model, self.tree = certificate, certificate.model, certificate.tree
        kinds, shared = self.model.kinds, self.model.shared
        limit_boxes(sum(trees.ends.size for trees in certificate.boxes))
        size = len(shared.names) + sum(kind.count * (kind.entries.shape[1] + kind.sums.size) for kind in kinds)
        if size * len(self.tree) > MAX_PROOF_NUMBERS:
            raise Flaw(f"the tree's nodes times the model's size are over {MAX_PROOF_NUMBERS:,}, which is the limit.")
        self.is_branch = np.array(["at" in node for node in self.tree], dtype=bool)
        self.batch, roots, self.integer = 1 + AT_ONCE // (size + 1), [], []
        for kind in kinds:
            ranges = kind.variables.ranges, kind.tape.ranges[:, : len(kind.sums)], kind.tape.ranges[:, kind.terms]
            roots.append(np.tile(np.hstack(ranges), (1, kind.count, 1, 1)))
            self.integer.append([*kind.variables.integer, *whole_sums(kind), *[False] * len(kind.terms)])
        self.root = (*roots, shared.ranges[None, None])
        self.integer.append([*shared.integer])
        limits = Intervals(*self.model.limits)
        self.limits = limits + _EASED * Intervals(-1 - abs(limits.low), 1 + abs(limits.high))
        self.limits.low[0] = self.limits.high[0] = -self.model.offset
        # Only plans that beat the claim need to be ruled out.
        self.cutoff = min(self.model.cutoff, float(up(certificate.bound / self.model.scale, 8)))
        self.caps = caps(self.model, self.limits, self.cutoff)

    def check(self, needed: float) -> float:
        """The least of the leaves' bounds, each of which must reach the one needed. They are for minimising."""
        found = [(positions, *parts) for positions, parts in leaves(self.is_branch, self.root, self._side, self.batch)]
        joined = [np.concatenate(arrays) for arrays in zip(*found, strict=True)]
        positions, *parts = (array[np.argsort(joined[0])] for array in joined)
        priced = np.array(["groups" in self.tree[position] for position in positions], dtype=bool)
        bounds = np.full(len(positions), -math.inf)
        if priced.any():
            bounds[priced] = self._lagrangian([part[priced] for part in parts], positions[priced])
        for part in parts:
            bounds[(part[:, :, 0] > part[:, :, 1]).any(axis=(1, 2))] = math.inf
        bounds = np.minimum(bounds, self.cutoff)
        bounds = np.where(bounds < math.inf, down(bounds * abs(self.model.scale)), math.inf)
        for row in np.flatnonzero(~(bounds >= needed)):
            proved, claimed = math.copysign(1, self.model.scale) * np.array([bounds[row], needed])
            raise Flaw(f"node {positions[row]} proves only {proved:.12g}, not {claimed:.12g}.")
        return float(bounds.min())

    def _side(self, parts: Parts, positions: Integers, is_upper: Mask) -> Parts:
        """Of m queues with equal ranges, the first t are low or the last m - t + 1 high, once they are sorted."""
        for row, (position, upper) in enumerate(zip(positions.tolist(), is_upper.tolist(), strict=True)):
            node = self.tree[position]
            kind = len(parts) - 1 if node["kind"] is None else range(len(parts) - 1).index(node["kind"])
            ranges, at = parts[kind][row], split_point(node)
            queues, coordinate = _queues(node["queues"], len(ranges)), range(ranges.shape[2]).index(node["coordinate"])
            if (ranges[queues] != ranges[queues[0]]).any():
                raise Flaw("a branch sorts queues that are not alike.")
            if node["integer"] and not (self.integer[kind][coordinate] and at % 1 == 0 and abs(at) < 2**52):
                raise Flaw("a branch skips values that the model allows.")
            last = range(1, len(queues) + 1).index(node["first"])
            low, high = ranges[queues[0], :, coordinate]
            if upper:
                ranges[queues[last:], 0, coordinate] = max(low, at + bool(node["integer"]))
            else:
                ranges[queues[: last + 1], 1, coordinate] = min(high, at)
        return parts

    def _lagrangian(self, parts: list[Floats], positions: Integers) -> Floats:
        """Row 0's multiplier weighs the objective. If it is 0, a positive bound proves that there is no plan."""
        model, nodes = self.model, [self.tree[position] for position in positions]
        prices = multipliers(self.certificate.multipliers, (len(nodes), len(model.row_names)), -math.inf)
        weight = multipliers(prices[:, 0], (len(nodes),))
        shared = sparse_product(prices, model.entries) * Intervals(*parts[-1][:, 0].swapaxes(0, 1))
        queues = (self._queue_costs(number, ranges, nodes, prices) for number, ranges in enumerate(parts[:-1]))
        costs = np.hstack([(-self.limits * prices).low, shared.low, *queues])
        total = Intervals(least_sum(costs), math.inf)
        bounds = np.where(weight > 0, (total / weight).low, np.where(total.low > 0, math.inf, -math.inf))
        # A queue without any column leaves no plan.
        return np.where((costs == math.inf).any(axis=1), math.inf, bounds)

    def _queue_costs(self, number: int, ranges: Floats, nodes: list[Mapping[str, Any]], prices: Floats) -> Floats:
        """Leaves × queues. The queues of a group have equal ranges, and so share one tree of boxes."""
        kind, leaf_of, first = self.model.kinds[number], list[int](), list[int]()
        tree_of = np.full(ranges.shape[:2], -1)
        for row, node in enumerate(nodes):
            for group in node["groups"][number]:
                queues = _queues(group, kind.count)
                if (tree_of[row, queues] >= 0).any() or (ranges[row, queues] != ranges[row, queues[0]]).any():
                    raise Flaw("a leaf groups queues that are not alike, or one queue twice.")
                tree_of[row, queues] = len(first)
                leaf_of.append(row)
                first.append(queues[0])
        if (tree_of < 0).any():
            raise Flaw("a leaf leaves out a queue.")
        checker = BoxChecker(
            kind, ranges[leaf_of, first], sparse_product(prices, kind.entries)[leaf_of], self.caps[number]
        )
        return checker.least_costs(self.certificate.boxes[number])[tree_of]


def _queues(given: Any, count: int) -> list[int]:
    queues = [range(count).index(queue) for queue in given]
    if not 0 < len(queues) == len(set(queues)):
        raise Flaw("a node names no queue, or one twice.")
    return queues
