"""Checks of single arguments and fields, shared by everything that takes them from a user."""

import math
from collections.abc import Collection, Mapping, Sequence
from numbers import Integral, Real
from typing import Any

from queuesplit.models.errors import InputError, suggestion
from queuesplit.models.limits import FORMAT
from queuesplit.models.reporting.text import quoted


def number(place: str, value: object, *, zero: bool = False, infinite: bool = False) -> float:
    """A number above 0; `zero` and `infinite` admit the two ends."""
    if isinstance(value, Real) and not isinstance(value, bool):
        try:
            result = float(value)
        except OverflowError:
            result = math.inf
        if (result > 0 or (zero and result == 0)) and (infinite or math.isfinite(result)):
            return result
    raise InputError(f"{place} is {quoted(value)}. Give a number {'of at least' if zero else 'above'} 0.")


def whole(place: str, value: object, least: int = 1) -> int:
    is_whole = isinstance(value, Integral) or (isinstance(value, float) and value.is_integer())
    if is_whole and not isinstance(value, bool) and (result := int(value)) >= least:  # type: ignore[call-overload]
        return result
    raise InputError(f"{place} is {quoted(value)}. Give a whole number of at least {least}.")


def choice(place: str, value: object, choices: Collection[str]) -> str:
    if isinstance(value, str) and value in choices:
        return value
    raise InputError(f"{place} {quoted(value)} is unknown. {suggestion(value, choices)}")


def position(noun: str, key: object, count: int, names: Sequence[str]) -> int:
    """The position of a type or a queue that is given by name or by position from 0."""
    if isinstance(key, str):
        try:
            return names.index(key)
        except ValueError:
            raise InputError(f"there is no {noun} {quoted(key)}. {suggestion(key, names)}") from None
    key = int(key) if isinstance(key, float) and key.is_integer() else key
    if isinstance(key, Integral) and not isinstance(key, bool) and 0 <= int(key) < count:
        return int(key)
    raise InputError(f"there is no {noun} {quoted(key)}. Give a name, or a position from 0 to {count - 1}.")


def known_keys(place: str, data: object, keys: Collection[str], required: Collection[str] = ()) -> Mapping[str, Any]:
    if not isinstance(data, Mapping):
        raise InputError(f"{place} is {quoted(data)}. Give an object with the keys {', '.join(required or keys)}.")
    for key in data:
        if key not in keys:
            raise InputError(f"{place} has the unknown key {quoted(key)}. {suggestion(key, keys)}")
    for key in required:
        if key not in data:
            raise InputError(f'{place} lacks the key "{key}". Add it.')
    return data


def readable_format(place: str, data: object) -> None:
    """Refuse a file from a newer release. One written by hand may leave its format out."""
    if isinstance(data, Mapping) and whole(f'The "format" of {place}', data.get("format", FORMAT)) > FORMAT:
        raise InputError(
            f"The format of {place} is {data['format']}, but this release reads formats up to {FORMAT}. "
            "Upgrade queuesplit."
        )
