"""Files that describe a problem: its JSON, a table of its types, or its side constraints."""

import os
from typing import Any

from queuesplit.inputs.examples import example, example_named
from queuesplit.inputs.formats.json_tables import document_table
from queuesplit.inputs.formats.json_text import read_document
from queuesplit.inputs.formats.options import ReadOptions
from queuesplit.inputs.formats.sources import open_source, within_memory
from queuesplit.inputs.formats.table import Purpose, RawTable
from queuesplit.inputs.type_rows import TypeReader, TypeTable
from queuesplit.models.columns.meanings import role_of
from queuesplit.models.constraints import kinds as kinds  # registers the built-in kinds
from queuesplit.models.constraints.base import Constraint
from queuesplit.models.errors import InputError
from queuesplit.models.limits import MAX_TYPES
from queuesplit.models.reporting.text import plain

TYPE_KEYS = ("rate", "mean", "second_moment", "cost", "names")
_PROBLEM_KEYS = {"format", "objective", "queues", "capacities", "total_capacity", "split", "constraints", "extension"}


def read_problem_or_types(source: Any, **options: Any) -> dict[str, Any] | TypeTable:
    """A table of types, perhaps a shipped example, or the unchecked contents of a problem JSON."""
    reading = ReadOptions.of(options)
    if about := example_named(source):
        types = example(str(source)).to_dict()
        return TypeTable([f"Read the example {source}: {about.story}."], **{key: types.get(key) for key in TYPE_KEYS})
    purpose = Purpose(lambda cell: bool(role_of(cell)), MAX_TYPES, "types", "Group similar types.", every_key=True)
    with within_memory(source):
        opened = open_source(source, reading, purpose)
        if not isinstance(opened, RawTable):
            # A saved plan, cross-check or certificate holds its problem.
            if isinstance(opened[0], dict) and "format" in opened[0] and _is_problem(opened[0].get("problem")):
                return dict(opened[0]["problem"])
            if _is_problem(opened[0]):
                return dict(opened[0])
            opened = document_table(*opened, purpose)
        return TypeReader(opened, reading).read()


def _is_problem(data: object) -> bool:
    """A problem's columns could also be a table's, but a table would pass over a misspelt key."""
    if not isinstance(data, dict):
        return False
    if data.keys() & _PROBLEM_KEYS:
        return bool(data.keys() & TYPE_KEYS) or not any(
            _is_records(value) for key, value in data.items() if key != "constraints"
        )
    others = data.keys() - TYPE_KEYS
    return all(isinstance(data.get(key), list) for key in TYPE_KEYS[:3]) and not all(map(role_of, others))


def _is_records(value: object) -> bool:
    return isinstance(value, list) and bool(value) and isinstance(value[0], dict)


def read_constraints(path: str | os.PathLike[str]) -> tuple[Constraint, ...]:
    """The constraints in a JSON file: a list, a single one, or an object such as a problem with "constraints"."""
    data = read_document(path)
    entries = data.get("constraints", data) if isinstance(data, dict) else data
    constraints = []
    for number, entry in enumerate(entries if isinstance(entries, list) else [entries]):
        try:
            constraints.append(Constraint.of(entry))
        except InputError as error:
            raise InputError(f"{plain(path)}, constraint {number}: {error}") from None
    return tuple(constraints)
