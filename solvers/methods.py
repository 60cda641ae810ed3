"""`solve`, and the choice among the methods."""

import math
from collections.abc import Callable
from concurrent.futures import Executor
from contextlib import nullcontext
from importlib import import_module
from typing import Any

from queuesplit.models import checks
from queuesplit.models.errors import InputError, NotApplicable
from queuesplit.models.problem import Problem
from queuesplit.models.solution import Solution
from queuesplit.solvers.budget import ctrl_c_raises, interrupted, interruptible
from queuesplit.solvers.settings import Progress, Settings
from queuesplit.structure.theorem import Theorem

# Each module has `obstacle(problem, settings) -> str | None` and `solve(problem, settings) -> Solution`.
# They are named, not imported, because each loads a solver that takes a second or more.
METHODS = {
    "auto": "queuesplit.solvers.auto",
    "search": "queuesplit.solvers.search.method",
    "chain": "queuesplit.solvers.chain.method",
    "structured": "queuesplit.solvers.structured.method",
    "multistart": "queuesplit.solvers.nlp.multistart",
    "rule_of_thumb": "queuesplit.solvers.structured.rule_of_thumb",
    "scip": "queuesplit.solvers.scip.method",
}


@interruptible()
def solve(
    problem_or_model: Problem | Any,
    method: str = "auto",
    gap: float = 1e-6,
    time_limit: float | None = 60,
    starts: int = 20,
    seed: int = 0,
    *,
    theorem: str | int | Theorem | None = None,
    prune: bool = True,
    certificate: bool = False,
    executor: Executor | None = None,
    progress: Callable[[Progress], None] | None = None,
) -> Solution:
    """Find the best plan for a `Problem`, or for a model from `build_model`, edited or not.

    Args:
        problem_or_model: A model holds the solution afterwards.
        method: "auto", "search", "chain", "structured", "multistart", "rule_of_thumb" or "scip".
        gap: The relative distance between value and bound that counts as optimal.
        time_limit: Seconds, not counting imports and compilation. None is no limit.
        starts: How many times Ipopt starts, where it is used.
        seed: Seeds those starts.
        theorem: Makes "structured" use this theorem, by name or number, or one of your own.
        prune: False makes "structured" solve every candidate.
        certificate: Keep the search's proof as `solution.certificate`.
        executor: Spreads the starts of "multistart" over workers.
        progress: Called now and then during a long run.

    Raises:
        InputError: An argument is wrong, or the method does not apply (`NotApplicable`).
    """
    checks.choice("The method", method, METHODS)
    if theorem is not None or not prune:
        method = _implied("theorem and prune", "structured", method)
    if certificate:
        method = _implied("a certificate", "search", "auto" if method == "chain" else method)
    settings = Settings(
        gap=gap,
        time_limit=math.inf if time_limit is None else time_limit,
        starts=starts,
        seed=seed,
        theorem=theorem,
        prune=prune,
        certificate=certificate,
        executor=executor,
        progress=progress,
    )
    if isinstance(problem_or_model, Problem):
        return run(method, problem_or_model, settings)
    from queuesplit.solvers.edited_model import solve_model

    solution = solve_model(problem_or_model, method, settings, run)
    return solution.after_interrupt() if interrupted() else solution


def obstacle(method: str, problem: Problem, settings: Settings) -> str | None:
    """Why the method does not apply, or None."""
    return import_module(METHODS[method]).obstacle(problem, settings)


@interruptible()
def run(method: str, problem: Problem, settings: Settings) -> Solution:
    if reason := obstacle(method, problem, settings):
        raise NotApplicable(f'The method "{method}" does not apply: {reason}')
    with nullcontext() if METHODS[method].startswith("queuesplit.") else ctrl_c_raises(True):
        solution = import_module(METHODS[method]).solve(problem, settings)
    return solution.after_interrupt() if interrupted() else solution


def _implied(what: str, needed: str, method: str) -> str:
    if method not in ("auto", needed):
        raise InputError(f'Only the method "{needed}" takes {what}, not "{method}". Use that method.')
    # `auto` hands a certificate to the search itself, and also serves what the search cannot prove.
    return method if needed == "search" else needed
