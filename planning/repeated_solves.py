"""For studies that solve many variants of one problem."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from queuesplit.models.errors import InputError
from queuesplit.models.problem import Problem
from queuesplit.models.solution import Solution
from queuesplit.solvers.methods import run
from queuesplit.solvers.runtime.settings import Progress, Settings


def study_settings(
    study: str,
    problem: object,
    gap: float,
    time_limit: float | None,
    starts: int,
    seed: int,
    progress: Callable[[Progress], None] | None,
) -> Settings:
    """The settings of each solve, after a check of the arguments that such studies share."""
    if not isinstance(problem, Problem):
        raise InputError(
            f"{study} takes a Problem, not a {type(problem).__name__}. "
            "Give an edit of the model as the problem's extension."
        )
    seconds = math.inf if time_limit is None else time_limit
    return Settings(gap=gap, time_limit=seconds, starts=starts, seed=seed, progress=progress)


def solved(problem: Problem | Any, settings: Settings) -> Solution:
    """The answer of "auto". A method takes Ctrl-C for itself and returns early, so that is raised again here."""
    solution = best_so_far(problem, settings)
    if solution.stopped_by == "interrupt":
        raise KeyboardInterrupt
    return solution


def best_so_far(problem: Problem | Any, settings: Settings) -> Solution:
    return run("auto", problem, replace(settings, progress=None))


def without_plan(solution: Solution | None) -> str:
    """In a few words, why there is none. Only "no plan" is proved."""
    if solution is None or solution.status == "infeasible":
        return "no plan"
    return "ran out of time" if solution.status == "limit" else "none found"
