"""The trial of the plan that may be recommended: it is chosen on a log's earlier half, and judged on the later."""

import math
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np

from queuesplit.inputs.groups import part
from queuesplit.inputs.log import Log
from queuesplit.logs.advice.planner import Planner, Proposal
from queuesplit.logs.replay.policy import Policy
from queuesplit.models.solution import finite
from queuesplit.solvers.runtime.budget import interrupted
from queuesplit.solvers.runtime.settings import Progress
from queuesplit.solvers.simulation.intervals import Interval, saving
from queuesplit.solvers.simulation.runs import SamplePath

LEAST_JOBS = 100
"""In each half."""

Outcome = Literal[
    "passed", "too_short", "no_candidate", "overloaded", "queue_overloaded", "lost", "unsure", "interrupted"
]


@dataclass(frozen=True, kw_only=True)
class Holdout:
    """The means are those of the later half, in a replay of the whole log; NaN where there was no such plan."""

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
    utilization: tuple[float, ...] = ()
    """The load of each of the candidate's queues."""
    priority: float = math.nan
    """In one queue with priorities."""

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


def boundary(log: Log, job: int) -> int:
    """The first job that arrives with this one, for such jobs stay in one part."""
    return int(np.searchsorted(log.arrival, log.arrival[job]))


def halves(log: Log) -> tuple[slice, slice] | None:
    """The earlier and the later jobs; None if either are too few, or all arrive at once."""
    middle, arrival = boundary(log, len(log) // 2), log.arrival
    if middle < LEAST_JOBS or arrival[middle - 1] == arrival[0] or arrival[middle] == arrival[-1]:
        return None
    return slice(middle), slice(middle, None)


def hold_trial(pooled: SamplePath, planner: Planner) -> Holdout:
    """`pooled` is the whole log in one queue."""
    log = pooled.log
    middle = boundary(log, len(log) // 2)
    start = float(log.arrival[middle])
    trial = Holdout(outcome="too_short", earlier_jobs=middle, later_jobs=len(log) - middle, start=start)
    if halves(log) is None:
        return trial
    proposal = None if interrupted() else planner.propose(part(log, slice(middle)))
    if proposal is None or interrupted():
        return replace(trial, outcome="interrupted")
    planner.report(Progress("judging on the later half"))
    return _judge(trial, pooled, proposal, planner)


def _judge(trial: Holdout, whole: SamplePath, proposal: Proposal, planner: Planner) -> Holdout:
    (model, candidate), objective, later = proposal, planner.shape.objective, slice(trial.earlier_jobs, None)
    pooled = whole.part(later)
    trial = replace(
        trial,
        outcome="no_candidate",
        load=float(pooled.utilization[0]),
        pooled=pooled.mean(objective),
        model=model.run(whole.log, planner.seed).part(later).mean(objective) if model else math.nan,
    )
    if candidate is None:
        return trial
    run = candidate.run(whole.log, planner.seed).part(later)
    saved, blocks = saving(pooled, run, objective)
    return replace(
        trial,
        outcome=_outcome(trial.load, float(run.utilization.max()), saved),
        candidate=candidate,
        tuned=candidate is not model,
        replayed=run.mean(objective),
        saving=saved,
        blocks=blocks,
        utilization=tuple(run.utilization.tolist()),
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
