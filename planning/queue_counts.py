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
from queuesplit.models.reporting.report import percent, value_name
from queuesplit.models.reporting.text import Report, Table, counted, figure
from queuesplit.models.solution import Solution, finite
from queuesplit.planning.repeated_solves import study_settings, without_plan
from queuesplit.solvers.methods import run
from queuesplit.solvers.runtime.budget import interruptible
from queuesplit.solvers.runtime.settings import Progress
from queuesplit.solvers.simulation.verdict import with_verdict


@dataclass(frozen=True, eq=False, repr=False)
class QueueGains(Report):
    """One solution per number of queues, the fewest first."""

    solutions: tuple[Solution, ...]
    gap: float

    @property
    def best(self) -> Solution:
        """The solution with the fewest queues that more queues do not beat."""
        least = min(found.minimised[0] for found in self.solutions)
        return next(found for found in self.solutions if found.minimised[0] <= least + self.gap * abs(least))

    @property
    def value_name(self) -> str:
        return value_name(*(found for found in self.solutions if found.plan), self.best)

    def rows(self) -> list[dict[str, Any]]:
        """The table as plain values. Each gain is a fraction: over the row before, and over one pooled queue."""
        before = [math.inf, *(found.minimised[0] for found in self.solutions)]
        first = self.solutions[0]
        pooled = first.problem.pooled_value
        if first.problem.extension and first.problem.queues == 1:
            pooled = first.minimised[0]
        return [
            {
                "queues": found.problem.queues,
                "used": None if found.plan is None else int(found.plan.used.sum()),
                "value": finite(found.value),
                "gain": _gain(found.minimised[0], previous),
                "gain_over_pooling": _gain(found.minimised[0], pooled),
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
                without_plan(found) if found.plan is None else figure(found.value, 7),
                share(row["gain"]),
                share(row["gain_over_pooling"]),
                found.status + (f", gap {percent(found.gap)}" if found.plan and found.status != "optimal" else ""),
            ]
            for row, found in zip(self.rows(), self.solutions, strict=True)
        ]
        header = ["at most", "used", self.value_name, "gain", "gain over pooling", "status"]
        simulated = [self.best.simulated.headline] if self.best.simulated else []
        return [*simulated, self._lead(), Table(header, rows, ">>>>><")]

    def __repr__(self) -> str:
        return f"<QueueGains: up to {counted(self.solutions[-1].problem.queues, 'queue')}>"

    def _lead(self) -> str:
        best, last = self.best, self.solutions[-1]
        if best.plan is None:
            return f"No plan was found with up to {counted(last.problem.queues, 'queue')}."
        lead = "By the formula, the best plan" if best.problem.servers else "The best plan"
        lead += f" has {counted(best.problem.queues, 'queue')}: {self.value_name} {figure(best.value)}."
        if best is last:
            return lead
        # Under an extension a further queue may be a burden, so the last solve does not speak for the others.
        later = self.solutions[self.solutions.index(best) + 1 :] if last.problem.extension else [last]
        proof = "proved" if all(found.status in ("optimal", "infeasible") for found in later) else "not proved"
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

    Numbers of queues that the constraints or the extension rule out, as by naming a later queue, are left out.
    Ctrl-C keeps the rows that are finished.
    """
    if not isinstance(problem, Problem) or not problem.free:
        raise InputError("Gains need a Problem with free capacities. Give queues, not capacities.")
    settings = study_settings("queue_gains", problem, gap, time_limit, starts, seed, progress)
    solutions: list[Solution] = []
    for smaller in _with_fewer_queues(problem):
        found = run("auto", smaller, settings)
        solutions.append(_no_worse(found, solutions[-1], gap) if solutions else found)
        if found.stopped_by == "interrupt":
            break
    best = QueueGains(tuple(solutions), gap).best
    return QueueGains(tuple(with_verdict(found, seed) if found is best else found for found in solutions), gap)


def _gain(value: float, rival: float) -> float | None:
    if not (math.isfinite(value) and math.isfinite(rival) and rival):
        return None
    return 0.0 if math.isclose(value, rival, rel_tol=1e-9) else (rival - value) / abs(rival)


def _with_fewer_queues(problem: Problem) -> Iterator[Problem]:
    for count in range(1, problem.queues):
        try:
            smaller = problem.replace(queues=problem.queue_names[:count])
            if smaller.extension:
                from queuesplit.models.formulation.build import build_model

                build_model(smaller)
        except InputError:
            continue
        yield smaller
    yield problem


def _no_worse(found: Solution, fewer: Solution, gap: float) -> Solution:
    """A plan for fewer queues is one for more, too, and may beat what a solve without a proof has found."""
    if fewer.plan is None or found.problem.extension or fewer.value >= found.value:
        return found
    extra = found.problem.queues - fewer.problem.queues
    plan = Plan(
        found.problem, np.pad(fewer.plan.routing, ((0, 0), (0, extra))), np.pad(fewer.plan.capacities, (0, extra))
    )
    if not plan.feasible:
        return found
    stopped = found.status == "limit"
    fields: dict[str, Any] = {"method": found.method, "solver": found.solver}
    kept = Solution.conclude(found.problem, plan, gap=gap, lower_bound=found.lower_bound, stopped=stopped, **fields)
    return replace(found, plan=plan, value=kept.value, status=kept.status, lower_bound=kept.lower_bound)
