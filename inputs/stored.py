"""Stored files: written whole or not at all, and read as plain JSON."""

import errno
import json
import os
import re
import secrets
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from queuesplit.models import checks
from queuesplit.models.errors import InputError
from queuesplit.models.limits import MAX_JSON_DEPTH
from queuesplit.models.reporting.text import plain

NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)

_STRING = re.compile(rb'"[^"\\]*+(?:\\.[^"\\]*+)*+"?', re.DOTALL)
_NOT_BRACKETS = bytes(set(range(256)) - set(b"[]{}"))


@contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[Path]:
    """A temporary path with the same suffix, which takes the place of `path` if the block ends well."""
    target = Path(os.path.realpath(path))
    if target.exists() and not target.is_file():
        raise InputError(f"{plain(path)} is not a regular file, so it cannot be replaced. Name a file.")
    temporary = target.with_name(f".{secrets.token_hex(6)}.{target.name[-200:]}")
    try:
        yield temporary
        with temporary.open("rb+") as file:
            os.fsync(file.fileno())
        temporary.replace(target)
    except OSError as error:
        full = error.errno in NO_ROOM
        remedy = "Free some space, or write to another disk" if full else "Name a file in a folder you can write to"
        raise InputError(f"{plain(path)} cannot be written: {error.strerror or error}. {remedy}.") from None
    finally:
        if os.path.lexists(temporary):
            temporary.unlink()


def write_text(path: str | os.PathLike[str], text: str) -> None:
    with replacing(path) as temporary:
        temporary.write_text(text, encoding="utf-8")


def write_json(path: str | os.PathLike[str], data: object) -> None:
    write_text(path, json.dumps(data, allow_nan=False) + "\n")


def read_json(path: str | os.PathLike[str]) -> Any:
    """The JSON in a file, unless it is nested too deep or has a newer format."""
    place = plain(path)
    try:
        raw = Path(path).read_bytes()
    except OSError as error:
        raise InputError(f"{place} cannot be read: {error.strerror}. Check the path.") from None
    try:
        text = raw.decode(json.detect_encoding(raw))
    except UnicodeDecodeError:
        raise InputError(f"{place} is not JSON text in UTF-8 or UTF-16. Save it as UTF-8.") from None
    data = parse_json(text, place)
    checks.readable_format(place, data)
    return data


def parse_json(text: str, place: str) -> Any:
    check_depth(text.encode("utf-8", "replace"), place)
    try:
        return json.loads(text)
    except json.JSONDecodeError as error:
        where = f"{place}, line {error.lineno}, column {error.colno}"
        raise InputError(f"{where}: this is not valid JSON ({error.msg}). Correct it there.") from None
    except ValueError:
        raise InputError(f"{place} holds a number with thousands of digits. Correct it.") from None


def check_depth(raw: bytes, place: str) -> None:
    """Refuse JSON in UTF-8 that is nested beyond the limit, before a parser recurses into it."""
    brackets = np.frombuffer(_STRING.sub(b"", raw).translate(None, _NOT_BRACKETS), dtype=np.uint8)
    steps = np.where((brackets == ord("[")) | (brackets == ord("{")), np.int8(1), np.int8(-1))
    if steps.cumsum(dtype=np.int32).max(initial=0) > MAX_JSON_DEPTH:
        raise InputError(f"{place} is nested deeper than the limit of {MAX_JSON_DEPTH} levels. Flatten it.")
