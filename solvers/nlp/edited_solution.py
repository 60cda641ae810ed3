"""The solution of a model whose edits void the problem's formula and bounds."""

import math
from contextlib import suppress
from typing import Any, TypeVar

import numpy as np

from queuesplit.models.errors import InputError
from queuesplit.models.formulation.fingerprint import Edits
from queuesplit.models.plan import Plan
from queuesplit.models.problem import Problem
from queuesplit.models.solution import Solution, Status

S = TypeVar("S", bound=Solution)


def edited_solution(
    kind: type[S],
    problem: Problem,
    plan: Plan | None,
    value: float,
    edits: Edits,
    *,
    lower_bound: float = -math.inf,
    stopped: bool,
    failure: str = "",
    **fields: Any,
) -> S:
    """`value` is the model's own objective. `failure` is the solver's message, if it did not end well."""
    if plan is None:
        reason = failure if lower_bound == math.inf else f"No plan was found, and none is ruled out. {failure}".strip()
        return kind.conclude(
            problem, None, gap=0, lower_bound=lower_bound, stopped=stopped, reason="" if stopped else reason, **fields
        )
    plan = _rehomed(plan)
    reason = f"The model was edited ({edits.summary}), so no bound on the problem holds for it."
    if failure and not stopped:
        reason += f" The solver did not converge: {failure}"
    status: Status = "limit" if stopped else "local"
    fields["stopped_by"] = "time" if stopped else None
    return kind(
        problem=plan.problem, plan=plan, value=value, lower_bound=-math.inf, status=status, reason=reason, **fields
    )


def _rehomed(plan: Plan) -> Plan:
    """The plan in the nearest problem that it belongs to, so that its report compares it with the right pool."""
    problem, total = plan.problem, float(plan.capacities.sum())
    changes: dict[str, Any] = {}
    if problem.capacities is not None and not np.array_equal(problem.capacities, plan.capacities):
        changes["capacities"] = plan.capacities
    elif problem.free and total > problem.total_capacity * (1 + 1e-9):
        changes["total_capacity"] = total
    if plan.broken:
        changes["constraints"] = [rule for rule in problem.constraints if rule not in plan.broken]
    with suppress(InputError):
        problem = problem.replace(**changes) if changes else problem
    return Plan(problem, plan.routing, plan.capacities)
