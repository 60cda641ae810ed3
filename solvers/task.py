"""What there is to solve, read once from a problem or a Pyomo model."""

from __future__ import annotations

import time
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

from queuesplit.models.problem import Problem
from queuesplit.solvers.relaxation import relaxed

if TYPE_CHECKING:
    from queuesplit.models.decomposition.reading import Reading
    from queuesplit.models.formulation.edits import Edits

# Branch and price does not finish the root of a model with more routing variables.
_MOST_ROUTES = 10_000


@dataclass(eq=False)
class Task:
    problem: Problem
    """All of the task, unless there are `edits`."""
    model: Any = None
    edits: Edits | None = None
    """What the model holds beyond the problem."""
    reading_seconds: float = 0.0

    @property
    def routes(self) -> int:
        """How many routing variables there are, in all blocks."""
        problems = [its.problem for _, its in self.edits.by_block(self.model)] if self.edits else [self.problem]
        return sum(len(problem.types) * problem.queues for problem in problems)

    @cached_property
    def relaxation(self) -> Problem | None:
        """A problem that the search takes, and whose optimum bounds the task's. It is `problem` if that is all."""
        return None if self.edits and self.edits.changed else relaxed(self.problem)

    @cached_property
    def reading(self) -> Reading | None:
        """The edited model as branch and price takes it, unless it is too large."""
        from queuesplit.models.decomposition.reading import decompose

        if not self.edits or self.routes > _MOST_ROUTES:
            return None
        began = time.perf_counter()
        reading = decompose(self.model)
        self.reading_seconds = time.perf_counter() - began
        return reading


def read(problem_or_model: Any, *, opaque_as_rows: bool = False) -> Task:
    """A problem is built as a model only if it has something that nothing but rows can say."""
    model = problem_or_model
    if isinstance(problem := problem_or_model, Problem):
        opaque = opaque_as_rows and problem.constraints and problem.restrictions.opaque
        if not (problem.extension or problem.servers or opaque):
            return Task(problem)
    # Pyomo takes a second to load.
    from queuesplit.models.formulation import build, edits, parts, refusals

    if isinstance(problem, Problem):
        if parts.size_obstacle(problem) and not (problem.extension or problem.servers):
            return Task(problem)
        model = build.build_model(problem)
    refusals.check_model(model)
    found = edits.edits_of(model)
    return Task(found.problem, model, found or None)
