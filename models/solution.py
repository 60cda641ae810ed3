"""What a method returns: a checked plan, a bound, and what may be claimed of them."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Literal, Self

from queuesplit.models.arrays import Floats
from queuesplit.models.certificate import Certificate
from queuesplit.models.limits import FORMAT
from queuesplit.models.plan import Plan
from queuesplit.models.problem import Problem
from queuesplit.models.proofs.model_certificate import ModelCertificate
from queuesplit.models.reporting.report import duration, solution_parts
from queuesplit.models.reporting.text import Report, Table, tally
from queuesplit.models.views import VerdictView

Status = Literal["optimal", "local", "limit", "infeasible", "not_found"]
Stop = Literal["time", "interrupt"]

VOID = "A feasible plan refutes the bound, so that was dropped."
# A plan meets its constraints only within their tolerance, so it may lie this fraction below a true bound.
_GAIN_BY_TOLERANCE = 1e-6


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Solution(Report):
    """A method's answer. With no plan, `value` is inf, `routing` is None and `reason` says why."""

    problem: Problem
    plan: Plan | None
    """The plan with its figures per queue and type."""
    value: float
    lower_bound: float
    """No plan has a lower value. It is -inf where nothing is proved, and inf where no plan exists."""
    status: Status
    method: str
    solver: str
    """What really ran."""
    seconds: float = 0.0
    """The time to solve, without loading and compiling solvers."""
    stopped_by: Stop | None = None
    """What cut the run short: the time limit, or Ctrl-C. The status is then "limit", unless the proof was complete."""
    reason: str = ""
    """Why there is no plan, or no proof."""
    notes: tuple[str, ...] = ()
    work: Mapping[str, int] = field(default_factory=dict)
    """What the method counted, such as nodes, candidates or starts."""
    certificate: Certificate | ModelCertificate | None = None
    """The proof of the bound, if one was asked for and the method gives one."""
    edited: bool = False
    """Whether the value, the bounds and the plan's figures are those of an edited model, and not of `problem`."""
    maximises: bool = False
    upper_bound: float = math.inf
    """For a model that maximises, in place of `lower_bound`: no plan has a higher value."""
    blocks: Mapping[str, Plan] = field(default_factory=dict)
    """For a model that holds results of `build_model` as blocks, the plan of each. `plan` is then the first."""
    variables: Mapping[str, float] = field(default_factory=dict)
    """The values of the variables that the user added to the model, by name."""
    proved_by: str = ""
    """The solver on whose word the bound rests, if that is not this package: "SCIP"."""
    void_bound: float | None = None
    """A bound that was dropped, because the plan refutes it."""
    resolution: float = 0.0
    """For an edited model whose value is about 0: the difference in value that is mere rounding."""
    simulator: Callable[[Plan], VerdictView] | None = None
    """What gives `simulated`. Only `solve` sets it, so that sweeps and studies simulate nothing."""

    @classmethod
    def conclude(
        cls,
        problem: Problem,
        plan: Plan | None,
        *,
        gap: float,
        lower_bound: float = -math.inf,
        stopped: bool = False,
        value: float | None = None,
        maximises: bool = False,
        **fields: Any,
    ) -> Self:
        """The solution that a plan and a proved bound justify. Every status is decided here.

        The formula gives the plan's value and feasibility, unless `value` is that of a model which has admitted the
        plan. If the model `maximises`, both it and `lower_bound` are given negated.
        """
        if plan is not None and value is None and not plan.feasible:
            plan, fields["reason"] = None, "The solver's plan is unstable or breaks a constraint."
        value = math.inf if plan is None else plan.value if value is None else value
        resolution, sign = fields.get("resolution", 0.0), -1 if maximises else 1
        if refutes(value, lower_bound, resolution):
            fields |= {"void_bound": sign * lower_bound, "reason": VOID, "certificate": None, "proved_by": ""}
            lower_bound = -math.inf
        bound = min(lower_bound, value)
        status: Status
        if closes(value, bound, gap, resolution):
            status = "infeasible" if plan is None else "optimal"
        else:
            status = "limit" if stopped else "not_found" if plan is None else "local"
        if status == "optimal" or (plan is None and not fields.get("reason")):
            fields["reason"] = _NO_PLAN.get(status, "")
        fields.setdefault("stopped_by", "time" if status == "limit" else None)
        if maximises and status != "infeasible":
            fields["upper_bound"], bound = -bound, -math.inf
        value = math.inf if plan is None else sign * value + 0.0
        fields |= {"value": value, "lower_bound": bound, "status": status, "maximises": maximises}
        return cls(problem=problem, plan=plan, **fields)

    @property
    def routing(self) -> Floats | None:
        """n × k: the share of each type that goes to each queue."""
        return None if self.plan is None else self.plan.routing

    @property
    def capacities(self) -> Floats | None:
        return None if self.plan is None else self.plan.capacities

    @property
    def minimised(self) -> tuple[float, float]:
        """The value and its bound, both negated if the model maximises. With no plan the value is inf."""
        if not self.maximises or self.status == "infeasible":
            return self.value, self.lower_bound
        return math.inf if self.plan is None else -self.value, -self.upper_bound

    @property
    def gap(self) -> float:
        """How far the value may be from the optimum, as a fraction of the value."""
        distance = min(self.value - self.lower_bound, self.upper_bound - self.value)
        if not (math.isfinite(self.value) and math.isfinite(distance)):
            return math.inf
        return 0.0 if distance <= self.resolution else distance / (abs(self.value) or 1.0)

    @property
    def pooled_value(self) -> float:
        """The objective of one queue with all the capacity, or NaN for a model in which that is not known."""
        if self.blocks or (self.edited and self.plan is None):
            return math.nan
        return (self.plan or self.problem).pooled_value

    @cached_property
    def simulated(self) -> VerdictView | None:
        """With whole servers, the simulation of the plan beside one pooled queue. It runs when first asked for."""
        return self.simulator(self.plan) if self.simulator and self.plan else None

    @property
    def verdict(self) -> Literal["split", "pool"] | None:
        """Whether to split. With whole servers only a simulation can tell, and there is no verdict without one."""
        if self.simulated is not None:
            return self.simulated.verdict
        if self.plan is None or self.blocks:
            return None
        if self.plan.used.sum() <= 1:
            return "pool"
        if self.problem.servers:
            return None
        chosen = self.edited or self.plan.problem.constraints
        return "pool" if not chosen and self.plan.value > self.pooled_value * (1 + 1e-9) else "split"

    def after_interrupt(self) -> Self:
        """The same answer, from a run that Ctrl-C ended."""
        if self.status in ("optimal", "infeasible"):
            return replace(self, stopped_by="interrupt")
        reason = "Interrupted before " + ("a plan was found." if self.plan is None else "the run was complete.")
        return replace(self, stopped_by="interrupt", status="limit", reason=reason)

    def to_dict(self) -> dict[str, Any]:
        """The fields as JSON values, with None for what is infinite."""
        return {
            "format": FORMAT,
            **{key: finite(getattr(self, key)) for key in ("value", "lower_bound", "gap", "pooled_value")},
            **{key: getattr(self, key) for key in ("status", "verdict", "stopped_by", "method", "solver", "seconds")},
            "objective": self.problem.objective,
            "names": list(self.problem.types.names),
            "queue_names": list(self.problem.queue_names),
            **_figures(self.plan),
            "reason": self.reason or None,
            "notes": list(self.notes),
            "work": dict(self.work),
            **{key: getattr(self, key) for key in ("edited", "proved_by") if getattr(self, key)},
            **({"variables": dict(self.variables)} if self.variables else {}),
            **({} if self.simulated is None else {"simulated": self.simulated.to_dict()}),
            **({"upper_bound": self.upper_bound} if math.isfinite(self.upper_bound) else {}),
            **({"blocks": {name: _figures(plan) for name, plan in self.blocks.items()}} if self.blocks else {}),
        }

    def parts(self) -> Sequence[str | Table]:
        ran = f"Method {self.method}, by {self.solver}: {', '.join([duration(self.seconds), *tally(self.work)])}."
        return solution_parts(self, "\n".join([*self.notes, ran]))

    def __repr__(self) -> str:
        return f"<Solution: {self.status}, value {self.value:.10g}, by {self.method}>"


def closes(value: float, bound: float, gap: float, resolution: float = 0.0) -> bool:
    """Whether the bound proves that value optimal, or that there is no plan."""
    return bound == math.inf or value - bound <= max(gap * abs(value), resolution) < math.inf


def refutes(value: float, bound: float, resolution: float = 0.0) -> bool:
    """Whether a plan of that value shows the bound to be wrong."""
    return bound > value + max(_GAIN_BY_TOLERANCE * abs(value), resolution)


def _figures(plan: Plan | None) -> dict[str, Any]:
    return {key: plan and getattr(plan, key).tolist() for key in ("routing", "capacities", "utilization", "wait")}


def finite(value: float) -> float | None:
    """The number for JSON, which has no inf or NaN."""
    return float(value) if math.isfinite(value) else None


_NO_PLAN = {
    "infeasible": "No stable plan meets the problem's constraints.",
    "limit": "Stopped before a plan was found. Raise the time limit.",
    "not_found": "No plan was found, and none is ruled out.",
}
