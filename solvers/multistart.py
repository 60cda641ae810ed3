"""The method "multistart": Ipopt on the whole Pyomo model, from seeded random starts."""

import math
import pickle
import time
import uuid
from collections.abc import Iterable, Iterator
from concurrent.futures import Executor, as_completed
from dataclasses import dataclass, replace
from typing import Any

from queuesplit.models.errors import InputError
from queuesplit.models.fingerprint import Edits
from queuesplit.models.problem import Problem
from queuesplit.models.solution import Solution, finite
from queuesplit.models.text import counted, plain
from queuesplit.solvers.edited_solution import edited_solution
from queuesplit.solvers.nlp import engines, local
from queuesplit.solvers.nlp.local import LocalSolver, Outcome
from queuesplit.solvers.settings import Clock, Progress, Settings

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
    problem = model.fingerprint.problem
    best, fields = _run(problem, settings, model)
    if best.plan is not None and best.point is not None:
        best.point.presolved.program.load(best.point.x)
    if not edits.changed:
        return MultistartSolution.conclude(problem, best.plan, gap=settings.gap, reason=_reason(best, fields), **fields)
    sign = best.point.presolved.program.sign if best.point else 1.0
    fields["starts"] = tuple(replace(o, value=sign * o.value) if o.plan else o for o in fields["starts"])
    failure = "" if best.converged else best.message
    return edited_solution(MultistartSolution, problem, best.plan, sign * best.value, edits, failure=failure, **fields)


def _run(problem: Problem, settings: Settings, model: Any = None) -> tuple[Outcome, dict[str, Any]]:
    """The best start, and the fields of the solution."""
    clock, setup = Clock(settings.time_limit), 0.0
    if settings.executor is None or model is not None:
        solver = LocalSolver(problem, model, edited=model is not None)
        setup, runs = clock.seconds, _in_turn(solver, settings, clock)
    else:
        runs = _spread(problem, settings, settings.executor, clock)
    best, starts, interrupted = _collect(runs, settings)
    converged = sum(start.converged for start in starts)
    return best, {
        "stopped": interrupted or len(starts) < settings.starts or (clock.expired and converged < len(starts)),
        "method": "multistart",
        "solver": engines.engine().name,
        "seconds": clock.seconds,
        "notes": engines.engine().notes,
        "work": {"starts": len(starts), "converged": converged, "iterations": sum(o.iterations for o in starts)},
        "starts": starts,
        "setup_seconds": setup,
    }


def _in_turn(solver: LocalSolver, settings: Settings, clock: Clock) -> Iterator[tuple[int, Outcome]]:
    for number in range(settings.starts):
        if not clock.expired:
            yield number, solver.solve_from_random(settings.seed, number, clock.left)


def _collect(runs: Iterable[tuple[int, Outcome]], settings: Settings) -> tuple[Outcome, tuple[Outcome, ...], bool]:
    """The best outcome, all of them in the order of their numbers, and whether Ctrl-C cut the run short."""
    outcomes: dict[int, Outcome] = {}
    best, first, interrupted = Outcome(None, math.inf, False, 0, 0.0, ""), settings.starts, False
    try:
        for number, outcome in runs:
            outcomes[number] = replace(outcome, point=None)
            if (outcome.value, number) < (best.value, first):
                best, first = outcome, number
            settings.report(Progress("starts", len(outcomes), settings.starts, best.value))
    except KeyboardInterrupt:
        interrupted = True
    return best, tuple(outcomes[number] for number in sorted(outcomes)), interrupted


def _reason(best: Outcome, fields: dict[str, Any]) -> str:
    if fields["stopped"]:
        return ""
    if best.plan is not None:
        return "Local solves prove nothing about plans that they did not reach."
    starts = counted(len(fields["starts"]), "start")
    return f"No plan was found in {starts}, and none is ruled out. The first ended with: {best.message}"


def _spread(problem: Problem, settings: Settings, executor: Executor, clock: Clock) -> Iterator[tuple[int, Outcome]]:
    task = uuid.uuid4().hex, problem, settings.seed, time.time() + clock.left
    numbers = {}
    try:
        for number in range(settings.starts):
            numbers[executor.submit(_run_start, *task, number)] = number
        # A start that is under way stops itself at the deadline; the margin lets its plan arrive.
        for future in as_completed(numbers, timeout=min(clock.left + 1, 1e8)):
            if (outcome := future.result()) is not None:
                yield numbers[future], replace(outcome, plan=outcome.plan and replace(outcome.plan, problem=problem))
    except TimeoutError:
        return
    except (pickle.PicklingError, AttributeError, TypeError) as error:
        if "pickle" not in f"{type(error).__module__} {error}".lower():
            raise
        raise InputError(
            f"The problem cannot be sent to the workers: {plain(error)}. "
            "Define each constraint's function or class at the top level of a module, or leave the executor out."
        ) from None
    finally:
        for future in numbers:
            future.cancel()


def _run_start(token: str, problem: Problem, seed: int, deadline: float, number: int) -> Outcome | None:
    if time.time() >= deadline:
        return None
    if (solver := _WORKER_SOLVER.get(token)) is None:
        _WORKER_SOLVER.clear()
        solver = _WORKER_SOLVER[token] = LocalSolver(problem)
    outcome = solver.solve_from_random(seed, number, deadline - time.time())
    return replace(outcome, point=None)
