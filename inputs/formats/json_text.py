"""Parsing JSON that a person may have written: a whole document, or single lines."""

import json
import os
import re
import unicodedata
from typing import Any

from queuesplit.inputs.formats.streams import Stream
from queuesplit.inputs.formats.text_files import TextFile
from queuesplit.inputs.stored import parse_json
from queuesplit.models import checks

REMARK = re.compile(r"(?m)^[ \t]*(?://|#|```)[^\r\n]*")


def document(text: TextFile) -> Any:
    """The whole file, without the lines that are remarks or code fences."""
    text.stream.check_whole()
    # Tables compose their accents too, so that a name matches wherever it was typed.
    whole = REMARK.sub("", unicodedata.normalize("NFC", b"".join(text.blocks()).decode()))
    # A program that appends records to a list leaves a comma after the last.
    if whole[(comma := whole.rfind(",")) + 1 :].strip() == "]":
        whole = whole[:comma] + "]"
    data = parse_json(whole, text.place)
    if isinstance(data, dict) and not isinstance(data.get("format"), str | list | dict):
        checks.readable_format(text.place, data)
    return data


def read_document(path: str | os.PathLike[str]) -> Any:
    return document(TextFile(Stream(path), None))


def json_line(line: bytes) -> Any:
    """The line's value: an empty record for a blank line or a remark, and None for what is not JSON."""
    text = line.decode().strip().removeprefix("\ufeff").removesuffix(",")
    try:
        return {} if not text or REMARK.match(text) else json.loads(re.sub(r",\s*\}$", "}", text))
    except ValueError:
        return None
