"""Which columns of a log hold the time, the work and the grouping."""

import ast
import re
from collections.abc import Callable, Sequence
from dataclasses import replace
from difflib import get_close_matches
from typing import NamedTuple

import numpy as np

from queuesplit.inputs.computed_columns import with_arithmetic, with_combination, with_condition
from queuesplit.inputs.formats.options import ReadOptions, flag
from queuesplit.inputs.formats.table import RawTable, looks_like_data
from queuesplit.inputs.parsing.arrivals import GAP_HEADING, epoch_unit
from queuesplit.inputs.parsing.expressions import Expression, names_in
from queuesplit.inputs.parsing.numbers import NumberColumn
from queuesplit.models.columns.headings import SECONDS, folded, key, split_unit
from queuesplit.models.errors import InputError
from queuesplit.models.reporting.text import listing, quoted

_MOMENTS = {"timestamp", "datetime", "ts", "t", "arrival", "arrivaltime", "arrived", "arrivedat", "createdat"}
_USUAL = {
    "time": {"time", "date", *_MOMENTS},
    "work": {"work", "service", "servicetime", "duration", "size", "jobsize", "processingtime", "handletime"},
}
_MEANINGS = {"time": "the arrival times", "work": "each job's work"}


_PROCESSORS = re.compile(
    r"(n|num|numberof|alloc|allocated|req|requested)?(cpus|processors|procs|cores|nodes|gpus)"
    r"|(n|num)(cpu|proc|gpu)|(cpu|gpu|node|core)(count|num)"
)
_DIFFERENCE = re.compile(r"(?=(?<![\w.])(`[^`]+`|[\w.]+)\s*-\s*(`[^`]+`|[\w.]+))")
_MOMENT = re.compile(r"(?i)start|beg[iau]n|end|finish|stop|complet|done|depart|arriv|submit|answer|clos|time")
_OPERATOR = re.compile(r"[-+*/`]")


class LogColumns(NamedTuple):
    time: list[int]
    work: int
    by: int | None
    combined: tuple[str, ...]
    """The headings that `by` combines."""
    width: int | None
    work_is_total: bool
    processors: list[int]
    """The columns that seem to count a job's servers, if there is no `width`."""

    @property
    def used(self) -> list[int]:
        return sorted({*self.time, self.work, self.work if self.by is None else self.by})


def recogniser(time: Sequence[str], work: str | None, others: Sequence[str]) -> Callable[[str], bool]:
    given = [*time, work or "", *others]
    given += [part for name in given for part in name.split(",")]
    given += [part for name in given if _OPERATOR.search(name) or "=" in name for part in names_in(name)]
    keys = {key(name) for name in given} | (set() if time else _USUAL["time"]) | (set() if work else _USUAL["work"])
    keys -= {""}
    return lambda cell: key(cell) in keys or _stem(cell) in keys


def has_times(table: RawTable) -> bool:
    return "time" in table.usual or any({key(heading), _stem(heading)} & _USUAL["time"] for heading in table.header)


def choose_columns(
    table: RawTable,
    time: Sequence[str],
    work: str | None,
    by: Sequence[str],
    where: Expression | None,
    gaps: bool,
    time_unit: str | None,
    options: ReadOptions,
) -> tuple[RawTable, LogColumns]:
    """The table with any computed columns, and the positions in it."""
    if len(time) == 1 and not _candidates(table, time[0]):
        time = time[0].split(",")
    if len(time) > 2 - gaps:
        remedy = "Give the one with the gaps." if gaps else "Give one, or a date and a time of day."
        raise InputError(f"{flag('time')} names {len(time)} columns. {remedy}")
    times = [_named(table, "time", name) for name in time] or _guessed(table, "time", gaps)
    processors = [i for i, heading in enumerate(table.header) if _PROCESSORS.fullmatch(key(heading))]
    table = table if gaps or len(times) > 1 else _with_clock_units(table, times[0], work or "", time_unit)
    if where:
        table = with_condition(table, where, _positions(table, where), options)
    table, size = (table, _guessed(table, "work")[0]) if work is None else _computed(table, "work", work, options)
    if len({*times, size}) <= len(times):
        raise InputError(
            f"{table.place}: {flag('time')} and {flag('work')} name one column twice. Name different ones."
        )
    if len(by) == 1 and not _is_heading(table, by[0]):
        parts = [part for part in by[0].split(",") if part.strip()]
        by = parts if all(_candidates(table, part) for part in parts) or not _candidates(table, by[0]) else by
    kind, combined = None, list(dict.fromkeys(_named(table, "by", name) for name in by if len(by) > 1))
    if len(combined) > 1:
        table, kind = with_combination(table, combined), len(table.header)
    elif by:
        table, kind = _computed(table, "by", by[0], options)
    width, count = None, options.width or table.usual.get("width")
    if count not in (None, "1"):
        table, width = _computed(table, "width", str(count), options)
    factors = {*_sources(table, size)}
    is_total = width is not None and bool(factors & {*_sources(table, width), *table.totals})
    combination = tuple(table.header[i] for i in combined)
    return table, LogColumns(times, size, kind, combination, width, is_total, [] if count else processors)


def _sources(table: RawTable, position: int) -> list[int]:
    """The file's columns from which a column comes."""
    if position not in table.computed:
        return [position]
    return [i for name in names_in(table.header[position]) for i in _candidates(table, name)]


def _with_clock_units(table: RawTable, time: int, work: str, unit: str | None) -> RawTable:
    """In "end - start", numbers are on the same clock as the arrival times, and so have their unit."""
    units = {}
    for pair in _DIFFERENCE.findall(work):
        ends = [i for name in pair for i in _candidates(table, name.strip("`"))]
        if time in ends or (len(ends) == 2 and all(_MOMENT.search(table.header[i]) for i in ends)):
            for i in ends:
                units[i] = table.unit_of(i) or _clock_unit(table, i, time, unit)
    return replace(table, units={**table.units, **units})


def _clock_unit(table: RawTable, position: int, time: int, unit: str | None) -> float | None:
    column = NumberColumn(table, position, ReadOptions())
    values = next((column.add(batch.columns[position], batch.rows).values for batch in table.batches([position])), [])
    typical = np.sort(np.append(values, np.nan))[[len(values) // 4]]
    if since_1970 := epoch_unit(typical):
        return SECONDS[since_1970]
    is_serial = re.search("(?i)date|datum|fecha", table.header[time]) and not unit
    return SECONDS[unit] if unit else table.unit_of(time) or SECONDS["day" if is_serial else "second"]


def _computed(table: RawTable, option: str, text: str, options: ReadOptions) -> tuple[RawTable, int]:
    """The column of that exact name; else arithmetic, if its names are columns; else the column of a like name."""
    if _OPERATOR.search(text) and not _is_heading(table, text):
        try:
            formula = Expression.parse(option, text)
            positions = _positions(table, formula)
        except InputError:
            if not _candidates(table, text) or _OPERATOR.search(text.strip()[0] + text.strip()[-1]):
                raise
        else:
            if isinstance(formula.tree, ast.Name):
                return table, positions[formula.tree.id]
            return with_arithmetic(table, formula, positions, options), len(table.header)
    return table, _named(table, option, text)


def _positions(table: RawTable, expression: Expression) -> dict[str, int]:
    if not expression.names:
        raise expression.error("names no column. Put a name with spaces in `backticks`, not in quotes.")
    return {name: _named(table, expression.option, name) for name in expression.names}


def _is_heading(table: RawTable, name: str) -> bool:
    return "".join(folded(name).split()) in ("".join(folded(heading).split()) for heading in table.header)


def _stem(heading: str) -> str:
    return key(split_unit(heading)[0])


def _candidates(table: RawTable, name: str) -> list[int]:
    """The columns that match best: exactly, or but for case, for punctuation, or for a unit."""
    for theirs, ours in ((str, name.strip()), (folded, folded(name)), (key, key(name)), (_stem, key(name))):
        if ours and (found := [i for i, heading in enumerate(table.header) if theirs(heading) == ours]):
            return found
    return [table.header.index(own) for alias, own in table.aliases.items() if key(alias) == key(name)]


def _named(table: RawTable, option: str, name: str) -> int:
    found = _candidates(table, name)
    if len(found) > 1:
        raise InputError(f"{table.place} has {len(found)} columns named like {quoted(name)}. Rename all but one.")
    if not found:
        spellings = {folded(heading): heading for heading in table.header}
        near = "".join(
            f" Did you mean {quoted(spellings[near])}?" for near in get_close_matches(folded(name), spellings, 1)
        )
        near = near or " Put text in 'quotes'." * (option == "where")
        raise InputError(f"{table.place} has no column {quoted(name)} for {flag(option)}.{near} {_all(table)}")
    return found[0]


def _guessed(table: RawTable, option: str, gaps: bool = False) -> list[int]:
    found = [i for i, heading in enumerate(table.header) if {key(heading), _stem(heading)} & _USUAL[option]]
    if gaps:
        found = [i for i, heading in enumerate(table.header) if GAP_HEADING.fullmatch(heading)] or found
    if option in table.usual and len(found) != 1:
        found = [table.header.index(table.usual[option])]
    if not found and option == "time" and table.row_noun == "position" and table.header[0] == "index":
        found = [0]
    stems = sorted(_stem(table.header[i]) for i in found)
    if len(found) != 1 and (gaps or stems != ["date", "time"]):
        raise InputError(
            f"{table.place}: say with {flag(option)} which column holds {_MEANINGS[option]}. {_all(table)}"
        )
    names = " and ".join(quoted(table.header[i]) for i in found)
    table.notes.append(f"Took {names} as {_MEANINGS[option]}; {flag(option)} chooses another column.")
    return found


def _all(table: RawTable) -> str:
    hint = f" If the file has no header, name them with {flag('columns')}." * looks_like_data(table.header)
    own = [quoted(heading) for i, heading in enumerate(table.header) if heading and i not in table.computed]
    return f"The columns are {listing(own, most=30)}.{hint}"
