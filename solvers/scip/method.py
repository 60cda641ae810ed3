"""The method "scip": the Pyomo model in a general global solver. Its plans and its claims are checked here."""

import math
import threading
from dataclasses import dataclass
from importlib import import_module
from importlib.util import find_spec
from typing import Any

from pyomo.contrib.solver.common.factory import SolverFactory
from pyomo.contrib.solver.common.results import TerminationCondition as Ending

from queuesplit.models.errors import NotApplicable
from queuesplit.models.formulation.build import build_model, size_obstacle
from queuesplit.models.formulation.fingerprint import Edits
from queuesplit.models.plan import Plan
from queuesplit.models.problem import Problem
from queuesplit.models.reporting.text import figure
from queuesplit.models.solution import Solution
from queuesplit.solvers.budget import Budget
from queuesplit.solvers.nlp.edited_solution import edited_solution
from queuesplit.solvers.scip.model import LiftedModel
from queuesplit.solvers.scip.plans import BestChecked
from queuesplit.solvers.scip.run import run_scip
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
# A bound that is further than this fraction above a feasible plan is no matter of rounding.
_ROUNDING = 1e-7
# Ipopt's search for a plan to test SCIP's claims on takes at most this share of the time, and so many seconds.
_CHECK_SHARE, _CHECK_SECONDS = 0.2, 2.0
_STOPPED = (Ending.maxTimeLimit, Ending.interrupted)
# Pyomo redirects the whole process's output while SCIP runs, so solves take turns. Waiting does not count as time.
_TURN = threading.RLock()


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
    with _TURN:
        return _solve(problem, None, settings, Edits((), ()))


def solve_edited(model: Any, settings: Settings, edits: Edits) -> ScipSolution:
    """The same on a model that the user has edited, which holds the best plan afterwards."""
    if reason := obstacle(model.fingerprint.problem, settings):
        raise NotApplicable(f'The method "scip" does not apply: {reason}')
    with _TURN:
        return _solve(model.fingerprint.problem, model, settings, edits)


def _solve(problem: Problem, model: Any, settings: Settings, edits: Edits) -> ScipSolution:
    solver = f"SCIP {import_module('pyscipopt').Model().version()}"
    budget = Budget(settings.time_limit)
    lifted = LiftedModel(build_model(problem) if model is None else model, edits)
    best, known = BestChecked(lifted), BestChecked(lifted)
    known.search(min(_CHECK_SHARE * budget.left, _CHECK_SECONDS), settings.seed)
    capped = known.plan is not None and not (lifted.plain or edits.changed)
    if capped:
        lifted.cap_costs(2 * known.value)
    options = {"limits/gap": settings.gap / 10, "randomization/randomseedshift": settings.seed % 2**30}
    answer = run_scip(lifted.model, _OPTIONS | options, budget)
    for number, solution in enumerate(answer.solutions):
        if not best.offer(solution) and number == 0:
            solver += best.repair(budget.left)
    ending, bound = answer.ending, -math.inf
    if ending == Ending.provenInfeasible:
        bound = math.inf
    elif ending in (Ending.convergenceCriteriaSatisfied, *_STOPPED) and not edits.changed:
        bound = answer.bound * lifted.unit * (1 - _MARGIN)
    witness = known if best.loses_to(known.value) else best
    void = _refutation(bound, witness)
    if witness is known and (void or (capped and best.plan is None)):
        best, solver = known, f"{solver}, with a plan from {known.origin}"
    bound = -math.inf if void else bound if witness.plan is None else min(bound, witness.value)
    best.load()
    plan, value = best.plan, best.value
    fields: dict[str, Any] = {
        "stopped": ending in _STOPPED,
        "method": "scip",
        "solver": solver,
        "notes": (void,) if void and edits.changed else (),
        "work": {"nodes": answer.nodes},
        "seconds": budget.seconds,
        "setup_seconds": max(0.0, budget.seconds - answer.seconds),
    }
    reason = void or _reason(ending, plan, value - bound <= settings.gap * value)
    if edits.changed:
        failure = reason if plan is None else ""
        return edited_solution(ScipSolution, problem, plan, value, edits, lower_bound=bound, failure=failure, **fields)
    return ScipSolution.conclude(problem, plan, gap=settings.gap, lower_bound=bound, reason=reason, **fields)


def _refutation(bound: float, witness: BestChecked) -> str:
    """Why SCIP's bound is void, if it is."""
    if witness.plan is None or bound <= witness.value + _ROUNDING * abs(witness.value):
        return ""
    claim = "no plan exists" if bound == math.inf else f"no plan is below {figure(bound, 10)}"
    return f"SCIP's claim that {claim} is void: a feasible plan has {figure(witness.value, 10)}. Nothing is proved."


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
