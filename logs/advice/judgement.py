"""The rule that turns trials on unseen jobs into a verdict. docs/background/advice.md gives its reasons."""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from queuesplit.inputs.log import Log
from queuesplit.logs.advice.folds import Fold, overall_saving, roll
from queuesplit.logs.advice.planner import Planner
from queuesplit.logs.advice.trial import Holdout, hold_trial
from queuesplit.logs.replay.policy import Policy
from queuesplit.solvers.runtime.budget import interrupted
from queuesplit.solvers.simulation.intervals import Interval
from queuesplit.solvers.simulation.runs import SamplePath

Evidence = Literal["confirmed", "promising", "none"]


# The headroom that a split needs if the later half confirms it, and if only the folds together do.
_HEADROOM = {"passed": 1.0, "unsure": 2.0}


@dataclass(frozen=True)
class Headroom:
    """A queue's spare capacity over the whole log, in standard errors of its work.

    A queue of few large jobs may just have been lucky, in every trial alike.
    """

    queue: int
    errors: float
    enough: bool


@dataclass(frozen=True, eq=False, kw_only=True)
class Judgement:
    holdout: Holdout
    folds: tuple[Fold, ...]
    saving: Interval
    """Of all folds together."""
    evidence: Evidence = "none"
    split: Policy | None = None
    """The split that is confirmed or promising."""
    headroom: Headroom | None = None
    """Of the queue that has least."""
    finished: bool = True
    """False after Ctrl-C."""


def judge(log: Log, planner: Planner) -> Judgement:
    pooled, objective = planner.pooled(log).run(log, planner.seed), planner.shape.objective
    holdout = hold_trial(pooled, planner)
    folds = tuple(roll(pooled, planner, holdout))
    saving = overall_saving([fold.sums for fold in folds])
    found = Judgement(holdout=holdout, folds=folds, saving=saving, finished=not interrupted())
    if holdout.candidate and holdout.saving and holdout.replayed < holdout.pooled:
        needed = _HEADROOM.get(holdout.outcome, _HEADROOM["passed"])
        headroom = _least_headroom(holdout.candidate.run(log, planner.seed), needed)
        stable = holdout.outcome in ("passed", "unsure") and headroom.enough
        evidence: Evidence = (
            "confirmed" if found.finished and stable and confirms(holdout.saving, saving) else "promising"
        )
        return replace(found, evidence=evidence, split=holdout.candidate, headroom=headroom)
    split = next((fold.candidate for fold in reversed(folds) if fold.won and saving.value > 0), None)
    if split and split.run(log, planner.seed).mean(objective) < pooled.mean(objective):
        return replace(found, evidence="promising", split=split)
    return found


def confirms(later_half: Interval, folds: Interval) -> bool:
    """Whether one of the two savings is more than chance, and the other does not contradict it."""
    return (later_half.low > 0 and not folds.value <= 0) or (folds.low > 0 and later_half.value > 0)


def _least_headroom(run: SamplePath, needed: float) -> Headroom:
    spare, error = run.spare()
    used = np.flatnonzero(error)
    errors = spare[used] / error[used]
    return Headroom(int(used[errors.argmin()]), float(errors.min()), bool(errors.min() > needed))
