"""The best plan so far of many local solves on one model, with its integers branched on."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pyomo.environ as pyo

from queuesplit.models.arrays import Floats
from queuesplit.models.formulation.build import build_model
from queuesplit.models.plan import Plan
from queuesplit.models.problem import Problem
from queuesplit.solvers.nlp import branching
from queuesplit.solvers.nlp.local import NEAR, NO_START, LocalSolver, Outcome, failures
from queuesplit.solvers.nlp.starts import start_barrier
from queuesplit.solvers.runtime.budget import Budget
from queuesplit.solvers.runtime.settings import Progress, Settings


class BestPlan:
    """Local solves on a problem's model, or on the user's edit of it. `left` gives the seconds that remain."""

    def __init__(
        self, problem: Problem, model: Any, left: Callable[[], float], settings: Settings | None = None
    ) -> None:
        budget = Budget(math.inf)
        built = build_model(problem) if model is None else model
        relax = any(variable.is_integer() for variable in built.component_data_objects(pyo.Var))
        self.solver = LocalSolver(problem, built, edited=model is not None, relax=relax, settings=settings)
        self.best = NO_START
        self.starts: list[Outcome] = []
        self.seconds, self._left = budget.seconds, left

    @property
    def work(self) -> dict[str, int]:
        return {"starts": len(self.starts), "iterations": sum(start.iterations for start in self.starts)}

    @property
    def notes(self) -> tuple[str, ...]:
        return (*self.solver.notes, *failures(self.starts))

    def improve(self, plans: Sequence[Plan | Sequence[Plan]], starts: int, settings: Settings) -> Iterator[Outcome]:
        """Start from each of the plans and then so many times at random, until the time is up.

        The user's start comes first of all. A model with blocks takes a plan for each.
        """
        plans = [settings.start, *plans] if settings.start and not self.starts else plans
        total = len(plans) + starts
        for done in range(total):
            if not self._left():
                return
            if (number := done - len(plans)) < 0:
                chosen = plans[done]
                x, barrier = self.solver.variables_at(*([chosen] if isinstance(chosen, Plan) else chosen)), NEAR
            else:
                x = self.solver.random_point(settings.seed, number)
                barrier = start_barrier(number, len(self.solver.problem.types))
            outcome = self.descend(x, *self.solver.bounds(), self._left(), barrier)
            self.starts.append(replace(outcome, point=None))
            yield outcome
            settings.report(Progress("starts", done + 1, total, self.solver.program.sign * self.best.value))

    def load(self) -> bool:
        """Leave the best plan in the model, if there is one."""
        if self.best.plan is None or self.best.point is None:
            return False
        self.solver.program.load(self.best.point.x)
        return True

    def complete(self, plan: Plan) -> bool:
        """Whether the model admits exactly this plan, for some values of the variables that the user added."""
        solver, (low, high) = self.solver, self.solver.bounds()
        x, held = solver.variables_at(plan), slice(solver.capacities.stop)
        nearest = np.clip(x[held], low[held], high[held])
        if (np.abs(nearest - x[held]) > 1e-12 * solver.program.sizes[held]).any():
            return False
        low[held] = high[held] = nearest
        return self.descend(x, low, high, max(self._left(), 1.0), NEAR).plan is not None

    def descend(self, start: Floats, low: Floats, high: Floats, seconds: float, barrier: float) -> Outcome:
        """One more local solve, given in the program's variables."""
        outcome = branching.descend(self.solver, start, low, high, seconds, barrier=barrier, cutoff=self.best.value)
        self.seconds += outcome.seconds
        if outcome.value < self.best.value or self.best.plan is None:
            self.best = outcome
        return outcome
