"""The checker's verdict."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from queuesplit.models.reporting.text import Report, counted
from queuesplit.models.solution import finite


@dataclass(frozen=True)
class Verification(Report):
    """Whether a certificate's claims hold. It is true if they do; otherwise `reason` names the first flaw."""

    valid: bool
    value: float
    lower_bound: float
    leaves: int = 0
    reason: str = ""
    upper_bound: float = math.inf
    """For a model that maximises, in place of `lower_bound`."""
    enclosure: tuple[float, float] = (-math.inf, math.inf)
    """The plan's exact value lies between these."""
    model: str = ""
    """What was proved, as text."""

    def __bool__(self) -> bool:
        return self.valid

    @property
    def gap(self) -> float:
        if self.value == math.inf:
            return math.inf
        return max(0.0, min(self.value - self.lower_bound, self.upper_bound - self.value)) / (abs(self.value) or 1.0)

    def to_dict(self) -> dict[str, Any]:
        return {
            "valid": self.valid,
            **{key: finite(getattr(self, key)) for key in ("value", "lower_bound", "upper_bound", "gap")},
            "enclosure": [*map(finite, self.enclosure)],
            "leaves": self.leaves,
            "reason": self.reason or None,
            "model": self.model or None,
        }

    def parts(self) -> Sequence[str]:
        if not self.valid:
            return [f"Rejected: {self.reason}"]
        checked = f"Checked: {counted(self.leaves, 'region')}, in which every plan lies."
        if self.lower_bound == math.inf or self.upper_bound == -math.inf:
            return [f"Verified: the problem has no stable plan. {checked}", self.model]
        plan = "It holds no plan" if self.value == math.inf else f"The plan has value {self.value:.10g}"
        bound = f"below {self.lower_bound:.10g}" if self.upper_bound == math.inf else f"above {self.upper_bound:.10g}"
        gap = "" if self.value == math.inf else f", a gap of {self.gap:.1e}"
        return [f"Verified. {plan}, and no plan is {bound}{gap}. {checked}", self.model]
