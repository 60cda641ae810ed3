"""Which columns of a log hold the time, the work and the grouping."""

import ast
import re
from collections.abc import Callable, Sequence
from dataclasses import replace
from difflib import get_close_matches
from typing import NamedTuple

from queuesplit.inputs.formats.options import ReadOptions, flag
from queuesplit.inputs.formats.table import RawTable, looks_like_data
from queuesplit.inputs.parsing.arrivals import GAP_HEADING
from queuesplit.inputs.parsing.expressions import Expression, names_in
from queuesplit.models.columns.headings import folded, key, split_unit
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
_OPERATOR = re.compile(r"[-+*/`]")


class LogColumns(NamedTuple):
    time: list[int]
    work: Expression
    by: list[Expression]
    """Several are columns, whose combinations are the types."""
    where: Expression | None
    width: Expression | None
    work_is_total: bool
    processors: list[int]
    """The columns that seem to count a job's servers, if there is no `width`."""

    @property
    def used(self) -> list[int]:
        expressions = filter(None, [self.work, *self.by, self.where, self.width])
        return sorted({*self.time, *self.processors, *(i for each in expressions for i in each.positions.values())})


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
    options: ReadOptions,
) -> LogColumns:
    if len(time) == 1 and not _candidates(table, time[0]):
        time = time[0].split(",")
    if len(time) > 2 - gaps:
        remedy = "Give the one with the gaps." if gaps else "Give one, or a date and a time of day."
        raise InputError(f"{flag('time')} names {len(time)} columns. {remedy}")
    times = [_named(table, "time", name) for name in time] or _guessed(table, "time", gaps)
    size = _column(table, "work", _guessed(table, "work")[0]) if work is None else _expression(table, "work", work)
    if len({*times, size.position}) <= len(times):
        raise InputError(
            f"{table.place}: {flag('time')} and {flag('work')} name one column twice. Name different ones."
        )
    if len(by) == 1 and not _is_heading(table, by[0]):
        parts = [part for part in by[0].split(",") if part.strip()]
        by = parts if all(_candidates(table, part) for part in parts) or not _candidates(table, by[0]) else by
    if len(by) == 1:
        kinds = [_expression(table, "by", by[0])]
    else:
        kinds = [_column(table, "by", i) for i in dict.fromkeys(_named(table, "by", name) for name in by)]
    if len(kinds) == 1 and ast.dump(kinds[0].tree) == ast.dump(size.tree):
        kinds = [size]
    return LogColumns(times, size, kinds, where and _bound(table, where), *_width(table, size, options.width))


def _width(table: RawTable, work: Expression, given: str | None) -> tuple[Expression | None, bool, list[int]]:
    """The width, whether the work is already summed over it, and the columns that hint at a width not given."""
    processors = [i for i, heading in enumerate(table.header) if _PROCESSORS.fullmatch(key(heading))]
    factors = set(work.positions.values())
    if given is None and "width" in table.usual:
        # Work such as "Elapsed * NNodes" says what the servers are.
        given = next((table.header[i] for i in processors if i in factors), table.usual["width"])
        table.settled["width"] = given
    if given is None or given == "1":
        return None, False, [] if given else processors
    width = _expression(table, "width", given)
    return width, bool(factors & {*width.positions.values(), *table.totals}), []


def _expression(table: RawTable, option: str, text: str) -> Expression:
    """The column of that exact name; else arithmetic, if its names are columns; else the column of a like name."""
    if _OPERATOR.search(text) and not _is_heading(table, text):
        try:
            formula = _bound(table, Expression.parse(option, text))
            return formula if formula.position is None else _column(table, option, formula.position)
        except InputError:
            if not _candidates(table, text) or _OPERATOR.search(text.strip()[0] + text.strip()[-1]):
                raise
    return _column(table, option, _named(table, option, text))


def _column(table: RawTable, option: str, position: int) -> Expression:
    return Expression.of_column(option, table.header[position], position)


def _bound(table: RawTable, expression: Expression) -> Expression:
    if not expression.names:
        raise expression.error("names no column. Put a name with spaces in `backticks`, not in quotes.")
    return replace(expression, positions={name: _named(table, expression.option, name) for name in expression.names})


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
    own = [quoted(heading) for heading in table.header if heading]
    return f"The columns are {listing(own, most=30)}.{hint}"
