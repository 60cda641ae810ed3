"""From SCIP's solutions, whose rows hold only within its tolerance, to the best plan that really is feasible."""

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import pyomo.environ as pyo

from queuesplit.models.errors import NotApplicable
from queuesplit.models.formulation.fingerprint import Edits
from queuesplit.models.formulation.parts import active_rows
from queuesplit.models.formulation.plans import proportional_plan, read_plan
from queuesplit.models.formulation.refusals import the_objective
from queuesplit.models.formulation.values import holds, load_plan
from queuesplit.models.plan import Plan, evaluate
from queuesplit.solvers.nlp import local
from queuesplit.solvers.nlp.best_plan import BestPlan
from queuesplit.solvers.nlp.tiny_shares import without_tiny_shares
from queuesplit.solvers.runtime.budget import Budget
from queuesplit.solvers.runtime.settings import Settings

_TINY = 1e-8
_STARTS = 3


class BestChecked:
    """The best plan so far. The formula judges it; in an edited model, so do the model's own rows."""

    def __init__(self, model: Any, edits: Edits) -> None:
        self._model, self._edits, self._objective = model, edits, the_objective(model)
        self._variables = list(model.component_data_objects(pyo.Var))
        self._values = [variable.value for variable in self._variables]
        self.plan: Plan | None = None
        self.value = math.inf
        """The objective, negated if the model maximises."""
        self.origin = "pooling or proportional routing"

    def loses_to(self, value: float) -> bool:
        return self.value - value > _TINY * abs(value)

    def search(self, seconds: float, settings: Settings) -> None:
        """Look for a plan without SCIP: the user's start and the two plainest ones, and then a few starts of Ipopt."""
        problem, budget = self._edits.problem, Budget(seconds)
        if not self._edits:
            pooled = evaluate(problem, np.tile(np.eye(problem.queues)[0], (len(problem.types), 1)))
            for plan, origin in (
                (settings.start, "start"),
                (pooled, self.origin),
                (proportional_plan(problem), self.origin),
            ):
                if plan is not None and (plan := replace(plan, problem=problem)).feasible:
                    load_plan(self._model, plan)
                    self.offer(origin)
        with suppress(NotApplicable):  # SCIP takes rows that Ipopt does not.
            if not budget.expired:
                local.require(self._model, self._edits)
                starts = BestPlan(problem, self._model, lambda: budget.left)
                for _ in starts.improve([], _STARTS, Settings(seed=settings.seed, start=settings.start)):
                    pass
                self.take(starts)

    def take(self, solves: BestPlan) -> bool:
        """Whether these local solves have a plan. In a changed model they have checked it themselves."""
        if not solves.load():
            return False
        if not self._edits.changed:
            return self.offer(solves.solver.name)
        self._keep(read_plan(self._edits.by_block(self._model)[0][0]), solves.best.value, solves.solver.name)
        return True

    def offer(self, origin: str = "") -> bool:
        """Whether the values that the model holds give a feasible plan."""
        feasible = False
        for plan in self._tidied():
            if (not self._edits or holds(active_rows(self._model), self._variables)) and (
                self._edits.changed or plan.feasible
            ):
                with suppress(ArithmeticError, ValueError, TypeError):
                    value = self._objective.sense * float(self._objective()) if self._edits.changed else plan.value
                    self._keep(plan, value, origin)
                    feasible = True
        return feasible

    def repair(self, seconds: float) -> str:
        """Mend the model's values by a local solve that keeps its integers. Returns words for the solver's name."""
        budget = Budget(seconds)
        try:
            local.require(self._model, self._edits)
            solves = BestPlan(self._edits.problem, self._model, lambda: budget.left)
        except NotApplicable:
            return ""
        solver, (low, high) = solves.solver, solves.solver.bounds()
        held, integer = solver.program.held(), solver.program.integer
        low[integer] = high[integer] = held[integer]
        x = solver.variables_at(
            *(block.plan_at(held) for block in solver.blocks), own=held[solver.blocks[-1].all.stop :]
        )
        solves.descend(x, low, high, seconds, local.STAY)
        return f", with its plan mended by {solver.name}" if self.take(solves) else ""

    def load(self) -> None:
        """Leave the best plan in the model, or else the values that it came with."""
        for variable, value in zip(self._variables, self._values, strict=True):
            variable.set_value(value, skip_validation=True)

    def _keep(self, plan: Plan, value: float, origin: str) -> None:
        if self.loses_to(value):
            self.plan, self.value, self.origin = plan, value, origin
            self._values = [variable.value for variable in self._variables]

    def _tidied(self) -> Iterator[Plan]:
        """The plans that the model's values may stand for, each one loaded into the model. Of blocks, the first's."""
        blocks = self._edits.by_block(self._model)
        raw = [read_plan(block, edits.problem) for block, edits in blocks]
        if self._edits.changed:
            yield raw[0]
        for thorough in (False,) if self._edits.changed else (True, False):
            for (block, edits), plan in zip(blocks, raw, strict=True):
                if edits.queues_as_built:
                    plan = _rounded(plan, within_total=not edits.changed)
                    load_plan(block, without_tiny_shares(plan) if thorough else plan)
            yield read_plan(blocks[0][0], self._edits.problem)  # Variables that the user fixed have kept their values.


def _rounded(plan: Plan, *, within_total: bool) -> Plan:
    problem, capacities = plan.problem, plan.capacities
    routing = np.where(plan.routing > _TINY, plan.routing, 0.0)
    routing /= np.maximum(routing.sum(axis=1, keepdims=True), _TINY)
    if problem.free:
        over = max(1.0, capacities.sum() / problem.total_capacity) if within_total else 1.0
        capacities = np.where(capacities > _TINY * problem.total_capacity, capacities, 0.0) / over
    return Plan(problem, routing, capacities)
