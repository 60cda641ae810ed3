"""The judge believes no method: it recomputes each plan's value and feasibility, and holds it to a proved bound."""

import math
from dataclasses import dataclass

from numpy.typing import ArrayLike

from queuesplit.models.arrays import Floats
from queuesplit.models.errors import InputError
from queuesplit.models.plan import Plan
from queuesplit.models.problem import Problem
from queuesplit.models.reporting.text import listing
from queuesplit.solvers.capacities import best_plan, capacity_limits
from queuesplit.solvers.evaluation import evaluate


@dataclass(frozen=True)
class Verdict:
    plan: Plan | None
    """None unless the plan is feasible."""
    fault: str = ""

    @property
    def value(self) -> float:
        """Negated for a model that maximises."""
        if self.plan is None:
            return math.inf
        return -self.plan.value if getattr(self.plan, "maximises", False) else self.plan.value


def judge(problem: Problem, routing: ArrayLike, capacities: ArrayLike | None = None) -> Verdict:
    """Recompute a plan, and check its side constraints. Without `capacities`, free ones are the best that fit."""
    try:
        given = evaluate(problem, routing, capacities)
    except InputError as error:
        return Verdict(None, str(error))
    if problem.extension is not None:
        return Verdict(given) if given.feasible else Verdict(None, _fault(given))
    # Rounding is forgiven but earns nothing: in heavy traffic a millionth of lost work would beat the optimum.
    shares = given.routing / given.routing.sum(axis=1, keepdims=True)
    if problem.capacities is None and capacities is None and problem.constraints and not problem.servers:
        sizes = _best_within_limits(given, shares)
    elif problem.capacities is None:
        sizes = given.capacities / max(1.0, given.capacities.sum() / problem.total_capacity)
    elif abs(given.capacities - problem.capacities).max() <= 1e-6 * problem.total_capacity:
        sizes = problem.capacities
    else:
        return Verdict(None, "The plan changes the fixed capacities.")
    plan = Plan(problem, shares, sizes)
    return Verdict(plan) if plan.feasible else Verdict(None, _fault(plan))


def _best_within_limits(given: Plan, routing: Floats) -> Floats:
    problem, limits, total = given.problem, given.problem.restrictions, given.problem.total_capacity
    plan = best_plan(problem, routing) or given
    if not limits.steps or plan.value == math.inf:
        return plan.capacities
    from queuesplit.solvers.sizing import whole_steps

    sums, low, high = capacity_limits(problem, routing)
    step = limits.step / total
    usable = step * math.floor(1 / step + 1e-9)
    shares = whole_steps(sums, plan.capacities / total, low, high, limits.utilization, usable, step)
    return plan.capacities if shares is None else shares * total


def _fault(plan: Plan) -> str:
    if plan.value == math.inf:
        return "The plan is unstable."
    if plan.broken:
        return f"The plan breaks {listing([str(constraint) for constraint in plan.broken], most=3)}."
    return "The plan splits a type, and the problem keeps types whole."
