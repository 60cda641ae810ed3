"""Phrases that the reports on logs share."""

import math

from queuesplit.models.reporting.report import percent
from queuesplit.models.reporting.text import figure
from queuesplit.studies.logs.intervals import Interval


def objective(name: str) -> str:
    return "mean sojourn time" if name == "sojourn" else "mean wait"


def value(number: float) -> str:
    return "unstable" if math.isinf(number) else figure(number)


def capacity(number: float) -> str:
    text = figure(number, 6)
    return text.rstrip("0").rstrip(".") if "." in text and "e" not in text else text


def change(saving: float) -> str:
    """A saving as "12.0% less" or "3.0% more"."""
    if abs(saving) < 1e-9:
        return "the same"
    if saving < -9:
        return f"{figure(1 - saving, 2)} times as much"
    return f"{percent(abs(saving))} {'less' if saving > 0 else 'more'}"


def against_pooling(saving: Interval) -> str:
    if math.isnan(saving.value):
        return "where one pooled queue has none"
    words = change(saving.value)
    than = "than" if words.endswith(("less", "more")) else "as"
    return f"{words} {than} in one pooled queue ({bounds(saving)})"


def bounds(saving: Interval) -> str:
    if math.isinf(saving.low):
        return "too few separate busy periods for an interval"
    return f"95% interval: {change(saving.high)} to {change(saving.low)}"
