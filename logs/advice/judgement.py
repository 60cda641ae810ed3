"""The rule that turns trials on unseen jobs into a verdict. docs/background/advice.md gives its reasons."""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from queuesplit.inputs.log import Log
from queuesplit.logs.advice.folds import Fold, overall_saving, roll
from queuesplit.logs.advice.planner import Planner
from queuesplit.logs.advice.trial import Holdout, hold_trial
from queuesplit.logs.replay.intervals import Interval
from queuesplit.logs.replay.policy import Policy
from queuesplit.logs.replay.runs import SamplePath
from queuesplit.solvers.runtime.budget import interrupted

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
    holdout = hold_trial(log, planner)
    folds = tuple(roll(log, planner, holdout))
    found = Judgement(holdout=holdout, folds=folds, saving=overall_saving(folds), finished=not interrupted())
    split, on_trial = holdout.candidate, holdout.replayed < holdout.pooled
    if not on_trial:
        split = next((fold.candidate for fold in reversed(folds) if fold.won and found.saving.value > 0), None)
    if split is None:
        return found
    run, objective = split.run(log, planner.seed), planner.shape.objective
    # Each trial began with empty queues. A backlog that spans several can still turn the result.
    wins_overall = run.mean(objective) < planner.pooled(log).mean(objective)
    if not on_trial:
        return replace(found, evidence="promising", split=split) if wins_overall else found
    if holdout.outcome == "passed" and not wins_overall:
        holdout = replace(holdout, outcome="lost_overall")
    headroom = _least_headroom(run, _HEADROOM.get(holdout.outcome, _HEADROOM["passed"]))
    by_half = holdout.outcome == "passed" and not found.saving.value <= 0
    by_folds = holdout.outcome == "unsure" and wins_overall and found.saving.low > 0
    evidence: Evidence = "confirmed" if found.finished and headroom.enough and (by_half or by_folds) else "promising"
    return replace(found, holdout=holdout, evidence=evidence, split=split, headroom=headroom)


def _least_headroom(run: SamplePath, needed: float) -> Headroom:
    spare, error = run.spare()
    used = np.flatnonzero(error)
    errors = spare[used] / error[used]
    return Headroom(int(used[errors.argmin()]), float(errors.min()), bool(errors.min() > needed))
