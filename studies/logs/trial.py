"""The test behind a verdict: choose one split on the earlier half of a log, and judge it on the later half.

`choose` is handed the earlier half alone, so nothing of the later half can reach the types, the plan or the tuning.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np

from queuesplit.inputs.groups import Totals, part
from queuesplit.inputs.log import Log
from queuesplit.models.problem import Problem
from queuesplit.models.solution import Solution, finite
from queuesplit.solvers.settings import Progress
from queuesplit.studies.logs.group_choice import GroupChoice
from queuesplit.studies.logs.intervals import Interval, saving
from queuesplit.studies.logs.policy import Policy
from queuesplit.studies.logs.runs import SamplePath
from queuesplit.studies.logs.shapes import posed
from queuesplit.studies.logs.tuning import tune

LEAST_JOBS = 100
"""In each half."""

# The model has no plan for a half that overloads the capacity, so it plans for this load at most.
_HIGHEST_LOAD = 0.98

Outcome = Literal[
    "passed", "too_short", "no_candidate", "overloaded", "queue_overloaded", "lost", "unsure", "lost_overall"
]


@dataclass(frozen=True, kw_only=True)
class Planner:
    """Everything that turns a log into a plan."""

    shape: Problem
    choice: GroupChoice
    solve: Callable[[Problem], Solution]
    seed: int
    report: Callable[[Progress], None]


@dataclass(frozen=True, kw_only=True)
class Holdout:
    """The means are those of the later half, replayed from empty queues; NaN where there was no such plan."""

    outcome: Outcome
    earlier_jobs: int
    later_jobs: int
    start: float
    """When the later half begins."""
    load: float = math.nan
    """The later half's work over the capacity."""
    pooled: float = math.nan
    model: float = math.nan
    """Under the model's optimum for the earlier half."""
    candidate: Policy | None = None
    """The split that was chosen on the earlier half."""
    tuned: bool = False
    """Whether that came from tuning on the replay, or is the model's optimum as it stands."""
    replayed: float = math.nan
    """Under the candidate."""
    saving: Interval | None = None
    blocks: int = 0

    def to_dict(self) -> dict[str, Any]:
        return {
            **{
                key: getattr(self, key) for key in ("outcome", "earlier_jobs", "later_jobs", "start", "tuned", "blocks")
            },
            **{key: finite(getattr(self, key)) for key in ("load", "pooled", "model")},
            "candidate": finite(self.replayed),
            "plan": self.candidate and self.candidate.to_dict(),
            "saving": self.saving and self.saving.to_dict(),
        }


def hold_trial(log: Log, planner: Planner) -> Holdout:
    # Jobs that arrive together stay in one half.
    middle = int(np.searchsorted(log.arrival, log.arrival[len(log) // 2]))
    start = float(log.arrival[middle])
    trial = Holdout(outcome="too_short", earlier_jobs=middle, later_jobs=len(log) - middle, start=start)
    if middle < LEAST_JOBS or log.arrival[middle - 1] == log.arrival[0] or start == log.arrival[-1]:
        return trial
    model, candidate = choose(part(log, slice(middle)), planner)
    planner.report(Progress("judging on the later half"))
    return _judge(trial, part(log, slice(middle, None)), model, candidate, planner)


def choose(log: Log, planner: Planner) -> tuple[Policy | None, Policy | None]:
    """The model's plan for this log, and the split to put on trial, if one beats pooling here.

    Tuning fits noise too, so the model's plan stands unless it loses to pooling or the tuned plan clearly beats it.
    """
    shape, seed, objective = planner.shape, planner.seed, planner.shape.objective
    work = min(float(log.work.sum()) / log.span, _HIGHEST_LOAD * shape.total_capacity)
    shape = posed(shape, Totals.of(log.work, np.zeros(len(log), dtype=np.int32), 1), work)
    grouping = planner.choice.make(log, shape, seed, planner.report)[0]
    codes = grouping.codes(log)
    totals = Totals.of(log.work, codes, len(grouping))
    problem = posed(shape, totals, work)
    planner.report(Progress("solving for the earlier half"))
    plan = planner.solve(problem).plan
    planner.report(Progress("tuning on the earlier half"))
    tuned_plan = tune(log, codes, totals, problem, plan) if min(len(grouping), shape.queues) > 1 else None
    model, tuned = (Policy.of(each, grouping, log).condensed(log) if each else None for each in (plan, tuned_plan))

    pooled = SamplePath.pooled(log, shape.total_capacity).mean(objective)
    splits = ((policy, policy.run(log, seed)) for policy in (model, tuned) if policy and policy.used > 1)
    winners = [(policy, run) for policy, run in splits if run.mean(objective) < pooled]
    if len(winners) == 2 and saving(winners[0][1], winners[1][1], objective)[0].low > 0:
        return model, tuned
    return model, winners[0][0] if winners else None


def _judge(trial: Holdout, later: Log, model: Policy | None, candidate: Policy | None, planner: Planner) -> Holdout:
    objective = planner.shape.objective
    pooled = SamplePath.pooled(later, planner.shape.total_capacity)
    trial = replace(
        trial,
        outcome="no_candidate",
        load=float(pooled.utilization[0]),
        pooled=pooled.mean(objective),
        model=model.run(later, planner.seed).mean(objective) if model else math.nan,
    )
    if candidate is None:
        return trial
    run = candidate.run(later, planner.seed)
    saved, blocks = saving(pooled, run, objective)
    return replace(
        trial,
        outcome=_outcome(trial.load, float(run.utilization.max()), saved),
        candidate=candidate,
        tuned=candidate is not model,
        replayed=run.mean(objective),
        saving=saved,
        blocks=blocks,
    )


def _outcome(load: float, utilization: float, saved: Interval) -> Outcome:
    """A queue that falls ever further behind can look good in a short replay, so it never passes."""
    if load >= 1:
        return "overloaded"
    if not saved.value > 0:
        return "lost"
    if utilization >= 1:
        return "queue_overloaded"
    return "passed" if saved.low > 0 else "unsure"
