"""Parsing JSON within the limits: a whole document, the items of a long list, or single lines."""

import json
import os
import re
import unicodedata
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import numpy as np

from queuesplit.inputs.formats.streams import Stream
from queuesplit.inputs.formats.table import Purpose
from queuesplit.inputs.formats.text_files import MAX_LINE_BYTES, TextFile
from queuesplit.inputs.stored import check_depth, parse_json
from queuesplit.models import checks
from queuesplit.models.errors import InputError
from queuesplit.models.limits import MAX_JSON_DEPTH

_REMARK = re.compile(r"(?m)^[ \t]*(?://|#|```).*$")
_GAP = re.compile(r"(?:[\s,]++|(?://|#|```)[^\r\n]*+(?=[\r\n]))*+")
_NOT_MARKS = bytes(set(range(256)) - set(b'[]{},"'))


def document(text: TextFile, purpose: Purpose | None = None) -> Any:
    """The whole file, without the lines that are remarks or code fences."""
    text.stream.check_whole()
    check_outline(text, purpose)
    # Tables compose their accents too, so that a name matches wherever it was typed.
    whole = unicodedata.normalize("NFC", b"".join(text.blocks()).decode())
    if any(mark in whole for mark in ("//", "#", "```")):
        whole = _REMARK.sub("", whole)
    data = parse_json(whole, text.place)
    if isinstance(data, dict) and not isinstance(data.get("format"), str | list | dict):
        checks.readable_format(text.place, data)
    return data


def read_document(path: str | os.PathLike[str]) -> Any:
    """A JSON file that a person may have written."""
    return document(TextFile(Stream(path), None))


def check_outline(text: TextFile, purpose: Purpose | None) -> None:
    """Refuse deep nesting and overlong lists block by block, before they fill the memory."""
    depth, in_string, escape = 0, False, b""
    commas = np.zeros(MAX_JSON_DEPTH + 1, np.int64)
    for block in text.blocks():
        block = escape + block
        if b"\\" in block:
            block = block.replace(b"\\\\", b"").replace(b'\\"', b"")
        escape = b"\\" if block.endswith(b"\\") else b""
        marks = np.frombuffer(block.translate(None, _NOT_MARKS), np.uint8)
        if not len(marks):
            continue
        quoted = np.logical_xor.accumulate(marks == ord('"')) ^ in_string
        in_string, marks = bool(quoted[-1]), marks[~quoted]
        opens, closes = (marks | 32) == ord("{"), (marks | 32) == ord("}")
        depths = depth + np.cumsum(opens.view(np.int8) - closes.view(np.int8), dtype=np.int32)
        check_depth(b"[" * min(int(depths.max(initial=0)), MAX_JSON_DEPTH + 1), text.place)
        depth = int(depths[-1]) if len(depths) else depth
        for level in range(1, int(depths.max(initial=0)) + 1) if purpose else ():
            # The commas of the list that is still open at this level carry over to the next block.
            ends = np.flatnonzero(closes & (depths == level - 1))
            own = np.flatnonzero((marks == ord(",")) & (depths == level))
            counts = np.diff(np.searchsorted(own, ends), prepend=-commas[level], append=len(own))
            commas[level] = counts[-1]
            if purpose:
                purpose.check_rows(int(counts.max()) + 1, text.place)


def list_items(text: TextFile) -> Iterator[Any]:
    """The items of a file that is one JSON list, a block at a time. Call `check_outline` first."""
    decode = json.JSONDecoder().raw_decode
    rest, line, opened = "", 1, False
    for block in text.blocks():
        chunk, done, items = rest + block.decode(), 0, []
        if not opened:
            done, opened = _after_gap(chunk, 0) + 1, True
        with suppress(ValueError):  # Usually the last brace ends an item, and one call parses them all.
            start, end = _after_gap(chunk, done), chunk.rfind("}") + 1
            items, done = json.loads(f"[{chunk[start:end]}]"), max(done, end)
        try:
            while chunk[(done := _after_gap(chunk, done)) : done + 1] == "{":
                item, done = decode(chunk, done)
                items.append(item)
        except ValueError:
            pass  # The item goes on in the next block, or else is reported below.
        yield from items
        rest, line = chunk[done:], line + chunk.count("\n", 0, done)
        if len(rest) > MAX_LINE_BYTES:
            break
    if _REMARK.sub("", rest).strip() != "]":
        parse_json("\n" * (line - 1) + "[" + rest, text.place)
        raise InputError(f"{text.place}, line {line}: this item of the list is no JSON object. Correct it there.")


def _after_gap(text: str, position: int) -> int:
    return gap.end() if (gap := _GAP.match(text, position)) else position


def json_line(line: bytes) -> Any:
    """The line's value: an empty record for a blank line or a remark, and None for what is not JSON."""
    line = line.strip().removeprefix(b"\xef\xbb\xbf").removesuffix(b",")
    try:
        return {} if not line or line.startswith((b"//", b"#", b"```")) else json.loads(line.decode())
    except ValueError:
        return json_line(line[:-1].rstrip().rstrip(b", ") + b"}") if re.search(rb",\s*\}$", line) else None


def check_line_depths(block: bytes, place: str) -> None:
    """Only a line with many brackets can be too deep, and only such lines get the slow check."""
    openings = block.translate(None, bytes(set(range(256)) - set(b"[{\n"))).replace(b"{", b"[")
    if b"[" * (MAX_JSON_DEPTH + 1) in openings:
        for line, brackets in zip(block.split(b"\n"), openings.split(b"\n"), strict=True):
            if len(brackets) > MAX_JSON_DEPTH:
                check_depth(line, place)
