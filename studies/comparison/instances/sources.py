"""What a block of a study draws on: families of types, given problems, sets of constraints, and extensions."""

import glob
import inspect
import os
import traceback
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import cache, partial
from pathlib import Path
from typing import Any

from queuesplit.inputs.problem_files import read_constraints, read_problem_or_types
from queuesplit.inputs.type_tables import read_types
from queuesplit.models.errors import InputError, suggestion
from queuesplit.models.job_types import Types
from queuesplit.models.problem import Problem
from queuesplit.models.reporting.text import plain, quoted
from queuesplit.studies.comparison.instances.families import FAMILIES, TABLES, family_types
from queuesplit.studies.comparison.user_code import (
    AbsentSource,
    check_arguments,
    errors_at,
    function_named,
    importing_from,
    names_function,
)


@dataclass(frozen=True)
class Family:
    name: str
    draw: Callable[[int, int], Types]
    size: int | None = None
    """That of a table, which has its own."""
    built_in: bool = False


@dataclass(frozen=True)
class Addition:
    """A set of constraints or an extension, which is made for a problem and a seed."""

    name: str = ""
    make: Callable[[Problem, int], Any] = lambda problem, seed: None
    folder: str = ""


def family_of(entry: object, folder: Path) -> Family:
    """From a built-in name, a function or its name, or a table or its path."""
    if isinstance(entry, str) and entry in FAMILIES:
        size = len(family_types(entry, 0)) if entry in TABLES else None
        return Family(entry, partial(family_types, entry), size, built_in=True)
    if callable(entry) or names_function(entry):
        name, function, _ = _function(entry, folder, "n", "seed")
        return Family(name, cache(partial(_types_from, name, function)))
    if isinstance(entry, Types):
        return Family("table", lambda n, seed: entry, len(entry))
    if not isinstance(entry, str | os.PathLike):
        raise InputError(f"the family {quoted(entry)} is no name, function or path. Give one of those.")
    if not (path := folder / entry).is_file():
        remedy = "Check the path." if path.suffix else suggestion(str(entry), FAMILIES)
        raise AbsentSource(f"the family {quoted(str(entry))} is neither built in nor a file. {remedy}")
    table = read_types(path)
    return Family(_stem(path), lambda n, seed: table, len(table))


def problems_of(given: Any, folder: Path, extended: bool) -> Iterator[tuple[str, Problem]]:
    """Each problem with its name: its key, or else its file's name, or else its position.

    `extended` says that the study gives each an extension, which then replaces the one that a file names.
    """
    entries = given if isinstance(given, Mapping | list | tuple) else [given]
    if not entries:
        raise InputError("problems is empty. Give at least one, or leave the key out.")
    for number, key in enumerate(entries):
        entry, name = (entries[key], _name("a problem", key)) if isinstance(entries, Mapping) else (key, "")
        if isinstance(entry, Problem):
            yield name or f"problem{number}", entry
            continue
        if not isinstance(entry, str | os.PathLike):
            raise InputError(f"problems holds {quoted(entry)}. Give Problems, or the paths of problem files.")
        text = os.fspath(entry)
        matches = [text] if (folder / text).is_file() else sorted(glob.glob(text, root_dir=folder, recursive=True))
        if not (paths := [folder / match for match in matches if (folder / match).is_file()]):
            raise AbsentSource(f"no problem file matches {quoted(str(entry))}. Check the path.")
        stems = [_stem(path) for path in paths]
        for path, stem in zip(paths, stems, strict=True):
            stem = stem if stems.count(stem) == 1 else f"{path.parent.name}/{stem}"
            yield (name if len(paths) == 1 else name and f"{name}/{stem}") or stem, _read_problem(path, extended)


def constraint_sets(given: object, folder: Path) -> list[Addition]:
    if not isinstance(given, Mapping) or not given or isinstance(given.get("kind"), str):
        raise InputError(f'constraints is {quoted(given)}. Give named sets, such as {{"none": [], "tight": [...]}}.')
    return [_constraint_set(_name("a set of constraints", name), entry, folder) for name, entry in given.items()]


def _constraint_set(name: str, entry: Any, folder: Path) -> Addition:
    if callable(entry) or names_function(entry):
        _, function, home = _function(entry, folder, "problem", "seed")
        return Addition(name, function, str(home))
    if isinstance(entry, str | os.PathLike):
        if not (folder / entry).is_file():
            raise AbsentSource(f"the constraints {quoted(name)} name no file: {quoted(str(entry))}. Check the path.")
        entry = read_constraints(folder / entry)
    listed = list(entry) if isinstance(entry, list | tuple) else [entry]
    found = [function_named(one, folder)[0] if names_function(one) else one for one in listed]
    return Addition(name, lambda problem, seed: found, str(folder.resolve()))


def extensions_of(given: object, folder: Path) -> list[Addition]:
    if not isinstance(given, Mapping) or not given:
        raise InputError(f'extensions is {quoted(given)}. Give them by name, such as {{"mine": "edits.py:refusal"}}.')
    return [_extension(_name("an extension", name), entry, folder) for name, entry in given.items()]


def _extension(name: str, entry: Any, folder: Path) -> Addition:
    """From `edit(model)`, or from a function of a problem and a seed that returns one. An empty entry is none."""
    if entry in (None, "", []):
        return Addition()
    if not (callable(entry) or names_function(entry)):
        raise InputError(f'the extension {quoted(name)} is {quoted(entry)}. Give a function, or "FILE.py:FUNCTION".')
    function, home = (entry, folder.resolve()) if callable(entry) else function_named(entry, folder)
    try:
        inspect.signature(function).bind("model")
    except TypeError:
        return Addition(name, _function(entry, folder, "problem", "seed")[1], str(home))
    return Addition(name, lambda problem, seed: function, str(home))


def _function(entry: Any, folder: Path, *arguments: str) -> tuple[str, Callable[..., Any], Path]:
    """Its name, a call of it whose errors name it, and its folder."""
    function, home = (entry, folder.resolve()) if callable(entry) else function_named(entry, folder)
    name = getattr(function, "__name__", "function").strip("<>") if callable(entry) else entry.rpartition(":")[2]
    check_arguments(function, name, *arguments)

    def call(*values: Any) -> Any:
        try:
            with importing_from(home):
                result = function(*values)
                return list(result) if isinstance(result, Iterator) else result
        except (Exception, SystemExit) as error:
            line = next((frame.lineno for frame in traceback.extract_tb(error.__traceback__)[1:]), "?")
            cause = f"{type(error).__name__} in line {line}: {plain(error)}"
            raise InputError(f"{name}({', '.join(map(repr, values))}) failed with {cause}") from None

    return name, call, home


def _types_from(name: str, function: Callable[..., Any], n: int, seed: int) -> Types:
    if not isinstance(types := function(n, seed), Types):
        raise InputError(f"{name}({n}, {seed}) returned a {type(types).__name__}. Return a queuesplit.Types.")
    return types


def _read_problem(path: Path, extended: bool) -> Problem:
    if not isinstance(data := read_problem_or_types(path), dict):
        raise InputError(f"{plain(path)} is a table of types, with no queues. Give it under families.")
    with errors_at(plain(path)):
        if data.get("extension") and not extended:
            raise InputError(f"it names the extension {quoted(data['extension'])}. Give its code, under extensions.")
        return Problem.from_dict(data, to_be_replaced if data.get("extension") else None)


def to_be_replaced(model: Any) -> None:
    """Stands in for an extension, so that a problem with more work than capacity can be posed."""
    raise InputError("The problem needs an extension. Give each entry of extensions a function.")


def _name(what: str, name: object) -> str:
    if not isinstance(name, str) or not name.strip():
        raise InputError(f"{what} is named {quoted(name)}. Give a name in words.")
    return name


def _stem(path: Path) -> str:
    return Path(path.name.removesuffix(".gz")).stem
