"""What every format is read into: a header, and rows in batches, so that only the wanted columns are held."""

import datetime as dt
import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import islice
from typing import NamedTuple

import numpy as np
import pyarrow.compute as pc

from queuesplit.inputs.formats.cells import MISSING, Cells, cells_of, joined, matches, strip, text_of, trimmed
from queuesplit.inputs.formats.options import ReadOptions, flag
from queuesplit.models.arrays import Integers, Mask
from queuesplit.models.columns.units import seconds_in
from queuesplit.models.errors import InputError
from queuesplit.models.reporting.text import counted, quoted

HEADER_ROWS = 200
"""The header is sought among so many rows."""
SAMPLE_ROWS = 2000
"""So many cells show what a column holds."""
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


@dataclass(frozen=True)
class RawRows:
    numbers: Integers
    """Each row's number, as the user would count it."""
    columns: dict[int, Cells]
    """By position: the columns asked for, and the others where they cost little."""
    broken: Mask
    """The rows that do not fit the table, whose cells cannot be trusted."""
    left_out: Mapping[str, Mask] = field(default_factory=dict)
    """The rows that the format says are no jobs, by reason."""

    @classmethod
    def of(cls, first: int, columns: dict[int, Cells]) -> "RawRows":
        count = len(next(iter(columns.values())))
        return cls(np.arange(first, first + count), columns, np.zeros(count, bool))


class Rules(NamedTuple):
    """What a format's specification says of its rows, and the columns needed to apply it."""

    positions: Sequence[int]
    apply: Callable[[RawRows], RawRows]


_NO_RULES = Rules((), lambda rows: rows)


@dataclass(frozen=True)
class RawTable:
    place: str
    header: list[str]
    batches: Callable[[Sequence[int]], Iterator[RawRows]]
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
    units: dict[int, float | None] = field(default_factory=dict)
    """The seconds in a column's unit, where that is known apart from the heading."""
    rules: Rules = _NO_RULES
    origin: dt.datetime | None = None
    """The moment from which numeric times count."""
    settled: dict[str, str] = field(default_factory=dict)
    """Options that the cells decided, and that a shorter file might leave open."""

    def read(self, positions: Iterable[int]) -> RawRows:
        """All rows, with the columns at these positions."""
        parts: dict[int, list[Cells]] = {i: [] for i in sorted({*positions, *self.rules.positions})}
        numbers, broken = [np.zeros(0, np.int32)], [np.zeros(0, bool)]
        for batch in self.batches(list(parts)):
            numbers.append(batch.numbers.astype(np.int32))
            broken.append(batch.broken)
            for i, cells in parts.items():
                cells.append(batch.columns[i])
        columns = {i: joined(parts.pop(i)) for i in list(parts)}
        return self.rules.apply(RawRows(np.concatenate(numbers), columns, np.concatenate(broken)))

    def lines(self, positions: Sequence[int], where: Mask) -> Cells:
        """The text of some rows, with \\x1f between the cells. It may hold more columns than those asked for."""
        lines, end = [], 0
        for batch in self.batches(positions):
            chosen = where[end : (end := end + len(batch.numbers))]
            cells = (trimmed(column.filter(chosen)) for _, column in sorted(batch.columns.items()))
            lines.append(pc.binary_join_element_wise(*cells, "\x1f"))
        return joined(lines)

    def unit_of(self, position: int) -> float | None:
        """The seconds in the unit of a column's numbers. None if they are not known to be times, NaN if unclear."""
        return self.units[position] if position in self.units else seconds_in(self.header[position])

    def at(self, row: int) -> str:
        return f"{self.place}, {self.row_noun} {row}"


@dataclass(frozen=True)
class Column:
    """A column's cells, with what a parser needs to read them and to name a faulty one."""

    table: RawTable
    position: int
    cells: Cells
    numbers: Integers
    options: ReadOptions

    @property
    def heading(self) -> str:
        return self.table.header[self.position]

    @property
    def name(self) -> str:
        return quoted(self.heading)

    def sample(self) -> "Column":
        """The first filled cells."""
        for start in range(0, len(self.cells), SAMPLE_ROWS):
            part = self.cells[start : start + SAMPLE_ROWS]
            if (filled := ~matches(trimmed(part), MISSING)).any():
                return replace(self, cells=part.filter(filled))
        return replace(self, cells=self.cells[:0])

    def text(self, index: int) -> str:
        return str(trimmed(self.cells[index : index + 1])[0].as_py())

    def at(self, index: int) -> str:
        return f"{self.table.at(self.numbers[index])}: {quoted(self.text(index))} in {self.name}"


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


def batches_of(rows: Iterable[Sequence[object]], first: int, width: int, positions: Iterable[int]) -> Iterator[RawRows]:
    """Batches from rows of Python values. A row with a filled cell beyond `width` is broken."""
    rows, positions = iter(rows), list(positions)
    while chunk := list(islice(rows, max(1, min(BATCH_ROWS, 8 * BATCH_ROWS // width)))):
        columns = {i: cells_of([row[i] if i < len(row) else None for row in chunk]) for i in positions}
        broken = [len(row) > width and any(strip(text_of(cell)) for cell in row[width:]) for row in chunk]
        yield RawRows(np.arange(first, first + len(chunk)), columns, np.array(broken))
        first += len(chunk)


def no_rows(place: str) -> InputError:
    return InputError(f"{place} is empty. Give a header and at least one row below it.")
