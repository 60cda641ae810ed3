"""The rows of a table of types. Every type matters, so a row with a faulty number is an error, not a loss."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from queuesplit.inputs.formats.cells import raw_text, strip
from queuesplit.inputs.formats.options import ReadOptions, flag
from queuesplit.inputs.formats.table import RawTable, RowBatch
from queuesplit.inputs.parsing.names import name_of
from queuesplit.inputs.parsing.numbers import NumberColumn
from queuesplit.inputs.parsing.stray_rows import TOTAL, TOTALS, Tally, cell_text, strays
from queuesplit.models.arrays import Floats, Mask
from queuesplit.models.columns.headings import time_unit
from queuesplit.models.columns.meanings import Columns
from queuesplit.models.columns.units import POWER_OF_TIME, time_unit_of
from queuesplit.models.errors import BadType, InputError
from queuesplit.models.job_types import Types
from queuesplit.models.reporting.text import Table, quoted

_SUM_TOLERANCE = 0.005
_UNIT_SIGN = re.compile(r"(?i)[/%\[(²^]|\bper\b|\bunits?\b|^[-–—]+$")


@dataclass(frozen=True, init=False, eq=False, repr=False)
class TypeTable(Types):
    """Types that say how they were read."""

    notes: tuple[str, ...]
    """Which column became what, and the rows left out."""

    def __init__(self, notes: Sequence[str], **arguments: Any) -> None:
        super().__init__(**arguments)
        object.__setattr__(self, "notes", tuple(notes))

    @property
    def types(self) -> Types:
        return self

    def parts(self) -> Sequence[str | Table]:
        return [*super().parts(), "\n".join(self.notes)]


class TypeReader:
    def __init__(self, table: RawTable, options: ReadOptions) -> None:
        self.table, self.options, self.tally = table, options, Tally(table)
        try:
            self.columns = Columns.find(table.header, self._holds_numbers)
        except InputError as error:
            raise InputError(f"{table.place}: {error}") from None
        self.numbers = {
            role: NumberColumn(table, self.columns.position[role], options) for role in self.columns.numeric
        }
        self.units: dict[str, str] = {}
        self.cells: list[str] = []
        """Each row's name as it stands in the file."""
        self._rows: list[int] = []
        self._keep: list[Mask] = []
        self._wordy: InputError | None = None
        """The error for a row with words for numbers, which is a footer only if no type follows."""

    def read(self) -> TypeTable:
        for batch in self.table.batches(list(self.columns.position.values())):
            self._add(batch)
        keep = np.concatenate(self._keep or [np.zeros(0, bool)])
        if not keep.any():
            raise self._wordy or InputError(f"{self.table.place} has no types below its header. Add one row per type.")
        values = {role: column.finish(list(self.numbers.values())) for role, column in self.numbers.items()}
        for role, column in self.numbers.items():
            if column.durations or column.percentages:
                self.units[role] = "second" if column.durations else "1"
            if column.durations:
                self.table.notes.append(f"Read the durations in {column.heading} as seconds.")
        self._settle_totals(values, keep)
        kept = np.flatnonzero(keep).tolist()
        named = self.cells and any(strip(self.cells[i]) for i in kept)
        names = (
            [name_of(self.cells[i]) if strip(self.cells[i]) else f"type {n}" for n, i in enumerate(kept)]
            if named
            else None
        )
        try:
            self._check_units()
            arguments, conversions = self.columns.arguments({role: values[role][keep] for role in values}, self.units)
            notes = [*self.columns.account(), *conversions, *self.table.notes, *self.tally.notes()]
            return TypeTable(notes, names=names, **arguments)
        except BadType as error:
            raise InputError(f"{self._at(kept[error.position])}: {error.cause}") from None
        except InputError as error:
            raise InputError(f"{self.table.place}: {error}") from None

    def _check_units(self) -> None:
        """A heading must agree with the unit below it, and with its cells."""
        for role in (role for role in self.numbers if role in POWER_OF_TIME):
            heading, below, power = self.columns.heading(role), self.units.get(role, ""), POWER_OF_TIME[role]
            stated = {time_unit_of(unit, power) for unit in (self.columns.unit(role), below)} - {None}
            if power < 0 and self.numbers[role].durations:
                raise InputError(f"{heading} holds durations, not rates. Give jobs per unit of time.")
            if len(stated) > 1 and not self.numbers[role].durations:
                raise InputError(f"{heading} has the unit {quoted(below)} below it. Keep one unit.")

    def _holds_numbers(self, position: int) -> bool:
        for batch in self.table.batches([position]):
            faults = NumberColumn(self.table, position, self.options).add(batch.columns[position], batch.rows).faults
            return bool((~faults.missing & ~faults.unreadable).sum() > faults.unreadable.sum())
        return False

    def _at(self, index: int) -> str:
        name = name_of(self.cells[index]) if self.cells else ""
        return self.table.at(self._rows[index]) + (f" ({quoted(name)})" if name else "")

    def _add(self, batch: RowBatch) -> None:
        position, start = self.columns.position, len(self._rows)
        self._rows.extend(batch.rows.tolist())
        if "names" in position:
            self.cells.extend(raw_text(batch.columns[position["names"]]).to_pylist())
        parsed = {role: column.add(batch.columns[position[role]], batch.rows) for role, column in self.numbers.items()}
        read = {role: np.isfinite(cells.values) for role, cells in parsed.items()}
        garbled = np.logical_or.reduce([cells.faults.unreadable for cells in parsed.values()])
        keep = np.logical_and.reduce(list(read.values())) & ~batch.broken
        numberless = ~np.logical_or.reduce(list(read.values()))
        open_ = ~keep
        for reason, rows in strays(self.table, batch, open_, list(position.values())).items():
            # A name such as "#1" or "All" must not hide a faulty number.
            rows = rows & (numberless | (~garbled & (reason == TOTALS and self.options.totals != "keep")))
            self.tally.add(reason, batch, rows)
            open_ = open_ & ~rows
        first_kept = int(keep.argmax()) if keep.any() else len(keep)
        if self._wordy and keep.any():
            raise self._wordy
        for i in np.flatnonzero(open_).tolist():
            texts = {role: cell_text(batch.columns[position[role]], i) for role in self.numbers}
            error = self._error(
                start + i, batch.broken[i], next(((role, texts[role]) for role in read if not read[role][i]), ("", ""))
            )
            is_first = i < first_kept and not self.units and not any(map(np.any, self._keep))
            if not numberless[i] or (batch.broken[i] and keep[i:].any()):
                raise error
            self._leave_numberless(batch, i, texts, is_first, error, bool(keep[i:].any()))
        self._keep.append(keep)

    def _leave_numberless(
        self, batch: RowBatch, i: int, texts: dict[str, str], is_first: bool, error: InputError, types_follow: bool
    ) -> None:
        """A row without any number may be a heading, a row of units or a footer."""
        row, label = (
            int(batch.rows[i]),
            next(filter(None, (cell_text(cells, i) for cells in batch.columns.values())), ""),
        )
        words = [text for text in texts.values() if text]
        if any(
            re.fullmatch(r"(?i)nan|n/a|na|null|none|[-+]?inf(inity)?|#[A-Z/0]+[!?]?", word) for word in words
        ) and not (is_first and len(set(words)) > 1):
            raise error
        if not words and self.table.row_noun != "row":
            raise error
        if is_first and any(time_unit(word) or _UNIT_SIGN.search(word) for word in words):
            self.units = {role: text for role, text in texts.items() if text}
            self.tally.count("with units", row, ", ".join(words))
        elif words and types_follow:
            raise error
        else:
            self._wordy = self._wordy or (error if words else None)
            self.tally.count("without numbers", row, label)

    def _error(self, index: int, broken: bool, fault: tuple[str, str]) -> InputError:
        if broken:
            hint = (
                "Put quotes around a name or number that holds the delimiter."
                if self.table.delimiter
                else "Correct it."
            )
            return InputError(f"{self._at(index)} has {self.table.broken_cause}. {hint}")
        role, text = fault
        cause = f"is {quoted(text)}, which is not a finite number" if text else "is missing (blank or NaN)"
        mark = f" with a decimal {self.options.decimal}" if self.options.decimal else ""
        formula = (
            " If it is a formula, save the workbook in a spreadsheet program."
            if self.table.has_formulas and not text
            else ""
        )
        return InputError(f"{self._at(index)}: {self.columns.heading(role)} {cause}. Give a number{mark}.{formula}")

    def _settle_totals(self, values: dict[str, Floats], keep: Mask) -> None:
        """A row is surely a total if both its name and its rate say so. If only one does, the user must say."""
        if self.options.totals == "keep":
            return
        rate, kept = values["rate"], np.flatnonzero(keep)
        is_total = re.compile(TOTAL).fullmatch
        labelled = [i for i in kept.tolist() if is_total(strip(self.cells[i]))] if self.cells and len(kept) > 1 else []
        rest = rate[keep].sum() - rate[labelled].sum()
        last = int(kept[-1])
        doubtful = {
            i: "its name says so, but its rate is not the sum of the others"
            for i in labelled
            if not _close(rate[i], rest)
        }
        if not labelled and len(kept) > 2 and _close(2 * rate[last], rest):
            if self.cells and not strip(self.cells[last]):
                doubtful[last] = "it has no name, and its rate is the sum of the others"
            elif len(kept) > 3 and all(_close(2 * column[last], column[keep].sum()) for column in values.values()):
                doubtful[last] = "each number is the sum of those above"
        if doubtful and self.options.totals is None:
            i, why = next(iter(doubtful.items()))
            raise InputError(
                f"{self._at(i)} may be a totals row: {why}.\n"
                f"Say what to do with {flag('totals', 'drop')} or {flag('totals', 'keep')}."
            )
        for i in sorted({*labelled, *doubtful}):
            keep[i] = False
            self.tally.count(TOTALS, self._rows[i], name_of(self.cells[i]) if self.cells else "")
        if labelled and self.options.totals is None:
            self.table.notes.append(
                f"If {quoted(name_of(self.cells[labelled[0]]))} is a type, use {flag('totals', 'keep')}."
            )


def _close(value: float, target: float) -> bool:
    return bool(abs(value - target) <= _SUM_TOLERANCE * abs(target))
