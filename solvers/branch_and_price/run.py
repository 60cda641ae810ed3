"""One run against the clock: its progress, its early end, and the fields of its answer."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from queuesplit.models.arrays import Floats
from queuesplit.models.constraints.kinds import MaxWait
from queuesplit.models.job_types import Types
from queuesplit.models.plan import Plan
from queuesplit.models.problem import Problem
from queuesplit.models.solution import Solution
from queuesplit.solvers.branch_and_price.incumbent import Accepts, BestQueues
from queuesplit.solvers.branch_and_price.instance import MasterProblem
from queuesplit.solvers.branch_and_price.plans.rounding import improve
from queuesplit.solvers.branch_and_price.plans.whole_plans import WholePlans
from queuesplit.solvers.branch_and_price.tree import RegionTree
from queuesplit.solvers.runtime.compiling import KernelBudget
from queuesplit.solvers.runtime.settings import Progress, Settings

_REPORT_EVERY = 0.2  # seconds
_ROUNDING = 1e-6
# A run ends early if its gap is below this, it has had this share of its limit, and it needs so many times that limit.
_PATIENT, _HASTY = (1e-4, 0.1, 10.0), (math.inf, 0.25, 1.0)
# After so many seconds with a gap above this, the fault may lie with the plan.
_ALONE, _WIDE_GAP = 2.0, 3e-3

Assistant = Callable[[float], Solution]
"""Another solver, which looks for a plan once. It is told the seconds that are left, and counts its own time."""


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class BranchAndPriceSolution(Solution):
    trace: Floats = field(default_factory=lambda: np.empty((0, 4)))
    """Rows of seconds, nodes, lower bound and best value."""


class TimedTree:
    def __init__(self, instance: MasterProblem, settings: Settings, accepts: Accepts) -> None:
        self.instance, self.settings = instance, settings
        self.budget = KernelBudget(settings.time_limit)
        self.plans = BestQueues(instance, accepts)
        self._take(settings.start)
        self.whole = WholePlans(instance, self.plans, self.budget, settings.seed)
        self.whole.construct()
        self.tree = RegionTree(
            instance, self.plans, self.whole, settings.gap, self.budget, settings.certificate, self._report
        )
        self.stalled = False
        self._trace: list[tuple[float, int, float, float]] = []
        self._reported = 0.0

    def advance(self, rival: bool = False, assistant: Assistant | None = None) -> None:
        """Grow the tree until it is finished, hopeless or out of time."""
        budget = self.budget
        while not (self.tree.finished or budget.expired or self.stalled):
            self.tree.step()
            self.stalled = self._is_hopeless(*(_HASTY if rival else _PATIENT))
            if assistant and budget.seconds > min(_ALONE, budget.limit / 10) and _gap(self._state()) > _WIDE_GAP:
                with budget.paused():
                    found, assistant = assistant(budget.left), None
                budget.limit -= found.seconds
                self._take(found.plan)

    def _take(self, plan: Plan | None) -> None:
        if plan is not None:
            instance = self.instance
            shares, capacities = plan.routing[instance.first].T, plan.capacities / instance.problem.total_capacity
            if not self.plans.offer(shares, capacities):
                improve(instance, self.plans, instance.typical, shares, capacities, self.plans.own)

    @property
    def lower_bound(self) -> float:
        """In the user's units, with room for rounding. A plan may beat it by the tolerance of a constraint."""
        lower, value = self.tree.lower, self.plans.value
        if self._void:
            return -math.inf
        lower -= abs(lower) * min(1e-10, 0.005 * self.settings.gap) if math.isfinite(lower) else 0.0
        if value < math.inf and value * (1 - math.copysign(1e-12, value)) < lower:
            lower = value - 1e-12 * abs(value)
        return lower * self.instance.scale

    @property
    def _void(self) -> bool:
        return self.tree.lower > self.plans.value + _ROUNDING * abs(self.plans.value)

    @property
    def trace(self) -> Floats:
        return np.array([*self._trace, self._state()])

    @property
    def fields(self) -> dict[str, Any]:
        """For `Solution.conclude`."""
        tree, stopped = self.tree, not (self.tree.finished or self.stalled)
        return {
            "gap": self.settings.gap,
            "lower_bound": self.lower_bound,
            "stopped": stopped,
            "method": "branch_and_price",
            "solver": f"queuesplit branch and price with {tree.master.solver}",
            "reason": self._reason(stopped),
            "work": {"nodes": tree.nodes, "rounds": tree.master.rounds, "boxes": tree.master.boxes},
            "seconds": self.budget.seconds,
        }

    def _reason(self, stopped: bool) -> str:
        if self.plans.plan is None or _gap(self._state()) <= self.settings.gap:
            return ""
        if self._void:
            return "The bound was dropped: it is above this plan, which meets a constraint only within the tolerance."
        if stopped:
            return "Stopped before the gap closed. Raise the time limit, or ask for a larger gap."
        if self.stalled:
            return (
                f"Ended early: the gap is {_gap(self._state()):.1e}, and it falls too slowly to reach "
                f"{self.settings.gap:g} within the time limit. Ask for a gap of {_PATIENT[0]:g}, or raise the limit."
            )
        return "No branch raises the bound any further. Ask for a larger gap."

    def _state(self) -> tuple[float, int, float, float]:
        return self.budget.seconds, self.tree.nodes, self.lower_bound, self.plans.value * self.instance.scale

    def _report(self) -> None:
        now, last = self.budget.seconds, self._trace[-1][0] if self._trace else 0.0
        if now > 1.05 * last:
            self._trace.append(self._state())
        if now > self._reported + _REPORT_EVERY:
            self._reported, (_, nodes, lower, value) = now, self._state()
            self.settings.report(Progress("Branch and price", nodes, None, value, lower))

    def _is_hopeless(self, small: float, trial: float, factor: float) -> bool:
        """The gap falls as a power of time. The last three quarters of the run give that power."""
        limit = min(self.budget.limit, 30.0) if small == math.inf else self.budget.limit
        if self.budget.seconds < max(1.0, trial * limit) or self.tree.nodes < 20:
            return False
        now = self._state()
        then = next((row for row in reversed(self._trace) if row[0] <= now[0] / 4), None)
        if then is None or not self.settings.gap < _gap(now) < small or not 0 < _gap(then) < math.inf:
            return False
        power = math.log(_gap(then) / _gap(now)) / math.log(now[0] / then[0])
        return math.log(_gap(now) / self.settings.gap) > power * math.log(factor * limit / now[0])


def _gap(state: tuple[float, int, float, float]) -> float:
    _, _, lower, value = state
    return (value - lower) / (abs(value) or 1.0) if math.isfinite(value - lower) else math.inf


def warm_up() -> None:
    problem = Problem(Types.exponential([0.5, 0.1], [1.0, 2.0]), queues=2, constraints=[MaxWait(9, type=0)])
    run = TimedTree(MasterProblem(problem), Settings(gap=0.1), lambda plan, own: False)
    run.tree.step()
    run.whole.anneal(1)
