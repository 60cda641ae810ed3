"""What a method hands to the judge."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from queuesplit.models.plan import Plan
from queuesplit.models.solution import Solution
from queuesplit.solvers.structured.solution import StructuredSolution


@dataclass(frozen=True)
class Answer:
    """Bounds and values are negated for a model that maximises."""

    routing: ArrayLike | None
    capacities: ArrayLike | None = None
    lower_bound: float = -math.inf
    stopped: bool = False
    """Whether the time limit cut the method short."""
    gave_up: bool = False
    """Whether its solver broke off before that."""
    seconds: float | None = None
    """The part of the call that was solving, the rest being set-up. None is all of it."""
    solver: str = ""
    reason: str = ""
    start_values: Sequence[float] = ()
    work: Mapping[str, int] = field(default_factory=dict)
    history: Sequence[tuple[float, float, float]] = ()
    """Seconds, lower bound and best value, as the method went."""
    resolution: float = 0.0
    theorem: str = ""
    """The title of one that the method kept to, although no proof says that it may."""
    candidate_bound: float = -math.inf

    @classmethod
    def of(cls, result: Any) -> Self:
        """From a Solution, a Plan, a routing, a pair of routing and capacities, or None."""
        if isinstance(result, Solution):
            facts: dict[str, Any] = {key: getattr(result, key) for key in ("solver", "reason", "work", "resolution")}
            if isinstance(result, StructuredSolution) and result.assumed:
                facts |= {"theorem": result.title, "candidate_bound": result.candidate_bound}
            ending = result.status == "limit", getattr(result, "gave_up", False)
            return cls(result.routing, result.capacities, result.minimised[1], *ending, **facts)
        if isinstance(result, Plan):
            return cls(result.routing, result.capacities)
        if isinstance(result, tuple) and len(result) == 2 and np.ndim(result[0]) == 2:
            return cls(*result)
        return cls(result)
