"""A column's cells as an Arrow array, whatever the source.

A workbook or JSON can mix real numbers with text in one column. Such a column is a struct of `text` and `number`,
so that a real 1.234 is never mistaken for a thousand.
"""

import datetime as dt
import unicodedata
from collections.abc import Sequence
from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from queuesplit.models.arrays import Mask

Cells = Any
"""A pyarrow.Array. A whole column of text is a ChunkedArray, since joining it would double its memory."""

MISSING = r"(?i)^(|[-–—?.]|--+|n/?a|n\.a\.|nan|nat|null|none|nil|\\N|<NA>|#N/A|missing|unknown)$"
_SPACE = " \t\r\n\0\xa0\u2007\u2009\u200b\u202f\u3000\ufeff\x1a"


def cells_of(values: Sequence[object]) -> Cells:
    """Cells from Python values of any types."""
    kinds = set(map(type, values)) - {type(None)}
    try:
        if kinds <= {str}:
            return pa.array(values, pa.string())
        if kinds <= {int, float}:
            return pa.array(values, pa.int64() if kinds == {int} else pa.float64())
    except (pa.ArrowInvalid, OverflowError, UnicodeError):
        pass
    text = pa.array([text_of(value) for value in values], pa.string())
    return pa.StructArray.from_arrays([text, pa.array(map(_number_of, values), pa.float64())], ["text", "number"])


def joined(parts: Sequence[Cells]) -> Cells:
    """Batches of a column as one, whether or not they agree on a type."""
    if sum(part.nbytes for part in parts) >= 2**31:
        raise MemoryError  # An array of text has 32-bit offsets.
    if len({part.type for part in parts}) > 1:
        return cells_of([cell for part in parts for cell in _values(part)])
    is_text = not parts or pa.types.is_string(parts[0].type)
    return pa.chunked_array(parts, pa.string()) if is_text else pa.concat_arrays(parts)


def flat(cells: Cells) -> Cells:
    return cells.combine_chunks() if isinstance(cells, pa.ChunkedArray) else cells


def item(lists: Cells, position: int) -> Cells:
    """From the cells of each line, that at the position; a blank where the line is shorter."""
    offsets = np.asarray(lists.offsets)
    return lists.values.take(pa.array(offsets[:-1] + position, mask=np.diff(offsets) <= position)).fill_null("")


def text_of(value: object) -> str:
    if value is None:
        return ""
    if isinstance(value, dt.timedelta):
        minutes, seconds = divmod(abs(value.total_seconds()), 60)
        return f"{'-' * (value.days < 0)}{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:09.6f}"
    if isinstance(value, float):
        return str(value).removesuffix(".0")
    return str(value).encode("utf-8", "replace").decode()


def is_number(cells: Cells) -> bool:
    return bool(pa.types.is_integer(cells.type) or pa.types.is_floating(cells.type))


def raw_text(cells: Cells) -> Cells:
    """The cells as text, with "" for none."""
    if pa.types.is_struct(cells.type):
        return cells.field("text")
    return cells.cast(pa.string()).fill_null("")


def trimmed(cells: Cells) -> Cells:
    return flat(pc.utf8_trim(raw_text(cells), _SPACE))


def distinct(cells: Cells) -> tuple[Cells, NDArray[np.int32]]:
    """The distinct texts, and each cell's position among them."""
    encoded = flat(raw_text(cells).dictionary_encode())
    return encoded.dictionary, np.asarray(encoded.indices)


def strip(text: str) -> str:
    return text.strip(_SPACE)


def narrow(text: Cells) -> Cells:
    """The text with full-width characters and special spaces made plain. 10² must not turn into 102."""
    if pc.all(pc.string_is_ascii(text)).as_py() is not False:
        return text
    text = pc.utf8_normalize(pc.replace_substring_regex(text, r"\p{No}", "?"), "NFKC")
    if pc.any(pc.match_substring_regex(text, r"[\p{M}\x{1100}-\x{11FF}]")).as_py():
        # Before pyarrow 27, that takes accents and Korean syllables apart and does not join them again.
        text = pa.array([cell and unicodedata.normalize("NFC", cell) for cell in text.to_pylist()], text.type)
    return pc.replace_substring_regex(pc.replace_substring(text, "−", "-"), r"\p{Cf}", "")


def matches(text: Cells, pattern: str) -> Mask:
    return np.asarray(pc.match_substring_regex(text, pattern).fill_null(False))


def _values(cells: Cells) -> list[object]:
    if not pa.types.is_struct(cells.type):
        return list(cells.to_pylist())
    return [cell["text"] if cell["number"] is None else cell["number"] for cell in cells.to_pylist()]


def _number_of(value: object) -> float | None:
    try:
        return float(value) if isinstance(value, Real | Decimal) and not isinstance(value, bool) else None
    except OverflowError:
        return None
