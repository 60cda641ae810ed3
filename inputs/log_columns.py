"""Which columns of a log hold the time, the work and the grouping."""

from collections.abc import Callable, Sequence
from difflib import get_close_matches
from typing import NamedTuple

from queuesplit.inputs.formats.options import flag
from queuesplit.inputs.formats.table import RawTable
from queuesplit.models.columns.headings import folded, key, split_unit
from queuesplit.models.errors import InputError
from queuesplit.models.reporting.text import listing, quoted

_MOMENTS = {"timestamp", "datetime", "ts", "t", "arrival", "arrivaltime", "arrived", "arrivedat", "createdat"}
_USUAL = {
    "time": {"time", "date", *_MOMENTS},
    "work": {"work", "service", "servicetime", "duration", "size", "jobsize", "processingtime", "handletime"},
}
_MEANINGS = {"time": "the arrival times", "work": "each job's work"}


class LogColumns(NamedTuple):
    time: list[int]
    work: int
    by: int | None

    @property
    def used(self) -> list[int]:
        return sorted({*self.time, self.work, self.work if self.by is None else self.by})


def recogniser(time: Sequence[str], work: str | None, by: str | None) -> Callable[[str], bool]:
    given = [*time, *(part for name in time for part in name.split(",")), work or "", by or ""]
    keys = {key(name) for name in given} | (set() if time else _USUAL["time"]) | (set() if work else _USUAL["work"])
    keys -= {""}
    return lambda cell: key(cell) in keys or _stem(cell) in keys


def choose_columns(table: RawTable, time: Sequence[str], work: str | None, by: str | None) -> LogColumns:
    if len(time) == 1 and not _candidates(table, time[0]):
        time = time[0].split(",")
    if len(time) > 2:
        raise InputError(f"{flag('time')} names {len(time)} columns. Give one, or a date and a time of day.")
    columns = LogColumns(
        [_named(table, "time", name) for name in time] or _guessed(table, "time"),
        _guessed(table, "work")[0] if work is None else _named(table, "work", work),
        None if by is None else _named(table, "by", by),
    )
    if len({*columns.time, columns.work}) <= len(columns.time):
        raise InputError(
            f"{table.place}: {flag('time')} and {flag('work')} name one column twice. Name different ones."
        )
    return columns


def _stem(heading: str) -> str:
    return key(split_unit(heading)[0])


def _candidates(table: RawTable, name: str) -> list[int]:
    """The columns that match best: exactly, or but for case, for punctuation, or for a unit."""
    for theirs, ours in ((str, name.strip()), (folded, folded(name)), (key, key(name)), (_stem, key(name))):
        if ours and (found := [i for i, heading in enumerate(table.header) if theirs(heading) == ours]):
            return found
    return []


def _named(table: RawTable, option: str, name: str) -> int:
    found = _candidates(table, name)
    if len(found) > 1:
        raise InputError(f"{table.place} has {len(found)} columns named like {quoted(name)}. Rename all but one.")
    if not found:
        spellings = {folded(heading): heading for heading in table.header}
        near = "".join(
            f" Did you mean {quoted(spellings[near])}?" for near in get_close_matches(folded(name), spellings, 1)
        )
        raise InputError(f"{table.place} has no column {quoted(name)} for {flag(option)}.{near} {_all(table)}")
    return found[0]


def _guessed(table: RawTable, option: str) -> list[int]:
    found = [i for i, heading in enumerate(table.header) if {key(heading), _stem(heading)} & _USUAL[option]]
    if not found and option == "time" and table.row_noun == "position" and table.header[0] == "index":
        found = [0]
    stems = sorted(_stem(table.header[i]) for i in found)
    if len(found) != 1 and stems != ["date", "time"]:
        raise InputError(
            f"{table.place}: say with {flag(option)} which column holds {_MEANINGS[option]}. {_all(table)}"
        )
    names = " and ".join(quoted(table.header[i]) for i in found)
    table.notes.append(f"Took {names} as {_MEANINGS[option]}; {flag(option)} chooses another column.")
    return found


def _all(table: RawTable) -> str:
    return f"The columns are {listing([quoted(heading) for heading in table.header if heading], most=30)}."
