"""One run of SCIP on a Pyomo model, and what it claims. Nothing is checked here."""

import io
import math
import os
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import contextmanager, nullcontext, suppress
from dataclasses import dataclass
from functools import cache
from importlib import import_module
from typing import Any

from pyomo.common.tee import capture_output

from queuesplit.models.errors import InputError, NotApplicable
from queuesplit.models.formulation.parts import active_rows, built, foreign_components, queue_models, the_objective
from queuesplit.models.problem import Problem
from queuesplit.models.reporting.text import plain, quoted
from queuesplit.solvers.runtime.budget import Budget
from queuesplit.solvers.runtime.settings import Settings
from queuesplit.solvers.scip.scaling import Sizes

_OPTIONS = {
    # The default of 1e-6 leaves the bound too low for a gap of 1e-6.
    "numerics/feastol": 1e-9,
    # Tighter bounds at every node make a proof for two queues two to five times as fast.
    "propagating/obbt/freq": 1,
    "limits/maxsol": 10,
    # SCIP's own handler of Ctrl-C would hide the signal from Python, and ends the process at the fifth.
    "misc/catchctrlc": False,
}
# SCIP computes in floating point, so its bound is lowered by this fraction.
_MARGIN = 1e-8
_POLL_SECONDS = 0.05
# The whole process's output is redirected while SCIP runs, so solves take turns. Waiting does not count as time.
_TURN = threading.RLock()
_UNBOUNDED = "SCIP finds no bound on the objective. Give your own variables bounds."
_REASONS = {
    "optimal": "",
    "gaplimit": "",
    "timelimit": "",
    "userinterrupt": "",
    "infeasible": "SCIP claims that no plan exists, but that rests on its tolerances and is no proof.",
    "unbounded": _UNBOUNDED,
    "inforunbd": _UNBOUNDED,
    "unknown": "SCIP gave up, usually on numerical trouble.",
    "nodelimit": "SCIP reached its limit on nodes.",
}


@dataclass(frozen=True)
class ScipClaim:
    solver: str
    ending: str
    """SCIP's status, such as "optimal" or "nodelimit"."""
    bound: float = -math.inf
    """On the minimised objective, in the user's units. A claim that no plan exists gives none."""
    points: Callable[[], Iterator[None]] = lambda: iter(())
    """Loads one solution after another into the model, the best first."""
    nodes: int = 0
    seconds: float = 0.0
    """In SCIP's own solve."""

    @property
    def no_plan(self) -> bool:
        return self.ending == "infeasible"

    @property
    def stopped(self) -> bool:
        """Whether the time limit or Ctrl-C ended the run."""
        return self.ending in ("timelimit", "userinterrupt")

    @property
    def reason(self) -> str:
        """Why SCIP ended with its gap open, unless it was stopped."""
        return _REASONS.get(self.ending, f"SCIP reached a limit of its own ({self.ending}).")


def run_scip(
    model: Any, settings: Settings, budget: Budget, known: float | None = None, problem: Problem | None = None
) -> ScipClaim:
    """Solve the model as it stands.

    Args:
        known: The minimised objective of a checked plan, which the model should hold.
        problem: The model's problem, only if the model has no edit.
    """
    with budget.paused():
        pyscipopt = import_module("pyscipopt")
        from queuesplit.solvers.scip.lifting import LiftedQueues
        from queuesplit.solvers.scip.translation import ScaledModel
    _refuse_what_scip_lacks(model)
    scip, objective, rows = pyscipopt.Model(), the_objective(model), list(active_rows(model))
    solver = f"SCIP {scip.version()}"
    _configure(scip, settings)
    with _refusing("the model"):
        sizes = Sizes(model, [(row.body, _limit(row)) for row in rows])
    scaled = ScaledModel(scip, sizes)
    blocks = [LiftedQueues(block, scaled, problem) for block in queue_models(model)]
    for row in rows:
        if budget.expired:
            return ScipClaim(solver, "timelimit")
        with _refusing(row.name):
            scaled.add_row(row)
    with _refusing("the objective"):
        size = sizes(objective.expr) or 1.0
        unit = problem.pooled_value if problem else max(abs(known), 1e-6 * size) if known else size
        value = scip.addVar(lb=None, obj=1.0)
        scip.addCons(value >= int(objective.sense) * size / unit * scaled(objective.expr))
    for block in blocks:
        block.add_implied_bounds(known)
    # A known plan bounds what would otherwise have no bound. The room keeps it well inside.
    if known is not None and not blocks[0].costs_are_capped:
        scip.chgVarUb(value, known / unit + 0.1)
    _optimize(scip, budget, settings.log)

    def points() -> Iterator[None]:
        for solution in scip.getSols():
            scaled.load(solution)
            yield

    ending, bound = scip.getStatus(), -math.inf
    if ending not in ("infeasible", "unbounded", "inforunbd", "unknown") and abs(dual := scip.getDualbound()) < 1e19:
        bound = unit * (dual - _MARGIN * max(abs(dual), 0.0 if problem else 1.0))
    return ScipClaim(solver, ending, bound, points, scip.getNNodes(), scip.getSolvingTime())


def _refuse_what_scip_lacks(model: Any) -> None:
    for part in foreign_components(model):
        raise NotApplicable(
            f'The method "scip" takes algebraic constraints alone, and {plain(part.name)} is none. '
            "Write it with binary variables."
        )
    if any(built(block, "servers") is not None for block in queue_models(model)):
        raise NotApplicable('The method "scip" does not apply: SCIP has no Erlang C, which whole servers need.')


def _configure(scip: Any, settings: Settings) -> None:
    own = {"limits/gap": settings.gap / 10, "randomization/randomseedshift": settings.seed % 2**30}
    for option, value in (_OPTIONS | own | {"display/verblevel": 4 * settings.log} | dict(settings.options)).items():
        try:
            with capture_output(io.StringIO(), capture_fd=True) if option in settings.options else nullcontext():
                scip.setParam(option, value)
        except Exception:  # PySCIPOpt raises a KeyError, a LookupError, a TypeError or a bare Exception.
            raise InputError(
                f"SCIP has no option {quoted(option)} that can be {quoted(value)}. See SCIP's list of parameters."
            ) from None


def _limit(row: Any) -> float:
    return min((abs(limit) for limit in (row.lb, row.ub) if limit), default=0.0)


@contextmanager
def _refusing(name: str) -> Iterator[None]:
    try:
        yield
    except NotApplicable as error:
        raise NotApplicable(f"SCIP cannot take {plain(name)}: {error}. Write that another way.") from None
    except (ArithmeticError, ValueError, TypeError) as error:
        raise InputError(f"{plain(name)} cannot be evaluated: {plain(error)}. Check its parameters.") from None


def _optimize(scip: Any, budget: Budget, log: bool) -> None:
    """In a thread of its own and without Python's lock, so that this one can see Ctrl-C and the clock.

    SCIP's LP solver prints warnings whatever it is told, into a pipe here that a Python thread empties.
    """

    def solve() -> None:
        # A numerical failure comes as a bare Exception. The status is then "unknown", and the plans so far remain.
        with suppress(Exception):
            scip.optimizeNogil()

    def watch(stop: bool) -> None:
        while not wait([future], _POLL_SECONDS).done:
            if stop or budget.expired:
                with suppress(Exception):  # SCIP refuses in some stages. The next round asks again.
                    scip.interruptSolve()

    with budget.paused():
        _TURN.acquire()
    try:
        scip.setParam("limits/time", min(budget.left, scip.getParam("limits/time")))
        with nullcontext() if log else capture_output(io.StringIO(), capture_fd=True):
            future = _thread(os.getpid()).submit(solve)
            try:
                watch(stop=False)
            finally:
                watch(stop=True)  # An exception in this thread must not leave SCIP running.
    finally:
        _TURN.release()


@cache
def _thread(process: int) -> ThreadPoolExecutor:
    """One for all runs, because SCIP's library for derivatives serves only so many threads. A fork needs its own."""
    return ThreadPoolExecutor(1, "scip")
