"""Results as CSV, TSV or xlsx: written whole or not at all, with every digit, and with names that stay text."""

import csv
import errno
import math
import os
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from itertools import chain
from numbers import Integral, Real
from pathlib import Path
from typing import Any
from zipfile import ZIP_DEFLATED, ZipFile

from queuesplit.inputs.parsing.names import guarded
from queuesplit.inputs.stored import replacing
from queuesplit.models.errors import InputError
from queuesplit.models.job_types import Types
from queuesplit.models.plan import Plan
from queuesplit.models.reporting.text import plain, quoted
from queuesplit.models.solution import Solution

TABLE_SUFFIXES = (".csv", ".tsv", ".xlsx")
Rows = Iterable[Sequence[object]]

_SHEET_ROWS, _CELL_LENGTH = 1_048_576, 32_767
_NOT_XML = re.compile(r"[\x00-\x08\x0b-\x1f\ufffe\uffff\ud800-\udfff]|_(?=x[0-9A-Fa-f]{4}_)")


def write_rows(path: str | os.PathLike[str], header: Sequence[str], rows: Rows) -> None:
    """A plain table. Give numbers as numbers; None and NaN become empty cells."""
    _write(path, {"table": chain([header], rows)})


def write_types(path: str | os.PathLike[str], types: Types) -> None:
    """A table that `read_types` reads back exactly, except that a blank name becomes "type 3" or the like."""
    columns = types.to_dict()
    if "names" in columns:
        columns = {"type": columns.pop("names"), **columns}
    _write(path, {"types": chain([list(columns)], zip(*columns.values(), strict=True))})


def write_solution(path: str | os.PathLike[str], solution: Solution) -> None:
    """A workbook gets the sheets summary, queues and routing. CSV gets a row per type and queue that serves it."""
    plan = solution.plan
    if Path(path).suffix.lower() == ".xlsx":
        sheets = {} if plan is None else {"queues": _queues(plan), "routing": _routing(plan)}
        _write(path, {"summary": _summary(solution), **sheets})
    elif plan is None:
        raise InputError(f"There is no plan to write to {plain(path)}. {solution.reason}")
    else:
        _write(path, {"routes": _routes(plan)})


def _summary(solution: Solution) -> Rows:
    keys = "status", "value", "pooled_value", "lower_bound", "gap", "method", "solver", "seconds", "reason"
    yield "objective", solution.problem.objective
    yield "total_capacity", solution.problem.total_capacity
    yield from ((key, getattr(solution, key)) for key in keys if getattr(solution, key) != "")
    yield from (("note", note) for note in solution.notes)


def _queues(plan: Plan) -> Rows:
    yield "queue", "capacity", "rate", "work", "utilization", "wait"
    yield from zip(
        plan.problem.queue_names, plan.capacities, plan.rate, plan.work, plan.utilization, plan.wait, strict=True
    )


def _routing(plan: Plan) -> Rows:
    types = plan.problem.types
    yield "type", "wait", "sojourn", *(f"share to {name}" for name in plan.problem.queue_names)
    for name, wait, sojourn, shares in zip(types.names, plan.type_wait, plan.type_sojourn, plan.routing, strict=True):
        yield name, wait, sojourn, *shares


def _routes(plan: Plan) -> Rows:
    problem, utilization = plan.problem, plan.utilization
    yield "type", "queue", "share", "queue_capacity", "queue_utilization", "queue_wait", "type_wait", "type_sojourn"
    for i, j in zip(*plan.routing.nonzero(), strict=True):
        queue = plan.capacities[j], utilization[j], plan.wait[j]
        route = problem.types.name(i), problem.queue_names[j], plan.routing[i, j]
        yield *route, *queue, plan.type_wait[i], plan.type_sojourn[i]


def _write(path: str | os.PathLike[str], sheets: Mapping[str, Rows]) -> None:
    suffix = Path(path).suffix.lower()
    if suffix not in TABLE_SUFFIXES:
        raise InputError(f"{plain(path)} is no name for a table. End it in .csv, .tsv or .xlsx.")
    with replacing(path) as temporary:
        if suffix == ".xlsx":
            _write_workbook(temporary, sheets, plain(path))
        else:
            (rows,) = sheets.values()
            _write_text(temporary, rows, "\t" if suffix == ".tsv" else ",")


def _number(value: object) -> str | None:
    """The digits that give a number back exactly, or None for what is no number."""
    if isinstance(value, bool) or not isinstance(value, Real):
        return "" if value is None else None
    return str(int(value)) if isinstance(value, Integral) else "" if math.isnan(value) else repr(float(value))


def _write_text(path: Path, rows: Rows, delimiter: str) -> None:
    is_ascii = True
    with path.open("w", encoding="utf-8", errors="backslashreplace", newline="") as file:
        writer = csv.writer(file, delimiter=delimiter)
        for row in rows:
            cells = [guarded(str(cell)) if (digits := _number(cell)) is None else digits for cell in row]
            is_ascii = is_ascii and "".join(cells).isascii()
            writer.writerow(cells)
    if not is_ascii:
        # Excel takes a file without the mark for a Windows code page.
        path.write_bytes(b"\xef\xbb\xbf" + path.read_bytes())


def _write_workbook(path: Path, sheets: Mapping[str, Rows], place: str) -> None:
    from openpyxl import Workbook
    from openpyxl.writer.excel import ExcelWriter

    book = Workbook(write_only=True)
    try:
        for title, rows in sheets.items():
            sheet = book.create_sheet(title)
            for column in "ABCDEFGH":
                sheet.column_dimensions[column].width = 20
            for number, row in enumerate(rows, 1):
                if number > _SHEET_ROWS:
                    raise InputError(f"{place} would have more than a sheet's {_SHEET_ROWS:,} rows. Write a CSV file.")
                sheet.append(list(_sheet_cells(sheet, row, place)))
        # `book.save` would leave its archive open after a failure, to fail again when it is collected.
        with ZipFile(path, "w", ZIP_DEFLATED) as archive:
            ExcelWriter(book, archive).write_data()
    except BaseException as error:
        for sheet in book.worksheets:
            _abandon(sheet)
        # openpyxl writes through lxml where that is installed, which reports a full disk as "IO_ENOSPC".
        if type(error).__name__ == "SerialisationError" and str(error).startswith("IO_"):
            code = getattr(errno, str(error).removeprefix("IO_"), errno.EIO)
            raise OSError(code, os.strerror(code)) from None
        raise


def _abandon(sheet: Any) -> None:
    """Close a half-written sheet's streams and remove its temporary file. openpyxl has no public way to."""
    for part, step in (("_rows", "close"), ("_writer", "close"), ("_writer", "cleanup")):
        with suppress(Exception):
            getattr(getattr(sheet, part), step)()


def _sheet_cells(sheet: object, row: Sequence[object], place: str) -> Iterator[object]:
    from openpyxl.cell import WriteOnlyCell

    for value in row:
        digits = _number(value)
        text = digits or _NOT_XML.sub(lambda match: f"_x{ord(match[0]):04X}_", guarded(str(value), formulas=False))
        if len(text) > _CELL_LENGTH:
            raise InputError(f"{place} cannot hold {quoted(value)}, which is too long for a cell. Write a CSV file.")
        # The type is set by hand: openpyxl would make a formula of "=1+1", and cut numbers to 16 digits.
        cell = WriteOnlyCell(sheet, text)
        cell.data_type = "s" if digits is None or "inf" in digits else "n"
        if digits is None and text.startswith(("=", "+", "-", "@")):
            cell.quotePrefix = True
        yield None if digits == "" else cell
