"""The solution of an edited model, read from the model itself."""

import math
from typing import Any, TypeVar

from queuesplit.models.formulation.fingerprint import Edits
from queuesplit.models.formulation.plans import edited_plan, read_plan, within_total
from queuesplit.models.formulation.refusals import the_objective
from queuesplit.models.solution import Solution, Status

S = TypeVar("S", bound=Solution)


def edited_solution(
    kind: type[S],
    model: Any,
    edits: Edits,
    found: bool,
    gap: float,
    *,
    bound: float = -math.inf,
    stopped: bool = False,
    **fields: Any,
) -> S:
    """What `Solution.conclude` is to a problem.

    Args:
        found: Whether the model holds a point that has been checked against its rows.
        bound: A proved lower bound on the objective, negated if the model maximises; inf if there is no plan.
    """
    fields |= {"edited": bool(edits.changed)}
    if found and not edits.changed:
        plan = within_total(read_plan(model, edits.problem))
        return kind.conclude(edits.problem, plan, gap=gap, lower_bound=bound, stopped=stopped, **fields)
    if not found:
        if bound < math.inf and not the_objective(model).is_minimizing():
            fields["upper_bound"], bound = -bound, -math.inf
        return kind.conclude(edits.problem, None, gap=gap, lower_bound=bound, stopped=stopped, **fields)
    plans = {block.name: edited_plan(block, its) for block, its in edits.by_block(model)}
    plan, objective = next(iter(plans.values())), the_objective(model)
    value, sign = float(objective()), int(objective.sense)
    bound = min(bound, sign * value) if bound <= sign * value + 1e-7 * abs(value) else -math.inf
    status: Status = "optimal" if sign * value - bound <= gap * abs(value) else "limit" if stopped else "local"
    fields |= {"lower_bound": bound} if sign > 0 else {"lower_bound": -math.inf, "upper_bound": -bound}
    fields |= {"stopped_by": "time" if status == "limit" else None, "blocks": plans if edits.blocks else {}}
    fields |= {"reason": ""} if status == "optimal" else {}
    return kind(problem=plan.problem, plan=plan, value=value, status=status, **fields)
