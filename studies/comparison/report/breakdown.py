"""A study broken down by its instances' columns, and each method paired with a baseline."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from queuesplit.models import checks
from queuesplit.studies.comparison.instances.families import COLUMNS
from queuesplit.studies.comparison.report.estimates import Estimate, geometric_mean, share, sign_test
from queuesplit.studies.comparison.report.scores import Score, applied, by_method, grouped

MEASURES = {"optimal": "optimal plans", "proved": "proved plans", "time": "seconds to an optimal plan"}

_SHORTEST = 1e-4  # seconds; a clock says little of less


def columns_of(by: str | Sequence[str]) -> list[str]:
    names = [name.strip() for name in by.split(",")] if isinstance(by, str) else list(by)
    return [checks.choice("The column", name, COLUMNS) for name in names or [""]]


def groups(scores: Sequence[Score], by: str | Sequence[str]) -> dict[tuple[Any, ...], list[Score]]:
    """The scores for each combination of the columns' values. Numbers are in order, and names as they first come."""
    columns = columns_of(by)
    found = grouped(scores, lambda score: tuple(score.instance.columns()[column] for column in columns))
    first = {value: rank for rank, value in enumerate(dict.fromkeys(value for key in found for value in key))}
    order = sorted(found, key=lambda key: [first[value] if isinstance(value, str) else value for value in key])
    return {key: found[key] for key in order}


def label(column: str, value: object) -> str:
    if column == "split":
        return "split" if value else "whole"
    return f"{value:g}" if isinstance(value, float) else str(value) if value or column == "seed" else "(none)"


def estimate(scores: Sequence[Score], measure: str) -> Estimate:
    """Over the runs that apply."""
    if checks.choice("The measure", measure, MEASURES) == "time":
        found = geometric_mean([_seconds(score) for score in applied(scores)])
        # No charged time lies outside this range, so neither does their true mean.
        return Estimate(*np.clip(found, _SHORTEST, scores[0].time_limit).tolist())
    return share([getattr(score, measure) for score in applied(scores)])


class Pairing(NamedTuple):
    """A method against the baseline, on the instances that both apply to."""

    instances: int
    time_ratio: Estimate
    wins: int
    """Where it alone is optimal."""
    losses: int
    chance: float


def paired(scores: Sequence[Score], baseline: str) -> dict[str, Pairing]:
    methods = by_method(scores)
    base = {score.instance: score for score in applied(methods.pop(checks.choice("The baseline", baseline, methods)))}
    pairings = {}
    for name, own in methods.items():
        pairs = [(score, base[score.instance]) for score in applied(own) if score.instance in base]
        wins, losses = (sum(one.optimal - other.optimal == sign for one, other in pairs) for sign in (1, -1))
        ratio = geometric_mean([_seconds(one) / _seconds(other) for one, other in pairs])
        pairings[name] = Pairing(len(pairs), ratio, wins, losses, sign_test(wins, losses))
    return pairings


def gap_curves(scores: Sequence[Score], times: Sequence[float]) -> dict[str, list[float]]:
    """For each method that gave a bound: the geometric mean of its own gap at these times, where it applies."""
    curves = {}
    for name, own in by_method(applied(scores)).items():
        if any(score.run.lower_bound > 0 for score in own):
            curves[name] = [math.exp(sum(math.log(score.gap_at(at)) for score in own) / len(own)) for at in times]
    return curves


def _seconds(score: Score) -> float:
    return max(score.charged_seconds, _SHORTEST)
