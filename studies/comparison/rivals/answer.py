"""What a method hands to the judge."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from queuesplit.models.plan import Plan
from queuesplit.models.solution import Solution


@dataclass(frozen=True)
class Answer:
    routing: ArrayLike | None
    capacities: ArrayLike | None = None
    lower_bound: float = -math.inf
    stopped: bool = False
    """Whether the time limit cut the method short."""
    seconds: float | None = None
    """The part of the call that was solving, the rest being set-up. None is all of it."""
    solver: str = ""
    reason: str = ""
    start_values: Sequence[float] = ()
    work: Mapping[str, int] = field(default_factory=dict)
    history: Sequence[tuple[float, float, float]] = ()
    """Seconds, lower bound and best value, as the method went."""

    @classmethod
    def of(cls, result: Any) -> Self:
        """From a Solution, a Plan, a routing, a pair of routing and capacities, or None."""
        if isinstance(result, Solution):
            words: Any = {"solver": result.solver, "reason": result.reason}
            stopped = result.status == "limit"
            return cls(result.routing, result.capacities, result.lower_bound, stopped, work=result.work, **words)
        if isinstance(result, Plan):
            return cls(result.routing, result.capacities)
        if isinstance(result, tuple) and len(result) == 2 and np.ndim(result[0]) == 2:
            return cls(*result)
        return cls(result)
