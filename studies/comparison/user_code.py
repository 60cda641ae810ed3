"""A user's functions: found by name, told apart by their source, and packed for a worker."""

import hashlib
import inspect
import runpy
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from importlib import import_module
from pathlib import Path
from typing import Any

from queuesplit.models.errors import InputError, suggestion
from queuesplit.models.reporting.text import plain, quoted


class AbsentSource(InputError):
    """A file or module that the study names is not there."""


def names_function(entry: object) -> bool:
    """Whether it reads "FILE.py:FUNCTION" or "MODULE:FUNCTION"."""
    return isinstance(entry, str) and ":" in entry and entry.rpartition(":")[2].isidentifier()


def function_named(entry: str, folder: Path) -> tuple[Callable[..., Any], Path]:
    """The function, and the folder of the modules that it may import."""
    source, _, name = entry.rpartition(":")
    path = (folder / source).resolve()
    try:
        with importing_from(path.parent):
            # Not imported by name, a file's functions travel whole, so the workers need no copy of it.
            found = runpy.run_path(str(path)) if source.endswith(".py") else vars(import_module(source))
    except (Exception, SystemExit) as error:
        kind = AbsentSource if isinstance(error, FileNotFoundError | ModuleNotFoundError) else InputError
        cause = f"{type(error).__name__}: {plain(error)}"
        raise kind(f"{quoted(source)} cannot be loaded ({cause}). Check its name and its code.") from None
    if not callable(found.get(name)):
        functions = [key for key, value in found.items() if inspect.isfunction(value)]
        remedy = suggestion(name, functions) if functions else "Define it there."
        raise InputError(f"{quoted(source)} has no function {quoted(name)}. {remedy}")
    return found[name], path.parent


@contextmanager
def importing_from(folder: Path) -> Iterator[None]:
    sys.path.append(str(folder))
    try:
        yield
    finally:
        del sys.path[-1 - sys.path[::-1].index(str(folder))]


def check_arguments(function: Callable[..., Any], name: str, *arguments: str) -> None:
    try:
        inspect.signature(function).bind(*arguments)
    except (TypeError, ValueError):
        count = {2: "two", 3: "three"}[len(arguments)]
        raise InputError(f"the function {name} must take {count} arguments: {name}({', '.join(arguments)}).") from None


def packed(code: object, what: str) -> bytes:
    import cloudpickle

    try:
        return cloudpickle.dumps(code)
    except Exception as error:
        raise InputError(
            f"{what} cannot be sent to a worker ({plain(error)}). Create that object inside the function."
        ) from None


def fingerprint(code: Any) -> str:
    try:
        return digest(inspect.getsource(code))
    except (OSError, TypeError):
        return "source unknown"


def digest(text: str) -> str:
    return hashlib.sha256(text.encode(errors="replace")).hexdigest()[:16]


@contextmanager
def errors_at(place: str) -> Iterator[None]:
    """Put the place before the message of any `InputError`."""
    try:
        yield
    except InputError as error:
        raise (AbsentSource if isinstance(error, AbsentSource) else InputError)(f"{place}: {error}") from None
