"""Arrays as JSON values: small ones as lists that a person can read, and large ones packed."""

import base64
import math
import zlib
from typing import Any

import numpy as np

from queuesplit.models import checks
from queuesplit.models.arrays import Floats, Integers
from queuesplit.models.errors import InputError

Shape = tuple[int | None, ...]
"""The first length may be None, for any."""


def damaged(place: str, cause: str) -> InputError:
    return InputError(f"The certificate's {place} {cause}. Write the file again with solve --certificate FILE.")


def ranges_to_list(ranges: Floats) -> list[list[float | str]]:
    """Pairs of ends. JSON has no infinity, so that is the text "inf" or "-inf"."""
    return [[end if math.isfinite(end) else str(end) for end in pair] for pair in ranges.T.tolist()]


def read_ranges(place: str, given: object, count: int) -> Floats:
    return numbers(place, given, (count, 2), infinite=True).T.copy()


def numbers(place: str, given: object, shape: Shape, *, infinite: bool = False) -> Floats:
    try:
        cells = np.array(given, dtype=object)
        values = np.array([_number(cell, infinite) for cell in cells.ravel()], dtype=float).reshape(cells.shape)
    except (OverflowError, ValueError):
        raise damaged(place, "must hold only finite numbers, in lists of equal length") from None
    if values.shape == (0,) and shape and not shape[0]:
        return np.zeros((0, *shape[1:]))
    if values.ndim != len(shape) or any(n not in (None, np.size(values, axis)) for axis, n in enumerate(shape)):
        raise damaged(place, f"must have the shape ({', '.join('any' if n is None else str(n) for n in shape)})")
    return values


def _number(cell: object, infinite: bool) -> float:
    if isinstance(cell, str) and infinite and cell in ("inf", "-inf"):
        return float(cell)
    if isinstance(cell, bool) or not isinstance(cell, int | float) or not math.isfinite(cell):
        raise ValueError(cell)
    return float(cell)


def positions(place: str, values: Floats, count: Any) -> Integers:
    if not ((values >= 0) & (values < count) & (values % 1 == 0)).all():
        raise damaged(place, "must hold only positions that exist")
    return values.astype(np.int64)


def packed(values: np.ndarray, dtype: str) -> dict[str, Any]:
    """All first bytes come before all second bytes, and so on, since zlib gains most where like bytes are together."""
    shuffled = np.ascontiguousarray(values, dtype=dtype).reshape(-1, 1).view(np.uint8).T
    return {"shape": list(values.shape), "zlib": base64.b64encode(zlib.compress(shuffled.tobytes(), 4)).decode()}


def packed_shape(place: str, given: object) -> list[int]:
    data = checks.known_keys(f"The certificate's {place}", given, ("shape", "zlib"), required=("shape", "zlib"))
    shape = numbers(f"{place}.shape", data["shape"], (None,))
    if len(shape) > 3 or shape.min(initial=0) < 0 or (shape % 1).any():
        raise damaged(f"{place}.shape", "must hold up to 3 lengths")
    return [int(length) for length in shape]


def unpacked(place: str, given: Any, dtype: str) -> np.ndarray:
    """It never unpacks more than the shape states, which the caller has held to a limit."""
    shape, width = packed_shape(place, given), np.dtype(dtype).itemsize
    try:
        raw = zlib.decompressobj().decompress(base64.b64decode(given["zlib"]), math.prod(shape) * width + 1)
        return np.frombuffer(raw, np.uint8).reshape(width, -1).T.copy().view(dtype).reshape(shape)
    except (TypeError, ValueError, zlib.error):
        raise damaged(place, "is cut short or garbled") from None
