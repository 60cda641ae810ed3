"""What `advise` found, before it is put into words."""

from dataclasses import dataclass
from typing import Literal

from queuesplit.logs.advice.folds import Fold
from queuesplit.logs.advice.judgement import Evidence, Judgement
from queuesplit.logs.advice.priorities import Priority
from queuesplit.logs.advice.trial import Holdout
from queuesplit.logs.fit.fitting import Fit
from queuesplit.logs.replay.policy import Policy
from queuesplit.logs.replay.replaying import Replay
from queuesplit.models.solution import Solution, Stop


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Findings:
    fit: Fit
    """The types of the whole log."""
    solution: Solution
    """The model's optimum for those types."""
    model: Replay | None
    """That optimum on the whole log; None if the model has no plan, or a job is too wide for its queue."""
    recommended: Replay
    """The recommended plan on the whole log: the very split that was confirmed, or else one pooled queue."""
    candidate: Replay | None
    """The confirmed or promising split on the whole log."""
    priority: Priority
    """One pooled queue that serves the type with the least mean work first."""
    judgement: Judgement
    stopped_by: Stop | None = None
    """It is "interrupt" if Ctrl-C ended the work early."""

    @property
    def verdict(self) -> Literal["split", "pool"]:
        return "split" if self.plan.used > 1 else "pool"

    @property
    def evidence(self) -> Evidence:
        """ "confirmed" if the verdict is split; "promising" if a split won on unseen jobs all the same; or "none"."""
        return self.judgement.evidence

    @property
    def unseen(self) -> Holdout:
        """The trial on the later half of the log."""
        return self.judgement.holdout

    @property
    def folds(self) -> tuple[Fold, ...]:
        """The rolling trials."""
        return self.judgement.folds

    @property
    def plan(self) -> Policy:
        """The recommended plan with its routing rule. Give it to `replay`, or `save` it."""
        return self.recommended.policy

    @property
    def promise(self) -> tuple[float, float]:
        """The formula's values for the model's optimum and for pooling."""
        return self.solution.value, self.solution.pooled_value
