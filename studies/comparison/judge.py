"""The judge believes no method: it recomputes each plan's value and feasibility, and holds it to a proved bound."""

import math
from dataclasses import dataclass

from numpy.typing import ArrayLike

from queuesplit.models.errors import InputError
from queuesplit.models.plan import Plan, evaluate
from queuesplit.models.problem import Problem


@dataclass(frozen=True)
class Verdict:
    plan: Plan | None
    """None unless the plan is feasible."""
    fault: str = ""

    @property
    def value(self) -> float:
        return math.inf if self.plan is None else self.plan.value


def judge(problem: Problem, routing: ArrayLike, capacities: ArrayLike | None = None) -> Verdict:
    """Recompute a plan. Without `capacities`, free ones are the best for the routing."""
    try:
        given = evaluate(problem, routing, capacities)
    except InputError as error:
        return Verdict(None, str(error))
    # Rounding is forgiven but earns nothing: in heavy traffic a millionth of lost work would beat the optimum.
    shares = given.routing / given.routing.sum(axis=1, keepdims=True)
    if problem.capacities is None:
        sizes = given.capacities / max(1.0, given.capacities.sum() / problem.total_capacity)
    elif abs(given.capacities - problem.capacities).max() <= 1e-6 * problem.total_capacity:
        sizes = problem.capacities
    else:
        return Verdict(None, "The plan changes the fixed capacities.")
    plan = Plan(problem, shares, sizes)
    return Verdict(plan) if plan.feasible else Verdict(None, "The plan is unstable or breaks a constraint.")


def excess(value: float, bound: float) -> float:
    """How far a value lies above a positive bound, as a fraction of the bound."""
    return value / bound - 1
