"""The least total capacity at which the best plan meets a target.

A plan stays feasible, and gets no worse, as the total grows: free capacities keep their sizes, and fixed ones grow,
which lowers every wait and utilisation. So a capacity whose lower bound is above the target rules out all smaller ones.
That holds for the built-in constraints, and for a user's own only on free capacities, if its rows ignore the total.
"""

import math
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

from queuesplit.models import checks
from queuesplit.models.constraints.kinds import CapacityRange, CapacityStep, is_built_in
from queuesplit.models.errors import InputError
from queuesplit.models.limits import FORMAT
from queuesplit.models.problem import Problem
from queuesplit.models.reporting.report import objective_name, percent, plan_tables
from queuesplit.models.reporting.text import Report, Table, figure
from queuesplit.models.solution import Solution, Status, finite
from queuesplit.planning.repeated_solves import solved, study_settings
from queuesplit.solvers.runtime.budget import interruptible
from queuesplit.solvers.runtime.settings import Progress, Settings

# The spare capacity is multiplied by this, so many times at most, until the target is met.
_GROWTH, _ROUNDS = 4.0, 10
# With less spare capacity, as a fraction of the work, waits are lost in rounding.
_LEAST_SPARE = 1e-9


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class LeastCapacity(Report):
    target: float
    capacity: float
    """The least total capacity found to meet the target; inf if none was."""
    lower_bound: float
    """It is proved that no smaller capacity does."""
    status: Status
    """ "optimal" if those two are within the gap, else "local", "not_found", or "limit" after Ctrl-C."""
    solution: Solution
    """The plan at that capacity, or else the answer at the largest capacity tried."""
    pooled_capacity: float
    """What one pooled queue needs, without the side constraints."""

    def to_dict(self) -> dict[str, Any]:
        figures = {key: finite(getattr(self, key)) for key in ("target", "capacity", "lower_bound", "pooled_capacity")}
        return {"format": FORMAT, **figures, "status": self.status, "solution": self.solution.to_dict()}

    def parts(self) -> Sequence[str | Table]:
        problem, plan = self.solution.problem, self.solution.plan
        goal = f"a {objective_name(problem)} of {self.target:g}"
        pooled = f"one pooled queue{' without the constraints' if problem.constraints else ''}"
        if plan is None or math.isinf(self.capacity):
            there = f"The best plan there has {figure(plan.value)}." if plan else self.solution.reason
            return [
                f"No total capacity up to {figure(problem.total_capacity)} was found to give {goal}. {there}\n"
                f"For {pooled}, {figure(self.pooled_capacity, 6)} would do."
            ]
        change = round(self.capacity / self.pooled_capacity - 1, 6)
        against = f"{percent(abs(change))} {'more' if change > 0 else 'less'} than" if change else "the same as"
        proof = f"Not proved least: no capacity below {figure(self.lower_bound, 6)} does."
        return [
            f"A total capacity of {figure(self.capacity, 6)} meets {goal}: {against} {pooled} needs "
            f"({figure(self.pooled_capacity, 6)}). {'Proved least.' if self.status == 'optimal' else proof}\n"
            f"The load is then {percent(problem.types.work / self.capacity)}, "
            f"and the {objective_name(problem)} {figure(plan.value)}.\n"
            "The figures and any proof are for Poisson arrivals. Bursts can need far more: give `size` the log.",
            *plan_tables(plan),
        ]

    def __repr__(self) -> str:
        return f"<LeastCapacity: {self.status}, capacity {self.capacity:.10g}>"


@interruptible()
def least_capacity(
    problem: Problem,
    target: float,
    *,
    gap: float = 1e-6,
    time_limit: float | None = 60,
    starts: int = 20,
    seed: int = 0,
    progress: Callable[[Progress], None] | None = None,
) -> LeastCapacity:
    """The least total capacity at which the problem's objective, by default the mean wait, is at most `target`.

    The problem's own total plays no part, and fixed capacities keep their proportions. `gap` applies to the capacity.
    The other arguments are those of `solve`, and hold for each of the solves.
    """
    settings = study_settings("least_capacity", problem, gap, time_limit, starts, seed, progress)
    target, step = checks.number("target", target), problem.restrictions.step
    for rule in problem.constraints:
        if not problem.free and isinstance(rule, CapacityRange | CapacityStep):
            raise InputError(f"Fixed capacities cannot be scaled under {rule}. Drop it, or leave the capacities free.")
    trials, pooled = _Trials(problem, target, settings), _pooled_capacity(problem, target)
    stopped = False
    try:
        if (bracket := trials.bracket(pooled)) is not None:
            (trials.narrow_in_steps if step else trials.narrow)(*bracket)
    except KeyboardInterrupt:
        if not (stopped := bool(trials.solutions)):
            raise
    capacity = trials.least
    lower = min(trials.lower_bound, capacity) if _grows_safely(trials.solutions) else problem.types.work
    found = math.isfinite(capacity)
    return LeastCapacity(
        target=target,
        capacity=capacity,
        lower_bound=lower,
        status="optimal"
        if lower >= capacity * (1 - settings.gap) and found
        else "limit"
        if stopped
        else "local"
        if found
        else "not_found",
        solution=trials.solutions[capacity if found else max(trials.solutions)],
        pooled_capacity=pooled,
    )


class _Trials:
    """The solves at the capacities tried so far."""

    def __init__(self, problem: Problem, target: float, settings: Settings) -> None:
        self.problem, self.target, self.gap = problem, target, settings.gap
        # The value falls at least as fast as the capacity grows, so a tenth of the gap leaves room for the proof.
        self.settings = replace(settings, gap=settings.gap / 10)
        self.solutions: dict[float, Solution] = {}
        limits = problem.restrictions
        self.work, self.step = problem.types.work, limits.step
        self.floor = max(self.work / float(limits.utilization.max()), float(limits.low.sum()) if problem.free else 0.0)
        self.smallest = self._whole(max(self.floor * (1 + 1e-12), self.work * (1 + _LEAST_SPARE)))

    @property
    def least(self) -> float:
        return min((total for total, found in self.solutions.items() if found.value <= self.target), default=math.inf)

    @property
    def lower_bound(self) -> float:
        ruled_out = [total + self.step for total, found in self.solutions.items() if found.lower_bound > self.target]
        return max([self._whole(self.floor), *ruled_out])

    def bracket(self, guess: float) -> tuple[float, float] | None:
        """A capacity that misses the target and one that meets it; None if there is nothing between such two."""
        smallest = self.smallest
        total = self._whole(max(guess, smallest))
        if self._miss(total) > 0:
            for _ in range(_ROUNDS):
                low, total = total, self._whole(self.work + (total - self.work) * _GROWTH)
                if self._miss(total) <= 0:
                    return low, total
            return None
        while total > smallest:
            high, total = total, self._whole(self.work + (total - self.work) / _GROWTH)
            total = max(smallest, min(total, high - self.step))
            if self._miss(total) > 0:
                return total, high
        return None

    def narrow(self, low: float, high: float) -> None:
        """Brent's method on logarithms, where the value is nearly a straight line in the spare capacity."""
        from scipy.optimize import brentq

        ends = {math.log(total - self.work): total for total in (low, high)}
        brentq(lambda x: self._miss(ends.get(x, self.work + math.exp(x))), *ends, xtol=self.gap / 10, disp=False)
        if self.lower_bound < (below := self.least * (1 - 0.9 * self.gap)):
            self._miss(max(below, self.smallest))

    def narrow_in_steps(self, low: float, high: float) -> None:
        while high - low > 1.5 * self.step:
            middle = self._whole((low + high) / 2)
            low, high = (middle, high) if self._miss(middle) > 0 else (low, middle)

    def _whole(self, total: float) -> float:
        return self.step * math.ceil(total / self.step * (1 - 1e-11)) if self.step else total

    def _miss(self, total: float) -> float:
        """Above 0 if the best plan at this capacity misses the target."""
        if total not in self.solutions:
            self.settings.report(Progress("capacities", len(self.solutions)))
            self.solutions[total] = solved(self.problem.replace(total_capacity=total), self.settings)
        value = self.solutions[total].value
        return min(math.log1p((value - self.target) / self.target), 10.0) if value > 1e-9 * self.target else -20.0


def _grows_safely(solutions: dict[float, Solution]) -> bool:
    """Whether the argument at the top of this file holds."""
    problems = [solutions[total].problem for total in (min(solutions), max(solutions))]
    own = [rule for rule in problems[0].constraints if not is_built_in(rule)]
    if not own or not problems[0].free:
        return not own
    from queuesplit.models.formulation.build import build_model

    models = (build_model(problem.replace(constraints=own)) for problem in problems)
    first, last = (" ".join(str(row.expr) for row in model.side.values()) for model in models)
    # The slack is `spare_unit*spare_share` at any total, but either factor alone moves with it.
    return first == last and not re.search("total_capacity|spare_", first.replace("spare_unit*spare_share", ""))


def _pooled_capacity(problem: Problem, target: float) -> float:
    """At capacity T, one queue has the value P / (T (T − work)) + Q / T, so T solves a quadratic."""
    types = problem.types
    weights = types.rate * types.cost / types.rate.sum()
    P = float(weights.sum() * (types.rate @ types.second_moment) / 2)
    Q = float(weights @ types.mean) if problem.sojourn else 0.0
    total = (types.work + Q / target + math.hypot(types.work - Q / target, 2 * math.sqrt(P / target))) / 2
    if total > 1e20 * types.work:
        raise InputError(f"The target {target:g} needs over 1e20 times the work as capacity. Check its unit.")
    return total
