"""The tree as it is recorded for a certificate."""

import math
from dataclasses import dataclass, field
from typing import Any


@dataclass(slots=True)
class ProofNode:
    """A node's own bound, the multipliers that prove it, and how it was split. Multipliers of 0 prove a bound of 0."""

    lower: float = 0.0
    multipliers: dict[str, Any] = field(default_factory=dict)
    branch: dict[str, Any] | None = None
    children: tuple["ProofNode", "ProofNode"] | None = None

    def proves(self, lower: float, multipliers: dict[str, Any]) -> None:
        if lower > self.lower:
            self.lower, self.multipliers = lower, multipliers

    def split(self, branch: dict[str, Any]) -> tuple["ProofNode", "ProofNode"]:
        self.branch, self.children = branch, (ProofNode(), ProofNode())
        return self.children

    def flattened(self, target: float = math.inf) -> tuple[dict[str, Any], ...]:
        """The tree in preorder, cut off at the first nodes whose own bounds reach the target."""
        nodes, stack = [], [self]
        while stack:
            record = stack.pop()
            if record.branch is None or record.children is None or record.lower >= target:
                nodes.append({"prices": record.multipliers})
            else:
                nodes.append(record.branch)
                stack += reversed(record.children)
        return tuple(nodes)
