"""The stages by name, and those that work on a `Problem`. Each offers its plans to `best`, and returns its bound."""

import math
from collections.abc import Callable
from dataclasses import replace
from importlib import import_module
from typing import Any

from queuesplit.models.certificate import Certificate
from queuesplit.models.problem import Problem
from queuesplit.models.solution import Solution
from queuesplit.solvers.auto.best import Best, StageResult
from queuesplit.solvers.branch_and_price import method as branch_and_price
from queuesplit.solvers.chain import method as chain
from queuesplit.solvers.relaxation import reordered
from queuesplit.solvers.runtime.budget import Budget
from queuesplit.solvers.runtime.settings import Progress, Settings
from queuesplit.solvers.search import method as search
from queuesplit.solvers.task import Task

Stage = Callable[[Task, Best, Settings], StageResult | None]


class _Stages(dict[str, Stage]):
    def __missing__(self, name: str) -> Stage:
        """The stages that need Pyomo load when the first of them is due."""
        self.update(import_module("queuesplit.solvers.auto.model_stages").new_stages())
        return self[name]


def new_stages() -> dict[str, Stage]:
    """For one solve, since a stage that resumes keeps its state."""
    return _Stages(
        {
            "chain": _chain,
            "chain, for a start": _chain_for_a_start,
            "short search": _search,
            "search": _search,
            "exchanges": _exchanges,
            "branch and price": _BranchAndPrice(),
            "branch and price, while it gains": _BranchAndPrice(rival=True),
        }
    )


def _relaxation(task: Task) -> Problem:
    assert task.relaxation is not None, "The schedule has these stages only for a task that has one."
    return task.relaxation


def _chain(task: Task, best: Best, settings: Settings) -> StageResult:
    run = _taken(task, best, chain.solve(_relaxation(task), settings))
    # The chain has no certificate, so its bound must not end the steps if one is wanted.
    return replace(run, bound=-math.inf) if settings.certificate and not run.stopped else run


def _chain_for_a_start(task: Task, best: Best, settings: Settings) -> StageResult:
    """Without the order condition the chain's plan is still good, but its bound does not hold."""

    def report(progress: Progress) -> None:
        best.settings.report(replace(progress, lower_bound=-math.inf))

    found = chain.solve(_relaxation(task), replace(settings, progress=settings.progress and report))
    return replace(_taken(task, best, found), bound=-math.inf)


def _search(task: Task, best: Best, settings: Settings) -> StageResult:
    return _taken(task, best, search.solve(_relaxation(task), settings))


def _exchanges(task: Task, best: Best, settings: Settings) -> StageResult:
    return _taken(task, best, search.by_exchanges(task.problem, settings))


class _BranchAndPrice:
    def __init__(self, rival: bool = False) -> None:
        self._rival, self._stopped = rival, True
        self._run: Any = None

    def __call__(self, task: Task, best: Best, settings: Settings) -> StageResult | None:
        if not self._stopped:
            return None
        limit = settings.time_limit if self._rival else best.seconds_left
        self._run = self._run or branch_and_price.begin(task.problem, limit, self._rival)
        result = _taken(task, best, branch_and_price.solve(task.problem, settings, self._run))
        self._stopped = result.stopped
        return result


def _taken(task: Task, best: Best, found: Solution) -> StageResult:
    """A relaxation's plan is tried with its queues in several orders, since the task may tell them apart."""
    budget = Budget(min(best.seconds_left / 10, 0.1))
    if found.plan and found.problem is task.problem and not task.edits:
        best.offer(found.plan)
    elif found.plan:
        best.hint = best.settings.start or found.plan
        for plan in reordered(found.plan):
            if best.offer(plan, budget.left) or budget.expired:
                break

    def certificate(final: Best) -> Any:
        given: Any = found.certificate
        problem = _relaxation(task) if task.problem.restrictions.opaque else task.problem
        plan = final.plan and replace(final.plan, problem=problem)
        return Certificate.of(problem, plan, min(given.lower_bound, final.value), given.tree, given.method)

    return StageResult(
        found.method,
        found.solver,
        found.seconds + budget.seconds,
        found.lower_bound,
        stopped=found.status == "limit",
        reason=found.reason,
        work=found.work,
        notes=found.notes,
        certificate=certificate if found.certificate and not task.edits else None,
        solution=found,
    )
