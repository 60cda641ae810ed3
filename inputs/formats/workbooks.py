"""Excel workbooks: the sheet that holds the table, as saved values."""

import datetime as dt
import warnings
import zipfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from itertools import islice
from typing import Any

import openpyxl
from openpyxl.utils.datetime import to_excel
from openpyxl.utils.escape import unescape

from queuesplit.inputs.formats.options import ReadOptions, flag
from queuesplit.inputs.formats.streams import Stream
from queuesplit.inputs.formats.table import (
    HEADER_ROWS,
    Purpose,
    RawRows,
    RawTable,
    batches_of,
    header_of,
    no_rows,
    title_notes,
)
from queuesplit.models.columns.headings import folded
from queuesplit.models.errors import InputError
from queuesplit.models.limits import MAX_WORKBOOK_BYTES
from queuesplit.models.reporting.text import listing, quoted


def open_workbook(stream: Stream, options: ReadOptions, purpose: Purpose) -> RawTable:
    with _opened(stream) as book:
        starts = {
            sheet.title: list(islice(_rows(sheet), HEADER_ROWS)) or [[]]
            for sheet in _candidates(book, options, stream.place)
        }
        several = len(book.worksheets) > 1
    merits = {title: max(map(purpose.merit, rows)) for title, rows in starts.items()}
    title = max(merits, key=merits.__getitem__)
    rivals = [quoted(other) for other, merit in merits.items() if merit[0] == merits[title][0] > 1]
    if len(rivals) > 1:
        raise InputError(
            f"{stream.place} has such a table on the sheets {listing(rivals)}. Choose with {flag('sheet')}."
        )
    place = f"{stream.place}, sheet {quoted(title)}" if several else stream.place
    if not merits[title][2]:
        raise no_rows(place)
    header, above = header_of(starts[title], purpose, place)
    notes = (
        [f"Read the sheet {quoted(title)}; {flag('sheet')} chooses another."]
        if several and options.sheet is None
        else []
    )

    def batches(wanted: Sequence[int]) -> Iterator[RawRows]:
        with _opened(stream) as book:
            # A remark beside the table shifts no cell, so it does not spoil its row as it would in CSV.
            rows = (row[: len(header)] for row in islice(_rows(book[title]), above, None))
            for batch in batches_of(rows, above + 1, len(header), range(len(header))):
                purpose.check_rows(int(batch.numbers[-1]) - above, place)
                yield batch

    return RawTable(place, header, batches, notes + title_notes(starts[title][:above], purpose), has_formulas=True)


@contextmanager
def _opened(stream: Stream) -> Iterator[Any]:
    with stream.seekable() as file:
        try:
            with zipfile.ZipFile(file) as archive:
                if sum(member.file_size for member in archive.infolist()) > MAX_WORKBOOK_BYTES:
                    raise InputError(
                        f"{stream.place} unpacks to more than the limit of {MAX_WORKBOOK_BYTES / 1e9:g} GB "
                        "for a workbook. Save the table as CSV or Parquet."
                    )
            with warnings.catch_warnings(action="ignore"):
                book = openpyxl.load_workbook(file, read_only=True, data_only=True, keep_links=False)
            try:
                yield book
            finally:
                book.close()
        except (InputError, MemoryError):
            raise
        except Exception:  # openpyxl raises whatever a damaged part happens to cause.
            raise InputError(
                f"{stream.place} is a damaged workbook, or another kind of zip file. Save the table as xlsx or CSV."
            ) from None


def _candidates(book: Any, options: ReadOptions, place: str) -> list[Any]:
    sheets = book.worksheets
    if options.sheet is None:
        return [sheet for sheet in sheets if sheet.sheet_state == "visible"] or sheets
    named = [sheet for sheet in sheets if folded(sheet.title) == folded(options.sheet)]
    numbered = [sheet for number, sheet in enumerate(sheets, 1) if str(number) == str(options.sheet)]
    if not named + numbered:
        titles = listing([quoted(sheet.title) for sheet in sheets], most=20)
        raise InputError(f"{place} has no sheet {quoted(options.sheet)}. Use one of {titles}, or a position from 1.")
    return (named + numbered)[:1]


def _rows(sheet: Any) -> Iterator[list[object]]:
    sheet.reset_dimensions()  # Some programs record too small a range, which would hide rows.
    rows = sheet.iter_rows(values_only=True)
    while True:
        with warnings.catch_warnings(action="ignore"):
            chunk = list(islice(rows, HEADER_ROWS))
        if not chunk:
            return
        for row in chunk:
            yield [_value(cell, sheet.parent.epoch) for cell in row]


def _value(cell: object, epoch: dt.datetime) -> object:
    if isinstance(cell, dt.datetime) and cell.year < 1910:
        # A duration of a day or more, in a format such as h:mm:ss, comes as a date just after the epoch.
        return dt.timedelta(milliseconds=round(to_excel(cell, epoch) * 86_400_000))
    return unescape(cell) if isinstance(cell, str) and "_x" in cell else cell
