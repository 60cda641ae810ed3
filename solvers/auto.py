"""The method "auto": the fastest that can prove its answer, and else the best plan with the best bound."""

from dataclasses import replace

from queuesplit.models.problem import Problem
from queuesplit.models.solution import Solution
from queuesplit.solvers.exact import chain, search
from queuesplit.solvers.settings import Settings


def obstacle(problem: Problem, settings: Settings) -> None:
    return None


def solve(problem: Problem, settings: Settings) -> Solution:
    if search.obstacle(problem, settings):
        from queuesplit.solvers import constrained

        return constrained.solve(problem, settings)
    if chain.obstacle(problem, settings):
        return search.solve(problem, settings)
    first = chain.solve(problem, settings)
    if first.status == "limit" or (first.status == "optimal" and not settings.certificate):
        return first
    rest = replace(settings, time_limit=max(0.0, settings.time_limit - first.seconds))
    proved = search.solve(problem, rest, start=first.plan)
    return replace(proved, seconds=first.seconds + proved.seconds)
