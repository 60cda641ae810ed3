"""The method "scip": the Pyomo model in a general global solver. The bound is SCIP's, and the plan is checked here."""

import math
from contextlib import suppress
from dataclasses import dataclass
from importlib import import_module
from importlib.util import find_spec
from typing import Any

from pyomo.contrib.solver.common.factory import SolverFactory
from pyomo.contrib.solver.common.results import TerminationCondition as Ending

from queuesplit.models.errors import NotApplicable
from queuesplit.models.fingerprint import Edits
from queuesplit.models.plan import Plan
from queuesplit.models.problem import Problem
from queuesplit.models.pyomo_model import build_model, size_obstacle
from queuesplit.models.solution import Solution
from queuesplit.models.text import plain
from queuesplit.solvers.budget import Budget
from queuesplit.solvers.edited_solution import edited_solution
from queuesplit.solvers.scip_model import LiftedModel
from queuesplit.solvers.scip_plans import BestChecked
from queuesplit.solvers.settings import Settings

_OPTIONS = {
    "display/verblevel": 0,
    # The default of 1e-6 leaves the bound too low for a gap of 1e-6.
    "numerics/feastol": 1e-9,
    # Tighter bounds at every node make a proof for two queues two to five times as fast.
    "propagating/obbt/freq": 1,
    "limits/maxsol": 10,
}
# SCIP computes in floating point, so its bound is lowered by this fraction.
_MARGIN = 1e-8
_STOPPED = (Ending.maxTimeLimit, Ending.interrupted)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class ScipSolution(Solution):
    setup_seconds: float = 0.0
    """The part of `seconds` spent outside SCIP's own solve, on the model."""


def obstacle(problem: Problem, settings: Settings) -> str | None:
    if not find_spec("pyscipopt"):
        return 'SCIP is not installed. Install it with: pip install "queuesplit[scip]"'
    if "scip_direct" not in SolverFactory:
        return "this release of Pyomo cannot call SCIP directly. Upgrade it with: pip install --upgrade pyomo"
    return size_obstacle(problem)


def solve(problem: Problem, settings: Settings) -> ScipSolution:
    return _solve(problem, None, settings, Edits((), ()))


def solve_edited(model: Any, settings: Settings, edits: Edits) -> ScipSolution:
    """The same on a model that the user has edited, which holds the best plan afterwards."""
    if reason := obstacle(model.fingerprint.problem, settings):
        raise NotApplicable(f'The method "scip" does not apply: {reason}')
    return _solve(model.fingerprint.problem, model, settings, edits)


def _solve(problem: Problem, model: Any, settings: Settings, edits: Edits) -> ScipSolution:
    solver = f"SCIP {import_module('pyscipopt').Model().version()}"
    budget = Budget(settings.time_limit)
    lifted = LiftedModel(build_model(problem) if model is None else model, edits)
    results = _run(lifted.model, settings, budget)
    ending, best = results.termination_condition, BestChecked(lifted)
    solutions = results.solution_loader
    for number in solutions.get_solution_ids():
        if not best.offer(solutions.solution(number).get_vars()) and number == 0:
            solver += best.repair(budget.left)
    best.load()
    fields: dict[str, Any] = {
        "stopped": ending in _STOPPED,
        "method": "scip",
        "solver": solver,
        "work": {"nodes": results.extra_info["NNodes"]},
        "seconds": budget.seconds,
        "setup_seconds": max(0.0, budget.seconds - results.timing_info.scip_time),
    }
    plan, value, bound = best.plan, best.value, -math.inf
    if ending == Ending.provenInfeasible:
        bound = math.inf
    elif ending in (Ending.convergenceCriteriaSatisfied, *_STOPPED) and not edits.changed:
        bound = results.objective_bound * lifted.unit * (1 - _MARGIN)
    reason = _reason(ending, plan, value - bound <= settings.gap * value)
    if edits.changed:
        failure = reason if plan is None else ""
        return edited_solution(ScipSolution, problem, plan, value, edits, lower_bound=bound, failure=failure, **fields)
    return ScipSolution.conclude(problem, plan, gap=settings.gap, lower_bound=bound, reason=reason, **fields)


def _run(model: Any, settings: Settings, budget: Budget) -> Any:
    class Unlocked(SolverFactory.get_class("scip_direct")):  # type: ignore[misc]
        def _create_solver_model(self, *arguments: Any) -> tuple[Any, ...]:
            scip_model, *others = super()._create_solver_model(*arguments)
            return _WithoutLock(scip_model, budget), *others

    try:
        return Unlocked().solve(
            model,
            rel_gap=settings.gap / 10,
            solver_options=_OPTIONS | {"randomization/randomseedshift": settings.seed % 2**30},
            load_solutions=False,
            raise_exception_on_nonoptimal_result=False,
        )
    except NotImplementedError as error:
        raise NotApplicable(f"SCIP cannot take the model: {plain(error)[:200]}. Write that another way.") from None


class _WithoutLock:
    """SCIP's model, made to solve without Python's lock and within the time that is left.

    Pyomo sends SCIP's output into a pipe that a Python thread empties. With the lock held that thread never runs,
    and the solve hangs for good once the LP solver's warnings have filled the pipe.
    """

    def __init__(self, scip_model: Any, budget: Budget) -> None:
        self._scip_model, self._budget = scip_model, budget

    def optimize(self) -> None:
        self._scip_model.setParam("limits/time", min(self._budget.left, 1e20))
        # A numerical failure comes as a bare Exception. The status is then "unknown", and the plans so far remain.
        with suppress(Exception):
            self._scip_model.optimizeNogil()

    def __getattr__(self, name: str) -> Any:
        return getattr(self._scip_model, name)


def _reason(ending: Ending, plan: Plan | None, closed: bool) -> str:
    if ending == Ending.provenInfeasible:
        return "SCIP proved that no stable plan meets the rules."
    if plan is not None and closed:
        return ""
    if ending in _STOPPED:
        return "" if plan is None else 'Stopped before the gap closed. Raise the time limit, or use the method "auto".'
    if ending != Ending.convergenceCriteriaSatisfied:
        return 'SCIP gave up, usually on numerical trouble. Use the method "auto".'
    if plan is None:
        return "SCIP's plans break a rule by more than rounding allows."
    return "SCIP's tolerances keep its bound from closing the gap. Ask for a larger gap."
