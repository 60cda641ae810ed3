"""Plans for a model to start from, and the plan that it holds."""

import math
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from queuesplit.models.arrays import Floats
from queuesplit.models.errors import InputError
from queuesplit.models.formulation.edits import Edits
from queuesplit.models.formulation.parts import built, record
from queuesplit.models.plan import Plan
from queuesplit.models.problem import Problem


def proportional_plan(problem: Problem) -> Plan:
    """Every type is spread in proportion to the capacities, which are equal if free. It is always stable."""
    total, k = problem.total_capacity, problem.queues
    capacities = np.full(k, total / k) if problem.capacities is None else problem.capacities
    return Plan(problem, np.tile(capacities / total, (len(problem.types), 1)), capacities)


def lopsided_plan(problem: Problem) -> Plan:
    """The types fill the queues in order of second moment / mean, up to one utilisation, so it is always stable.

    A proportional plan is a saddle, which a local solver never leaves.
    """
    types, growing = problem.types, np.arange(1, problem.queues + 1)
    total = problem.total_capacity
    capacities = total * growing / growing.sum() if problem.capacities is None else problem.capacities
    order = np.argsort(types.second_moment / types.mean, kind="stable")
    routing = poured(types.rate * types.mean, order, capacities / total)
    return Plan(problem, 0.99 * routing + 0.01 * capacities / total, capacities)


def poured(amounts: Floats, order: Any, shares: Floats) -> Floats:
    """The routing in which the types, taken in this order, give one queue after another its share of the amounts."""
    parts = amounts[order] / amounts.sum() + 1e-15
    ends, limits = np.cumsum(parts) / parts.sum(), np.append(0.0, np.cumsum(shares))
    limits[np.flatnonzero(shares)[-1] + 1 :] = math.inf
    below = np.clip((limits - ends[:, None]) / parts[:, None] + 1, 0, 1)
    below[:, 0] = 0.0
    return np.diff(below)[np.argsort(order)]


def read_plan(model: Any, problem: Problem | None = None) -> Plan:
    """The routing and capacities that the model holds, as a plan of the problem, by default the built one."""
    capacities = _values(model.capacity)
    return Plan(problem or record(model).problem, _values(model.routing).reshape(-1, len(capacities)), capacities)


@dataclass(frozen=True, eq=False, repr=False)
class EditedPlan(Plan):
    """A plan with the figures of a model whose queues are not the formula's. It has met that model's rows."""

    figures: dict[str, Any] = field(default_factory=dict)

    value = property(lambda self: self.figures["value"])
    work = property(lambda self: self.figures["work"])
    utilization = property(lambda self: self.figures["utilization"])
    wait = property(lambda self: self.figures["wait"])
    type_wait = property(lambda self: self.figures["type_wait"])
    pooled_value = property(lambda self: math.nan)
    total_capacity = property(lambda self: self.figures["total_capacity"])
    servers = property(lambda self: self.figures["servers"])
    broken = property(lambda self: ())
    feasible = property(lambda self: True)

    @property
    def type_sojourn(self) -> Floats:
        """The edits may change a job's size, so a queue's jobs are stretched to the work that the model gives it."""
        unedited = self.problem.types.rate * self.problem.types.mean @ self.routing
        per_size = np.divide(self.utilization, unedited, out=np.zeros(len(unedited)), where=unedited > 0)
        per_size *= 1 if self.servers is None else self.servers
        return self.type_wait + self.problem.types.mean * (self.routing @ per_size)


def edited_plan(model: Any, edits: Edits) -> Plan:
    """The plan that an edited model holds, which must meet its rows, with figures that are true of that model."""
    plan = read_plan(model, edits.posed)
    if edits.formula_holds and (plan := _rehomed(plan, edits)).feasible:
        return plan
    return EditedPlan(plan.problem, plan.routing, plan.capacities, model_figures(model, edits))


def model_figures(model: Any, edits: Edits) -> dict[str, Any]:
    """For an `EditedPlan`, at the model's values."""
    plan = read_plan(model, edits.posed)
    names = ("work", "utilization", "wait", "type_wait")
    figures: dict[str, Any] = {name: _values(_present(model, name)) for name in names}
    figures["value"] = _value(built(model, "cost_of_delay")) / _values(built(model, "rate")).sum()
    limited = plan.problem.free and "capacity_is_limited" not in edits.rewritten
    figures["total_capacity"] = _value(built(model, "total_capacity")) if limited else float(plan.capacities.sum())
    figures["servers"] = _values(built(model, "servers")).round().astype(np.int64) if plan.problem.servers else None
    return figures


def user_variables(model: Any, edits: Edits) -> dict[str, float]:
    """The values of the variables that the user added, by name."""
    ours = [built(block, "integers") for block, _ in edits.by_block(model)]
    return {part.name: part.value for part in edits.variables if not any(part.parent_component() is o for o in ours)}


def _rehomed(plan: Plan, edits: Edits) -> Plan:
    """The plan in the nearest problem that it belongs to, so that its report compares it with the right pool."""
    problem, total = plan.problem, float(plan.capacities.sum())
    changes: dict[str, Any] = {}
    if problem.servers:
        return plan
    if problem.capacities is not None and not np.array_equal(problem.capacities, plan.capacities):
        changes["capacities"] = plan.capacities
    elif problem.free and (
        total > problem.total_capacity * (1 + 1e-12) or edits.rewritten & {"capacity_is_limited", "objective"}
    ):
        changes["total_capacity"] = total
    if plan.broken:
        changes["constraints"] = [rule for rule in problem.constraints if rule not in plan.broken]
    with suppress(InputError):
        problem = problem.replace(**changes) if changes else problem
    return Plan(problem, plan.routing, plan.capacities)


def _present(model: Any, name: str) -> Any:
    """The user's component of this name if it has the indices of the built one, and else that."""
    theirs, ours = model.component(name), built(model, name)
    return theirs if hasattr(theirs, "keys") and theirs.ctype is ours.ctype and [*theirs] == [*ours] else ours


def _values(component: Any) -> Floats:
    return np.array([_value(part) for part in component.values()])


def _value(part: Any) -> float:
    try:
        return float(part())
    except (ArithmeticError, ValueError, TypeError):
        return math.nan
