"""Reading a log of jobs from a file or a DataFrame."""

from collections.abc import Sequence
from typing import Any

from queuesplit.inputs.formats.options import ReadOptions, flag
from queuesplit.inputs.formats.sources import open_table, within_memory
from queuesplit.inputs.formats.table import Purpose
from queuesplit.inputs.log import Log
from queuesplit.inputs.log_columns import choose_columns, recogniser
from queuesplit.inputs.log_rows import LogReader, NotNumbers
from queuesplit.models import checks
from queuesplit.models.columns.headings import TIME_UNITS, folded
from queuesplit.models.errors import InputError
from queuesplit.models.limits import MAX_LOG_ROWS
from queuesplit.models.reporting.text import quoted

PER = ("second", "minute", "hour", "day")
"""The units that rates, capacities and waits can have."""


def read_log(
    source: Any,
    time: str | Sequence[str] | None = None,
    work: str | None = None,
    by: str | None = None,
    *,
    time_unit: str | None = None,
    per: str = "second",
    categorical: bool | None = None,
    **options: Any,
) -> Log:
    """A log from a DataFrame or from a CSV, TSV, xlsx, JSON, JSON Lines or Parquet file, gzipped or not.

    `time` names the column of arrival times, or two columns with a date and a time of day; `time_unit` is the unit
    of a numeric one. `work` names the column of job sizes; rows without work are left out. `by` names a column that
    is known on arrival. It is read as numbers if it looks like them, unless `categorical` says which it is.
    `per` is the unit of the arrival times in the result. `options` settle what the file leaves open: decimal,
    date_order, time_zone, totals, bad_rows, exact_names, sheet, encoding and delimiter.
    """
    reading = ReadOptions.of(options)
    per = checks.choice(f"The value of {flag('per')}", TIME_UNITS.get(folded(per), per), PER)
    if time_unit is not None and folded(time_unit) not in TIME_UNITS:
        raise InputError(f"{flag('time_unit')} is {quoted(time_unit)}. Give ns, us, ms, s, minute, hour or day.")
    unit = None if time_unit is None else TIME_UNITS[folded(time_unit)]
    times = [] if time is None else [str(name) for name in time] if isinstance(time, list | tuple) else [str(time)]
    work, by = (None if name is None else str(name) for name in (work, by))
    purpose = Purpose(recogniser(times, work, by), MAX_LOG_ROWS, "log rows", "Use a part of the log.")
    with within_memory(source):
        table = open_table(source, reading, purpose)
        columns = choose_columns(table, times, work, by)
        try:
            return LogReader(table, columns, unit, categorical, reading).read(per)
        except NotNumbers as finding:
            table.notes.extend(finding.args)
        return LogReader(table, columns, unit, True, reading).read(per)
