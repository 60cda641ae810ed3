"""What the checkers share: every leaf of the tree must prove the claim. Those of a `Problem` also share its scaling."""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from queuesplit.certificates.intervals import Intervals, down, up
from queuesplit.certificates.tree_walk import Flaw, Parts, leaves
from queuesplit.models.arrays import Floats, Integers, Mask
from queuesplit.models.problem import Problem
from queuesplit.models.queues.pollaczek_khinchine import least_slack

AT_ONCE = 200_000
"""About how many numbers a batch holds in one array."""
NEAR = 1e-12
"""The solvers ease their deductions by this. So does the checker, since their multipliers fit the eased ranges."""


class TreeChecker(ABC):
    is_branch: Mask
    root: Parts
    batch: int

    def check(self, needed: float) -> float:
        """The least of the leaves' bounds, each of which must reach the one needed."""
        least = math.inf
        for positions, parts in leaves(self.is_branch, self.root, self._side, self.batch):
            bounds = self._bounds(parts, positions)
            for row in np.flatnonzero(~(bounds >= needed)):
                raise Flaw(f"node {positions[row]} proves only {bounds[row]:.12g}, not {needed:.12g}.")
            least = min(least, float(bounds.min()))
        return least

    @abstractmethod
    def _side(self, parts: Parts, positions: Integers, is_upper: Mask) -> Parts: ...

    @abstractmethod
    def _bounds(self, parts: Parts, positions: Integers) -> Floats:
        """No plan in each part is below its bound, in the user's units."""


class ProblemChecker(TreeChecker):
    """The scaled form. Its units are floats, and so exact; a, b, c and d are intervals."""

    def __init__(self, problem: Problem, tree: Sequence[Mapping[str, Any]]) -> None:
        types, rules = problem.types, problem.restrictions
        self.problem, self.rules, self.tree = problem, rules, tree
        self.is_branch = np.array(["branch" in node for node in tree], dtype=bool)
        # This refuses whole servers and extensions, to which the scaled form does not apply.
        self.margin = least_slack(1.0, problem.loads.spare)

        rate, unit = Intervals(types.rate), Intervals(problem.total_capacity).reciprocal()
        a, c = rate * types.second_moment * (unit * unit * 0.5), rate * types.cost / rate.sum()
        self.wait_scale, weight = a.high.sum(), c.high.sum()
        self.scale, c, service = Intervals(self.wait_scale) * weight, c / weight, unit * types.mean
        d = c * service / self.wait_scale if problem.sojourn else 0.0 * c

        # Types that go together are one row, and those without jobs are none.
        self.leader = rules.groups()
        count = np.bincount(self.leader, types.rate > 0, len(types))
        self.kept = np.flatnonzero(count)
        self.count, loads = count[self.kept], [a / self.wait_scale, rate * service, c, d]
        if rules.together:
            loads = [row.sum_by(self.leader, len(types)) for row in loads]
        self.a, self.b, self.c, self.d = (row[self.kept] for row in loads)
        self.allowed = rules.allowed.copy()
        np.logical_and.at(self.allowed, self.leader, rules.allowed)

        low, high = rules.low / problem.total_capacity, rules.high / problem.total_capacity
        self.capacity = np.array([np.maximum(down(low), 0.0), np.where(rules.high > 0, up(high), 0.0)])
        self.step = unit * rules.step
        self.total = 1.0 if problem.free else float(Intervals(self.capacity[1]).sum().high)
        if rules.step:
            steps = np.floor((self.step.reciprocal() * self.total).high + 1e-9)
            self.total = min(self.total, float((self.step * steps).high))

    def _row(self, node: Mapping[str, Any]) -> int:
        row = int(np.searchsorted(self.kept, node["type"]))
        if self.kept[row] != node["type"]:
            raise Flaw("a branch names a type that has no row.")
        return row

    def _steps(self, steps: Any) -> Intervals:
        """The capacities of so many steps and of one more."""
        if not (self.rules.step and steps == int(steps) and abs(steps) < 2**52):
            raise Flaw("a branch skips capacities that the problem allows.")
        return self.step * np.array([steps, steps + 1.0])


def alike(traits: Sequence[object]) -> list[list[int]]:
    """The sets of queues that nothing tells apart."""
    return [[j for j, mine in enumerate(traits) if mine == kind] for kind in dict.fromkeys(traits)]


def split_point(node: Mapping[str, Any]) -> float:
    if not math.isfinite(node["at"]):
        raise Flaw("a branch is not at a number.")
    return float(node["at"])


def multipliers(given: Any, shape: tuple[int, ...], least: float = 0.0) -> Floats:
    values = np.array(given, dtype=float)
    if values.shape != shape or not (np.isfinite(values) & (values >= least)).all():
        raise Flaw("a multiplier is missing, negative or not a number.")
    return values
