"""Names and category codes stay text: "NA", "007" and "null" are names like any other."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from queuesplit.inputs.formats.cells import Cells, Growing, raw_text, strip
from queuesplit.inputs.formats.options import ReadOptions
from queuesplit.inputs.formats.table import RawTable
from queuesplit.inputs.parsing.stray_rows import TOTAL
from queuesplit.models.arrays import Mask
from queuesplit.models.columns.headings import folded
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


class CategoryColumn:
    def __init__(self, table: RawTable, position: int, options: ReadOptions) -> None:
        self.table, self.heading, self.exact = table, quoted(table.header[position]), options.exact_names
        self._codes: dict[str, int] = {}
        self._rows = Growing(np.int32)

    def add(self, cells: Cells) -> None:
        encoded = raw_text(cells).dictionary_encode()
        codes = [self._codes.setdefault(cell, len(self._codes)) for cell in encoded.dictionary.to_pylist()]
        self._rows.extend(np.array(codes, np.int32)[np.asarray(encoded.indices)])
        if len(self._codes) > MAX_TYPES:
            raise InputError(
                f"{self.table.place}: {self.heading} has more categories than the limit of {MAX_TYPES:,} types. "
                "Choose a coarser column."
            )

    def finish(self, keep: Mask) -> tuple[NDArray[np.int32], tuple[str, ...]]:
        """The kept rows' codes, and the sorted names that they stand for."""
        codes = self._rows.take()[keep]
        counts = np.bincount(codes, minlength=len(self._codes)).tolist()
        names = [name_of(cell) or BLANK for cell in self._codes]
        names = names if self.exact else self._merged(names, counts)
        categories = sorted({name for name, count in zip(names, counts, strict=True) if count})
        position = {name: i for i, name in enumerate(categories)}
        if blanks := sum(count for name, count in zip(names, counts, strict=True) if name == BLANK):
            self.table.notes.append(f"{self.heading} is blank in {counted(blanks, 'row')}: their category is {BLANK}.")
        return np.array([position.get(name, -1) for name in names], np.int32)[codes], tuple(categories)

    def _merged(self, names: Sequence[str], counts: Sequence[int]) -> list[str]:
        """Each name in the commonest of the spellings that differ only in case, width or a final full stop."""
        keys = [folded(name).removesuffix(".") for name in names]
        spellings: dict[str, dict[str, int]] = defaultdict(dict)
        for key, name, count in zip(keys, names, counts, strict=True):
            spellings[key][name] = spellings[key].get(name, 0) + count
        usual = {key: min(found, key=lambda name: (-found[name], name)) for key, found in spellings.items()}
        changed = [
            (name, usual[key])
            for key, name, count in zip(keys, names, counts, strict=True)
            if count and name != usual[key]
        ]
        if changed:
            more = f", and {counted(len(changed) - 1, 'other spelling')} likewise" if len(changed) > 1 else ""
            self.table.notes.append(
                f"Read {quoted(changed[0][0])} in {self.heading} as {quoted(changed[0][1])}{more}; "
                "--exact-names (exact_names=True) keeps them apart."
            )
        return [usual[key] for key in keys]
