"""The method "auto": the fastest that can prove its answer, and else the best plan with the best bound."""

import math
from dataclasses import replace
from typing import Any

from queuesplit.models.problem import Problem
from queuesplit.models.solution import Solution
from queuesplit.solvers import methods
from queuesplit.solvers.chain import method as chain
from queuesplit.solvers.search import method as search
from queuesplit.solvers.settings import Progress, Settings

_START_SECONDS = 2.0


def obstacle(problem: Problem, settings: Settings) -> None:
    return None


def solve(problem: Problem, settings: Settings) -> Solution:
    if methods.obstacle("search", problem, settings):
        from queuesplit.solvers import constrained

        return constrained.solve(problem, settings)
    if chain.obstacle(problem, settings):
        many = min(problem.queues, len(problem.types)) >= search.MANY_QUEUES
        if many and problem.free and not problem.constraints:
            return _from_runs_of_types(problem, settings)
        return search.solve(problem, settings)
    first = chain.solve(problem, settings)
    if first.status == "limit" or (first.status == "optimal" and not settings.certificate):
        return first
    return _searched_after(first, settings)


def solve_edited(model: Any, settings: Settings, edits: Any) -> Solution:
    from queuesplit.solvers.edited_model import solve_by_auto

    return solve_by_auto(model, settings, edits)


def _from_runs_of_types(problem: Problem, settings: Settings) -> Solution:
    """The search, started from the chain's plan. Without the order condition that plan is good, but its bound void."""

    def report(progress: Progress) -> None:
        settings.report(replace(progress, lower_bound=-math.inf))

    seconds = min(_START_SECONDS, settings.time_limit / 2)
    first = chain.solve(problem, replace(settings, time_limit=seconds, progress=settings.progress and report))
    return _searched_after(first, settings)


def _searched_after(first: Solution, settings: Settings) -> Solution:
    rest = replace(settings, time_limit=max(0.0, settings.time_limit - first.seconds))
    proved = search.solve(first.problem, rest, start=first.plan)
    return replace(proved, seconds=first.seconds + proved.seconds)
