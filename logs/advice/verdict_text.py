"""The first lines of advice, and the case against a promising split. They are for a reader who knows no queueing."""

import math
from collections.abc import Iterator

import numpy as np

from queuesplit.logs import wording
from queuesplit.logs.advice.findings import Findings
from queuesplit.logs.advice.trial import LEAST_JOBS
from queuesplit.logs.replay.replaying import Replay
from queuesplit.models.reporting.report import percent
from queuesplit.models.reporting.text import amount, counted, quoted

_SAFE_LOAD = 0.9


def grounds(found: Findings) -> list[str]:
    """The two paragraphs below the headline. Priorities come first if they are the best choice."""
    return [rival(found), reason(found)] if _priorities_win(found) else [reason(found), rival(found)]


def headline(found: Findings) -> str:
    if found.verdict == "split":
        return f"Split into {counted(found.plan.used, 'queue')}."
    if not found.judgement.finished:
        return "Stopped before the trials were finished: keep one queue for now."
    if found.evidence == "promising":
        return "A split looks promising, but is not confirmed: keep one queue for now."
    if _looked_good(found):
        untested = found.unseen.outcome == "too_short"
        why = "could not be tested" if untested else "did not hold up on jobs that it was not made for"
        return f"Keep one queue: a split looks better on paper, but {why}."
    servers = found.plan.total_servers
    size = f"with {counted(servers, 'server')}" if servers else f"of capacity {amount(found.plan.capacities[0])}"
    return f"Pool all jobs in one queue {size}."


def reason(found: Findings) -> str:
    trial, sentences = found.unseen, []
    if trial.outcome == "interrupted":
        return "No split had been tried on unseen jobs yet."
    if trial.outcome == "too_short":
        return (
            f"The log is too short to test a split: it needs an earlier and a later half, each of {LEAST_JOBS} jobs "
            "or more that do not all arrive at once."
        )
    if trial.saving is None:
        sentences.append("No split was found that beats one queue even on the earlier half of the log.")
    else:
        result = f"the {wording.objective(found.plan.objective)} is {wording.against(trial.saving)}"
        sentences.append(f"A split was chosen on the earlier half of the log. On the later half {result}.")
    if any(fold.candidate for fold in found.folds):
        wins = (
            f"A split won {sum(fold.won for fold in found.folds)} of {counted(len(found.folds), 'trial')} along the log"
        )
        overall = found.judgement.saving
        known = not math.isnan(overall.value)
        sentences.append(f"{wins}, and over all of them it was {wording.against(overall)}." if known else f"{wins}.")
    if trial.load >= 1:
        sentences.append(
            f"The later half brings {percent(trial.load)} of the work that the capacity can serve. "
            "No split can be confirmed there, and none mends that: add capacity."
        )
    return " ".join(sentences)


def rival(found: Findings) -> str:
    """How priorities compare with the other two choices."""
    priority, per, mean = found.priority, found.recommended.per, wording.objective(found.plan.objective)
    rule = "one queue with priorities, which serves the shortest kind of job first"
    if len(priority.order.grouping) == 1:
        return "Priorities would change nothing, since nothing tells the jobs apart."
    if priority.saving is None:
        ours, pooled = (wording.duration(each, per) for each in (priority.replayed, found.recommended.pooled.mean))
        return f"Also untested is {rule}. Over the whole log its {mean} is {ours}, against {pooled}."
    savings = [wording.against(priority.saving, "in order of arrival")]
    if priority.saving_on_split:
        savings.append(wording.against(priority.saving_on_split, "with the split"))
    if _priorities_win(found):
        lead = f"Better still is {rule}." if found.verdict == "split" else f"A better choice is {rule}."
    elif priority.evidence != "none" and (priority.saving_on_split or priority.saving).value > 0:
        lead = f"There may be a further gain from {rule}, but that is not confirmed."
    else:
        lead = f"There is no further gain from {rule}."
    return f"{lead} On the later half its {mean} is {wording.duration(priority.unseen, per)}: {', and '.join(savings)}."


def objections(found: Findings, split: Replay) -> Iterator[tuple[str, str]]:
    """What stands against a promising split, each with what would settle it."""
    trial, judgement, log, policy = found.unseen, found.judgement, found.fit.log, split.policy
    longer = _further(found)
    on_trial = judgement.split is trial.candidate
    if not judgement.finished:
        yield "The trials were stopped early.", "Let them run to their end."
    if trial.load >= 1:
        yield f"The later half overloads the whole system, at {percent(trial.load)}.", "Add capacity, and ask again."
    loads, where = (trial.utilization, "in the later half") if on_trial else (split.utilization, "over the whole log")
    busiest = int(np.argmax(loads))
    name, load = quoted(policy.queue_names[busiest]), float(loads[busiest])
    if load >= 1:
        yield (
            f"{name} gets {percent(load)} of the work that it can serve {where}, so it falls ever further behind.",
            f"See whether that work lasts. If so, {name} needs a capacity of about "
            f"{policy.capacities[busiest] * load / _SAFE_LOAD:.3g}, not {policy.capacities[busiest]:.3g}.",
        )
    if not on_trial:
        yield (
            "It won a short trial only: the earlier half gave no split that won on the later half.",
            longer,
        )
    if lost := [fold for fold in found.folds if fold.candidate and not fold.won]:
        worst = max(lost, key=lambda fold: fold.replayed - fold.pooled)
        yield (
            f"A split lost {len(lost)} of the {len(found.folds)} trials, most clearly "
            f"{wording.period(log, worst.start, worst.end)}, "
            f"when the system's load was {percent(worst.load)}.",
            longer,
        )
    if (room := judgement.headroom) and not room.enough and load < 1:
        yield (
            f"{quoted(policy.queue_names[room.queue])} runs at a load of {percent(split.utilization[room.queue])}, "
            f"judged from {counted(int((split.queue == room.queue).sum()), 'job')}. Its true load may well be near "
            "100%, and then its waits would soar.",
            longer,
        )
    if not judgement.saving.low > 0 or (trial.saving and not trial.saving.low > 0):
        busy = f" The busiest queue is {name}, at a load of {percent(load)} {where}." * (load < 1)
        yield f"The gain could be luck: a few busy periods decide it.{busy}", longer


def _priorities_win(found: Findings) -> bool:
    """Whether they are confirmed to beat the recommended plan."""
    on_split = found.priority.saving_on_split
    return found.priority.evidence == "confirmed" and (on_split is None or on_split.low > 0)


def _further(found: Findings) -> str:
    """An interval narrows with the root of the time. This is how much would make the present gain certain."""
    log, saving, factor = found.fit.log, found.judgement.saving, 1.0
    if 0 < saving.value < 1 and math.isfinite(saving.low):
        factor = (math.log((1 - saving.low) / (1 - saving.value)) / math.log(1 - saving.value)) ** 2
    if factor > 10:
        return "The gain is so uncertain that over ten times as long a log would be needed. Expect little from it."
    length = wording.duration(log.span * max(factor, 1.0), log.per)
    return f"Collect a further {length} of jobs, and try this split on them."


def _looked_good(found: Findings) -> bool:
    """Whether any figure of the report favours a split."""
    model, (promised, pooled) = found.model, found.promise
    on_paper = model is not None and model.policy.used > 1 and (promised < pooled or model.saving.value > 0)
    return on_paper or any(fold.won for fold in found.folds) or found.unseen.model < found.unseen.pooled * (1 - 1e-9)
