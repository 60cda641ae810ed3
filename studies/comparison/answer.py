"""What a method hands to the judge."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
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

    @classmethod
    def of(cls, result: Any) -> Self:
        """From a Solution, a Plan, a routing, a pair of routing and capacities, or None."""
        if isinstance(result, Solution):
            stopped = result.status == "limit"
            return cls(
                result.routing, result.capacities, result.lower_bound, stopped, None, result.solver, result.reason
            )
        if isinstance(result, Plan):
            return cls(result.routing, result.capacities)
        if isinstance(result, tuple) and len(result) == 2 and np.ndim(result[0]) == 2:
            return cls(*result)
        return cls(result)
