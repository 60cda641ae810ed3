"""From SCIP's solutions, whose rows hold only within its tolerance, to the best plan that really is feasible."""

import math
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import numpy as np
import pyomo.environ as pyo

from queuesplit.models.constraints.base import TOLERANCE
from queuesplit.models.errors import NotApplicable
from queuesplit.models.formulation.values import excess, load_plan, proportional_plan, read_plan
from queuesplit.models.plan import Plan, evaluate
from queuesplit.solvers.budget import Budget
from queuesplit.solvers.nlp import local
from queuesplit.solvers.nlp.best_plan import BestPlan
from queuesplit.solvers.nlp.tiny_shares import without_dust
from queuesplit.solvers.scip.model import LiftedModel
from queuesplit.solvers.settings import Settings

_DUST = 1e-8
_STARTS = 3


class BestChecked:
    """The best plan so far. The formula judges it; in an edited model, so do the model's own rows."""

    def __init__(self, lifted: LiftedModel) -> None:
        self._lifted, self._model, self._edits = lifted, lifted.source, lifted.edits
        self._sign = int(lifted.objective.sense)
        self._variables = list(self._model.component_data_objects(pyo.Var))
        self._values = [variable.value for variable in self._variables]
        self.plan: Plan | None = None
        self.value = self._sign * math.inf
        self.origin = ""
        """What found the plan of `search`."""

    def loses_to(self, value: float) -> bool:
        return self._sign * (self.value - value) > _DUST * abs(value)

    def search(self, seconds: float, seed: int) -> None:
        """Look for a plan without SCIP: the two plainest ones, and then a few starts of Ipopt."""
        problem, budget = self._lifted.problem, Budget(seconds)
        if not self._edits:
            pooled = evaluate(problem, np.tile(np.eye(problem.queues)[0], (len(problem.types), 1)))
            for plan in (pooled, proportional_plan(problem)):
                if plan.feasible:
                    load_plan(self._model, plan)
                    self._judge()
        before, self.origin = self.value, "a plain rule"
        if not (budget.expired or local.obstacle(problem, integers=True)):
            with suppress(NotApplicable):  # SCIP takes rows that Ipopt does not.
                starts = BestPlan(problem, self._model, lambda: budget.left)
                for outcome in starts.improve([], _STARTS, Settings(seed=seed)):
                    if outcome.plan is not None and outcome.point is not None:
                        starts.solver.program.load(outcome.point.x)
                        self._judge()
                self.origin = self.origin if self.value == before else starts.solver.name

    def offer(self, solution: Any) -> bool:
        """Whether this solution of the lifted model gives a feasible plan."""
        self._lifted.load(solution)
        return self._judge()

    def repair(self, seconds: float) -> str:
        """Mend the last solution by a local solve that keeps its integers. Returns words for the solver's name."""
        problem = self._lifted.problem
        if local.obstacle(problem, integers=True):
            return ""
        integers = [v for v in self._variables if v.is_integer() and not v.fixed and v.value is not None]
        for variable in integers:
            variable.fixed = True
        try:
            solver = local.LocalSolver(problem, self._model, edited=True)
            outcome = solver.solve(start=read_plan(self._model), seconds=seconds, barrier=local.STAY)
        except NotApplicable:
            return ""
        finally:
            for variable in integers:
                variable.fixed = False
        if outcome.plan is None or outcome.point is None:
            return ""
        solver.program.load(outcome.point.x)
        return f", with its plan mended by {solver.name}" if self._judge() else ""

    def load(self) -> None:
        """Leave the best plan in the model, or else the values that it came with."""
        for variable, value in zip(self._variables, self._values, strict=True):
            variable.set_value(value, skip_validation=True)

    def _judge(self) -> bool:
        feasible = False
        for plan in self._tidied():
            if self._edits and not self._rows_hold():
                continue
            if not (self._edits.changed or plan.feasible):
                continue
            feasible, value = True, float(self._lifted.objective()) if self._edits.changed else plan.value
            if self.loses_to(value):
                self.plan, self.value, self._values = plan, value, [variable.value for variable in self._variables]
        return feasible

    def _tidied(self) -> Iterator[Plan]:
        """The plans that the model's values may stand for, each one loaded into the model."""
        raw = read_plan(self._model)
        problem, total = raw.problem, raw.problem.total_capacity
        if self._edits.changed:
            yield raw
        routing = np.where(raw.routing > _DUST, raw.routing, 0.0)
        routing /= np.maximum(routing.sum(axis=1, keepdims=True), _DUST)
        capacities = raw.capacities
        if problem.free and not self._edits.changed:
            capacities = np.where(capacities > _DUST * total, capacities, 0.0) / max(1.0, capacities.sum() / total)
        plan = Plan(problem, routing, capacities)
        for tidy in (plan,) if self._edits.changed else (without_dust(plan), plan):
            load_plan(self._model, tidy)
            yield read_plan(self._model)  # Variables that the user fixed have kept their values.

    def _rows_hold(self) -> bool:
        for variable in self._variables:
            if (value := variable.value) is not None:
                room = TOLERANCE * abs(value)
                if (variable.has_lb() and value < variable.lb - room) or (
                    variable.has_ub() and value > variable.ub + room
                ):
                    return False
        rows = self._model.component_data_objects(pyo.Constraint, active=True)
        return all(excess(row) <= TOLERANCE for row in rows)
