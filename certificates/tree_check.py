"""What both kinds of certificate share: the scaled problem, and a tree whose leaves must cover every plan."""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from queuesplit.models.problem import Problem

ROUNDING = 1e-15
"""This share of the terms of a bound is taken off it."""


class Flaw(Exception):
    """Why a certificate proves nothing."""


class TreeChecker(ABC):
    root: Any

    def __init__(self, problem: Problem) -> None:
        types, rules, capacity = problem.types, problem.restrictions, problem.total_capacity
        self.problem, self.rules = problem, rules
        a = types.rate * types.second_moment / (2 * capacity**2)
        c = types.rate * types.cost / types.rate.sum()
        self.wait_scale, self.scale = a.sum(), a.sum() * c.sum()
        d = problem.sojourn * c * types.mean / capacity / self.scale
        features = a / a.sum(), types.rate * types.mean / capacity, c / c.sum(), d, types.rate > 0

        # Types that go together are one row, and those without jobs are none.
        self.leader = rules.groups()
        merged = np.array([np.bincount(self.leader, feature, len(types)) for feature in features])
        self.kept = np.flatnonzero(merged[1] > 0)
        self.a, self.b, self.c, self.d, self.count = merged[:, self.kept, None]
        self.allowed = rules.allowed.copy()
        np.logical_and.at(self.allowed, self.leader, rules.allowed)
        self.step = rules.step / capacity
        self.total = min(1.0, self.step * math.floor(1 / self.step + 1e-9)) if self.step else 1.0

    def check(self, tree: Sequence[Any], claimed: float) -> int:
        """Walk the tree, splitting the set of all plans as it says. Returns the number of leaves."""
        waiting, leaves = [self.root], 0
        for position, node in enumerate(tree):
            if not waiting:
                raise Flaw(f"node {position} is beyond the end of the tree.")
            part = self._narrowed(waiting.pop())
            if "branch" in node:
                waiting += reversed(self._sides(part, node))
                continue
            leaves += 1
            bound = self.scale * self._bound(part, node)
            if not bound >= claimed * (1 - 1e-11):
                raise Flaw(f"node {position} proves only {bound:.12g}, not {claimed:.12g}.")
        if waiting:
            raise Flaw("the leaves do not cover every plan: a side of a branch is missing.")
        return leaves

    @abstractmethod
    def _narrowed(self, part: Any) -> Any:
        """The same plans in smaller ranges."""

    @abstractmethod
    def _sides(self, part: Any, node: Mapping[str, Any]) -> tuple[Any, Any]: ...

    @abstractmethod
    def _bound(self, part: Any, node: Mapping[str, Any]) -> float: ...
