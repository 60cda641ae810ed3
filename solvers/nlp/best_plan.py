"""The best plan so far of many local solves on one model, with its integers branched on."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import Any

from queuesplit.models.arrays import Floats
from queuesplit.models.formulation.edits import Edits
from queuesplit.models.plan import Plan
from queuesplit.solvers.nlp import branching, local
from queuesplit.solvers.nlp.model_solver import NEAR, NO_START, ModelSolver, Outcome, failures
from queuesplit.solvers.nlp.starts import start_barrier
from queuesplit.solvers.runtime.settings import Progress, Settings


class BestPlan:
    """Local solves on a model, edited or not. `left` gives the seconds that remain."""

    def __init__(self, model: Any, edits: Edits, left: Callable[[], float], settings: Settings | None = None) -> None:
        local.require(model, edits)
        self.solver = ModelSolver(model, edits, settings)
        self.best, self._left = NO_START, left
        self.starts: list[Outcome] = []

    @property
    def work(self) -> dict[str, int]:
        return {"starts": len(self.starts), "iterations": sum(start.iterations for start in self.starts)}

    @property
    def notes(self) -> tuple[str, ...]:
        return (*self.solver.notes, *failures(self.starts))

    def improve(self, plans: Sequence[Sequence[Plan]], starts: int, settings: Settings) -> Iterator[Outcome]:
        """Start from each list of plans, one plan per block, and then so often at random."""
        solver, total = self.solver, len(plans) + starts
        for done in range(total):
            if not self._left():
                return
            if (number := done - len(plans)) < 0:
                outcome = self.start_at(solver.variables_at(*plans[done]))
            else:
                barrier = start_barrier(number, len(solver.problem.types))
                outcome = self.start_at(solver.random_point(settings.seed, number), barrier)
            settings.report(Progress("starts", done + 1, total, solver.program.sign * self.best.value))
            yield outcome

    def start_at(self, x: Floats, barrier: float = NEAR) -> Outcome:
        outcome = self.descend(x, *self.solver.bounds(), self._left(), barrier)
        self.starts.append(replace(outcome, point=None))
        return outcome

    def load(self) -> bool:
        """Leave the best plan in the model, if there is one."""
        if self.best.plan is None or self.best.point is None:
            return False
        self.solver.program.load(self.best.point.x)
        return True

    def descend(self, start: Floats, low: Floats, high: Floats, seconds: float, barrier: float) -> Outcome:
        """One more local solve, given in the program's variables."""
        outcome = branching.descend(self.solver, start, low, high, seconds, barrier=barrier, cutoff=self.best.value)
        outcome = self.solver.admitted(outcome) if outcome.value < self.best.value else outcome
        if outcome.value < self.best.value or self.best.plan is None:
            self.best = outcome
        return outcome
