"""One run of SCIP on a Pyomo model, in a thread of its own, so that the caller can see Ctrl-C and stop it."""

import os
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import contextmanager, suppress
from functools import cache
from typing import Any, NamedTuple

from pyomo.contrib.solver.common.factory import SolverFactory
from pyomo.contrib.solver.common.results import TerminationCondition as Ending

from queuesplit.models.errors import NotApplicable
from queuesplit.models.reporting.text import plain
from queuesplit.solvers.runtime.budget import Budget, interrupted

_POLL_SECONDS = 0.05


class ScipResult(NamedTuple):
    """What SCIP says, unchecked."""

    ending: Ending
    bound: float
    solutions: list[Any]
    """The best first. Each maps the model's variables to numbers."""
    nodes: int
    seconds: float


def run_scip(model: Any, options: dict[str, Any], budget: Budget, log: bool = False) -> ScipResult:
    running: list[Any] = []

    class Interface(SolverFactory.get_class("scip_direct")):  # type: ignore[misc]
        def _create_solver_model(self, *arguments: Any) -> tuple[Any, ...]:
            scip_model, *others = super()._create_solver_model(*arguments)
            return _WithoutLock(scip_model, budget, running), *others

        def _add_constraint(self, row: Any) -> None:
            with _refusing(row.index()[0] if row.parent_block() is model else "the model"):
                super()._add_constraint(row)

        def _set_objective(self, objective: Any) -> None:
            with _refusing("the objective"):
                super()._set_objective(objective)

    def solve() -> ScipResult:
        # SCIP's own handler of Ctrl-C would hide the signal from Python, and ends the process at the fifth.
        settings = {"solver_options": options | {"misc/catchctrlc": False}, "load_solutions": False, "tee": log}
        results = Interface().solve(model, raise_exception_on_nonoptimal_result=False, **settings)
        loader = results.solution_loader
        solutions = [loader.solution(number).get_vars() for number in loader.get_solution_ids()]
        nodes, seconds = results.extra_info["NNodes"], results.timing_info.scip_time
        return ScipResult(results.termination_condition, results.objective_bound, solutions, nodes, seconds)

    def watch(stop: bool) -> None:
        while not wait([future], _POLL_SECONDS).done:
            for scip_model in running[:] if stop or interrupted() else ():
                with suppress(Exception):  # SCIP refuses in some stages. The next round asks again.
                    scip_model.interruptSolve()

    future = _thread(os.getpid()).submit(solve)
    try:
        watch(stop=False)
        return future.result()
    finally:
        watch(stop=True)  # An exception in this thread must not leave SCIP running.


@contextmanager
def _refusing(name: str) -> Iterator[None]:
    try:
        yield
    except Exception as error:  # Pyomo and PySCIPOpt raise many kinds for an operation that SCIP lacks.
        raise NotApplicable(f"SCIP cannot take {plain(name)}: {plain(error)[:200]}. Write that another way.") from None


@cache
def _thread(process: int) -> ThreadPoolExecutor:
    """One for all runs, because SCIP's library for derivatives serves only so many threads. A fork needs its own."""
    return ThreadPoolExecutor(1, "scip")


class _WithoutLock:
    """SCIP's model, made to solve without Python's lock and within the time that is left.

    Pyomo sends SCIP's output into a pipe that a Python thread empties. With the lock held that thread never runs,
    and the solve hangs for good once the LP solver's warnings have filled the pipe.
    """

    def __init__(self, scip_model: Any, budget: Budget, running: list[Any]) -> None:
        self._scip_model, self._budget, self._running = scip_model, budget, running

    def optimize(self) -> None:
        self._scip_model.setParam("limits/time", min(self._budget.left, self._scip_model.getParam("limits/time")))
        self._running.append(self._scip_model)
        # A numerical failure comes as a bare Exception. The status is then "unknown", and the plans so far remain.
        with suppress(Exception):
            self._scip_model.optimizeNogil()
        self._running.clear()

    def __getattr__(self, name: str) -> Any:
        return getattr(self._scip_model, name)
