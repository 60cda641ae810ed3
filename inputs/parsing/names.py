"""Names and category codes stay text: "NA", "007" and "null" are names like any other."""

import re
import unicodedata
from collections import Counter
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from queuesplit.inputs.formats.cells import distinct, strip
from queuesplit.inputs.formats.table import Column
from queuesplit.inputs.parsing.stray_rows import TOTAL
from queuesplit.models.arrays import Mask
from queuesplit.models.columns.headings import loosely
from queuesplit.models.errors import InputError
from queuesplit.models.limits import MAX_TYPES
from queuesplit.models.reporting.text import counted, quoted

BLANK = "(blank)"
_FORMULA = ("=", "+", "-", "@", "＝", "＋", "－", "＠", "\t", "\r", "\n")
_IS_TOTAL = re.compile(TOTAL)


def guarded(name: str, formulas: bool = True) -> str:
    """The name behind an apostrophe, as spreadsheets mark text, if it could be run or would not read back."""
    core = name.lstrip("'")
    special = core != _tidy(core) or (not core and name != "") or _IS_TOTAL.fullmatch(core)
    return f"'{name}" if special or (core.startswith(_FORMULA) and (formulas or core != name)) else name


def name_of(cell: str) -> str:
    """The name that a cell spells."""
    return cell[1:] if cell.startswith("'") and guarded(cell[1:]) == cell else _tidy(cell)


def _tidy(text: str) -> str:
    return strip(text if text.isascii() else unicodedata.normalize("NFC", text))


def categories(column: Column, keep: Mask) -> tuple[NDArray[np.int32], tuple[str, ...]]:
    """The kept rows' codes, and the sorted names that they stand for."""
    texts, codes = distinct(column.cells if keep.all() else column.cells.filter(keep))
    if len(texts) > MAX_TYPES:
        raise InputError(
            f"{column.table.place}: {column.name} has more categories than the limit of {MAX_TYPES:,} types. "
            "Choose a coarser column."
        )
    names = [name_of(cell) or BLANK for cell in texts.to_pylist()]
    counts: Counter[str] = Counter()
    for name, count in zip(names, np.bincount(codes).tolist(), strict=True):
        counts[name] += count
    if not column.options.exact_names:
        names = _merged(column, names, counts)
    if blanks := counts[BLANK]:
        column.table.notes.append(f"{column.name} is blank in {counted(blanks, 'row')}: their category is {BLANK}.")
    position = {name: i for i, name in enumerate(sorted(set(names)))}
    return np.array([position[name] for name in names], np.int32)[codes], tuple(position)


def _merged(column: Column, names: Sequence[str], counts: Counter[str]) -> list[str]:
    """Each name in the commonest of its spellings."""
    usual: dict[str, str] = {}
    for name in sorted(counts, key=lambda name: (-counts[name], name)):
        usual.setdefault(loosely(name), name)
    if changed := [name for name in counts if name != usual[loosely(name)]]:
        more = f", and {counted(len(changed) - 1, 'other spelling')} likewise" if len(changed) > 1 else ""
        column.table.notes.append(
            f"Read {quoted(changed[0])} in {column.name} as {quoted(usual[loosely(changed[0])])}{more}; "
            "--exact-names (exact_names=True) keeps them apart."
        )
    return [usual[loosely(name)] for name in names]
