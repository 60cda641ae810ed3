"""Sources whose columns already have types: DataFrames and Parquet."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import pyarrow as pa

from queuesplit.inputs.formats.cells import Cells, cells_of, flat, is_number
from queuesplit.inputs.formats.streams import Stream
from queuesplit.inputs.formats.table import BATCH_ROWS, Purpose, RawRows, RawTable, headings
from queuesplit.models.columns.meanings import heading_of
from queuesplit.models.errors import InputError

_ROWS = 4 * BATCH_ROWS


def open_frame(frame: Any, purpose: Purpose) -> RawTable:
    """A pandas DataFrame. Its index counts as a column unless it only numbers the rows."""
    place, index = "The DataFrame", frame.index
    purpose.check_rows(len(frame), place)
    levels = [index.get_level_values(i) for i in range(index.nlevels)]
    levels = [level for level in levels if level.name is not None or level.dtype.kind not in "iu"]
    levels = [level for level in levels if level.name is None or level.name not in frame.columns]
    columns = levels + [frame.iloc[:, i] for i in range(frame.shape[1])]
    labels = ["index" if level.name is None else level.name for level in levels] + list(frame.columns)

    def batches(wanted: Sequence[int]) -> Iterator[RawRows]:
        for start in range(0, len(frame), _ROWS):
            yield RawRows.of(start, {i: _from_pandas(columns[i].array[start : start + _ROWS]) for i in wanted})

    return RawTable(place, headings([heading_of(label) for label in labels], place), batches, row_noun="position")


def open_parquet(stream: Stream, purpose: Purpose) -> RawTable:
    with _parquet(stream) as file:
        purpose.check_rows(file.metadata.num_rows, stream.place)
        names = file.schema_arrow.names

    def batches(wanted: Sequence[int]) -> Iterator[RawRows]:
        with _parquet(stream) as file:
            row = 1
            for part in file.iter_batches(_ROWS, columns=list({names[i] for i in wanted}), use_threads=False):
                yield RawRows.of(row, {i: _simple(part.column(names[i])) for i in wanted})
                row += len(part)

    header = ["index" if name == "__index_level_0__" else name for name in names]
    return RawTable(stream.place, headings(header, stream.place), batches)


@contextmanager
def _parquet(stream: Stream) -> Iterator[Any]:
    import pyarrow.parquet

    with stream.seekable() as file:
        try:
            yield pyarrow.parquet.ParquetFile(file, pre_buffer=False, buffer_size=1 << 20)
        except MemoryError:
            raise
        except (pa.ArrowException, OSError, KeyError, UnicodeError):
            raise InputError(f"{stream.place} is a damaged or incomplete Parquet file. Write it again.") from None


def _from_pandas(values: Any) -> Cells:
    if str(values.dtype) != "object":
        try:
            cells = pa.array(values, from_pandas=True)
            if not isinstance(cells.type, pa.BaseExtensionType):
                return _simple(flat(cells))
        except (pa.ArrowException, TypeError, ValueError):
            pass
    return cells_of([None if missing else value for value, missing in zip(values, values.isna(), strict=True)])


def _simple(cells: Cells) -> Cells:
    """The cells as numbers, timestamps, durations or text."""
    if pa.types.is_dictionary(cells.type):
        cells = cells.dictionary_decode()
    kind = cells.type
    if is_number(cells) or pa.types.is_timestamp(kind) or pa.types.is_duration(kind):
        return cells
    try:
        text = cells.cast(pa.string())
    except pa.ArrowException:
        return cells_of(cells.to_pylist())
    if pa.types.is_decimal(kind):
        return pa.StructArray.from_arrays([text.fill_null(""), text.cast(pa.float64())], ["text", "number"])
    return text
