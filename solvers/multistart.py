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
from queuesplit.models.problem import Problem
from queuesplit.models.solution import Solution, finite
from queuesplit.models.text import counted, plain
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
    clock, setup = Clock(settings.time_limit), 0.0
    if settings.executor is None:
        solver = LocalSolver(problem)
        setup, runs = clock.seconds, in_turn(solver, settings, clock)
    else:
        runs = _spread(problem, settings, settings.executor, clock)
    starts, stopped = collect(runs, settings, clock)
    best = min(starts, key=lambda start: start.value, default=None)
    return MultistartSolution.conclude(
        problem,
        best and best.plan,
        gap=settings.gap,
        stopped=stopped,
        method="multistart",
        solver=engines.engine().name,
        seconds=clock.seconds,
        reason="" if stopped else verdict(starts),
        notes=engines.engine().notes,
        work=tally(starts),
        starts=tuple(starts),
        setup_seconds=setup,
    )


def in_turn(solver: LocalSolver, settings: Settings, clock: Clock) -> Iterator[tuple[int, Outcome]]:
    """Each start with its number, in this process."""
    for number in range(settings.starts):
        if not clock.expired:
            yield number, solver.solve_from_random(settings.seed, number, clock.left)


def collect(runs: Iterable[tuple[int, Outcome]], settings: Settings, clock: Clock) -> tuple[list[Outcome], bool]:
    """The outcomes in the order of their numbers, and whether time or Ctrl-C cut the run short."""
    outcomes: dict[int, Outcome] = {}
    best, interrupted = math.inf, False
    try:
        for number, outcome in runs:
            outcomes[number], best = replace(outcome, point=None), min(best, outcome.value)
            settings.report(Progress("starts", len(outcomes), settings.starts, best))
    except KeyboardInterrupt:
        interrupted = True
    starts = [outcomes[number] for number in sorted(outcomes)]
    cut = len(starts) < settings.starts or (clock.expired and not all(start.converged for start in starts))
    return starts, interrupted or cut


def tally(starts: list[Outcome]) -> dict[str, int]:
    return {
        "starts": len(starts),
        "converged": sum(start.converged for start in starts),
        "iterations": sum(start.iterations for start in starts),
    }


def verdict(starts: list[Outcome]) -> str:
    """Why these starts give no proof, or no plan."""
    if any(start.plan for start in starts):
        return "Local solves prove nothing about plans that they did not reach."
    last = f" The last ended with: {starts[-1].message}" if starts else ""
    return f"No plan was found in {counted(len(starts), 'start')}, and none is ruled out.{last}"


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
