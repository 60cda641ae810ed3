"""Opening a table of any format. The contents decide, because files are often misnamed."""

import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

from queuesplit.inputs.formats import json_tables, slurm
from queuesplit.inputs.formats.delimited import open_delimited
from queuesplit.inputs.formats.frames import open_frame, open_parquet
from queuesplit.inputs.formats.json_text import document
from queuesplit.inputs.formats.line_logs import open_line_log
from queuesplit.inputs.formats.options import ReadOptions
from queuesplit.inputs.formats.streams import Stream
from queuesplit.inputs.formats.table import Purpose, RawTable, wrong_width
from queuesplit.inputs.formats.text_files import TextFile
from queuesplit.models.errors import InputError
from queuesplit.models.reporting.text import plain

_UNREAD = {
    b"\xd0\xcf\x11\xe0": "an old .xls workbook, or one with a password. Save it as xlsx or CSV, without a password.",
    b"BZh9": "packed with bzip2. Unpack it, or pack it with gzip.",
    b"\xfd7zXZ": "packed with xz. Unpack it, or pack it with gzip.",
    b"\x28\xb5\x2f\xfd": "packed with zstd. Unpack it, or pack it with gzip.",
    b"\x1f\x8b": "packed twice. Unpack it once.",
    b"%PDF": "a PDF. Export the table as CSV or xlsx.",
}


def open_log(source: Any, options: ReadOptions, purpose: Purpose) -> RawTable:
    """A table in any format, or a log in a format of its own."""
    opened = open_source(source, options, purpose, (open_line_log, slurm.open_sacct))
    table = opened if isinstance(opened, RawTable) else json_tables.document_table(*opened, purpose)
    if purpose.columns and not set(purpose.columns) <= set(table.header):
        if len(purpose.columns) != len(table.header):
            raise wrong_width(table.place, purpose.columns, len(table.header))
        table = replace(table, header=list(purpose.columns), usual={}, aliases={})
    return slurm.by_slurm_rules(table) if slurm.is_sacct(table.header) else table


def open_source(
    source: Any,
    options: ReadOptions,
    purpose: Purpose,
    formats: Sequence[Callable[[TextFile, Purpose], RawTable | None]] = (),
) -> RawTable | tuple[Any, TextFile]:
    """A table, or the parsed contents of a JSON file that may be something else. `formats` come before CSV."""
    if not isinstance(source, str | os.PathLike):
        frame = source.to_pandas() if hasattr(type(source), "to_pandas") else source
        if hasattr(frame, "iloc") and hasattr(frame, "columns"):
            return open_frame(frame, purpose)
        if not hasattr(source, "read"):
            raise InputError(f"The table is a {type(source).__name__}. Give a path, an open file or a DataFrame.")
    stream = Stream(source)
    start = stream.start()
    for mark, cause in _UNREAD.items():
        if start.startswith(mark):
            raise InputError(f"{stream.place} is {cause}")
    if start.startswith(b"PAR1\x15") or stream.suffix == ".parquet":
        return open_parquet(stream, purpose)
    if start.startswith(b"PK\x03\x04"):
        from queuesplit.inputs.formats.workbooks import open_workbook

        return open_workbook(stream, options, purpose)
    text = TextFile(stream, options.encoding)
    match json_tables.json_shape(text):
        case "lines":
            return json_tables.open_lines(text, purpose)
        case "document":
            return document(text), text
    for open_format in () if options.delimiter not in (None, "|") else formats:
        if table := open_format(text, purpose):
            return table
    return open_delimited(text, options, purpose)


@contextmanager
def within_memory(source: object) -> Iterator[None]:
    """A file within the limits can still be too large for a small machine."""
    try:
        yield
    except MemoryError:
        place = plain(source) if isinstance(source, str | os.PathLike) else "The table"
        raise InputError(f"{place} does not fit in the memory that is free. Use a part of it.") from None
