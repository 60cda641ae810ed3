"""What is known of each job on arrival, as numbers or as categories. No job is lost for want of it."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow.compute as pc
from numpy.typing import NDArray

from queuesplit.inputs.formats.cells import Cells, cells_of, is_number, matches, raw_text, trimmed
from queuesplit.inputs.parsing.evaluation import Evaluation, ParsedColumns
from queuesplit.inputs.parsing.expressions import Expression
from queuesplit.inputs.parsing.names import BLANK, categories
from queuesplit.inputs.parsing.numbers import Numbers
from queuesplit.inputs.parsing.stray_rows import shared_form
from queuesplit.models.arrays import Floats, Mask
from queuesplit.models.errors import InputError
from queuesplit.models.reporting.text import counted, quoted

# Numbers with at most so many values, and units or other cells among them, are codes.
_FEW_CODES = 20
_CODE = r"^\s*(0\d+|\d{16,})\s*$"
_NO_LIMIT = r"(?i)^(unlimited|inf(inite|inity)?|∞)$"


def kinds(
    by: Sequence[Expression], columns: ParsedColumns, keep: Mask, categorical: bool | None
) -> tuple[NDArray[Any], tuple[str, ...] | None]:
    """For the kept rows: numbers and None, or positions in the categories and those."""
    column = columns[next(iter(by[0].positions.values()))]
    if len(by) > 1:
        parts = (_as_part(trimmed(columns[i].cells)) for each in by for i in each.positions.values())
        return categories(replace(column, cells=pc.binary_join_element_wise(*parts, " / ")), keep)
    if by[0].position is not None and (
        categorical or (categorical is None and _holds_codes(columns, column.position, keep))
    ):
        return categories(column, keep)
    values = Evaluation(by[0], columns).quantity().values
    if categorical:
        return categories(replace(column, cells=cells_of([None if np.isnan(v) else v for v in values.tolist()])), keep)
    if (unknown := np.isnan(values) & keep).any():
        values = _with_stand_ins(by[0], columns, values, unknown, keep)
    return values[keep], None


def _as_part(text: Cells) -> Cells:
    """Quotes keep ("a / b", "c") apart from ("a", "b / c")."""
    if (joins := matches(text, "(^| )/( |$)") & ~matches(text, "^/$")).any():
        text = pc.if_else(joins, pc.binary_join_element_wise('"', text, '"', ""), text)
    return pc.if_else(pc.equal(text, ""), BLANK, text)


def _holds_codes(columns: ParsedColumns, position: int, keep: Mask) -> bool:
    if not columns.holds(Numbers, position):
        return True
    numbers, cells = columns.numbers(position), columns[position].cells
    read, words = numbers.read & keep, trimmed(cells.filter(numbers.unreadable & keep))
    if numbers.durations not in (0, numbers.read.sum()) or len(words.unique()) > _FEW_CODES:
        return True
    if matches(words, r"\d").sum() > max(1, 0.02 * keep.sum()):
        return True
    if (not is_number(cells) or pc.max(cells).as_py() >= 1e15) and (matches(raw_text(cells), _CODE) & keep).any():
        return True
    return bool((numbers.decorated or (read != keep).any()) and len(cells.filter(read).unique()) <= _FEW_CODES)


def _with_stand_ins(by: Expression, columns: ParsedColumns, values: Floats, unknown: Mask, keep: Mask) -> Floats:
    """A job without a number counts as below all others, so that it can get a band of its own."""
    no_limit = np.zeros(len(values), bool)
    for i in by.positions.values():
        column, numbers = columns[i], columns.numbers(i)
        odd = shared_form(column, numbers.unreadable & unknown, ~unknown) if numbers.read.any() else None
        if (odd is not None and column.options.bad_rows != "skip") or (unknown == keep).all():
            raise InputError(f"{column.at(odd or int(unknown.argmax()))} is no number. Write it as the other rows are.")
        no_limit |= unknown & matches(trimmed(column.cells), _NO_LIMIT)
    known = values[keep & ~unknown]
    below = np.floor(min(known.min(), 0)) - 1
    for rows, value, cause in ((unknown & ~no_limit, below, "has no number"), (no_limit, known.max(), "has no limit")):
        if rows.any():
            columns.table.notes.append(
                f"{quoted(by.text)} {cause} in {counted(int(rows.sum()), 'row')}, which count as {value:g}."
            )
            values = np.where(rows, value, values)
    return values
