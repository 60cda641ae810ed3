"""What "auto" does with an edited model, or with constraints that only a model can hold."""

import math
from dataclasses import replace
from typing import Any

import pyomo.environ as pyo

from queuesplit.models.errors import InputError, NotApplicable
from queuesplit.models.formulation.build import build_model
from queuesplit.models.formulation.fingerprint import Edits
from queuesplit.models.formulation.parts import active_rows, foreign_components, size_obstacle
from queuesplit.models.formulation.refusals import the_objective
from queuesplit.models.formulation.values import fit_helpers, holds, load_plan
from queuesplit.models.plan import Plan
from queuesplit.models.problem import Problem
from queuesplit.models.solution import Solution
from queuesplit.solvers.auto import exact, general
from queuesplit.solvers.auto.stages import Stages
from queuesplit.solvers.branch_and_price import extended
from queuesplit.solvers.branch_and_price.extension import LinearPart
from queuesplit.solvers.nlp.edited_solution import edited_solution
from queuesplit.solvers.relaxation import implied_constraints, relaxed
from queuesplit.solvers.runtime.settings import Settings

# What branch and price gets where its bound may never close: this share of the time, up to so many seconds.
_SHARE, _SECONDS = 0.3, 3.0


def solve_opaque(problem: Problem, settings: Settings) -> Solution:
    if not (reason := size_obstacle(problem)):
        return solve_model(build_model(problem), settings, Edits(problem))
    stages = Stages(problem, settings)
    exact.run_short_search(stages, relaxed(problem), lambda plan: False)
    found = stages.result()
    return found if stages.settled else replace(found, reason=f"No plan was looked for: {reason}")


def solve_model(model: Any, settings: Settings, edits: Edits) -> Solution:
    """The model holds the best plan afterwards."""
    stages = _ModelStages(model, edits, settings)
    if not edits.changed:
        stages.run_relaxation()
    if not stages.over:
        linear = LinearPart(model, edits)
        stages.reason = linear.outside and f"Not proved optimal: {linear.outside}."
        if linear.bounds and (not linear.outside or linear.adds_rows or edits.changed or not stages.runs):
            stages.run_branch_and_price(linear)
        if not stages.over and (linear.outside or not stages.best):
            stages.run_general()
    return stages.result()


def run_ipopt(stages: Stages, model: Any, edits: Edits, seconds: float) -> Solution:
    """Ipopt's starts, for a plan. `model` is None for the problem's own."""
    try:
        model = build_model(edits.problem) if model is None else model
        run = general.solve_locally(model, stages.next(most=seconds), edits, stages.bound)[0]
    except NotApplicable:
        return Solution.conclude(edits.problem, None, gap=0, method="auto", solver="none")
    stages.add(run)
    return run


class _ModelStages(Stages):
    def __init__(self, model: Any, edits: Edits, settings: Settings) -> None:
        super().__init__(edits.problem, settings, int(the_objective(model).sense))
        self._model, self._edits = model, edits
        self._variables = list(model.component_data_objects(pyo.Var))
        self._remember()

    def offer(self, run: Solution) -> bool:
        if better := super().offer(run):
            self._remember()
        return better

    def result(self) -> Solution:
        self._restore()
        return super().result()

    def run_relaxation(self) -> None:
        """The optimum under the built-in constraints that the model implies is a bound, and may meet the others."""
        try:
            implied = self.problem.replace(
                constraints=[*self.problem.constraints, *implied_constraints(self._model, self.problem)]
            )
        except InputError:
            reason = "The constraints leave a type without a queue, or a queue without a possible capacity."
            fields: dict[str, Any] = {"lower_bound": math.inf, "reason": reason, "method": "auto", "solver": "none"}
            self.add(Solution.conclude(self.problem, None, gap=0, **fields))
            return
        exact.run_relaxation(self, implied, self._admit)

    def run_branch_and_price(self, linear: LinearPart) -> None:
        settings = self.next(_SHARE, _SECONDS) if linear.outside else self.next()
        run = extended.solve_linear_part(linear, settings, None if linear.outside else self._assist)
        self.add(run, relaxed=linear.relaxes)
        if linear.relaxes and run.plan:
            self._admit(run.plan)

    def run_general(self) -> None:
        self._restore()
        try:
            self.add(run := general.solve(self._model, self.next(), self._edits, self.bound))
        except NotApplicable as refusal:
            if self.best is None:
                raise
            self.reason += f" {refusal}"
        else:
            self.reason = f"{self.reason} {run.reason}".strip()

    def _assist(self, seconds: float) -> Solution:
        return run_ipopt(self, self._model, self._edits, seconds / 4)

    def _admit(self, plan: Plan) -> bool:
        model, rows = self._model, list(active_rows(self._model))
        if not math.isfinite(plan.value) or foreign_components(model):
            return False
        load_plan(model, plan)
        fit_helpers(model, rows)
        if not holds(rows, self._variables):
            return False
        return self.offer(edited_solution(Solution, model, self._edits, True, 0, method="auto", solver=""))

    def _remember(self) -> None:
        self._values = [variable.value for variable in self._variables]

    def _restore(self) -> None:
        for variable, value in zip(self._variables, self._values, strict=True):
            variable.set_value(value, skip_validation=True)
