"""The solvers for what a candidate leaves: Ipopt for split types, CVXPY for capacities alone, else the formula."""

import math
import time
from functools import cached_property
from importlib import import_module
from typing import TYPE_CHECKING

from queuesplit.models.arrays import Floats, Mask
from queuesplit.models.plan import Plan, evaluate
from queuesplit.models.problem import Problem
from queuesplit.solvers.capacities import best_capacities, best_plan
from queuesplit.solvers.runtime.budget import Budget
from queuesplit.solvers.runtime.settings import Settings

if TYPE_CHECKING:
    from queuesplit.solvers.nlp.local import LocalSolver


class SubproblemSolver:
    """Loads a solver when it is first needed, builds its model once, and records which solvers ran."""

    def __init__(self, problem: Problem, budget: Budget, settings: Settings) -> None:
        self.problem, self.budget, self._settings = problem, budget, settings
        self.ran: dict[str, None] = {}
        self.notes: dict[str, None] = {}
        self.setup_seconds = 0.0

    @property
    def solver(self) -> str:
        return " and ".join(self.ran) or "bounds alone"

    def from_start(self, mask: Mask, start: Floats) -> Plan | None:
        """A local optimum within the mask, or the start itself where that is better."""
        found = self._local.solve(mask, start, seconds=self.budget.left).plan
        self.ran[self._local.name] = None
        self.notes |= dict.fromkeys(self._local.notes)
        given = evaluate(self.problem, start)
        if given.feasible and (found is None or given.value < found.value * (1 - 1e-9)):
            return given
        return found

    def best_for(self, routing: Floats) -> Plan | None:
        """The best plan with this routing of whole types, by equal marginal costs. None if it has no plan."""
        plan = best_plan(self.problem, routing)
        return plan if plan and plan.feasible else None

    def check_capacities(self, plan: Plan) -> None:
        """Solve for the plan's capacities in CVXPY too. The plan keeps its own, which have more digits."""
        if not self.problem.free or plan.used.sum() == 1:
            self.ran["the formula"] = None
            return
        with self.budget.paused():
            import_module("cvxpy")
        convex = best_plan(self.problem, plan.routing, by=best_capacities)
        if convex is not None and math.isclose(convex.value, plan.value, rel_tol=1e-6):
            self.ran["CVXPY (Clarabel)"] = None
        else:
            self.ran["equal marginal costs"] = None
            self.notes["CVXPY did not reach the capacities that equal marginal costs give for a candidate."] = None

    @cached_property
    def _local(self) -> "LocalSolver":
        with self.budget.paused():
            local = import_module("queuesplit.solvers.nlp.local")
        # The masks keep types whole, so the model needs no integers for that.
        began = time.perf_counter()
        solver = local.LocalSolver(
            self.problem if self.problem.split else self.problem.replace(split=True), settings=self._settings
        )
        self.setup_seconds = time.perf_counter() - began
        return solver
