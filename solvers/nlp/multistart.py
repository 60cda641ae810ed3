"""The method "multistart": Ipopt on the whole Pyomo model, from seeded random starts."""

import pickle
import time
import uuid
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Executor, Future, wait
from dataclasses import dataclass, replace
from typing import Any

from queuesplit.models.errors import InputError
from queuesplit.models.formulation.edits import Edits
from queuesplit.models.problem import Problem
from queuesplit.models.reporting.text import counted, plain
from queuesplit.models.solution import Solution, finite
from queuesplit.solvers.edited_model import BestPoint, edited_solution
from queuesplit.solvers.nlp import branching, engines, local
from queuesplit.solvers.nlp.local import LocalSolver
from queuesplit.solvers.nlp.model_solver import NEAR, NO_START, ModelSolver, Outcome, failures, no_proof
from queuesplit.solvers.nlp.starts import start_barrier
from queuesplit.solvers.runtime.budget import Budget, interrupted, interruptible
from queuesplit.solvers.runtime.settings import Progress, Settings

# In a worker, the compiled model of the latest run, by that run's token.
_WORKER_SOLVER: dict[str, LocalSolver] = {}


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class MultistartSolution(Solution):
    starts: tuple[Outcome, ...] = ()
    """How each start ended, in the order of their numbers."""
    setup_seconds: float = 0.0
    """The part of `seconds` spent on the model and its derivatives; 0 where workers did that."""

    @property
    def values(self) -> tuple[float, ...]:
        """The value that each start reached, or inf if it found no plan."""
        return tuple(start.value for start in self.starts)

    def to_dict(self) -> dict[str, Any]:
        keys = ("converged", "iterations", "seconds")
        starts = [{key: getattr(start, key) for key in keys} for start in self.starts]
        return super().to_dict() | {"values": list(map(finite, self.values)), "starts": starts}


def obstacle(problem: Problem, settings: Settings) -> str | None:
    return local.obstacle(problem)


def solve(problem: Problem, settings: Settings) -> MultistartSolution:
    best, fields = _run(problem, settings)
    return MultistartSolution.conclude(problem, best.plan, gap=settings.gap, reason=_reason(best, fields), **fields)


def solve_edited(model: Any, settings: Settings, edits: Edits) -> MultistartSolution:
    """The same on a model that the user has edited, which holds the best plan afterwards. It runs in this process."""
    local.require(model, edits)
    before = BestPoint(model, edits)
    best, fields = _run(edits.problem, settings, model, edits)
    before.load()
    found = best.plan is not None and best.point is not None
    if best.point is not None:
        program = best.point.presolved.program
        fields["starts"] = tuple(replace(o, value=program.sign * o.value) if o.plan else o for o in fields["starts"])
        if found:
            program.load(best.point.x)
    return edited_solution(
        MultistartSolution, model, edits, found, settings.gap, reason=_reason(best, fields), **fields
    )


def _run(problem: Problem, settings: Settings, model: Any = None, edits: Any = None) -> tuple[Outcome, dict[str, Any]]:
    """The best start, and the fields of the solution."""
    budget, setup = Budget(settings.time_limit), 0.0
    notes: list[str] = []
    if model is None and settings.executor:
        runs = _spread(problem, settings, settings.executor, budget, notes)
    else:
        solver = LocalSolver(problem, settings) if model is None else ModelSolver(model, edits, settings)
        setup, runs = budget.seconds, _in_turn(solver, settings, budget, _start if model is None else _start_on_model)
    best, starts = _collect(runs, settings)
    converged = sum(start.converged for start in starts)
    return best, {
        "stopped": budget.expired and converged < settings.starts,
        "method": "multistart",
        "solver": engines.engine().name,
        "seconds": budget.seconds,
        "notes": (*engines.engine().notes, *failures(starts), *notes),
        "work": {"starts": len(starts), "converged": converged, "iterations": sum(o.iterations for o in starts)},
        "starts": starts,
        "setup_seconds": setup,
    }


def _in_turn(
    solver: ModelSolver, settings: Settings, budget: Budget, start: Callable[..., Outcome]
) -> Iterator[tuple[int, Outcome]]:
    for number in range(settings.starts):
        if not budget.expired:
            yield number, start(solver, settings, number, budget.left)


def _start(solver: LocalSolver, settings: Settings, number: int, seconds: float) -> Outcome:
    if number == 0 and settings.start is not None:
        return solver.solve(start=settings.start, seconds=seconds)
    return solver.solve_from_random(settings.seed, number, seconds)


def _start_on_model(solver: ModelSolver, settings: Settings, number: int, seconds: float) -> Outcome:
    """Integers are branched on, and the model judges the plan."""
    if number == 0 and settings.start is not None:
        x, barrier = solver.variables_at(settings.start), NEAR
    else:
        x, barrier = solver.random_point(settings.seed, number), start_barrier(number, len(solver.problem.types))
    return solver.admitted(branching.descend(solver, x, *solver.bounds(), seconds, barrier=barrier))


def _collect(runs: Iterable[tuple[int, Outcome]], settings: Settings) -> tuple[Outcome, tuple[Outcome, ...]]:
    """The best outcome, and all of them in the order of their numbers."""
    outcomes: dict[int, Outcome] = {}
    best, first = NO_START, settings.starts
    for number, outcome in runs:
        outcomes[number] = replace(outcome, point=None)
        if (outcome.value, number) < (best.value, first):
            best, first = outcome, number
        settings.report(Progress("starts", len(outcomes), settings.starts, best.value))
    return best, tuple(outcomes[number] for number in sorted(outcomes))


def _reason(best: Outcome, fields: dict[str, Any]) -> str:
    if fields["stopped"]:
        return ""
    if best.plan is not None:
        return no_proof(best)
    starts = counted(len(fields["starts"]), "start")
    return f"No plan was found in {starts}, and none is ruled out."


def _spread(
    problem: Problem, settings: Settings, executor: Executor, budget: Budget, notes: list[str]
) -> Iterator[tuple[int, Outcome]]:
    deadline = time.time() + budget.left
    task = uuid.uuid4().hex, problem, replace(settings, executor=None, progress=None), deadline
    pending, lost, arrived = {}, None, 0
    try:
        try:
            for number in range(settings.starts):
                pending[executor.submit(_run_start, *task, number)] = number
        except BrokenExecutor as error:
            lost = plain(error)
        # A start that is under way stops itself at the deadline; the margin lets its plan arrive.
        while pending and time.time() < deadline + 1 and not interrupted():
            for future in wait(pending, timeout=0.05, return_when=FIRST_COMPLETED).done:
                number = pending.pop(future)
                if lost_now := _loss(future):
                    lost = lost_now
                elif (outcome := future.result()) is not None:
                    arrived += 1
                    yield number, replace(outcome, plan=outcome.plan and replace(outcome.plan, problem=problem))
    except (pickle.PicklingError, AttributeError, TypeError) as error:
        if "pickle" not in f"{type(error).__module__} {error}".lower():
            raise
        raise InputError(
            f"The problem cannot be sent to the workers: {plain(error)}. "
            "Define each constraint's function or class at the top level of a module, or leave the executor out."
        ) from None
    finally:
        for future in pending:
            future.cancel()
    if lost is not None:
        notes.append(f"A worker was lost, so only {arrived} of {settings.starts} starts finished: {lost}")


def _loss(future: Future[Any]) -> str | None:
    """What happened to the worker, if the start ended through no fault of its own."""
    if future.cancelled():
        return "its work was cancelled"
    error = future.exception()
    gone = isinstance(error, BrokenExecutor | KeyboardInterrupt) or type(error).__name__ == "KilledWorker"  # Dask's
    return plain(error) or type(error).__name__ if error and gone else None


@interruptible()
def _run_start(token: str, problem: Problem, settings: Settings, deadline: float, number: int) -> Outcome | None:
    if time.time() >= deadline:
        return None
    if (solver := _WORKER_SOLVER.get(token)) is None:
        _WORKER_SOLVER.clear()
        solver = _WORKER_SOLVER[token] = LocalSolver(problem, settings=settings)
    outcome = _start(solver, settings, number, deadline - time.time())
    return replace(outcome, point=None)
