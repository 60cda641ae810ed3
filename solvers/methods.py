"""The registry of methods, and `solve`, which reads it.

A method is a module with `obstacle(problem, settings) -> str | None` and `solve(problem, settings) -> Solution`.
It may also have `HOLDS`, the fields of `Restrictions` that it takes, and for an edited model
`solve_edited(model, settings, edits)` and `obstacle_edited(problem, settings)`.
"""

import math
from collections.abc import Callable, Mapping
from concurrent.futures import Executor
from contextlib import nullcontext
from dataclasses import replace
from importlib import import_module
from types import ModuleType
from typing import Any, NamedTuple

from queuesplit.models import checks
from queuesplit.models.errors import InputError, NotApplicable
from queuesplit.models.plan import Plan
from queuesplit.models.problem import Problem
from queuesplit.models.reporting.text import quoted
from queuesplit.models.solution import Solution
from queuesplit.solvers.runtime.budget import ctrl_c_raises, interrupted, interruptible
from queuesplit.solvers.runtime.settings import Progress, Settings, start_plan
from queuesplit.solvers.simulation.verdict import with_verdict
from queuesplit.solvers.task import Task, read
from queuesplit.structure.theorem import Theorem


class Entry(NamedTuple):
    module: str
    """Named, not imported, because each loads a solver that takes a second or more."""
    about: str
    cross_checked: bool = True
    certifies: bool = False
    reads_model: bool = False


# In the order of a cross-check: the proofs come first, so that an interrupted check has them.
BUILT_IN = {
    "search": Entry("search.method", "branch and bound on the queues' sums", certifies=True),
    "chain": Entry("chain.method", "a shortest path over consecutive blocks"),
    "branch_and_price": Entry(
        "branch_and_price.method",
        "column generation over queues",
        cross_checked=False,
        certifies=True,
        reads_model=True,
    ),
    "auto": Entry("auto.method", "the choice that solve makes by default", certifies=True, reads_model=True),
    "structured": Entry("structured.method", "the paper's candidates, pruned by bounds, then Ipopt or CVXPY"),
    "paper": Entry("structured.paper", "the paper's algorithms: every candidate is solved", cross_checked=False),
    "multistart": Entry("nlp.multistart", "Ipopt on the Pyomo model", reads_model=True),
    "rule_of_thumb": Entry("structured.rule_of_thumb", "the best cuts of the types in order of mean"),
    "scip": Entry("scip.method", "a general global solver on the Pyomo model", cross_checked=False, reads_model=True),
}
METHODS = {name: f"{__package__}.{BUILT_IN[name].module}" for name in ("auto", *BUILT_IN)}
"""Each method's module. Add one of your own, and `solve`, `crosscheck` and studies know it."""
# On an edited model these two take one path.
_PIPELINE = ("auto", "branch_and_price")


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
    start: Any = None,
    options: Mapping[str, Any] | None = None,
    log: bool = False,
) -> Solution:
    """Find the best plan for a `Problem`, or for a model from `build_model`, edited or not.

    Args:
        problem_or_model: A model holds the solution afterwards.
        method: "auto", "search", "chain", "branch_and_price", "structured", "paper", "multistart",
            "rule_of_thumb" or "scip".
        gap: The relative distance between value and bound that counts as optimal.
        time_limit: Seconds, not counting imports and compilation. None is no limit.
        starts: How many times Ipopt starts, where it is used.
        seed: Seeds those starts.
        theorem: Makes "structured" use this theorem, by name or number, or one of your own.
        prune: False makes "structured" solve every candidate.
        certificate: Keep the proof as `solution.certificate`.
        executor: Spreads the starts of "multistart" over workers.
        progress: Called now and then during a long run.
        start: A `Plan`, a `Solution` or a routing: Ipopt's first start, and an exact method's first plan.
        options: Passed to Ipopt, or to SCIP under the method "scip".
        log: Show Ipopt's or SCIP's own log.

    Raises:
        InputError: An argument is wrong, or the method does not apply (`NotApplicable`).
    """
    checks.choice("The method", method, METHODS)
    if theorem is not None or not prune:
        _require("theorem and prune", ["structured"], "structured" if method == "auto" else method)
        method = "structured"
    if certificate:
        method = "auto" if method == "chain" else method
        _require("a certificate", [name for name, entry in entries().items() if entry.certifies], method)
    if not isinstance(options, Mapping | None):
        raise InputError(f"options is {quoted(options)}. Give a dict from each option's name to its value.")
    if options and method != "scip":
        import_module("queuesplit.solvers.nlp.engines").checked_options(options)  # Ipopt may never run.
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
        options=dict(options or {}),
        log=log,
    )
    task = _task(method, problem_or_model)
    if start is not None and task.edits and task.edits.blocks:
        raise NotApplicable("start is one plan, and the model has blocks. Set the variables' values instead.")
    solution = _run(method, problem_or_model, task, replace(settings, start=start_plan(start, task.problem)))
    return with_verdict(solution, settings.seed)


def entries() -> dict[str, Entry]:
    """Every method: the built-in ones, and then the user's."""
    known = {name: entry for name, entry in BUILT_IN.items() if name in METHODS}
    return known | {name: Entry(module, "a method of yours") for name, module in METHODS.items() if name not in known}


def obstacle(method: str, problem_or_model: Problem | Any, settings: Settings) -> str | None:
    """Why the method does not apply, or None."""
    return _obstacle(method, problem_or_model, _task(method, problem_or_model), settings)


@interruptible()
def run(method: str, problem_or_model: Problem | Any, settings: Settings) -> Solution:
    """`solve`, for settings that are checked already."""
    return _run(method, problem_or_model, _task(method, problem_or_model), settings)


def _task(method: str, given: Any) -> Task:
    return read(given, opaque_as_rows=method in _PIPELINE)


def _run(method: str, given: Any, task: Task, settings: Settings) -> Solution:
    if reason := _obstacle(method, given, task, settings):
        raise NotApplicable(f'The method "{method}" does not apply: {reason}')
    if task.model is not None and settings.start is not None:
        settings = replace(settings, start=Plan(task.problem, settings.start.routing, settings.start.capacities))
    # A user's method may read no budget, so Ctrl-C must raise there.
    with nullcontext() if METHODS[method].startswith("queuesplit.") else ctrl_c_raises(True):
        if task.edits is None:
            solution = _module(method).solve(task.problem, settings)
        elif method in _PIPELINE:
            from queuesplit.solvers.auto.method import solve_task

            solution = solve_task(task, settings, method)
        else:
            solution = _module(method).solve_edited(task.model, settings, task.edits)
    if task.model is given:
        from queuesplit.solvers.results import write_back

        write_back(task, solution)
    elif task.model is not None:
        solution = _as_posed(given, solution)
    return solution.after_interrupt() if interrupted() else solution


def _obstacle(method: str, given: Any, task: Task, settings: Settings) -> str | None:
    module, problem = _module(method), task.problem
    if not (method in _PIPELINE or hasattr(module, "solve_edited")) and (beyond := _beyond_the_formula(given, task)):
        readers = [f'"{name}"' for name, entry in entries().items() if entry.reads_model]
        return f"it does not read the model, {beyond}. Use the method {' or '.join(readers)}."
    if task.edits:
        return module.obstacle_edited(problem, settings) if hasattr(module, "obstacle_edited") else None
    if hasattr(module, "HOLDS") and (constraint := problem.restrictions.outside(module.HOLDS, problem)):
        return f'it does not support the constraint {constraint}. Use the method "auto".'
    return module.obstacle(problem, settings)


def _beyond_the_formula(given: Any, task: Task) -> str:
    if isinstance(given, Problem) and given.extension:
        return f"which has the extension {quoted(given.extension_name)}"
    if task.edits and task.edits.posed.servers:
        return "and its formula is for one divisible server, not for whole servers"
    return f"which was edited ({task.edits.summary})" if task.edits else ""


def _as_posed(problem: Problem, solution: Solution) -> Solution:
    """The solution of a problem's model, as one of that problem."""
    if problem.extension:
        return replace(solution, problem=problem, edited=True)
    return replace(solution, problem=problem, plan=solution.plan and replace(solution.plan, problem=problem))


def _module(method: str) -> ModuleType:
    return import_module(METHODS[method])


def _require(what: str, able: list[str], method: str) -> None:
    if method not in able:
        names = " or ".join(f'"{name}"' for name in able)
        raise InputError(f'Only the method {names} takes {what}, not "{method}". Use that method.')
