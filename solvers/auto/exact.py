"""The exact methods as stages. Each does nothing where it does not apply, or is not worth its time."""

import math
from collections.abc import Callable
from dataclasses import replace

from queuesplit.models.plan import Plan
from queuesplit.models.problem import Problem
from queuesplit.models.solution import Solution
from queuesplit.solvers import methods
from queuesplit.solvers.auto.stages import Stages
from queuesplit.solvers.branch_and_price import method as branch_and_price
from queuesplit.solvers.chain import method as chain
from queuesplit.solvers.relaxation import relaxed, reordered
from queuesplit.solvers.runtime.settings import Progress
from queuesplit.solvers.search import method as search

# The search's time grows up to ninefold with each queue, and that of branch and price with the cube of the types.
_FEW_FREE_QUEUES, _FEW_QUEUES, _PER_QUEUE = 4, 6, 9.0
_FEW_TYPES, MANY_TYPES = 60, 200
_FIRST_SECONDS, _GLANCE_SECONDS = 2.0, 0.3
# A lucky search of `_FEW_QUEUES` takes this long.
_LUCKY_SECONDS = 0.2

Admit = Callable[[Plan], bool]
"""Offers a relaxation's plan to the stages if it meets every constraint, and says whether it does."""


def run_chain(stages: Stages, problem: Problem, admit: Admit | None = None) -> None:
    if not methods.obstacle("chain", problem, stages.settings):
        found = chain.solve(problem, stages.next(0.5 if admit else 1.0))
        _add(stages, found, admit, bounds=found.status != "optimal" or not stages.settings.certificate)
    elif problem.free and not problem.constraints and _queues(problem) >= search.MANY_QUEUES and not _priced(problem):
        # Without the order condition the chain's plan is a good start, but its bound is void.
        def report(progress: Progress) -> None:
            stages.settings.report(replace(progress, lower_bound=-math.inf))

        settings = replace(stages.next(0.5, _FIRST_SECONDS), progress=stages.settings.progress and report)
        _add(stages, chain.solve(problem, settings), admit, bounds=False)


def run_short_search(stages: Stages, problem: Problem, admit: Admit | None = None) -> None:
    """With few queues the search nearly always ends here."""
    queues, types = _queues(problem), len(problem.reduced.rows)
    few = queues <= (_FEW_FREE_QUEUES if problem.free and types <= _FEW_TYPES else _FEW_QUEUES)
    if not _priced(problem) or (few and admit):
        settings = stages.next(0.5 if admit else 1.0)
    elif few:
        settings = stages.next(0.1, _FIRST_SECONDS)
    elif not problem.free or problem.constraints:
        settings = stages.next(0.05, _GLANCE_SECONDS)
    else:
        return
    _add(stages, search.solve(problem, settings), admit)


def run_relaxation(stages: Stages, problem: Problem, admit: Admit) -> None:
    """The optimum under the constraints that the search holds: a bound, and the answer if `admit` takes it."""
    relaxation = relaxed(problem)
    for stage in (run_chain, run_short_search):
        if not stages.over:
            stage(stages, relaxation, admit)


def run_branch_and_price(stages: Stages, problem: Problem) -> None:
    if _priced(problem):
        rival = _searchable(problem, stages.settings.time_limit)
        stages.add(branch_and_price.solve(problem, stages.next(0.5 if rival else 1.0), rival))


def run_long_search(stages: Stages, problem: Problem) -> None:
    if _priced(problem) and _searchable(problem, stages.settings.time_limit):
        stages.add(search.solve(problem, stages.next()))


def _add(stages: Stages, run: Solution, admit: Admit | None, bounds: bool = True) -> None:
    stages.add(run, relaxed=admit is not None, bounds=bounds)
    if admit and run.plan:
        any(map(admit, reordered(run.plan)))


def _queues(problem: Problem) -> int:
    return min(problem.queues, len(problem.reduced.rows)) if problem.free else problem.queues


def _priced(problem: Problem) -> bool:
    """Whether branch and price may do better than the search."""
    types, limits = len(problem.reduced.rows), problem.restrictions
    if types <= MANY_TYPES or types > branch_and_price.MOST_TYPES:
        return types <= MANY_TYPES
    discrete = not problem.split or limits.apart or (limits.most_types < len(problem.types)).any()
    return bool(discrete or _queues(problem) > _FEW_QUEUES)


def _searchable(problem: Problem, seconds: float) -> bool:
    """Whether the search may give the proof in that time. Without a limit it is judged as for ten minutes."""
    beyond = min(problem.queues, len(problem.reduced.rows)) - _FEW_QUEUES
    return _LUCKY_SECONDS * _PER_QUEUE**beyond < min(seconds, 600)
