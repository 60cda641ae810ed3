"""What each further queue gains: the same problem with at most 1, 2, … queues."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from queuesplit.models.errors import InputError
from queuesplit.models.limits import FORMAT
from queuesplit.models.plan import Plan
from queuesplit.models.problem import Problem
from queuesplit.models.reporting.report import objective_name, percent
from queuesplit.models.reporting.text import Report, Table, counted, figure
from queuesplit.models.solution import Solution, finite
from queuesplit.solvers.methods import solve
from queuesplit.solvers.runtime.budget import interruptible
from queuesplit.solvers.runtime.settings import Progress


@dataclass(frozen=True, eq=False, repr=False)
class QueueGains(Report):
    """One solution per number of queues, the fewest first."""

    solutions: tuple[Solution, ...]
    gap: float

    @property
    def best(self) -> Solution:
        """The solution with the fewest queues that more queues do not beat."""
        least = min(found.value for found in self.solutions)
        return next(found for found in self.solutions if found.value <= least * (1 + self.gap))

    def rows(self) -> list[dict[str, Any]]:
        """The table as plain values. Each gain is a fraction: over the row before, and over one pooled queue."""
        before = [math.inf, *(found.value for found in self.solutions)]
        return [
            {
                "queues": found.problem.queues,
                "used": None if found.plan is None else int(found.plan.used.sum()),
                "value": finite(found.value),
                "gain": self._gain(found.value, previous),
                "gain_over_pooling": self._gain(found.value, found.pooled_value),
                "lower_bound": finite(found.lower_bound),
                "status": found.status,
            }
            for found, previous in zip(self.solutions, before, strict=False)
        ]

    def to_dict(self) -> dict[str, Any]:
        return {"format": FORMAT, "gains": self.rows(), "solutions": [found.to_dict() for found in self.solutions]}

    def parts(self) -> Sequence[str | Table]:
        def share(fraction: float | None) -> str:
            return "-" if fraction is None else percent(fraction)

        rows = [
            [
                str(row["queues"]),
                str(row["used"] or "-"),
                "no plan" if found.plan is None else figure(found.value, 7),
                share(row["gain"]),
                share(row["gain_over_pooling"]),
                found.status if found.status == "optimal" else f"{found.status}, gap {percent(found.gap)}",
            ]
            for row, found in zip(self.rows(), self.solutions, strict=True)
        ]
        header = ["at most", "used", objective_name(self.best.problem), "gain", "gain over pooling", "status"]
        return [self._lead(), Table(header, rows, ">>>>><")]

    def __repr__(self) -> str:
        return f"<QueueGains: up to {counted(self.solutions[-1].problem.queues, 'queue')}>"

    def _gain(self, value: float, rival: float) -> float | None:
        if math.isinf(value) or math.isinf(rival):
            return None
        return 0.0 if math.isclose(value, rival, rel_tol=1e-9) else 1 - value / rival

    def _lead(self) -> str:
        best, last = self.best, self.solutions[-1]
        if best.plan is None:
            return f"No plan was found with up to {counted(last.problem.queues, 'queue')}."
        lead = f"The best plan has {counted(best.problem.queues, 'queue')}: "
        lead += f"{objective_name(best.problem)} {figure(best.value)}."
        if best is last:
            return lead
        proof = "proved" if last.status == "optimal" else "not proved"
        return f"{lead} More queues, up to {last.problem.queues}, gain nothing ({proof})."


@interruptible()
def queue_gains(
    problem: Problem,
    gap: float = 1e-6,
    time_limit: float | None = 60,
    starts: int = 20,
    seed: int = 0,
    *,
    progress: Callable[[Progress], None] | None = None,
) -> QueueGains:
    """Solve with at most 1, 2, … `problem.queues` queues. Each solve gets the whole `time_limit`.

    Numbers of queues that the side constraints rule out, as by naming a later queue, are left out.
    Ctrl-C keeps the rows that are finished.
    """
    if not isinstance(problem, Problem) or not problem.free:
        raise InputError("Gains need a Problem with free capacities. Give queues, not capacities.")
    solutions: list[Solution] = []
    for smaller in _with_fewer_queues(problem):
        found = solve(smaller, gap=gap, time_limit=time_limit, starts=starts, seed=seed, progress=progress)
        solutions.append(_no_worse(found, solutions[-1], gap) if solutions else found)
        if found.stopped_by == "interrupt":
            break
    return QueueGains(tuple(solutions), gap)


def _with_fewer_queues(problem: Problem) -> Iterator[Problem]:
    for count in range(1, problem.queues):
        try:
            smaller = problem.replace(queues=problem.queue_names[:count])
        except InputError:
            continue
        yield smaller
    yield problem


def _no_worse(found: Solution, fewer: Solution, gap: float) -> Solution:
    """A plan for fewer queues is one for more, too, and may beat what a solve without a proof has found."""
    if fewer.plan is None or fewer.value >= found.value:
        return found
    extra = found.problem.queues - fewer.problem.queues
    plan = Plan(
        found.problem, np.pad(fewer.plan.routing, ((0, 0), (0, extra))), np.pad(fewer.plan.capacities, (0, extra))
    )
    if not plan.feasible:
        return found
    stopped = found.status == "limit"
    fields = {"method": found.method, "solver": found.solver}
    kept = Solution.conclude(found.problem, plan, gap=gap, lower_bound=found.lower_bound, stopped=stopped, **fields)
    return replace(found, plan=plan, value=kept.value, status=kept.status, lower_bound=kept.lower_bound)
