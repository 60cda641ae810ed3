"""The method "scip": the Pyomo model in a general global solver. Its plans and its claims are checked here."""

import math
from dataclasses import dataclass
from importlib.util import find_spec
from typing import Any

from queuesplit.models.errors import NotApplicable
from queuesplit.models.formulation.build import build_model
from queuesplit.models.formulation.edits import Edits, edits_of
from queuesplit.models.formulation.parts import size_obstacle
from queuesplit.models.problem import Problem
from queuesplit.models.reporting.text import figure
from queuesplit.models.solution import Solution, refutes
from queuesplit.solvers.edited_model import BestPoint, edited_solution
from queuesplit.solvers.runtime.budget import Budget
from queuesplit.solvers.runtime.settings import Settings
from queuesplit.solvers.scip import plans
from queuesplit.solvers.scip.run import ScipClaim, run_scip

# Plans within this fraction of each other are equally good.
_ROUNDING = 1e-8
# Ipopt's search for a plan to test SCIP's claims on takes at most this share of the time, and so many seconds.
_CHECK_SHARE, _CHECK_SECONDS = 0.2, 2.0
# Mending its plan for an edited model may take this long, even where the time is up.
_REPAIR_SECONDS = 0.2


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class ScipSolution(Solution):
    setup_seconds: float = 0.0
    """The part of `seconds` spent outside SCIP's own solve, on the model."""
    gave_up: bool = False
    """Whether SCIP broke off by itself, usually on numerical trouble."""


def obstacle(problem: Problem, settings: Settings) -> str | None:
    if not find_spec("pyscipopt"):
        return 'SCIP is not installed. Install it with: pip install "queuesplit[scip]"'
    return size_obstacle(problem)


obstacle_edited = obstacle


def solve(problem: Problem, settings: Settings) -> ScipSolution:
    budget = Budget(settings.time_limit)
    model = build_model(problem)
    return _solve(model, settings, edits_of(model), budget)


def solve_edited(model: Any, settings: Settings, edits: Edits) -> ScipSolution:
    """The same on a model that the user has edited, which holds the best plan afterwards."""
    if reason := obstacle(edits.problem, settings):
        raise NotApplicable(f'The method "scip" does not apply: {reason}')
    return _solve(model, settings, edits, Budget(settings.time_limit))


def improve(
    known: BestPoint, settings: Settings, budget: Budget, found: BestPoint | None = None
) -> tuple[ScipClaim, str]:
    """SCIP's claim, and the solver's name. Its plans are offered to `found`, which by default is `known`."""
    known.load()
    edits, value = known.edits, known.value if known.value < math.inf else None
    claim = run_scip(known.model, settings, budget, value, None if edits else edits.problem)
    solver = claim.solver
    for number, _ in enumerate(claim.points()):
        if not plans.take_tidied(found or known) and number == 0:
            next(claim.points())
            solver += plans.repair(found or known, max(budget.left, _REPAIR_SECONDS if edits else 0.0))
    return claim, solver


def _solve(model: Any, settings: Settings, edits: Edits, budget: Budget) -> ScipSolution:
    best, known = BestPoint(model, edits), BestPoint(model, edits)
    origin = plans.search(known, min(_CHECK_SHARE * budget.left, _CHECK_SECONDS), settings)
    claim, solver = improve(known, settings, budget, best)
    witness = known if known.value < best.value - _ROUNDING * abs(known.value) else best
    resolution = witness.resolution() if edits and witness.value < math.inf else 0.0
    void = _refutation(math.inf if claim.no_plan else claim.bound, witness, resolution)
    # On a plain problem the result is SCIP's own, so that a comparison of methods is fair.
    if witness is known and (void or edits or settings.start or (edits.problem.constraints and best.value == math.inf)):
        best, solver = known, f"{solver}, with a plan from {origin}"
    best.load()
    bound, found = -math.inf if void else min(claim.bound, witness.value), best.value < math.inf
    return edited_solution(
        ScipSolution,
        model,
        edits,
        found,
        settings.gap,
        bound=bound,
        stopped=claim.stopped,
        reason=void or _reason(claim, found),
        notes=(void,) if void and claim.stopped else (),
        method="scip",
        solver=solver,
        proved_by="SCIP" if bound > -math.inf else "",
        resolution=resolution,
        gave_up=claim.ending == "unknown",
        work={"nodes": claim.nodes},
        seconds=budget.seconds,
        setup_seconds=max(0.0, budget.seconds - claim.seconds),
    )


def _refutation(bound: float, witness: BestPoint, resolution: float) -> str:
    """Why SCIP's bound is void, if it is."""
    if not refutes(witness.value, bound, resolution):
        return ""
    sign = int(witness.edits.objective.sense)
    side = "below" if sign > 0 else "above"
    claim = "no plan exists" if bound == math.inf else f"no plan is {side} {figure(sign * bound, 10)}"
    value = figure(sign * witness.value, 10)
    return f"SCIP's claim that {claim} is wrong: a feasible plan has {value}. Nothing is proved."


def _reason(claim: ScipClaim, found: bool) -> str:
    if claim.stopped:
        return "Stopped before the gap closed. Raise the time limit." if found else ""
    if claim.reason:
        return claim.reason
    if not found:
        return "SCIP's plans break a constraint by more than rounding allows."
    return "SCIP's tolerances keep its bound from closing the gap. Ask for a larger gap, or keep denominators from 0."
