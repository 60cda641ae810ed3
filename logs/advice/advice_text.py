"""Advice in words: the verdict, then the choices, the split and the evidence."""

import math

from queuesplit.inputs.groups import OTHER, Categories
from queuesplit.logs import wording
from queuesplit.logs.advice import verdict_text
from queuesplit.logs.advice.findings import Findings
from queuesplit.logs.replay.replaying import Replay
from queuesplit.models.reporting.report import percent
from queuesplit.models.reporting.text import Table, amount, counted, plain, quoted

VERDICT = "Verdict"
CHOICES = "The choices side by side"
PLAN = "The recommended split"
PROMISING = "The promising split"
AGAINST = "What stands against it"
SETTLE = "What would settle it"
TYPES = "Who gains and who pays"
PRIORITY = "One queue with priorities"
FOLDS = "Trial by trial"
MODEL = "Theory against this log"
NOTES = "The log"

Parts = list[str | Table]


def sections(found: Findings) -> dict[str, Parts]:
    """The report's parts under their headings."""
    split = found.candidate
    lead = [verdict_text.headline(found), *verdict_text.grounds(found), found.recommended.assumption]
    objections = list(verdict_text.objections(found, split)) if split and found.verdict == "pool" else []
    parts: dict[str, Parts] = {
        VERDICT: ["\n".join(lead)],
        CHOICES: _choices(found),
        PLAN if found.verdict == "split" else PROMISING: _split(found, split) if split else [],
        AGAINST: ["\n".join(fault for fault, _ in objections)] if objections else [],
        SETTLE: ["\n".join(dict.fromkeys(remedy for _, remedy in objections))] if objections else [],
        TYPES: split.type_parts() if split else [],
        PRIORITY: _priority(found),
        FOLDS: _folds(found),
        MODEL: _model(found),
        NOTES: ["\n".join([summary(found), *notes(found)])],
    }
    return {heading: section for heading, section in parts.items() if section}


def summary(found: Findings) -> str:
    log, problem = found.fit.log, found.solution.problem
    span = wording.period(log, 0, log.span) if log.start else f"in {wording.duration(log.span, log.per)}"
    return (
        f"The log has {counted(len(log), 'job')} {span}, in {counted(len(found.fit.types), 'type')}. They use "
        f"{percent(problem.types.work / problem.total_capacity)} of the capacity of {amount(problem.total_capacity)}. "
        f"{wording.work_unit(log)}"
    )


def notes(found: Findings) -> list[str]:
    """For the person who ran the command: they name flags and the model's terms."""
    solution, remarks = found.solution, []
    if solution.plan is None:
        remarks.append(f"The model has no plan for the whole log. {solution.reason}")
    elif solution.status != "optimal":
        remarks.append(f'The model\'s plan is not proved optimal: its status is "{solution.status}". {solution.reason}')
    if found.fit.log.by is None:
        remarks.append("Nothing tells the jobs apart. Name the column that is known on arrival with --by.")
    if found.evidence == "promising":
        remarks.append("--candidate FILE saves the promising split, for `replay`.")
    if found.priority.evidence != "none":
        remarks.append("--priorities FILE saves the order of priority, for `replay`.")
    return list(dict.fromkeys(remark.strip() for remark in (*remarks, *found.fit.notes, *found.recommended.notes)))


def _choices(found: Findings) -> Parts:
    trial, best, split, per = found.unseen, found.recommended, found.candidate, found.recommended.per
    choices = [("one queue, in order of arrival", trial.pooled, best.pooled)]
    if split:
        unseen = trial.replayed if found.judgement.split is trial.candidate else math.nan
        choices.append((f"split into {split.policy.used} queues", unseen, split.overall))
    choices.append(("one queue with priorities", found.priority.unseen, found.priority.overall))
    rows = [
        [name, *(wording.duration(time, per) for time in (unseen, whole.mean, whole.median, whole.p95, whole.p99))]
        for name, unseen, whole in choices
    ]
    lead = f"The {wording.objective(best.policy.objective)} when the log's own jobs are put through each choice."
    if not math.isnan(trial.pooled):
        lead += (
            f" The later half, {trial.later_jobs:,} jobs, played no part in making them, so it is the fairer"
            " test. The last three columns are for the whole log."
        )
    return [lead, Table(["", "later half", "whole log", "half within", "95% within", "99% within"], rows)]


def _split(found: Findings, split: Replay) -> Parts:
    policy, log = split.policy, found.fit.log
    loads = ", ".join(
        f"{percent(load)} in {plain(name)}" for name, load in zip(policy.queue_names, split.utilization, strict=True)
    )
    parts = [f"The split that was tried on unseen jobs. Over the whole log, the load is {loads}.", *policy.parts()]
    if isinstance(policy.grouping, Categories) and OTHER in policy.grouping.positions:
        rare = [plain(name) for name in log.categories or () if name not in policy.grouping.positions]
        parts += [f"In this log, {OTHER} stands for: {', '.join(rare)}."] if rare else []
    return parts


def _priority(found: Findings) -> Parts:
    priority, per = found.priority, found.recommended.per
    if len(names := priority.order.served_first()) == 1:
        return []
    mean = f"{wording.objective(found.plan.objective)} of {wording.duration(priority.last.mean, per)}"
    lines = [f"{priority.order.parts()[0]} The last, {quoted(names[-1])}, then has a {mean}."]
    if priority.folds_saving and priority.folds:
        wins = sum(ours < fold.pooled for ours, fold in zip(priority.folds, found.folds, strict=True))
        lines.append(
            f"Priorities won {wins} of {counted(len(found.folds), 'trial')} along the log, and over all of them the "
            f"mean was {wording.against(priority.folds_saving, 'in order of arrival')}."
        )
    return ["\n".join(lines)]


def _folds(found: Findings) -> Parts:
    log = found.fit.log
    rows = [
        [
            wording.when(log, fold.start),
            f"{fold.later_jobs:,}",
            percent(fold.load),
            *(wording.duration(mean, log.per) for mean in (fold.pooled, fold.replayed)),
            _change(fold.replayed, fold.pooled) if fold.candidate else "no split found",
            wording.duration(priority, log.per),
        ]
        for fold, priority in zip(found.folds, found.priority.folds, strict=False)
    ]
    lead = "In each trial a split and priorities are chosen on earlier jobs alone, and then meet the next ones."
    return [lead, Table(["from", "jobs", "load", "one queue", "split", "change", "priorities"], rows)] if rows else []


def _model(found: Findings) -> Parts:
    best, model, (promised, pooled) = found.recommended, found.model, found.promise
    if found.fit.log.width is not None:
        return []
    lead = "Queueing theory assumes that jobs arrive at random, at a steady rate."
    rows = {"one queue": (pooled, best.pooled.mean)}
    if model is not None and model.policy.used > 1:
        rows["theory's best split"] = promised, model.mean
        promise = _change(promised, pooled) if math.isfinite(promised) else "no gain"
        lead += (
            f" Against one queue, its best split promises {promise}, and the log's own jobs give "
            f"{_change(model.mean, best.pooled.mean)}. That split was made from all these jobs, which flatters it."
        )
    elif model is not None:
        lead += " It finds no split that beats one queue."
    cells = [[name, *(wording.duration(mean, best.per) for mean in means)] for name, means in rows.items()]
    return [lead, Table(["", "in theory", "on this log"], cells)]


def _change(value: float, pooled: float) -> str:
    return wording.change(1 - value / pooled) if pooled else "more" if value else "the same"
