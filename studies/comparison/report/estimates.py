"""Shares and paired ratios, each with its 95% interval. The instances count as independent draws."""

import math
from collections.abc import Sequence
from statistics import fmean, stdev
from typing import NamedTuple

_CONFIDENCE = 0.95


class Estimate(NamedTuple):
    """All are NaN without data, and the ends with too little."""

    value: float = math.nan
    low: float = math.nan
    high: float = math.nan


def share(facts: Sequence[bool]) -> Estimate:
    """With Wilson's interval, which stays honest at 0% and 100%."""
    from scipy.stats import binomtest

    if not facts:
        return Estimate()
    return Estimate(fmean(facts), *binomtest(sum(facts), len(facts)).proportion_ci(_CONFIDENCE, "wilson"))


def geometric_mean(values: Sequence[float]) -> Estimate:
    """With Student's interval on the logarithms."""
    from scipy.stats import t

    logs = [math.log(value) for value in values]
    if len(logs) < 2:
        return Estimate(*values)
    half = t.ppf((1 + _CONFIDENCE) / 2, len(logs) - 1) * stdev(logs) / math.sqrt(len(logs))
    return Estimate(*(math.exp(fmean(logs) + shift) for shift in (0, -half, half)))


def sign_test(wins: int, losses: int) -> float:
    """The chance of so lopsided a count between two equal methods: McNemar's exact test."""
    from scipy.stats import binomtest

    return float(binomtest(wins, wins + losses).pvalue) if wins + losses else 1.0
