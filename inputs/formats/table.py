"""What every format is read into: a header, and rows that come in batches so that a long log fits in memory."""

import datetime as dt
import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import islice
from typing import NamedTuple

import numpy as np

from queuesplit.inputs.formats.cells import Cells, cells_of, strip, text_of
from queuesplit.inputs.formats.options import flag
from queuesplit.models.arrays import Integers, Mask
from queuesplit.models.columns.units import seconds_in
from queuesplit.models.errors import InputError
from queuesplit.models.reporting.text import counted

HEADER_ROWS = 200
"""The header is sought among so many rows."""
MAX_COLUMNS = 16_384
BATCH_ROWS = 1 << 16

_FIGURE = re.compile(r"[-+]?\d[\d.,:/ TZe+-]*")


@dataclass(frozen=True)
class Purpose:
    """What the caller expects of a table."""

    recognises: Callable[[str], bool]
    """Whether a cell is a heading that it knows."""
    limit: int
    noun: str
    remedy: str
    every_key: bool = False
    """Whether a key that only a late JSON record has must be in the header."""
    columns: Sequence[str] | None = None
    """The headings of a file that has none."""

    def check_rows(self, count: int, place: str) -> None:
        if count > self.limit:
            raise InputError(f"{place} has more rows than the limit of {self.limit:,} {self.noun}. {self.remedy}")

    def merit(self, row: Sequence[object]) -> tuple[int, bool, int]:
        """How much a row looks like the header: known headings first, then no figures, then width."""
        cells = [text for cell in row[:MAX_COLUMNS] if (text := strip(text_of(cell))[:200])]
        known = sum(map(self.recognises, set(cells))) if len(cells) > 1 else 0
        return known, len(cells) > 1 and not any(map(_FIGURE.fullmatch, cells)), len(cells)


class LeftOut(NamedTuple):
    """Rows that are no jobs, or not the ones wanted."""

    reason: str
    rows: Mask
    unreadable: int | None = None
    """The column whose cells could not be read, if that is the reason."""


@dataclass(frozen=True)
class RowBatch:
    rows: Integers
    """Each row's number, as the user would count it."""
    columns: dict[int, Cells]
    """By position: the columns asked for, and the others where they cost little."""
    broken: Mask
    """The rows that do not fit the table, whose cells cannot be trusted."""
    left_out: Sequence[LeftOut] = ()

    @classmethod
    def of(cls, first: int, columns: dict[int, Cells]) -> "RowBatch":
        count = len(next(iter(columns.values())))
        return cls(np.arange(first, first + count), columns, np.zeros(count, bool))


@dataclass(frozen=True)
class RawTable:
    place: str
    header: list[str]
    batches: Callable[[Sequence[int]], Iterator[RowBatch]]
    """The rows, from the start at each call, with at least the columns at these positions."""
    notes: list[str] = field(default_factory=list)
    """Sentences on how the file was read. Reading the rows may add to them."""
    row_noun: str = "row"
    broken_cause: str = "more cells than the header"
    delimiter: str | None = None
    has_formulas: bool = False
    usual: Mapping[str, str] = field(default_factory=dict)
    """The columns that the format has for "time", "work" and "width"."""
    totals: frozenset[int] = frozenset()
    """The columns that the format sums over a job's processors."""
    aliases: Mapping[str, str] = field(default_factory=dict)
    """Other names for headings that the format, not the file, gave."""
    units: Mapping[int, float | None] = field(default_factory=dict)
    """The seconds in a column's unit, where that is known apart from the heading."""
    computed: frozenset[int] = frozenset()
    """The columns that are not in the file."""
    durations: frozenset[int] = frozenset()
    """The columns whose numbers are durations in seconds."""
    origin: dt.datetime | None = None
    """The moment from which numeric times count."""
    settled: dict[str, str] = field(default_factory=dict)
    """Options that the cells decided, and that a shorter file might leave open."""

    def unit_of(self, position: int) -> float | None:
        """The seconds in the unit of a column's numbers. None if they are not known to be times, NaN if unclear."""
        return self.units[position] if position in self.units else seconds_in(self.header[position])

    def at(self, row: int) -> str:
        return f"{self.place}, {self.row_noun} {row}"


def header_of(rows: Sequence[Sequence[object]], purpose: Purpose, place: str) -> tuple[list[str], int]:
    """The headings, and how many of the first rows lie above the data."""
    if purpose.columns is None:
        position = max(range(len(rows)), key=lambda i: purpose.merit(rows[i]))
        return headings(rows[position], place), position + 1
    widths = [max((i + 1 for i, cell in enumerate(row) if strip(text_of(cell))), default=0) for row in rows]
    fitting = [i for i, row in enumerate(rows) if 0 < widths[i] <= len(purpose.columns) <= len(row)]
    if 2 * len(fitting) < np.count_nonzero(widths) and len(purpose.columns) != (usual := max(widths, key=widths.count)):
        raise wrong_width(place, purpose.columns, usual)
    return list(purpose.columns), fitting[0] if fitting else 0


def wrong_width(place: str, columns: Sequence[str], width: int) -> InputError:
    names = f"{flag('columns')} names {len(columns):,}"
    return InputError(f"{place} has {counted(width, 'column')}, but {names}. Name each column, in order.")


def looks_like_data(header: Sequence[str]) -> bool:
    return any(map(_FIGURE.fullmatch, header))


def headings(row: Sequence[object], place: str) -> list[str]:
    if len(row) > MAX_COLUMNS:
        raise InputError(f"{place} has more than the limit of {MAX_COLUMNS:,} columns. Keep only those you need.")
    return [strip(text_of(cell)) for cell in row]


def title_notes(above: Sequence[Sequence[object]], purpose: Purpose) -> list[str]:
    """`above` holds the rows above the data, the header among them."""
    count = sum(any(strip(text_of(cell)) for cell in row) for row in (above if purpose.columns else above[:-1]))
    below = "the data" if purpose.columns else f"the header, which is row {len(above)}"
    return [f"Skipped {counted(count, 'row')} above {below}."] if count else []


def batches_of(
    rows: Iterable[Sequence[object]], first: int, width: int, positions: Iterable[int]
) -> Iterator[RowBatch]:
    """Batches from rows of Python values. A row with a filled cell beyond `width` is broken."""
    rows, positions = iter(rows), list(positions)
    while chunk := list(islice(rows, max(1, min(BATCH_ROWS, 8 * BATCH_ROWS // width)))):
        columns = {i: cells_of([row[i] if i < len(row) else None for row in chunk]) for i in positions}
        broken = [len(row) > width and any(strip(text_of(cell)) for cell in row[width:]) for row in chunk]
        yield RowBatch(np.arange(first, first + len(chunk)), columns, np.array(broken))
        first += len(chunk)


def no_rows(place: str) -> InputError:
    return InputError(f"{place} is empty. Give a header and at least one row below it.")
