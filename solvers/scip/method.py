"""The method "scip": the Pyomo model in a general global solver. Its plans and its claims are checked here."""

import math
from dataclasses import dataclass
from importlib import import_module
from importlib.util import find_spec
from typing import Any

from queuesplit.models.errors import NotApplicable
from queuesplit.models.formulation.build import build_model
from queuesplit.models.formulation.fingerprint import Edits
from queuesplit.models.formulation.parts import size_obstacle
from queuesplit.models.formulation.refusals import the_objective
from queuesplit.models.plan import Plan
from queuesplit.models.problem import Problem
from queuesplit.models.reporting.text import figure
from queuesplit.models.solution import Solution
from queuesplit.solvers.nlp.best_plan import BestPlan
from queuesplit.solvers.nlp.edited_solution import edited_solution
from queuesplit.solvers.runtime.budget import Budget
from queuesplit.solvers.runtime.settings import Settings
from queuesplit.solvers.scip.plans import BestChecked
from queuesplit.solvers.scip.run import ScipClaim, run_scip

# A bound that is further than this fraction above a feasible plan is no matter of rounding.
_ROUNDING = 1e-7
# Ipopt's search for a plan to test SCIP's claims on takes at most this share of the time, and so many seconds.
_CHECK_SHARE, _CHECK_SECONDS = 0.2, 2.0
# Mending its plan for an edited model may take this long, even where the time is up.
_REPAIR_SECONDS = 0.2


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class ScipSolution(Solution):
    setup_seconds: float = 0.0
    """The part of `seconds` spent outside SCIP's own solve, on the model."""


def obstacle(problem: Problem, settings: Settings) -> str | None:
    if not find_spec("pyscipopt"):
        return 'SCIP is not installed. Install it with: pip install "queuesplit[scip]"'
    return size_obstacle(problem)


def name() -> str:
    return f"SCIP {import_module('pyscipopt').Model().version()}"


def solve(problem: Problem, settings: Settings) -> ScipSolution:
    return _solve(None, settings, Edits(problem))


def solve_edited(model: Any, settings: Settings, edits: Edits, solves: BestPlan | None = None) -> ScipSolution:
    """The same on a model that the user has edited, which holds the best plan afterwards.

    `solves` are local solves that were made on it already.
    """
    if reason := obstacle(edits.problem, settings):
        raise NotApplicable(f'The method "scip" does not apply: {reason}')
    return _solve(model, settings, edits, solves)


def _solve(model: Any, settings: Settings, edits: Edits, solves: BestPlan | None = None) -> ScipSolution:
    budget = Budget(settings.time_limit)
    model = build_model(edits.problem) if model is None else model
    sign, best, known = int(the_objective(model).sense), BestChecked(model, edits), BestChecked(model, edits)
    if solves is None:
        known.search(min(_CHECK_SHARE * budget.left, _CHECK_SECONDS), settings)
    else:
        known.take(solves)
    known.load()
    claim = run_scip(
        model, settings, budget, None if known.plan is None else known.value, None if edits else edits.problem
    )
    solver, bound = claim.solver, claim.bound
    for number, _ in enumerate(claim.points()):
        if not best.offer() and number == 0:
            next(claim.points())
            solver += best.repair(max(budget.left, _REPAIR_SECONDS if edits else 0.0))
    witness = known if best.loses_to(known.value) else best
    void = _refutation(math.inf if claim.no_plan else bound, witness, sign)
    # On a plain problem the result is SCIP's own, so that a comparison of methods is fair.
    if witness is known and (void or edits or settings.start or (edits.problem.constraints and best.plan is None)):
        best, solver = known, f"{solver}, with a plan from {known.origin}"
    elif solves is not None and known.plan is not None and not known.loses_to(best.value + _ROUNDING * abs(best.value)):
        best = known  # It is as good, and has no tiny shares.
    bound = -math.inf if void else bound if witness.plan is None else min(bound, witness.value)
    best.load()
    fields: dict[str, Any] = {
        "stopped": claim.stopped,
        "reason": void or _reason(claim, best.plan, best.value - bound <= settings.gap * abs(best.value)),
        "method": "scip",
        "solver": solver,
        "work": {"nodes": claim.nodes},
        "seconds": budget.seconds,
        "setup_seconds": max(0.0, budget.seconds - claim.seconds),
    }
    if edits.changed:
        fields["notes"] = (void,) if void and claim.stopped else ()
        return edited_solution(ScipSolution, model, edits, best.plan is not None, settings.gap, bound=bound, **fields)
    return ScipSolution.conclude(edits.problem, best.plan, gap=settings.gap, lower_bound=bound, **fields)


def _refutation(bound: float, witness: BestChecked, sign: int) -> str:
    """Why SCIP's bound is void, if it is."""
    if witness.plan is None or bound <= witness.value + _ROUNDING * abs(witness.value):
        return ""
    side = "below" if sign > 0 else "above"
    claim = "no plan exists" if bound == math.inf else f"no plan is {side} {figure(sign * bound, 10)}"
    value = figure(sign * witness.value, 10)
    return f"SCIP's claim that {claim} is wrong: a feasible plan has {value}. Nothing is proved."


def _reason(claim: ScipClaim, plan: Plan | None, closed: bool) -> str:
    if plan is not None and closed:
        return ""
    if claim.stopped:
        return "" if plan is None else "Stopped before the gap closed. Raise the time limit."
    if claim.reason:
        return claim.reason
    if plan is None:
        return "SCIP's plans break a constraint by more than rounding allows."
    return "SCIP's tolerances keep its bound from closing the gap. Ask for a larger gap, or keep denominators from 0."
