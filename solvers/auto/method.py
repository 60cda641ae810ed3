"""The method "auto", from a task to its verdict: read once, follow a schedule of stages, conclude."""

from collections import Counter
from dataclasses import fields, replace
from typing import Any

from queuesplit.models.problem import Problem
from queuesplit.models.solution import VOID, Solution
from queuesplit.solvers.auto.best import Best
from queuesplit.solvers.auto.schedule import schedule, tree_alone
from queuesplit.solvers.auto.stages import new_stages
from queuesplit.solvers.runtime.settings import Settings
from queuesplit.solvers.task import Task


def obstacle(problem: Problem, settings: Settings) -> None:
    return None


def solve(problem: Problem, settings: Settings) -> Solution:
    return solve_task(Task(problem), settings)


def solve_task(task: Task, settings: Settings, method: str = "auto") -> Solution:
    """A model holds the best plan afterwards. The method "branch_and_price" has a schedule of its own."""
    steps = schedule(task, settings) if method == "auto" else tree_alone(task)
    best, stages = Best(task, settings), new_stages()
    try:
        for step in steps:
            if best.gap >= step.least_gap:
                seconds = min(step.share * best.seconds_left, step.most_seconds)
                run = stages[step.stage](task, best, replace(settings, time_limit=seconds, start=best.start))
                best.add(step.stage, run, seconds)
            if best.closed or (best.runs and not best.seconds_left):
                break
    finally:
        best.load()
    return _conclude(task, best, method)


def _conclude(task: Task, best: Best, method: str) -> Solution:
    """The best plan and the best bound that it does not refute. `Solution.conclude` picks the status."""
    runs, proof = list(best.runs.values()), best.proof
    decided = proof and (best.closed or len(runs) == 1 or proof is runs[-1])
    certificate = proof.certificate(best) if proof and proof.certificate and best.settings.certificate else None
    uncertified = best.settings.certificate and not certificate
    facts: dict[str, Any] = {
        "gap": best.settings.gap,
        "stopped": best.timed_out,
        "reason": _reason(best),
        "method": proof.method if proof and decided else method,
        "solver": ", ".join(dict.fromkeys(name for run in runs for name in run.solver.split(", ") if name)) or "none",
        "seconds": best.seconds,
        "work": dict(sum((Counter(run.work) for run in runs), Counter())),
        "notes": (*dict.fromkeys(note for run in runs for note in run.notes), *([_NO_CERTIFICATE] * uncertified)),
        "certificate": certificate,
        "proved_by": "SCIP" if proof and proof.method == "scip" else "",
        "void_bound": best.void_bound,
        "resolution": best.resolution,
    }
    # The solution of the method that gave the bound may have more to it, such as a trace.
    source = proof and proof.solution
    kind = type(source) if source else Solution
    facts |= {extra.name: getattr(source, extra.name) for extra in fields(kind)[len(fields(Solution)) :]}
    if task.edits is None:
        return kind.conclude(task.problem, best.plan, lower_bound=best.bound, **facts)
    from queuesplit.solvers.edited_model import edited_solution

    return edited_solution(kind, task.model, task.edits, best.found, bound=best.bound, **facts)


def _reason(best: Best) -> str:
    """Why there is no plan, or no proof."""
    runs = list(best.runs.values())
    if best.closed:
        return best.proof.reason if best.proof and not best.found else ""
    reasons = [VOID] * (best.void_bound is not None) + [run.obstacle for run in runs]
    # That a stage was stopped matters only if none came after it.
    reasons += [run.reason for run in runs if not run.stopped or run is runs[-1]]
    return " ".join(filter(None, dict.fromkeys(reasons)))


_NO_CERTIFICATE = "There is no certificate: the bound, if any, is not from the search or from branch and price."
