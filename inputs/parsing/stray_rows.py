"""Rows that are no data, and the count of every row left out."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
import pyarrow.compute as pc

from queuesplit.inputs.formats.cells import Cells, matches, trimmed
from queuesplit.inputs.formats.table import RawTable, RowBatch
from queuesplit.models.arrays import Mask
from queuesplit.models.reporting.text import counted, quoted

_TOTAL_WORDS = (
    r"(?:grand |sub-? ?)?totals?|total (?:general|général|result)|sum|summe|gesamt(?:summe|ergebnis)?|totaal|totale|"
    r"somme|suma|итого|всего|合计|合計|总计|합계|σ|all|all types|overall|average"
)
TOTAL = rf"(?i)(?:{_TOTAL_WORDS}) ?:?"
"""The label of a totals row."""
TOTALS = "with totals"


def strays(table: RawTable, batch: RowBatch, suspect: Mask, used: Sequence[int]) -> dict[str, Mask]:
    """Of the rows that could not be read, those that are no data, by reason. The reason for blank rows is ""."""
    where = np.flatnonzero(suspect)
    if not len(where):
        return {}
    cells = {i: trimmed(column.take(where)) for i, column in sorted(batch.columns.items()) if i not in table.computed}
    line = _line(list(cells.values()))
    repeats = [np.asarray(pc.equal(pc.utf8_lower(cells[i]), table.header[i].lower())) for i in used if i in cells]
    kinds = {
        "": matches(line, r"^(?:\x1f*|[\x1f ]*(?:[-=:]{3,}[\x1f ]*)+|```\w*\x1f*)$") & ~batch.broken[where],
        "that repeat the header": np.logical_and.reduce(repeats),
        "with a comment": matches(line, r"^(?://|#[^A-Z]|#[A-Z][a-z])"),
        TOTALS: _has_total(line),
    }
    found, open_ = {}, np.ones(len(where), bool)
    for reason, hits in kinds.items():
        found[reason] = np.zeros(len(suspect), bool)
        found[reason][where[hits & open_]] = True
        open_ &= ~hits
    return found


def is_labelled_total(batch: RowBatch, index: int) -> bool:
    return bool(_has_total(_line([trimmed(column[index : index + 1]) for column in batch.columns.values()]))[0])


def cell_text(cells: Cells, index: int) -> str:
    return str(trimmed(cells[index : index + 1])[0].as_py())


def _line(columns: Sequence[Cells]) -> Cells:
    return pc.binary_join_element_wise(*columns, "\x1f")


def _has_total(line: Cells) -> Mask:
    return matches(line, rf"(?:^|\x1f)(?:{TOTAL})(?:\x1f|$)")


@dataclass
class Tally:
    """The rows left out, by reason, with the first of each."""

    table: RawTable
    counts: dict[str, int] = field(default_factory=dict)
    firsts: dict[str, tuple[int, str]] = field(default_factory=dict)

    def add(self, reason: str, batch: RowBatch, rows: Mask, column: int | None = None) -> None:
        if reason and rows.any():
            i = int(rows.argmax())
            shown = "" if column is None else cell_text(batch.columns[column], i)
            self.count(reason, int(batch.rows[i]), shown, int(rows.sum()))

    def count(self, reason: str, row: int, shown: str = "", rows: int = 1) -> None:
        self.counts[reason] = self.counts.get(reason, 0) + rows
        self.firsts.setdefault(reason, (row, shown))

    def notes(self) -> list[str]:
        notes = []
        for reason, count in self.counts.items():
            row, shown = self.firsts[reason]
            where = f"{'first ' * (count > 1)}{self.table.row_noun} {row}{f': {quoted(shown)}' if shown else ''}"
            reason = reason.replace("that repeat ", "that repeats ") if count == 1 else reason
            notes.append(f"Left out {counted(count, 'row')} {reason} ({where}).")
        return notes
