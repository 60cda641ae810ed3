"""Tables in JSON: one record a line, a list of records, or an object of columns."""

import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from itertools import islice
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.json

from queuesplit.inputs.formats.cells import cells_of
from queuesplit.inputs.formats.json_text import REMARK, json_line
from queuesplit.inputs.formats.table import SAMPLE_ROWS, Purpose, RawRows, RawTable, batches_of, header_of, headings
from queuesplit.inputs.formats.text_files import TextFile
from queuesplit.inputs.stored import check_depth
from queuesplit.models.errors import InputError
from queuesplit.models.limits import MAX_JSON_DEPTH
from queuesplit.models.reporting.text import listing, quoted

_SHAPES = 'Give a list of records such as [{"rate": 1, "mean": 2}], or columns such as {"rate": [1], "mean": [2]}.'


def json_shape(text: TextFile) -> str | None:
    """Whether the file is JSON "lines", a JSON "document", or no JSON."""
    start, suffix = text.start(), text.stream.suffix
    start = REMARK.sub("", start).lstrip()
    if re.match(r'\{\s*"', start):
        first, _, rest = start.replace("\r", "\n").partition("\n")
        is_one_of_many = first.rstrip(" \t,").endswith("}") and re.match(r'\s*(\{\s*"|//|#)', rest)
        return "lines" if is_one_of_many or suffix in (".jsonl", ".ndjson") else "document"
    return (
        "document" if start and (suffix in (".json", ".jsonl", ".ndjson") or re.match(r"\[\s*[\[{]", start)) else None
    )


def open_lines(text: TextFile, purpose: Purpose) -> RawTable:
    text.check_length(purpose, 0)

    def record(line: bytes) -> Any:
        if line.count(b"[") + line.count(b"{") > MAX_JSON_DEPTH:
            check_depth(line, text.place)
        return json_line(line)

    lines = (line for block in text.lines() for line in block.splitlines())
    kinds = _keys(map(record, islice(lines, None if purpose.every_key else SAMPLE_ROWS)), text.place)
    keys = list(kinds)

    def batches(wanted: Sequence[int]) -> Iterator[RawRows]:
        first = 1
        for block in text.lines():
            if (table := _arrow_lines(block, {keys[i]: kinds[keys[i]] for i in wanted})) is None:
                batch = _record_rows([record(line) for line in block.splitlines()], keys, wanted, first)
            else:
                batch = RawRows.of(first, {i: table[keys[i]].combine_chunks() for i in wanted})
            first += len(batch.numbers)
            yield batch

    return RawTable(text.place, headings(keys, text.place), batches, text.notes, "line", "no valid JSON record")


def document_table(data: Any, text: TextFile, purpose: Purpose) -> RawTable:
    """The table in parsed JSON, in any of the shapes that pandas and web services write."""
    place = text.place
    if isinstance(data, list) and data and all(isinstance(item, list) for item in data):
        header, above = header_of(data[:1], purpose, place)
        return _rows_table(header, data[above:], text, purpose)
    if isinstance(data, list):
        return _records_table(data, text, purpose)
    if not isinstance(data, dict) or not data:
        raise InputError(f"{place} holds no table. {_SHAPES}")
    rows = data.get("data", data.get("rows"))
    if isinstance(data.get("columns"), list) and isinstance(rows, list) and all(isinstance(row, list) for row in rows):
        labels = data.get("index")
        if isinstance(labels, list) and len(labels) == len(rows) and all(isinstance(label, str) for label in labels):
            return _rows_table(
                ["index", *data["columns"]], [[a, *b] for a, b in zip(labels, rows, strict=True)], text, purpose
            )
        return _rows_table(data["columns"], rows, text, purpose)
    if sum(map(purpose.recognises, data)) < 2:
        inner = [
            name for name, value in data.items() if isinstance(value, list) and value and isinstance(value[0], dict)
        ]
        if len(inner) == 1:
            text.notes.append(f"Read the records under the key {quoted(inner[0])}.")
            return document_table(data[inner[0]], text, purpose)
        if inner:
            raise InputError(f"{place} has records under each of {listing(inner)}. Keep one list.")
    if all(isinstance(value, dict) for value in data.values()):
        return document_table(_labelled_records(data, purpose), text, purpose)
    columns = {name: value for name, value in data.items() if isinstance(value, list)}
    if not columns:
        return _records_table([data], text, purpose)
    if len(set(map(len, columns.values()))) > 1:
        lengths = listing([f"{quoted(name)} has {len(column)}" for name, column in columns.items()])
        raise InputError(f"{place}: the lengths differ: {lengths}. Give every column one entry per row.")
    # A single value beside the columns holds for every row.
    count = len(next(iter(columns.values())))
    filled = [columns.get(name) or [value] * count for name, value in data.items()]
    return _rows_table(list(data), list(zip(*filled, strict=True)), text, purpose)


def _labelled_records(data: dict[str, dict[str, Any]], purpose: Purpose) -> list[dict[str, Any]]:
    """Records from {label: record} or from {column: {label: value}}."""
    inner = next(iter(data.values()))
    if sum(map(purpose.recognises, islice(inner, 100))) <= sum(map(purpose.recognises, islice(data, 100))):
        labels = dict.fromkeys(label for column in data.values() for label in column)
        data = {label: {name: column.get(label) for name, column in data.items()} for label in labels}
    return [record if label.isdigit() else {"index": label, **record} for label, record in data.items()]


def _rows_table(
    header: Sequence[object], rows: Sequence[Sequence[object]], text: TextFile, purpose: Purpose
) -> RawTable:
    purpose.check_rows(len(rows), text.place)
    names = headings(header, text.place)
    return RawTable(text.place, names, lambda wanted: batches_of(rows, 1, len(names), wanted), text.notes, "record")


def _records_table(records: Sequence[Any], text: TextFile, purpose: Purpose) -> RawTable:
    purpose.check_rows(len(records), text.place)
    keys = list(_keys(records, text.place))

    def batches(wanted: Sequence[int]) -> Iterator[RawRows]:
        yield _record_rows(records, keys, wanted, 1)

    return RawTable(text.place, headings(keys, text.place), batches, text.notes, "record", "no JSON object")


def _keys(records: Iterable[Any], place: str) -> dict[str, set[type]]:
    """Each key, with the types of its values."""
    kinds: dict[str, set[type]] = {}
    for record in records:
        for name, value in _flat(record).items() if isinstance(record, dict) else ():
            kinds.setdefault(name, set()).add(type(value))
    if not kinds:
        raise InputError(f"{place} holds no valid JSON record. {_SHAPES}")
    return kinds


def _flat(record: dict[str, Any]) -> dict[str, Any]:
    """The record with keys such as "usage.tokens" for its inner objects."""
    if dict not in map(type, record.values()):
        return record
    flat: dict[str, Any] = {}
    for name, value in record.items():
        flat |= (
            {f"{name}.{sub}": item for sub, item in _flat(value).items()} if isinstance(value, dict) else {name: value}
        )
    return flat


def _record_rows(records: Sequence[Any], keys: Sequence[str], wanted: Sequence[int], first: int) -> RawRows:
    flat = [_flat(record) if isinstance(record, dict) else {} for record in records]
    columns = {i: cells_of([record.get(keys[i]) for record in flat]) for i in wanted}
    return RawRows(np.arange(first, first + len(flat)), columns, np.array([not isinstance(r, dict) for r in records]))


def _arrow_lines(block: bytes, kinds: Mapping[str, set[type]]) -> Any:
    """The block as an Arrow table, or None where its lines are irregular."""
    if any("." in name for name in kinds):
        return None
    types = {
        name: pa.string() if str in found else pa.float64() if float in found else pa.int64()
        for name, found in kinds.items()
    }
    widened = {name: pa.float64() if kind == pa.int64() else kind for name, kind in types.items()}
    # Arrow skips blank lines, which would spoil the line numbers.
    if block[:1] != b"{" or block.count(b"\n{") + 1 != (lines := block.count(b"\n")):
        return None
    for schema in (types, widened):
        with suppress(pa.ArrowInvalid):
            table = pyarrow.json.read_json(
                pa.BufferReader(block),
                pyarrow.json.ReadOptions(use_threads=False, block_size=len(block) + 1),
                pyarrow.json.ParseOptions(explicit_schema=pa.schema(schema), unexpected_field_behavior="ignore"),
            )
            return table if len(table) == lines else None
    return None
