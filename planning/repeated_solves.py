"""For studies that solve many variants of one problem."""

import math
from collections.abc import Callable
from dataclasses import replace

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
            "Give an edit of the model as a function among the problem's constraints."
        )
    seconds = math.inf if time_limit is None else time_limit
    return Settings(gap=gap, time_limit=seconds, starts=starts, seed=seed, progress=progress)


def solved(problem: Problem, settings: Settings) -> Solution:
    """The answer of "auto". A method takes Ctrl-C for itself and returns early, so that is raised again here."""
    solution = best_so_far(problem, settings)
    if solution.stopped_by == "interrupt":
        raise KeyboardInterrupt
    return solution


def best_so_far(problem: Problem, settings: Settings) -> Solution:
    return run("auto", problem, replace(settings, progress=None))
