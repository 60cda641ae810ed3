"""For each model of a study: whether a forced theorem's structure survived, and what it cost where it did not."""

import math
from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np

from queuesplit.models.reporting.report import percent
from queuesplit.models.reporting.text import Table, counted, listing
from queuesplit.studies.comparison.instances.families import Instance
from queuesplit.studies.comparison.report.scores import Score, feasible, grouped
from queuesplit.studies.comparison.report.sections import Section
from queuesplit.studies.comparison.trials.records import Run
from queuesplit.studies.survival import Finding, excess, finding

_LEGEND = (
    "The instances on which the theorem's best candidate is proved to be the optimum, proved not to be, or neither. "
    "The worst loss is the largest proved, as a share of the best plan's value. A counterexample gives its types as "
    '(rate, mean, SCV), with the cost where those differ, and then its loss. "none found" proves nothing.'
)


def survival(scores: Sequence[Score], searches: Sequence[Run]) -> Section | None:
    rivals = grouped(scores, lambda score: score.instance)
    held = [score for score in feasible(scores) if score.run.theorem]
    if not held:
        return None
    methods, titles = ({getattr(score.run, key): None for score in held} for key in ("method", "theorem"))
    rows = []
    for (model, method), members in grouped(held, lambda score: (score.instance.model, score.run.method)).items():
        verdicts = {score.instance: _verdict(score, rivals[score.instance]) for score in members}
        counts = Counter(verdict for verdict, _ in verdicts.values())
        failures = [(one, loss) for one, (verdict, loss) in verdicts.items() if verdict == "fails"]
        examples = [((one.types, 1), f"{one.name}: {_loss(loss)}") for one, loss in failures]
        losses = [loss for _, loss in failures]
        names = {instance.name for instance in rivals if instance.model == model and method == "structured"}
        for found in (run.counterexample for run in searches if run.counterexample and run.instance in names):
            losses.append(math.inf if found["loss"] is None else found["loss"])
            examples.append(
                ((len(found["problem"]["rate"]), 0), f"{_described(found['problem'])}: {_loss(losses[-1])}")
            )
        rows.append(
            [
                (model or "(none)") + f" ({method})" * (len(methods) > 1),
                "no" if losses else "yes, where tried" if counts["survives"] else "not known",
                *(str(counts[verdict]) for verdict in ("survives", "fails", "open")),
                _loss(max(losses)) if losses else "-",
                min(examples)[1] if examples else "none found",
            ]
        )
    header = ["extension", "survived", "holds", "fails", "open", "worst loss", "smallest counterexample"]
    return Section(
        "survival", f"What survives of {listing([*titles], most=3)}", _LEGEND, Table(header, rows, "<<>>>><")
    )


def starts_of_searches(scores: Sequence[Score]) -> list[Instance]:
    """For each model, its smallest instance on which the theorem fails, or else its smallest."""
    rivals = grouped(scores, lambda score: score.instance)
    failing = {s.instance for s in scores if s.run.theorem and _verdict(s, rivals[s.instance])[0] == "fails"}
    ranked = sorted(rivals, key=lambda one: (one not in failing, one.types, one.queues))
    return [next(one for one in ranked if one.model == model) for model in dict.fromkeys(one.model for one in rivals)]


def _verdict(score: Score, rivals: Sequence[Score]) -> tuple[Finding, float]:
    """With the loss that is proved. A bound of SCIP's has no certificate, and is not used."""
    run, reference = score.run, score.reference
    best = min(reference.value, *(rival.run.value for rival in rivals))
    bound = max([reference.lower_bound, *(rival.run.lower_bound for rival in rivals if rival.run.method == "auto")])
    verdict = finding((run.value, run.candidate_bound), (best, bound), score.gap, reference.resolution)
    return verdict, excess(run.candidate_bound, best)


def _described(problem: dict[str, Any]) -> str:
    rate, mean, second_moment = (np.array(problem[key]) for key in ("rate", "mean", "second_moment"))
    columns = [rate, mean, (second_moment / mean**2 - 1).round(9) + 0.0]
    columns += [problem["cost"]] if len(set(problem.get("cost") or ())) > 1 else []
    types = " ".join(f"({', '.join(f'{number:.4g}' for number in row)})" for row in zip(*columns, strict=True))
    queues = problem["queues"]
    return f"{types} in {counted(queues if isinstance(queues, int) else len(queues), 'queue')}"


def _loss(fraction: float) -> str:
    return percent(fraction) if fraction < math.inf else "no plan"
