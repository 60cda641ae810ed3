"""A study's runs held against the proved bounds, and the statistics of a comparison."""

import math
import re
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Sequence
from dataclasses import dataclass, replace
from statistics import fmean
from typing import TypeVar

from queuesplit.models.reporting.text import counted
from queuesplit.models.solution import closes
from queuesplit.studies.comparison.design import Design
from queuesplit.studies.comparison.instances.families import Instance
from queuesplit.studies.comparison.rivals.catalogue import REFERENCE
from queuesplit.studies.comparison.trials.records import Run
from queuesplit.studies.comparison.user_code import digest
from queuesplit.studies.survival import excess

Key = TypeVar("Key", bound=Hashable)

SHIFT = 0.01
"""Seconds added before a geometric mean and taken off after it, so that the shortest runs do not rule it."""

_ROUNDING = 1e-9


@dataclass(frozen=True)
class Score:
    instance: Instance
    run: Run
    reference: Run
    bound: float
    """The proved bound; or, for an instance whose proof did not finish, the best value that any run found."""
    bound_proved: bool
    gap: float
    time_limit: float

    @property
    def applied(self) -> bool:
        """Whether the run counts. An instance without a plan has no optimum to find."""
        return self.run.outcome != "refused" and not self.infeasible

    @property
    def infeasible(self) -> bool:
        return self.bound_proved and self.bound == math.inf

    @property
    def excess(self) -> float:
        """inf without a feasible plan."""
        return excess(self.run.value, self.bound, self.reference.resolution)

    @property
    def optimal(self) -> bool:
        return self.run.outcome in ("finished", "limit", "gave_up") and self.reaches(self.run.value)

    @property
    def cut_short(self) -> bool:
        """Whether it missed the optimum with its time used up."""
        return not self.optimal and self.run.outcome in ("limit", "late")

    @property
    def proved(self) -> bool:
        """Whether the method's own bound shows its plan to be optimal."""
        run = self.run
        closed = closes(run.value, run.lower_bound, self.gap * (1 + 1e-6), run.resolution)
        return self.optimal and not self.conflict and closed

    @property
    def charged_seconds(self) -> float:
        """The time to an optimal plan. A run that found none is charged the whole limit."""
        return min(self.run.seconds, self.time_limit) if self.optimal else self.time_limit

    @property
    def conflict(self) -> str:
        """What this run says that cannot be true together with the reference."""
        proved, resolution = self.reference.lower_bound, max(self.run.resolution, self.reference.resolution)
        if math.isfinite(self.run.value) and excess(proved, self.run.value, resolution) > _ROUNDING:
            return f"its plan's value {self.run.value:.10g} is below the proved bound {proved:.10g}"
        if math.isfinite(self.bound) and excess(self.run.lower_bound, self.bound, resolution) > self.gap:
            return f"it claims the bound {self.run.lower_bound:.10g}, but a plan near {self.bound:.10g} exists"
        return ""

    def gap_at(self, seconds: float) -> float:
        """The method's own gap after so long, between the study's gap and 1."""
        run = self.run
        final = [(run.seconds, -excess(run.lower_bound, run.value))] if math.isfinite(run.value) else []
        return max(self.gap, min([1.0, *(gap for at, gap in (*run.gaps, *final) if at <= seconds)]))

    def reaches(self, value: float) -> bool:
        # A method stops with its own bound at `gap` below its value, and the reference's may be gap / 100 lower.
        slack = self.gap * (abs(value) + abs(self.bound) / 100) + self.reference.resolution
        return value - self.bound <= slack < math.inf


def scored(design: Design, runs: Iterable[Run]) -> list[Score]:
    """A score for each instance and method, in the design's order."""
    found = {(run.instance, run.method): run for run in runs}
    scores = []
    for instance in design.instances:
        reference = found[instance.name, REFERENCE.name]
        rivals = [found[instance.name, method.name] for method in design.methods]
        proved = closes(reference.value, reference.lower_bound, design.gap / 50, reference.resolution)
        bound = reference.lower_bound if proved else min(run.value for run in (reference, *rivals))
        scores += [Score(instance, run, reference, bound, proved, design.gap, design.time_limit) for run in rivals]
    return scores


def grouped(scores: Iterable[Score], key: Callable[[Score], Key]) -> dict[Key, list[Score]]:
    groups = defaultdict(list)
    for score in scores:
        groups[key(score)].append(score)
    return dict(groups)


def by_method(scores: Iterable[Score]) -> dict[str, list[Score]]:
    return grouped(scores, lambda score: score.run.method)


def applied(scores: Iterable[Score]) -> list[Score]:
    return [score for score in scores if score.applied]


def feasible(scores: Iterable[Score]) -> list[Score]:
    return [score for score in scores if not score.infeasible]


def mean_seconds(scores: Sequence[Score]) -> float:
    """The shifted geometric mean of the charged times where the method applies; NaN if it never does."""
    logs = [math.log(score.charged_seconds + SHIFT) for score in applied(scores)]
    return math.exp(fmean(logs)) - SHIFT if logs else math.nan


def time_ratios(scores: Sequence[Score]) -> dict[str, dict[Instance, float]]:
    """Dolan and Moré's ratios: per method and instance that it applies to, its time over the best time, or inf."""
    ratios: dict[str, dict[Instance, float]] = {score.run.method: {} for score in scores}
    for instance, rivals in grouped(applied(scores), lambda score: score.instance).items():
        times = [max(score.run.seconds, 1e-6) if score.optimal else math.inf for score in rivals]
        for score, seconds in zip(rivals, times, strict=True):
            ratios[score.run.method][instance] = seconds / min(times) if score.optimal else math.inf
    return ratios


def start_chances(scores: Sequence[Score]) -> dict[str, list[float]]:
    """Per family, the chance that 1, 2, … of Ipopt's starts include an optimal one.

    It is the mean, over instances, of the chance for a random subset of the starts that the longest series made.
    Instances where the time limit cut that series short are left out.
    """
    most = max((len(score.run.start_values) for score in scores), default=0)
    full = {score.instance: score for score in reversed(feasible(scores)) if len(score.run.start_values) == most > 1}
    chances = {}
    for family, members in grouped(reversed(full.values()), lambda score: score.instance.family).items():
        misses = [sum(not score.reaches(value) for value in score.run.start_values) for score in members]
        chances[family] = [
            fmean(1 - math.comb(missed, drawn) / math.comb(most, drawn) for missed in misses)
            for drawn in range(1, most + 1)
        ]
    return chances


def growth_series(scores: Sequence[Score]) -> dict[Instance, list[Score]]:
    """The sets of instances that differ in size and seed alone, and have the most sizes."""
    series = grouped(scores, lambda score: replace(score.instance, types=0, seed=0))
    sizes = {key: len({score.instance.types for score in members}) for key, members in series.items()}
    return {key: members for key, members in series.items() if sizes[key] == max(sizes.values()) > 1}


def series_title(key: Instance) -> str:
    shape = [key.family, counted(key.queues, "queue"), f"{key.capacities} capacities", key.objective]
    return ", ".join([*shape, *key.variant])


def series_name(key: Instance) -> str:
    """For a file, also in a link and in LaTeX."""
    name = "-".join(["growth", key.family, f"k{key.queues}", key.capacities, key.objective, *key.variant])
    safe = re.sub(r"[^A-Za-z0-9_.-]", "", name)[:100]
    return name if safe == name else f"{safe}-{digest(name)[:6]}"
