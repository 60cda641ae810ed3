"""CSV and its kin. Arrow parses regular blocks; Python's csv module takes over where a block is ragged."""

import csv
import io
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import islice

import pyarrow as pa
import pyarrow.csv

from queuesplit.inputs.formats.cells import matches
from queuesplit.inputs.formats.options import ReadOptions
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
from queuesplit.inputs.formats.text_files import MAX_LINE_BYTES, TextFile
from queuesplit.models.errors import InputError

_DELIMITERS = ",;\t|"
_SEP_LINE = re.compile(r'"?sep=([,;\t|])"?[,;\t]*[\r\n]', re.IGNORECASE)


def open_delimited(text: TextFile, options: ReadOptions, purpose: Purpose) -> RawTable:
    start = text.start()
    if not start.strip():
        raise no_rows(text.place)
    if len(re.findall("[\0-\x08\x0e-\x19]", start[:4096])) > max(8, len(start[:4096]) // 20) and "\n" in start:
        raise InputError(f"{text.place} is not a table. Give CSV, TSV, xlsx, JSON, JSON Lines or Parquet.")
    declared = _SEP_LINE.match(start)
    delimiter = options.delimiter or (declared[1] if declared else _delimiter(start, purpose))
    rows = _first_rows(start, delimiter)
    header, above = header_of(rows, purpose, text.place)
    text.check_length(purpose, above)
    text.notes.extend(title_notes([[], *rows[1:above]] if declared else rows[:above], purpose))
    body = _Body(text, delimiter, above, len(header))
    return RawTable(text.place, header, body.batches, text.notes, delimiter=delimiter)


def _delimiter(start: str, purpose: Purpose) -> str:
    if purpose.columns:
        widths = {mark: [len(row) for row in _first_rows(start, mark)] for mark in _DELIMITERS + " "}
        # A comma that splits the rows as well as a semicolon does is a decimal mark.
        return max(";\t|, ", key=lambda mark: (widths[mark].count(len(purpose.columns or ())), max(widths[mark]) > 1))
    merits = {mark: max(map(purpose.merit, _first_rows(start, mark))) for mark in _DELIMITERS}
    best = max(merits, key=merits.__getitem__)
    # Any title splits at spaces, so they are the last resort.
    return " " if merits[best][0] == 0 and max(map(purpose.merit, _first_rows(start, " ")))[0] > 1 else best


def _first_rows(start: str, delimiter: str) -> list[list[str]]:
    rows: list[list[str]] = []
    with suppress(csv.Error):
        rows.extend(islice(_split(start, delimiter), HEADER_ROWS))
    return rows or [[]]


def _split(text: str, delimiter: str) -> Iterator[list[str]]:
    return csv.reader(io.StringIO(text, newline=""), delimiter=delimiter, skipinitialspace=True)


class _Body:
    """The rows below the header."""

    def __init__(self, text: TextFile, delimiter: str, skip: int, width: int) -> None:
        self.text, self.delimiter, self.skip, self.width = text, delimiter, skip, width
        mark = re.escape(delimiter)
        # A quoted cell may hold line ends only if it closes properly: two stray quotes must not swallow rows.
        cell = (
            rf'(?> *+"(?:[^"]++|"")*+"(?= *[{mark}\r\n])[^{mark}\r\n]*+'
            rf'|(?! *")[^{mark}\r\n]*+'
            rf'| *+"(?:[^"\r\n]++|"")*+"[^{mark}\r\n]*+)'
        )
        record = rf'(?>[^"\r\n]*+(?:\r\n?|\n)|{cell}(?:{mark}{cell})*+(?:\r\n?|\n))'
        self._record, self._records = re.compile(record.encode()), re.compile(f"{record}*+".encode())
        tidy = rf'(?:"(?:[^"]|"")*"|[^"{mark}\r\n]*)'
        self._tidy_records = rf"^(?:{tidy}(?:{mark}{tidy})*(?:\r\n?|\n))*$"

    def batches(self, wanted: Sequence[int]) -> Iterator[RawRows]:
        row, rest = 1, b""
        for block in self.text.lines():
            block = rest + block
            while row <= self.skip and (title := self._record.match(block)):
                block, row = block[title.end() :], row + 1
            whole = self._records.match(block) if b'"' in block and not self._is_tidy(block) else None
            end = whole.end() if whole else len(block)
            block, rest = block[:end], block[end:]
            for batch in self._parse(block, row) if block else ():
                row += len(batch.numbers)
                yield batch
            if len(rest) > MAX_LINE_BYTES:
                break
        if rest:
            raise InputError(
                f'{self.text.place}, row {row}: a cell opens a quote (") and does not close it. Close or remove it.'
            )

    def _is_tidy(self, block: bytes) -> bool:
        """Whether every quote is where the standard puts it. Arrow's expressions see that faster than Python's."""
        return self.delimiter != " " and bool(matches(pa.array([block]), self._tidy_records)[0])

    def _parse(self, block: bytes, row: int) -> Iterator[RawRows]:
        if self.delimiter != " " and not (b'"' in block and b" " in block and self._has_padded_quote(block)):
            # Some programs end each row, but not the header, with a delimiter; others do the reverse.
            for width in (self.width, self.width + 1):
                columns = self._arrow(block, width)
                if columns and (width == self.width or not any(columns.pop().unique().to_pylist())):
                    yield RawRows.of(row, dict(enumerate(columns)))
                    return
        try:
            yield from batches_of(_split(block.decode(), self.delimiter), row, self.width, range(self.width))
        except csv.Error:
            raise InputError(
                f"{self.text.place} has uneven rows and a cell of over 128 kB, at or after row {row}. "
                "Give every row as many cells as the header."
            ) from None

    def _has_padded_quote(self, block: bytes) -> bool:
        return b' "' in block and re.search(rf'(?m)(?:^|{re.escape(self.delimiter)}) +"'.encode(), block) is not None

    def _arrow(self, block: bytes, width: int) -> list[pa.Array]:
        names = [str(i) for i in range(width)]
        try:
            table = pyarrow.csv.read_csv(
                pa.BufferReader(block),
                pyarrow.csv.ReadOptions(column_names=names, use_threads=False, block_size=len(block) + 1),
                pyarrow.csv.ParseOptions(delimiter=self.delimiter, newlines_in_values=True, ignore_empty_lines=False),
                pyarrow.csv.ConvertOptions(column_types=dict.fromkeys(names, pa.string()), check_utf8=False),
            )
        except pa.ArrowInvalid:
            return []
        return [column.combine_chunks() for column in table.columns]
