"""The size that a table of types needs, and its report."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from queuesplit.models.limits import FORMAT
from queuesplit.models.plan import Plan
from queuesplit.models.reporting.report import objective_name, percent, plan_tables, solution_tables, value_name
from queuesplit.models.reporting.text import Report, Table, amount, counted, figure, plain
from queuesplit.models.solution import Solution, Status, finite
from queuesplit.planning.sizing.goal import Goal, SizeUnit

_FIGURES = ("target", "capacity", "lower_bound", "pooled_capacity", "simulated")


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class LeastCapacity(Report):
    """With `servers="auto"`, the capacities are counts of servers."""

    target: float
    capacity: float
    """The least total capacity found to meet the target; inf if none was."""
    lower_bound: float
    """It is proved that no smaller capacity does, by the formula."""
    status: Status
    """ "optimal" if those two are within the gap, else "local", "not_found", or "limit" after Ctrl-C."""
    solution: Solution
    """The plan at that capacity, or else the answer at the largest capacity tried."""
    pooled_capacity: float
    """What one pooled queue needs, without the side constraints; simulated for whole servers and for a percentile.
    NaN under an extension."""
    percentile: float | None = None
    simulated: float = math.nan
    """The plan's mean or percentile in simulation, if a simulation and not the formula set the capacity."""
    counts_servers: bool = False

    def to_dict(self) -> dict[str, Any]:
        return {
            "format": FORMAT,
            **{key: finite(getattr(self, key)) for key in _FIGURES},
            "percentile": self.percentile,
            "status": self.status,
            "solution": self.solution.to_dict(),
        }

    def parts(self) -> Sequence[str | Table]:
        problem, plan = self.solution.problem, self.solution.plan
        if plan is None or math.isinf(self.capacity):
            there = f"The best plan there has {figure(plan.value)} by the formula." if plan else self.solution.reason
            largest = counted(problem.servers or 0, "server") if self.counts_servers else figure(problem.total_capacity)
            lead = f"No total capacity up to {largest} was found to give {self._goal}. {there}"
            return [f"{lead}\n{self._pooled()}".strip()]
        if problem.extension:
            return [self._under_extension(), *solution_tables(self.solution)]
        if math.isfinite(self.simulated):
            lines = self._by_simulation(plan)
        else:
            lines = self._on_whole_servers(plan) if problem.servers else self._by_formula(plan)
        lines.append(
            "The figures and any proof are for Poisson arrivals. Bursts can need far more: give `size` the log."
        )
        return ["\n".join(lines), *plan_tables(plan)]

    def __repr__(self) -> str:
        return f"<LeastCapacity: {self.status}, capacity {self.capacity:.10g}>"

    @property
    def _goal(self) -> str:
        problem = self.solution.problem
        if self.percentile is None:
            name = value_name(self.solution)
            return f"{'an' if name == 'objective' else 'a'} {name} of {self.target:g}"
        return Goal(self.target, problem.objective, self.percentile).in_words(amount(self.target))

    @property
    def _pool(self) -> str:
        return f"one pooled queue{' without the constraints' if self.solution.problem.constraints else ''}"

    def _size(self, size: float) -> str:
        return SizeUnit(self.counts_servers).in_words(size)

    def _pooled(self) -> str:
        if math.isnan(self.pooled_capacity):
            return ""
        if math.isinf(self.pooled_capacity):
            return f"What {self._pool} needs is beyond the reach of a simulation."
        source = "In simulation" if self.percentile or self.solution.problem.servers else "By the formula"
        return f"{source}, {self._pool} needs {self._size(self.pooled_capacity)}."

    def _load(self, plan: Plan) -> str:
        return f"The load is then {percent(plan.problem.types.work / plan.total_capacity)}"

    def _under_extension(self) -> str:
        name = plain(self.solution.problem.extension_name)
        proof = "Proved least" if self.status == "optimal" else "Not proved least"
        doubt = "" if self.lower_bound else ": the extension may make more capacity a loss, or a solve has no bound"
        return f"Under the extension {name}, {self._size(self.capacity)} will give {self._goal}. {proof}{doubt}."

    def _by_formula(self, plan: Plan) -> list[str]:
        change = round(self.capacity / self.pooled_capacity - 1, 6)
        against = f"{percent(abs(change))} {'more' if change > 0 else 'less'} than" if change else "the same as"
        proof = f"Not proved least: no capacity below {figure(self.lower_bound, 6)} does."
        return [
            f"A total capacity of {figure(self.capacity, 6)} meets {self._goal}: {against} {self._pool} needs "
            f"({figure(self.pooled_capacity, 6)}). {'Proved least.' if self.status == 'optimal' else proof}",
            f"{self._load(plan)}, and the {objective_name(plan.problem)} {figure(plan.value)}.",
        ]

    def _on_whole_servers(self, plan: Plan) -> list[str]:
        proof = "Proved least" if self.status == "optimal" else "Not proved least"
        return [
            f"For {self._goal}, these jobs need {self._size(self.capacity)}. {proof} by the formula, which is an "
            f"approximation. {self._pooled()}",
            *([self.solution.simulated.headline] if self.solution.simulated else []),
            f"{self._load(plan)}. The formula gives {figure(plan.value)} for the plan below.",
        ]

    def _by_simulation(self, plan: Plan) -> list[str]:
        queues, problem = int(plan.used.sum()), plan.problem
        name = objective_name(problem)
        if self.percentile is not None:
            name = Goal(self.target, problem.objective, self.percentile).name
        how = f"split into {queues} queues" if queues > 1 else "in one queue"
        rival = f" {self._pooled()}" if self.pooled_capacity != self.capacity else ""
        return [
            f"For {self._goal}, these jobs need {self._size(self.capacity)}, {how}.{rival}",
            f"{self._load(plan)}, and the {name} {figure(self.simulated, 3)}.",
            "This is simulated with gamma service times, and not proved least. The waits below are the formula's.",
            *(["Stopped early: less may do."] if self.status == "limit" else []),
        ]
