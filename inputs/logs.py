"""Reading a log of jobs from a file or a DataFrame."""

from collections.abc import Sequence
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import pyarrow as pa

from queuesplit.inputs.formats.options import ReadOptions, flag
from queuesplit.inputs.formats.sources import open_log, within_memory
from queuesplit.inputs.formats.table import Purpose
from queuesplit.inputs.log import Log
from queuesplit.inputs.log_columns import choose_columns, has_times, recogniser
from queuesplit.inputs.log_rows import LogReader
from queuesplit.inputs.parsing.expressions import Expression
from queuesplit.models import checks
from queuesplit.models.columns.headings import TIME_UNITS, folded
from queuesplit.models.columns.meanings import role_of
from queuesplit.models.errors import InputError
from queuesplit.models.limits import MAX_LOG_ROWS
from queuesplit.models.reporting.text import quoted

PER = ("second", "minute", "hour", "day")
"""The units that rates, capacities and waits can have."""


def read_log(
    source: Any,
    time: str | Sequence[str] | None = None,
    work: str | None = None,
    by: str | Sequence[str] | None = None,
    *,
    time_unit: str | None = None,
    per: str = "second",
    categorical: bool | None = None,
    where: str | None = None,
    columns: str | Sequence[str] | None = None,
    gaps: bool = False,
    **options: Any,
) -> Log:
    """A log from a DataFrame, a table in any format, Slurm's sacct, an SWF file or a web server's access log.

    Args:
        source: A path, an open file or a DataFrame.
        time: The column of arrival times, or two columns with a date and a time of day.
        work: The column of job sizes, or arithmetic such as "end - start".
        by: What is known on arrival: a column, arithmetic, or several columns, whose combinations are the types.
        time_unit: The unit of a numeric time column.
        per: The unit of the arrival times in the result.
        categorical: Whether `by` holds names. By default it is read as numbers if it looks like them.
        where: Keeps the rows that meet a condition, such as "state == 'COMPLETED' and cpus <= 8".
        columns: The headings of a file that has none.
        gaps: The time column holds the gaps between arrivals.
        options: `width`, the column with the number of servers that a job holds at once; `work_unit`, the unit of
            time of a numeric work column; and what the file leaves open: decimal, date_order, time_zone, totals,
            bad_rows, unfinished, odd_times, exact_names, sheet, encoding and delimiter.
    """
    reading = ReadOptions.of(options)
    per = checks.choice(f"The value of {flag('per')}", TIME_UNITS.get(folded(per), per), PER)
    if time_unit is not None and folded(time_unit) not in TIME_UNITS:
        raise InputError(f"{flag('time_unit')} is {quoted(time_unit)}. Give ns, us, ms, s, minute, hour or day.")
    unit = None if time_unit is None else TIME_UNITS[folded(time_unit)]
    times, kinds, work = _names(time), _names(by), None if work is None else str(work)
    condition = None if where is None else Expression.parse("where", str(where))
    header = [name.strip() for name in (columns.split(",") if isinstance(columns, str) else _names(columns))]
    known = recogniser(times, work, [*kinds, reading.width or "", *(condition.names if condition else [])])
    purpose = Purpose(known, MAX_LOG_ROWS, "log rows", "Use a part of the log.", columns=header or None)
    with within_memory(source):
        table = open_log(source, reading, purpose)
        chosen = choose_columns(table, times, work, kinds, condition, bool(gaps), reading)
        log = LogReader(table, chosen, unit, bool(gaps), reading).read(per, categorical)
    pa.default_memory_pool().release_unused()
    given = {"where": condition and condition.text, "columns": header, "gaps": bool(gaps), **asdict(reading)}
    return replace(log, options=table.settled | {name: value for name, value in given.items() if value})


def is_log(path: Path, **options: Any) -> bool:
    """Whether a file has arrival times under a usual heading, and no rates as a table of types has."""
    purpose = Purpose(recogniser([], None, []), MAX_LOG_ROWS, "log rows", "Use a part of the log.")
    # A pipe can be read only once.
    if not path.is_file():
        return False
    try:
        table = open_log(path, ReadOptions.of(options), purpose)
    except InputError:
        return False
    return has_times(table) and "rate" not in map(role_of, table.header)


def _names(given: object) -> list[str]:
    return [] if given is None else [str(name) for name in given] if isinstance(given, list | tuple) else [str(given)]
