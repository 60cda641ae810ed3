"""Unreadable cells that share a form are a notation, not dirt. They are often the longest jobs, so none may be lost."""

import re
from collections import Counter, defaultdict

import pyarrow.compute as pc

from queuesplit.inputs.formats.cells import Cells, matches, trimmed
from queuesplit.models.arrays import Integers, Mask

_PLACEHOLDER = r"(?i)^\D*$|^#|^err|^(0000|0001|9999)\D\d|^\d\d?\D\d\d?\D(0000|0001|9999)\b"
_SAMPLE = 1000


def _form(cell: str) -> str:
    """What is left without the digits' values: 2d 07h and 11d 3.5h have one form."""
    return re.sub(r"\d+([.,]\d+)?", "0", cell.lower())


class Notations:
    """The forms of one column's unreadable cells."""

    def __init__(self) -> None:
        self._cells: defaultdict[str, Counter[str]] = defaultdict(Counter)
        self._firsts: dict[str, tuple[int, str]] = {}

    def add(self, cells: Cells, rows: Integers, unreadable: Mask, readable: Mask) -> None:
        text = trimmed(cells.filter(unreadable))
        telling = ~matches(text, _PLACEHOLDER)
        # 30 February has the form of a date.
        known = set(map(_form, pc.unique(trimmed(cells.filter(readable)[:_SAMPLE])).to_pylist()))
        found = text.filter(telling)[:_SAMPLE].to_pylist()
        for cell, row in zip(found, rows[unreadable][telling].tolist(), strict=False):
            if (form := _form(cell)) not in known:
                self._cells[form][cell] += 1
                self._firsts.setdefault(form, (row, cell))

    def first(self) -> tuple[int, str] | None:
        """The row and the text of a cell whose form another cell has too, or that occurs three times."""
        shared = (form for form, cells in self._cells.items() if len(cells) > 1 or cells.total() > 2)
        return next((self._firsts[form] for form in shared), None)
