"""Advice in words: the verdict, then the plan, then the evidence."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal

from queuesplit.models.limits import FORMAT
from queuesplit.models.reporting.report import percent
from queuesplit.models.reporting.text import Report, Table, counted, figure
from queuesplit.models.solution import Solution, finite
from queuesplit.studies.logs import wording
from queuesplit.studies.logs.fitting import Fit
from queuesplit.studies.logs.intervals import LEAST_BLOCKS
from queuesplit.studies.logs.policy import Policy
from queuesplit.studies.logs.replaying import Replay
from queuesplit.studies.logs.trial import LEAST_JOBS, Holdout
from queuesplit.studies.logs.wait_figures import HEADER

VERDICT = "Verdict"
PLAN = "The recommended plan"
UNSEEN = "Judged on unseen jobs"
WHOLE = "Predicted against replayed"
TYPES = "Who gains and who pays"
MODEL = "The model's optimum"
NOTES = "The log"


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Advice(Report):
    """A verdict and its grounds. Only `unseen` holds figures from data that the plans were not made from."""

    fit: Fit
    """The types of the whole log."""
    solution: Solution
    """The model's optimum for those types."""
    model: Replay | None
    """That optimum on the whole log; None if the model has no plan."""
    recommended: Replay
    """The recommended plan on the whole log: the very split that passed the trial, or else one pooled queue."""
    unseen: Holdout

    @property
    def verdict(self) -> Literal["split", "pool"]:
        return "split" if self.plan.used > 1 else "pool"

    @property
    def plan(self) -> Policy:
        """The recommended plan with its routing rule. Give it to `replay`, or `save` it."""
        return self.recommended.policy

    @property
    def reason(self) -> str:
        return reason(self)

    def to_dict(self) -> dict[str, Any]:
        best, model, solution = self.recommended, self.model, self.solution
        return {
            "format": FORMAT,
            "verdict": self.verdict,
            "reason": self.reason,
            "objective": self.plan.objective,
            "per": best.per,
            "jobs": best.overall.jobs,
            "types": len(self.fit.types),
            "total_capacity": solution.problem.total_capacity,
            "gap_scv": self.fit.gap_scv,
            "pooled": {"predicted": solution.pooled_value, "replayed": best.pooled.mean},
            "model": {
                "predicted": finite(solution.value),
                "replayed": model and model.mean,
                "status": solution.status,
                "capacities": model and model.policy.capacities.tolist(),
                "plan": model and model.policy.to_dict(),
            },
            "recommended": {
                "predicted": finite(best.predicted),
                "replayed": best.mean,
                "capacities": self.plan.capacities.tolist(),
                **{key: value for key, value in best.to_dict().items() if key in _DETAILS},
                "plan": self.plan.to_dict(),
            },
            "unseen": self.unseen.to_dict(),
            "left_out": dict(self.fit.log.left_out),
            "notes": notes(self),
        }

    def parts(self) -> Sequence[str | Table]:
        return [part for parts in sections(self).values() for part in parts]

    def __repr__(self) -> str:
        return f"<Advice: {self.verdict}, replayed {self.recommended.mean:.6g}>"


_DETAILS = ("median", "p95", "p99", "types", "queues")


def sections(advice: Advice) -> dict[str, list[str | Table]]:
    """The report's parts under their headings."""
    remarks = notes(advice)
    parts: dict[str, list[str | Table]] = {
        VERDICT: [f"{headline(advice)} {reason(advice)}"],
        PLAN: [_origin(advice.unseen), *advice.plan.parts()] if advice.verdict == "split" else [],
        UNSEEN: _unseen(advice),
        WHOLE: _whole(advice),
        TYPES: advice.recommended.type_parts(),
        MODEL: _model(advice),
        NOTES: ["\n".join(remarks)] if remarks else [],
    }
    return {heading: section for heading, section in parts.items() if section}


def headline(advice: Advice) -> str:
    if advice.verdict == "split":
        return f"Split into {counted(advice.plan.used, 'queue')}."
    return f"Pool all jobs in one queue of capacity {wording.capacity(advice.plan.capacities[0])}."


def reason(advice: Advice) -> str:
    trial = advice.unseen
    if trial.outcome == "too_short":
        return (
            f"The log is too short to test a split: it needs an earlier and a later half, each of {LEAST_JOBS} jobs "
            "or more that do not all arrive at once."
        )
    if trial.outcome == "overloaded":
        return (
            f"The later half of the log brings {percent(trial.load)} of the work that the capacity can serve. "
            "No split can be judged there, and none mends that: add capacity."
        )
    if trial.saving is None:
        return "No split was found that beats pooling even on the earlier half of the log, where splits are chosen."
    result = f"the {wording.objective(advice.plan.objective)} is {wording.against_pooling(trial.saving)}"
    tried = f"A split was chosen on the earlier half of the log. On the later half {result}."
    return {
        "passed": f"On the later half of the log, which played no part in choosing the plan, {result}.",
        "lost": tried,
        "unsure": f"{tried} That could be chance; a longer log may settle it.",
        "queue_overloaded": f"{tried} But one of its queues gets more work there than it can serve.",
        "lost_overall": f"{tried} But it loses over the whole log, where backlogs carry over.",
    }[trial.outcome]


def notes(advice: Advice) -> list[str]:
    solution, remarks = advice.solution, []
    if solution.plan is None:
        remarks.append(f"The model has no plan for the whole log. {solution.reason}")
    elif solution.status != "optimal":
        remarks.append(f'The model\'s plan is not proved optimal: its status is "{solution.status}". {solution.reason}')
    if advice.unseen.load >= 1 and advice.unseen.outcome != "overloaded":
        remarks.append(f"The later half overloads the capacity: its load is {percent(advice.unseen.load)}.")
    if advice.fit.log.by is None:
        remarks.append("Nothing tells the jobs apart. Name the column that is known on arrival with --by.")
    return list(dict.fromkeys(remark.strip() for remark in (*remarks, *advice.fit.notes, *advice.recommended.notes)))


def _origin(trial: Holdout) -> str:
    how = "tuned on a replay of" if trial.tuned else "the model's optimum for"
    return f"The recommended plan is {how} the earlier {trial.earlier_jobs:,} jobs:"


def unseen_means(advice: Advice) -> dict[str, float]:
    """The plans that were replayed on the later half, by their labels."""
    trial, mark = advice.unseen, " (recommended)"
    means = {"one pooled queue" + mark * (advice.verdict == "pool"): trial.pooled}
    passed = advice.verdict == "split"
    means["model's plan" + mark * (passed and not trial.tuned)] = trial.model
    means["tuned plan" + mark * passed] = trial.replayed if trial.tuned else math.nan
    return {label: mean for label, mean in means.items() if not math.isnan(mean)}


def _unseen(advice: Advice) -> list[str | Table]:
    trial, means = advice.unseen, unseen_means(advice)
    if not means:
        return []
    rows = [[label, figure(mean), _change(mean, trial.pooled)] for label, mean in means.items()]
    rows[0][2] = ""
    lead = (
        f"Unseen jobs: plans made from the earlier {trial.earlier_jobs:,}, replayed on the later {trial.later_jobs:,}."
    )
    if trial.blocks >= LEAST_BLOCKS:
        lead += f" The interval rests on {trial.blocks} blocks that no backlog joins."
    return [lead, Table([f"in {advice.recommended.per}s", "replayed mean", "against pooling"], rows)]


def _whole(advice: Advice) -> list[str | Table]:
    best, model, solution = advice.recommended, advice.model, advice.solution
    lead = f"The whole log: {counted(best.overall.jobs, 'job')} in {counted(len(advice.fit.types), 'type')}, "
    lead += f"at a load of {percent(1 - solution.problem.loads.spare)}."
    rows = [["one pooled queue", figure(solution.pooled_value), *best.pooled.cells()]]
    if model is not None and model.policy.used > 1:
        rows.append(["model's optimum", figure(solution.value), *model.overall.cells()])
        lead += (
            f" The model's optimum for all these jobs promises {_change(solution.value, solution.pooled_value)} "
            f"than pooling, and replaying them gives {_change(model.mean, best.pooled.mean)}."
        ).replace("the same than", "the same as")
    elif model is not None:
        lead += " The model's optimum for all these jobs is one queue."
    if advice.verdict == "split":
        rows.append(["recommended", wording.value(best.predicted), *best.overall.cells()])
    return [lead, Table([f"in {best.per}s", "predicted", "replayed mean", *HEADER[1:]], rows)]


def _model(advice: Advice) -> list[str | Table]:
    model = advice.model
    if model is None or model.policy.used == 1:
        return []
    lead = "For reference, the model's optimum for the whole log. No unseen jobs are left to test it:"
    return [lead, *model.policy.parts()[:1], *([] if advice.verdict == "split" else model.type_parts()[:1])]


def _change(value: float, pooled: float) -> str:
    return wording.change(1 - value / pooled) if pooled else "more" if value else "the same"
