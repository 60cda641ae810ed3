"""The tree as it is recorded for a certificate."""

import math
from dataclasses import dataclass, field
from typing import Any


@dataclass(slots=True)
class Record:
    """A node's own bound, the prices that prove it, and how it was split. Prices of 0 prove a bound of 0."""

    lower: float = 0.0
    prices: dict[str, Any] = field(default_factory=dict)
    branch: dict[str, Any] | None = None
    children: tuple["Record", "Record"] | None = None

    def proves(self, lower: float, prices: dict[str, Any]) -> None:
        if lower > self.lower:
            self.lower, self.prices = lower, prices

    def split(self, branch: dict[str, Any]) -> tuple["Record", "Record"]:
        self.branch, self.children = branch, (Record(), Record())
        return self.children

    def flattened(self, target: float = math.inf) -> tuple[dict[str, Any], ...]:
        """The tree in preorder, cut off at the first nodes whose own bounds reach the target."""
        nodes, stack = [], [self]
        while stack:
            record = stack.pop()
            if record.branch is None or record.children is None or record.lower >= target:
                nodes.append({"prices": record.prices})
            else:
                nodes.append(record.branch)
                stack += reversed(record.children)
        return tuple(nodes)
