"""A number or claim of the paper beside what is computed for it."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

Numbers = float | Sequence[float]


@dataclass(frozen=True)
class Check:
    name: str
    printed: Numbers | str
    """The paper's numbers, or its claim in our words."""
    computed: Numbers
    agrees: bool
    note: str = ""
    correction: bool = False
    """Whether the two are known to differ."""

    @classmethod
    def of(cls, name: str, printed: Numbers, computed: Numbers, within: Numbers, note: str = "") -> Self:
        """Numbers that should differ by no more than `within`."""
        return cls(name, printed, computed, bool((abs(np.subtract(printed, computed)) <= within).all()), note)

    @property
    def as_expected(self) -> bool:
        return bool(self.agrees) != self.correction

    def to_dict(self) -> dict[str, Any]:
        return {
            "name": self.name,
            "printed": self.printed if isinstance(self.printed, str) else np.asarray(self.printed).tolist(),
            "computed": np.asarray(self.computed).tolist(),
            "agrees": bool(self.agrees),
            "note": self.note,
            "correction": self.correction,
        }
