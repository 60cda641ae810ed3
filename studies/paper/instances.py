"""The paper's instances, and ours that show where it needs correcting."""

from collections.abc import Sequence

from queuesplit.models.job_types import Types
from queuesplit.models.plan import Plan
from queuesplit.models.problem import Problem
from queuesplit.solvers.methods import solve


def best(problem: Problem, theorem: int | None = None) -> Plan:
    """The structured method's plan, to more digits than any figure shown."""
    solution = solve(problem, "structured", gap=1e-9, time_limit=None, theorem=theorem)
    if solution.status == "limit":
        raise KeyboardInterrupt  # With no time limit nothing else stops the solver, and it caught this.
    assert solution.plan is not None
    return solution.plan


def proposition(t: float, objective: str) -> Problem:
    """Propositions 1 and 2: rare long jobs and frequent short ones, with a queue for each."""
    return Problem(Types.exponential([t, 1], [1 / (2 * t), t / 2]), capacities=[1 - t, t], objective=objective)


def example_1(objective: str = "wait", third_second_moment: float = 25.4) -> Problem:
    """Also Example 4, under sojourn."""
    types = Types([13, 0.008, 0.006], [1 / 20, 1 / 0.3, 1 / 0.2], [0.01, 60, third_second_moment])
    return Problem(types, capacities=[0.95, 0.05], objective=objective)


def example_3() -> Problem:
    return Problem(Types.exponential([0.4, 8, 0.2], [1 / 16, 1 / 12, 1 / 10]), capacities=[0.8, 0.2])


def costly_middle() -> Problem:
    """Against Theorem 7: the best plan isolates the middle type in the order of cμ."""
    return Problem(Types.exponential([0.5, 0.5, 0.5], [0.5, 1, 0.25], cost=[100, 5, 1]), queues=2)


def costly_split() -> Problem:
    """Against Theorem 7: the best plan halves a type."""
    return Problem(Types.exponential([0.1, 0.01, 7], [1, 10, 0.1], cost=[1000, 1000, 1]), queues=2)


def reversed_nesting() -> Problem:
    """Under sojourn, the middle type goes to the larger queue."""
    return Problem(Types.exponential([0.01, 0.1, 0.01], [1, 2, 3]), capacities=[0.6, 0.4], objective="sojourn")


def empty_queue() -> Problem:
    """Under sojourn, the smaller queue stays empty."""
    return Problem(Types.exponential([0.1], [1]), capacities=[0.8, 0.2], objective="sojourn")


def set_partition(numbers: Sequence[int]) -> Problem:
    """Theorem 10's reduction: the two queues get equal arrival rates exactly when the numbers can be halved."""
    types = Types.exponential(numbers, [1 / (2 * sum(numbers))] * len(numbers))
    return Problem(types, capacities=[0.5, 0.5], split=False)
