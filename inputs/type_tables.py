"""Reading a table of types from a file or a DataFrame."""

from typing import Any

from queuesplit.inputs.problem_files import TYPE_KEYS, read_problem_or_types
from queuesplit.inputs.type_rows import TypeTable
from queuesplit.models.errors import InputError
from queuesplit.models.reporting.text import plain


def read_types(source: Any, **options: Any) -> TypeTable:
    """The `Types` in a DataFrame or in a CSV, TSV, xlsx, JSON, JSON Lines or Parquet file, gzipped or not.

    The name of a shipped example, such as "mooncake", serves if no such file exists.
    Their `notes` say which column became what, and which rows were left out. `options` settle what the file leaves
    open: decimal, totals, sheet, encoding and delimiter.
    """
    found = read_problem_or_types(source, **options)
    if isinstance(found, TypeTable):
        return found
    for key in TYPE_KEYS[:3]:
        if key not in found:
            raise InputError(f'The problem in {plain(source)} lacks the key "{key}". Add it.')
    return TypeTable(["Read the types of a stored problem."], **{key: found.get(key) for key in TYPE_KEYS})
