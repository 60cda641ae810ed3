"""Whole columns as the values that an expression works on: numbers, durations, moments or text."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from queuesplit.inputs.formats.cells import MISSING, Cells, Faults, Growing, matches, trimmed
from queuesplit.inputs.formats.options import ReadOptions
from queuesplit.inputs.formats.table import RawTable
from queuesplit.inputs.parsing.names import CategoryColumn
from queuesplit.inputs.parsing.numbers import NumberColumn
from queuesplit.inputs.parsing.timestamps import StampColumn, to_utc
from queuesplit.models.arrays import Integers, Mask

Kind = Literal["number", "duration", "moment", "text", "truth"]
_SAMPLE = 2000


@dataclass(frozen=True)
class Operand:
    """Durations are in seconds, and moments are datetime64. NaN or NaT is unknown, and so is a truth of ½."""

    kind: Kind
    values: NDArray[Any]
    """One per row, or one for all rows. For text, positions in `labels`."""
    labels: tuple[str, ...] = ()
    unit: float | None = None
    """The seconds in the unit of a number that is known to be a time."""
    on_clock: bool = False
    """Whether the values could be times of day."""


def read_operands(
    table: RawTable, quantities: Collection[int], texts: Collection[int], options: ReadOptions
) -> tuple[dict[int, Operand], dict[int, Operand], dict[int, Mask]]:
    """By position: the quantities, the texts, and each quantity's unreadable rows."""
    readers = {i: _reader(table, i, options) for i in quantities}
    # Notes on blanks and spellings are for the column that makes the types.
    words = {i: CategoryColumn(replace(table, notes=[]), i, replace(options, exact_names=True)) for i in texts}
    missing, unreadable = ({i: Growing(bool) for i in readers} for _ in range(2))
    count = 0
    for batch in table.batches(sorted({*quantities, *texts})):
        count += len(batch.rows)
        for i, reader in readers.items():
            faults = _add(reader, batch.columns[i], batch.rows)
            missing[i].extend(faults.missing)
            unreadable[i].extend(faults.unreadable)
        for i, column in words.items():
            column.add(batch.columns[i])
    faulty = {i: rows.take() for i, rows in unreadable.items()}
    numbers = [reader for reader in readers.values() if isinstance(reader, NumberColumn)]
    found = {
        i: _finished(reader, missing[i].take() | faulty[i], numbers, table.unit_of(i)) for i, reader in readers.items()
    }
    return found, {i: Operand("text", *column.finish(np.ones(count, bool))) for i, column in words.items()}, faulty


def literal(text: str, like: Operand, table: RawTable, options: ReadOptions) -> Operand | None:
    """Text in an expression, read as a cell of the column that it is compared with. None if it is no such cell."""
    place = replace(table, header=[text], notes=[])
    reader = (StampColumn if like.kind == "moment" else NumberColumn)(place, 0, options)
    if np.any(_add(reader, pa.array([text]), np.zeros(1, np.int64))):
        return None
    found = _finished(reader, np.zeros(1, bool), [], None)
    return None if found.kind == "moment" and found.on_clock != like.on_clock else found


def holds_quantities(table: RawTable, position: int, options: ReadOptions) -> bool:
    return max(_readable(table, position, options).values()) > 0.5


def _reader(table: RawTable, position: int, options: ReadOptions) -> NumberColumn | StampColumn:
    shares = _readable(table, position, options)
    return max(shares, key=shares.__getitem__)(table, position, options)


def _readable(table: RawTable, position: int, options: ReadOptions) -> Mapping[Any, float]:
    """For each kind of reader, the share of the first filled cells that it can read."""
    sample: Cells = pa.array(["0"])
    for batch in table.batches([position]):
        cells = batch.columns[position]
        if (filled := np.flatnonzero(~matches(trimmed(cells), MISSING))).size:
            sample = cells.take(filled[:_SAMPLE])
            break
    rows, quiet = np.zeros(len(sample), np.int64), replace(table, notes=[])
    kinds = (NumberColumn, StampColumn)
    return {kind: 1 - _add(kind(quiet, position, options), sample, rows).unreadable.mean() for kind in kinds}


def _add(reader: NumberColumn | StampColumn, cells: Cells, rows: Integers) -> Faults:
    return reader.add(cells, rows).faults if isinstance(reader, NumberColumn) else reader.add(cells, rows)


def _finished(
    reader: NumberColumn | StampColumn, unknown: Mask, neighbours: list[NumberColumn], unit: float | None
) -> Operand:
    if isinstance(reader, NumberColumn):
        values = reader.finish(neighbours)
        values[unknown] = np.nan
        if reader.durations:
            return Operand("duration", values, on_clock=not (values >= 86400).any())
        return Operand("number", values, unit=unit)
    nanoseconds, local = reader.finish()
    if reader.dated and reader.zone and local.any():
        to_utc(nanoseconds, local, reader.zone, reader.table)
    moments = nanoseconds.view("datetime64[ns]")
    moments[unknown] = np.datetime64("NaT", "ns")
    return Operand("moment", moments, on_clock=not reader.dated)
