"""What every method is told: how close, how long, how many starts, and whom to tell of its progress."""

import math
from collections.abc import Callable, Mapping
from concurrent.futures import Executor
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from queuesplit.models import checks
from queuesplit.models.errors import InputError
from queuesplit.models.plan import Plan, evaluate
from queuesplit.models.problem import Problem
from queuesplit.models.solution import Solution
from queuesplit.solvers.runtime.budget import interrupt
from queuesplit.structure.theorem import Theorem

# Below this, rounding in the bounds is as large as the gap.
_LEAST_GAP = 1e-10


@dataclass(frozen=True)
class Progress:
    """One report from a long run. `total` is None where the amount of work is unknown."""

    stage: str
    done: int = 0
    total: int | None = None
    value: float = math.inf
    lower_bound: float = -math.inf


@dataclass(frozen=True, kw_only=True)
class Settings:
    gap: float = 1e-6
    time_limit: float = 60.0
    starts: int = 20
    seed: int = 0
    theorem: str | int | Theorem | None = None
    prune: bool = True
    certificate: bool = False
    executor: Executor | None = None
    progress: Callable[[Progress], None] | None = None
    start: Plan | None = None
    """A plan to begin with. It may be infeasible, or belong to another problem of the same shape."""
    options: Mapping[str, Any] = field(default_factory=dict)
    """For Ipopt, or for SCIP under the method "scip"."""
    log: bool = False
    cutoff: float = math.inf
    """Only plans below this are of interest, so "auto" stops once its bound is there. A maximum is negated."""

    def __post_init__(self) -> None:
        if checks.number("gap", self.gap, zero=True) >= 1:
            raise InputError(f"gap is {self.gap:g}. Give a fraction below 1, such as 0.01 for 1%.")
        object.__setattr__(self, "gap", max(self.gap, _LEAST_GAP))
        checks.number("time_limit", self.time_limit, zero=True, infinite=True)
        object.__setattr__(self, "starts", checks.whole("starts", self.starts))
        object.__setattr__(self, "seed", checks.whole("seed", self.seed, least=0))
        if not isinstance(self.executor, Executor | None):
            raise InputError(
                f"executor is a {type(self.executor).__name__}. Give a concurrent.futures.Executor; "
                "for a Dask client, that is client.get_executor()."
            )

    def report(self, progress: Progress) -> None:
        if self.progress is not None:
            try:
                self.progress(progress)
            except KeyboardInterrupt:
                interrupt()


def start_plan(start: Any, problem: Problem) -> Plan | None:
    """The argument `start` as a plan of the problem."""
    if isinstance(start, Solution) and start.plan is None:
        raise InputError(f'start is a solution without a plan (its status is "{start.status}"). Leave it out.')
    if start is None:
        return None
    start = start.plan if isinstance(start, Solution) else start
    routing = start.routing if isinstance(start, Plan) else start
    if isinstance(start, Plan) and not np.allclose(routed := routing.sum(axis=1, keepdims=True), 1):
        routing = (routing + 1e-9) / (routed + 1e-9 * routing.shape[1])  # An edited model may have refused jobs.
    try:
        plan = evaluate(problem, routing)
    except InputError as error:
        raise InputError(f"start does not fit the problem: {error}") from None
    if isinstance(start, Plan) and problem.free and (total := start.problem.total_capacity):
        given = Plan(problem, plan.routing, start.capacities * (problem.total_capacity / total))
        return given if math.isfinite(given.value) else plan
    return plan
