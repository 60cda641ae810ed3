"""The method "auto": the fastest that can prove its answer, and else the best plan with the best bound."""

from queuesplit.models.problem import Problem
from queuesplit.models.solution import Solution
from queuesplit.solvers.exact import search
from queuesplit.solvers.settings import Settings


def obstacle(problem: Problem, settings: Settings) -> None:
    return None


def solve(problem: Problem, settings: Settings) -> Solution:
    if search.obstacle(problem, settings):
        from queuesplit.solvers import constrained

        return constrained.solve(problem, settings)
    return search.solve(problem, settings)
