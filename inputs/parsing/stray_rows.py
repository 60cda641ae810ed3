"""Rows that are no data, and the count of every row left out."""

import re
from collections import Counter, defaultdict
from dataclasses import dataclass, field

import numpy as np
import pyarrow.compute as pc

from queuesplit.inputs.formats.cells import matches, trimmed
from queuesplit.inputs.formats.table import SAMPLE_ROWS, Column, RawRows, RawTable
from queuesplit.models.arrays import Floats, Mask
from queuesplit.models.reporting.text import counted, quoted

_TOTAL_WORDS = (
    r"(?:grand |sub-? ?)?totals?|total (?:general|général|result)|sum|summe|gesamt(?:summe|ergebnis)?|totaal|totale|"
    r"somme|suma|итого|всего|合计|合計|总计|합계|σ|all|all types|overall|average"
)
TOTAL = rf"(?i)(?:{_TOTAL_WORDS}) ?:?"
"""The label of a totals row."""
TOTALS = "with totals"
_PLACEHOLDER = r"(?i)^\D*$|^#|^err|^(0000|0001|9999)\D\d|^\d\d?\D\d\d?\D(0000|0001|9999)\b"


def strays(table: RawTable, rows: RawRows, suspect: Mask) -> dict[str, Mask]:
    """Of the rows that could not be read, those that are no data, by reason. The reason for blank rows is ""."""
    if not suspect.any():
        return {}
    line = table.lines(list(rows.columns), suspect)
    repeats = [
        pc.equal(pc.utf8_lower(trimmed(cells.filter(suspect))), table.header[i].lower())
        for i, cells in rows.columns.items()
    ]
    kinds = {
        "": matches(line, r"^(?:\x1f*|[\x1f ]*(?:[-=:]{3,}[\x1f ]*)+|```\w*\x1f*)$") & ~rows.broken[suspect],
        "that repeat the header": np.logical_and.reduce([np.asarray(same) for same in repeats]),
        "with a comment": matches(line, r"^(?://|#[^A-Z]|#[A-Z][a-z])"),
        TOTALS: matches(line, rf"(?:^|\x1f)(?:{TOTAL})(?:\x1f|$)"),
    }
    found, open_ = {}, np.ones(len(line), bool)
    for reason, hits in kinds.items():
        found[reason] = suspect.copy()
        found[reason][suspect] = hits & open_
        open_ &= ~hits
    return found


def shared_form(column: Column, unreadable: Mask, readable: Mask) -> int | None:
    """The first unreadable cell that is no typing error, since others have its form: 2d 07h and 11d 3.5h have one."""

    def texts(where: Mask) -> dict[int, str]:
        first = np.flatnonzero(where)[:SAMPLE_ROWS]
        return dict(zip(first.tolist(), trimmed(column.cells.take(first)).to_pylist(), strict=True))

    def form(cell: str) -> str:
        return re.sub(r"\d+([.,]\d+)?", "0", cell.lower())

    # 30 February has the form of a date.
    known = set(map(form, texts(readable).values()))
    odd = {
        i: cell
        for i, cell in texts(unreadable).items()
        if form(cell) not in known and not re.search(_PLACEHOLDER, cell)
    }
    forms: defaultdict[str, Counter[str]] = defaultdict(Counter)
    for cell in odd.values():
        forms[form(cell)][cell] += 1
    return next((i for i, cell in odd.items() if len(alike := forms[form(cell)]) > 1 or alike.total() > 2), None)


def far_out(ordered: Floats) -> Mask:
    """Of times in rising order, those at either end that lie so far from the rest that they would dilute every rate."""
    count, gaps, low, high = len(ordered), np.diff(ordered), ordered[0], ordered[-1]
    # A quarter of the rows may be null dates, years away. A few rows are suspect much nearer.
    for ends in {count // 4, max(3, count // 100) * (count >= 30)} - {0} if count > 4 else ():
        span, pause = ordered[-ends - 1] - ordered[ends], gaps[ends:-ends].max()
        if count < 30:
            too_long = 1000 * span
        elif ends == count // 4:
            too_long = 20 * span
        else:
            too_long = np.clip(10 * pause, span / 20, max(span / 2, pause))
        for i in np.flatnonzero(gaps > too_long) if span else ():
            low, high = (max(low, ordered[i + 1]), high) if i < ends else (low, min(high, ordered[i]))
    return (ordered < low) | (ordered > high)


@dataclass
class Tally:
    """The rows left out, by reason, with the first of each."""

    table: RawTable
    rows: RawRows
    counts: dict[str, int] = field(default_factory=dict)
    firsts: dict[str, tuple[int, str]] = field(default_factory=dict)

    def add(self, reason: str, where: Mask, column: Column | None = None) -> None:
        if reason and where.any():
            first = int(where.argmax())
            self.count(reason, first, column.text(first) if column else "", int(where.sum()))

    def count(self, reason: str, index: int, shown: str = "", rows: int = 1) -> None:
        self.counts[reason] = self.counts.get(reason, 0) + rows
        self.firsts.setdefault(reason, (int(self.rows.numbers[index]), shown))

    def notes(self) -> list[str]:
        notes = []
        for reason, count in self.counts.items():
            row, shown = self.firsts[reason]
            where = f"{'first ' * (count > 1)}{self.table.row_noun} {row}{f': {quoted(shown)}' if shown else ''}"
            reason = reason.replace("that repeat ", "that repeats ") if count == 1 else reason
            notes.append(f"Left out {counted(count, 'row')} {reason} ({where}).")
        return notes
