"""What commands print. Results go to standard output and all else to standard error, always as plain text."""

import json
import math
import os
import sys
from collections.abc import Collection, Iterable, Mapping
from pathlib import Path
from typing import Annotated, Any

import typer

from queuesplit.models.errors import InputError
from queuesplit.models.reporting.text import listing, plain


def output_flag(*names: str, metavar: str | None = None, help: str) -> Any:
    return typer.Option(*names, metavar=metavar, help=help, rich_help_panel="Output", show_default=False)


Json = Annotated[bool, output_flag("--json", help="Print one JSON object and nothing else.")]
Plot = Annotated[Path | None, output_flag("--plot", metavar="F", help="Draw the result as .png, .svg or .pdf.")]


def say(text: object = "") -> None:
    print(_safe(text), flush=True)


def warn(text: object) -> None:
    print(_safe(text), file=sys.stderr, flush=True)


def show(result: Any, as_json: bool, notes: Iterable[str] = ()) -> None:
    """Print a report followed by notes, or its `to_dict()` with the notes on standard error."""
    remarks = "\n".join(notes)
    if not as_json:
        say(f"{result}\n\n{remarks}" if remarks else result)
        return
    if remarks:
        warn(remarks)
    print_json(result.to_dict())


def print_json(data: Mapping[str, Any]) -> None:
    """Print one object, with null for inf and NaN."""
    try:
        text = json.dumps(data, allow_nan=False)
    except ValueError:
        text = json.dumps(_finite(data))
    print(text, flush=True)


def check_outputs(*outputs: tuple[Path | None, Collection[str]], inputs: Iterable[Path | None] = ()) -> None:
    """Refuse now what could not be saved after a long run. Each output is a path and its suffixes, if limited."""
    taken = {os.path.realpath(path): "an input" for path in inputs if path is not None}
    for path, suffixes in outputs:
        if path is None:
            continue
        place, target = plain(path), os.path.realpath(path)
        folder = os.path.dirname(target)
        if os.path.exists(target) and not os.path.isfile(target):
            raise InputError(f"{place} is not a regular file, so it cannot be replaced. Name a file.")
        if suffixes and path.suffix.lower() not in suffixes:
            raise InputError(f"{place} has no known format. End its name in one of: {listing(list(suffixes))}.")
        if not os.path.isdir(folder):
            raise InputError(f"{place} cannot be written: its folder does not exist. Create the folder first.")
        if not os.access(folder, os.W_OK | os.X_OK):
            raise InputError(f"{place} cannot be written: permission denied. Name a file in a folder you can write to.")
        if target in taken:
            raise InputError(f"{place} is also {taken[target]}, which would be lost. Name another file.")
        taken[target] = "another output"


def _safe(text: object) -> str:
    return "\n".join(map(plain, str(text).split("\n")))


def _finite(data: Any) -> Any:
    if isinstance(data, Mapping):
        return {key: _finite(value) for key, value in data.items()}
    if isinstance(data, list | tuple):
        return [_finite(value) for value in data]
    return None if isinstance(data, float) and not math.isfinite(data) else data
