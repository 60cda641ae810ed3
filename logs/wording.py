"""Phrases that the reports on logs share."""

import math

from queuesplit.inputs.log import Log
from queuesplit.models.arrays import Floats, Integers
from queuesplit.models.columns.headings import SECONDS
from queuesplit.models.reporting.report import measure, percent
from queuesplit.models.reporting.text import amount, counted, figure, quoted
from queuesplit.solvers.simulation.intervals import Interval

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
    return f"mean {measure(name)}"


def duration(time: float, per: str) -> str:
    """A time in units of `per`, written in the unit that suits it: 6.2 days, not 531579."""
    if not math.isfinite(time) or time == 0:
        return "endless" if math.isinf(time) else "0" if time == 0 else "-"
    name, length = natural_unit(time, per)
    return f"{figure(float(f'{time / length:.2g}') if time < 100 * length else time / length, 2)} {name}"


def exact_duration(time: float, per: str) -> str:
    """A time that the user gave, which must not be rounded."""
    return f"{amount(time)} {per}{'s' * (time != 1)}"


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


def assumption(log: Log, capacities: Floats, servers: Integers | None) -> str:
    if servers is None:
        return (
            "This assumes a divisible server: a queue puts all of its capacity on one job at a time. "
            "With whole servers, such as machines or people, the result can be very different."
        )
    speeds = {amount(speed) for speed in capacities[servers > 0] / servers[servers > 0]}
    each = f", each doing work {speeds.pop()} per {log.per}" if len(speeds) == 1 else ""
    takes = "A job takes one server."
    if log.width is not None:
        takes = (
            f"A job holds up to {log.width.max():,} at once, and none overtakes a job that waits for enough of them."
        )
    return f"This is for {counted(int(servers.sum()), 'whole server')}{each}. {takes}"


def work_unit(log: Log) -> str:
    unit = (
        f"{log.work_unit}s of {quoted(log.work_column)}" if log.work_unit else f"the unit of {quoted(log.work_column)}"
    )
    return f"Work is measured in {unit}, and capacity is work per {log.per}."


def change(saving: float) -> str:
    """A saving as "12.0% less" or "3.0% more"."""
    if abs(saving) < 1e-9:
        return "the same"
    if math.isinf(saving):
        return "endless"
    if saving < -9:
        return f"{figure(1 - saving, 2)} times as much"
    return f"{percent(abs(saving))} {'less' if saving > 0 else 'more'}"


def against(saving: Interval, rival: str = "in one pooled queue") -> str:
    if math.isnan(saving.value):
        return f"no less than {rival}, where no job waits"
    if math.isinf(saving.value):
        return "endless, since a job needs more servers than its queue has"
    words = change(saving.value)
    than = "than" if words.endswith(("less", "more")) else "as"
    return f"{words} {than} {rival} ({bounds(saving)})"


def bounds(saving: Interval) -> str:
    if math.isinf(saving.low):
        return "with too few busy periods to rule out luck"
    return f"with 95% confidence, from {change(saving.high)} to {change(saving.low)}"
