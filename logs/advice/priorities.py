"""The usual rival of a split: one pooled queue that serves the type with the least mean work first."""

import math
from dataclasses import dataclass, replace
from typing import Any

from queuesplit.inputs.groups import part
from queuesplit.inputs.log import Log
from queuesplit.logs.advice.folds import BLOCKS, before, overall_saving
from queuesplit.logs.advice.judgement import Evidence, Judgement, confirms
from queuesplit.logs.advice.planner import Planner
from queuesplit.logs.replay.policy import Policy
from queuesplit.logs.replay.wait_figures import Waits
from queuesplit.models.solution import finite
from queuesplit.solvers.simulation.intervals import Interval, block_sums, saving
from queuesplit.solvers.simulation.runs import SamplePath

_ROUNDING = 1e-9


@dataclass(frozen=True, eq=False, kw_only=True)
class Priority:
    """One pooled queue that never interrupts a job. Each trial learns its own order, from the jobs before it."""

    order: Policy
    """The plan, with the order learnt from the whole log. Give it to `replay`, or `save` it."""
    overall: Waits
    last: Waits
    """Of the type that is served last."""
    evidence: Evidence = "none"
    """That priorities beat serving in order of arrival."""
    unseen: float = math.nan
    """The mean on the later half."""
    saving: Interval | None = None
    """The share of the pooled mean that is saved there."""
    saving_on_split: Interval | None = None
    """The share of a confirmed split's mean that is saved there."""
    folds: tuple[float, ...] = ()
    """The mean in each rolling trial."""
    folds_saving: Interval | None = None

    @property
    def replayed(self) -> float:
        """The mean on the whole log."""
        return self.overall.mean

    def to_dict(self) -> dict[str, Any]:
        savings = {key: getattr(self, key) for key in ("saving", "saving_on_split", "folds_saving")}
        return {
            "replayed": self.replayed,
            **{key: getattr(self.overall, key) for key in ("median", "p95", "p99")},
            "evidence": self.evidence,
            "unseen": finite(self.unseen),
            "folds": list(self.folds),
            **{key: interval and interval.to_dict() for key, interval in savings.items()},
            "order": self.order.served_first(),
            "plan": self.order.to_dict(),
        }


def try_priorities(log: Log, planner: Planner, judgement: Judgement) -> Priority:
    """Priorities on the whole log, and in the trials that the split had."""
    found, objective, holdout = _on_whole_log(log, planner), planner.shape.objective, judgement.holdout
    if math.isnan(holdout.pooled):
        return found

    def tried(earlier: slice, later: slice) -> SamplePath:
        return planner.priorities(part(log, earlier)).run(log, planner.seed).part(later)

    pooled, means, sums = planner.pooled(log).run(log, planner.seed), [], []
    for fold in judgement.folds:
        start = int(log.arrival.searchsorted(fold.start))
        run = tried(before(start), jobs := slice(start, start + fold.later_jobs))
        means.append(run.mean(objective))
        sums.append(block_sums(pooled.part(jobs), run, objective, BLOCKS))
    run = tried(slice(holdout.earlier_jobs), jobs := slice(holdout.earlier_jobs, None))
    saved, in_folds = saving(pooled.part(jobs), run, objective)[0], overall_saving(sums)
    if judgement.split and judgement.evidence == "confirmed":
        split = judgement.split.run(log, planner.seed).part(jobs)
        found = replace(found, saving_on_split=saving(split, run, objective)[0])
    evidence: Evidence = "promising" if saved.value > _ROUNDING else "none"
    if evidence == "promising" and judgement.finished and holdout.load < 1 and confirms(saved, in_folds):
        evidence = "confirmed" if found.replayed < pooled.mean(objective) else "promising"
    return replace(
        found, evidence=evidence, unseen=run.mean(objective), saving=saved, folds=tuple(means), folds_saving=in_folds
    )


def _on_whole_log(log: Log, planner: Planner) -> Priority:
    plan = planner.priorities(log)
    times = plan.run(log, planner.seed).times(plan.objective)
    last = plan.grouping.codes(log) == plan.grouping.names.index(plan.served_first()[-1])
    return Priority(order=plan, overall=Waits.of(times), last=Waits.of(times[last]))
