"""Phrases that the reports on logs share."""

import math

from queuesplit.inputs.log import Log
from queuesplit.logs.replay.intervals import Interval
from queuesplit.models.arrays import Floats, Integers
from queuesplit.models.columns.headings import SECONDS
from queuesplit.models.reporting.report import percent
from queuesplit.models.reporting.text import counted, figure, quoted

# Each unit serves from so many of it.
_UNITS = (
    ("years", "year", 2),
    ("days", "day", 2),
    ("hours", "hour", 1.5),
    ("minutes", "minute", 1.5),
    ("seconds", "second", 0.1),
    ("ms", "millisecond", 0.1),
    ("µs", "microsecond", 0),
)


def objective(name: str) -> str:
    return "mean time from arrival to finish" if name == "sojourn" else "mean wait"


def duration(time: float, per: str) -> str:
    """A time in units of `per`, written in the unit that suits it: 6.2 days, not 531579."""
    if not math.isfinite(time) or time == 0:
        return "endless" if math.isinf(time) else "0" if time == 0 else "-"
    name, length = natural_unit(time, per)
    return f"{figure(float(f'{time / length:.2g}') if time < 100 * length else time / length, 2)} {name}"


def natural_unit(time: float, per: str) -> tuple[str, float]:
    """The name of the unit that suits a time in units of `per`, and its length in those."""
    fitting = (row for row in _UNITS if time * SECONDS[per] >= row[2] * SECONDS[row[1]])
    name, unit, _ = next(fitting, _UNITS[-1])
    return name, SECONDS[unit] / SECONDS[per]


def when(log: Log, time: float) -> str:
    """A time of the log as a date, as exact as its length calls for; without dates, as the time since its start."""
    if (moment := log.moment(time)) is None:
        return duration(time, log.per)
    days = log.span * SECONDS[log.per] / SECONDS["day"]
    return f"{moment.day} {moment:%b %Y}" + (
        "" if days > 30 else f" {moment:%H:%M}" if days > 0.02 else f" {moment:%X}"
    )


def period(log: Log, start: float, end: float) -> str:
    return f"from {when(log, start)} to {when(log, end)}{'' if log.start else ' into the log'}"


def speed_warning(log: Log, servers: Integers | None) -> list[str]:
    if servers is None or log.work_unit in (None, log.per):
        return []
    return [f"Mind the unit: the work is in {log.work_unit}s, and a server's speed is work per {log.per}."]


def assumption(capacities: Floats, servers: Integers | None, per: str) -> str:
    if servers is None:
        return (
            "This assumes a divisible server: a queue puts all of its capacity on one job at a time. "
            "With whole servers, such as machines or people, the result can be very different."
        )
    speeds = {capacity(speed) for speed in capacities[servers > 0] / servers[servers > 0]}
    each = f", each doing work {speeds.pop()} per {per}" if len(speeds) == 1 else ""
    return f"This is for {counted(int(servers.sum()), 'whole server')}{each}. A job takes one server."


def unmodelled(log: Log) -> list[str]:
    share = percent(log.parallel_jobs / len(log))
    sentence = f"{share} of the jobs need several processors at once. That is not modelled, and can change the result."
    return [sentence] if log.parallel_jobs else []


def work_unit(log: Log) -> str:
    unit = (
        f"{log.work_unit}s of {quoted(log.work_column)}" if log.work_unit else f"the unit of {quoted(log.work_column)}"
    )
    return f"Work is measured in {unit}, and capacity is work per {log.per}."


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
        return "no less than in one pooled queue, where no job waits"
    words = change(saving.value)
    than = "than" if words.endswith(("less", "more")) else "as"
    return f"{words} {than} in one pooled queue ({bounds(saving)})"


def bounds(saving: Interval) -> str:
    if math.isinf(saving.low):
        return "with too few busy periods to rule out luck"
    return f"with 95% confidence, from {change(saving.high)} to {change(saving.low)}"
