"""`evaluate`, for every kind of problem."""

from numpy.typing import ArrayLike

from queuesplit.models import plan as formula
from queuesplit.models.plan import Plan
from queuesplit.models.problem import Problem


def evaluate(problem: Problem, routing: ArrayLike, capacities: ArrayLike | None = None) -> Plan:
    """Any plan's `value`, and its figures per queue and type. An unstable plan has value inf.

    `routing` is n × k, and each row sums to 1. Without `capacities`, fixed ones are the problem's, and free ones
    are the best for this routing within any capacity ranges and utilisation limits.

    Under an extension the value is the model's objective, and the extension's variables take their best values, which
    are in `variables`. The model decides what the rows must sum to, and `broken` also names the rows that fail.
    """
    if not isinstance(problem, Problem) or problem.extension is None:
        return formula.evaluate(problem, routing, capacities)
    from queuesplit.solvers.held_plan import held_plan  # Pyomo takes a second to load.

    sizes = None if capacities is None else formula.checked_capacities(problem, capacities)
    return held_plan(problem, formula.checked_routing(problem, routing), sizes)
