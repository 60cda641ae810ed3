"""What the stages have found so far: the best plan, and each stage's bound."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from queuesplit.models.errors import NotApplicable
from queuesplit.models.plan import Plan
from queuesplit.models.solution import Solution, closes, refutes
from queuesplit.solvers.runtime.budget import interrupted
from queuesplit.solvers.runtime.settings import Settings
from queuesplit.solvers.task import Task


@dataclass(frozen=True)
class StageResult:
    """A stage's account of itself, over all its turns. Its plans go to `Best` as it finds them."""

    method: str
    solver: str = ""
    seconds: float = 0.0
    """Without imports and compilation."""
    bound: float = -math.inf
    stopped: bool = False
    reason: str = ""
    """Why it ended with a gap."""
    obstacle: str = ""
    """What keeps it from a proof, or from running, however long it has."""
    work: Mapping[str, int] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    certificate: Callable[["Best"], Any] | None = None
    """Makes the certificate of its bound, for the final plan."""
    solution: Solution | None = None


class Best:
    """Values and bounds are negated if the model maximises."""

    def __init__(self, task: Task, settings: Settings) -> None:
        self.task, self.settings = task, settings
        self.runs: dict[str, StageResult] = {}
        self.plan: Plan | None = None
        """The best plan of a problem."""
        self.point: Any = None
        """The best plan of an edited model, as a `BestPoint`."""
        self.hint = settings.start
        """A plan to start from, which need not be feasible."""
        self.resolution, self._cut_short = 0.0, False
        if task.edits:
            from queuesplit.solvers.edited_model import BestPoint

            self.point = BestPoint(task.model, task.edits)

    @property
    def value(self) -> float:
        return self.point.value if self.point else math.inf if self.plan is None else self.plan.value

    @property
    def found(self) -> bool:
        return self.value < math.inf

    @property
    def start(self) -> Plan | None:
        return self.plan or self.hint

    @property
    def proof(self) -> StageResult | None:
        """The run with the best bound that the plan does not refute. If several close the gap, one that certifies."""
        valid = [run for run in self.runs.values() if run.bound > -math.inf and not self._is_void(run)]
        return max(valid, key=lambda run: (bool(run.certificate) and self._closes(run.bound), run.bound), default=None)

    @property
    def bound(self) -> float:
        return proof.bound if (proof := self.proof) else -math.inf

    @property
    def void_bound(self) -> float | None:
        return max((run.bound for run in self.runs.values() if self._is_void(run)), default=None)

    @property
    def gap(self) -> float:
        distance = max(self.value - self.bound, 0.0)
        return distance / abs(self.value) if self.found and self.value else math.inf

    @property
    def closed(self) -> bool:
        return self._closes(self.bound) or self.bound >= self.settings.cutoff

    @property
    def seconds(self) -> float:
        return self.task.reading_seconds + sum(run.seconds for run in self.runs.values())

    @property
    def seconds_left(self) -> float:
        return 0.0 if interrupted() else max(0.0, self.settings.time_limit - self.seconds)

    @property
    def timed_out(self) -> bool:
        return self._cut_short or not self.seconds_left

    def offer(self, plan: Plan, seconds: float = 1.0) -> bool:
        """Whether the task admits this routing with these capacities. They are kept if they are the best."""
        if self.point:
            return self.point.take_plans([plan], seconds)
        if plan.problem is not self.task.problem:
            plan = replace(plan, problem=self.task.problem)
        try:
            feasible = plan.feasible
        except NotApplicable:  # Only a model could check a constraint of the user's, and it would be too large.
            return False
        if feasible and plan.value < self.value:
            self.plan = plan
        return feasible

    def take(self, model: Any, edits: Any) -> None:
        """Offer the values that the task's model holds, or a model of its problem."""
        from queuesplit.models.formulation.plans import edited_plan

        if self.point:
            self.point.take()
        else:
            self.offer(edited_plan(model, edits))

    def add(self, stage: str, run: StageResult | None, seconds: float) -> None:
        """The stage was given so many seconds, and has None to report if it did nothing."""
        if run is None:
            return
        self._cut_short = run.stopped and seconds >= self.seconds_left
        self.runs.pop(stage, None)
        self.runs[stage] = run
        near_zero = -math.inf < run.bound <= 0 or self._is_void(run)
        if self.point and self.found and (self.resolution or near_zero) and not self.closed:
            self.resolution = self.point.resolution()

    def load(self) -> None:
        """Leave the best plan in the model, or else the values that it came with."""
        if self.point:
            self.point.load()

    def _closes(self, bound: float) -> bool:
        return closes(self.value, bound, self.settings.gap, self.resolution)

    def _is_void(self, run: StageResult) -> bool:
        return refutes(self.value, run.bound, self.resolution)
