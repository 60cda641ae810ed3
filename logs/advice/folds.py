"""Rolling trials: each part of a log judges a split that was chosen on the jobs before it."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np

from queuesplit.inputs.groups import part
from queuesplit.logs.advice.planner import Planner
from queuesplit.logs.advice.trial import LEAST_JOBS, Holdout, boundary
from queuesplit.logs.replay.policy import Policy
from queuesplit.models.arrays import Floats
from queuesplit.models.solution import finite
from queuesplit.solvers.runtime.budget import interrupted
from queuesplit.solvers.runtime.settings import Progress
from queuesplit.solvers.simulation.intervals import Interval, block_sums, saving_of
from queuesplit.solvers.simulation.runs import SamplePath

_PARTS, BLOCKS = 6, 6
# More jobs than these hardly change a plan, and take long.
_WINDOW = 250_000


@dataclass(frozen=True, eq=False, kw_only=True)
class Fold:
    """The means are those of the fold's own jobs, in a replay of the whole log."""

    earlier_jobs: int
    """How many jobs the split was chosen on."""
    later_jobs: int
    start: float
    end: float
    load: float
    pooled: float
    candidate: Policy | None
    """None if no split beat pooling on the earlier jobs."""
    replayed: float
    """Under the candidate; NaN without one."""
    sums: Floats
    """Per block, the total time when pooled and under the candidate, or pooled again without one."""

    @property
    def won(self) -> bool:
        return self.replayed < self.pooled

    def to_dict(self) -> dict[str, Any]:
        return {
            **{key: getattr(self, key) for key in ("earlier_jobs", "later_jobs", "start", "end", "load", "pooled")},
            "candidate": finite(self.replayed),
            "saving": self.candidate and saving_of(self.sums).to_dict(),
            "plan": self.candidate and self.candidate.to_dict(),
        }


def roll(pooled: SamplePath, planner: Planner, holdout: Holdout) -> Iterator[Fold]:
    """The folds in order of time, as far as they are finished at Ctrl-C. The middle one has the holdout's split."""
    log = pooled.log
    cuts = sorted({boundary(log, i * len(log) // _PARTS) for i in range(1, _PARTS)} | {len(log)})
    for done, (start, end) in enumerate(pairwise(cuts) if holdout.outcome != "too_short" else ()):
        planner.report(Progress("rolling trials", done, len(cuts) - 1))
        earlier, later = before(start), slice(start, end)
        if interrupted() or start < LEAST_JOBS or not all(np.ptp(log.arrival[jobs]) for jobs in (earlier, later)):
            continue
        is_middle = start == holdout.earlier_jobs
        candidate = holdout.candidate if is_middle else planner.propose(part(log, earlier)).candidate
        if not interrupted():
            yield _judge(pooled, later, start if is_middle else start - earlier.start, candidate, planner)


def before(job: int) -> slice:
    """The jobs from which a plan is made for a fold that starts with this one."""
    return slice(max(0, job - _WINDOW), job)


def overall_saving(sums: Sequence[Floats]) -> Interval:
    """The share of the pooled time that is saved in all folds together."""
    return saving_of(np.hstack(sums)) if sums else Interval(math.nan, -math.inf, 1.0)


def _judge(whole: SamplePath, jobs: slice, earlier_jobs: int, candidate: Policy | None, planner: Planner) -> Fold:
    log, pooled, objective = whole.log, whole.part(jobs), planner.shape.objective
    run = candidate.run(log, planner.seed).part(jobs) if candidate else pooled
    return Fold(
        earlier_jobs=earlier_jobs,
        later_jobs=len(pooled.log),
        start=float(log.arrival[jobs][0]),
        end=float(log.arrival[jobs][-1]),
        load=float(pooled.utilization[0]),
        pooled=pooled.mean(objective),
        candidate=candidate,
        replayed=run.mean(objective) if candidate else math.nan,
        sums=block_sums(pooled, run, objective, BLOCKS),
    )
