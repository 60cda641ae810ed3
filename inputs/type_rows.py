"""The rows of a table of types. Every type matters, so a row with a faulty number is an error, not a loss."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from queuesplit.inputs.formats.cells import raw_text, strip
from queuesplit.inputs.formats.options import ReadOptions, flag
from queuesplit.inputs.formats.table import Column, RawTable
from queuesplit.inputs.parsing.names import name_of
from queuesplit.inputs.parsing.numbers import Numbers
from queuesplit.inputs.parsing.stray_rows import TOTAL, TOTALS, Tally, strays
from queuesplit.models.arrays import Floats, Mask
from queuesplit.models.columns.headings import time_unit
from queuesplit.models.columns.meanings import Columns
from queuesplit.models.columns.units import POWER_OF_TIME, size_unit_of, time_unit_of
from queuesplit.models.errors import BadType, InputError
from queuesplit.models.job_types import Types
from queuesplit.models.reporting.text import Table, quoted

_SUM_TOLERANCE = 0.005
_DASH = re.compile("[-–—]+")
_NOT_A_NUMBER = re.compile(r"(?i)nan|n/a|na|null|none|[-+]?inf(inity)?|#[A-Z/0]+[!?]?")
_UNIT_SIGN = re.compile(r"(?i)[/%\[(²^]|\bper\b|\bunits?\b|^[-–—]+$")


@dataclass(frozen=True, init=False, eq=False, repr=False)
class TypeTable(Types):
    """Types that say how they were read."""

    notes: tuple[str, ...]
    """Which column became what, and the rows left out."""

    def __init__(self, notes: Sequence[str], **arguments: Any) -> None:
        super().__init__(**arguments)
        object.__setattr__(self, "notes", tuple(notes))

    def parts(self) -> Sequence[str | Table]:
        return [*super().parts(), "\n".join(self.notes)]


class TypeReader:
    def __init__(self, table: RawTable, options: ReadOptions) -> None:
        self.table, self.options = table, options
        try:
            self.columns = Columns.find(table.header, self._holds_numbers)
        except InputError as error:
            raise InputError(f"{table.place}: {error}") from None
        position = self.columns.position
        self.rows = rows = table.read(position.values())
        self.tally = Tally(table, rows)
        self.numbers = {
            role: Numbers(Column(table, position[role], rows.columns[position[role]], rows.numbers, options))
            for role in self.columns.numeric
        }
        self.units: dict[str, str] = {}
        self.cells: list[str] = raw_text(rows.columns[position["names"]]).to_pylist() if "names" in position else []
        """Each row's name as it stands in the file."""

    def read(self) -> TypeTable:
        keep = self._types()
        values = {role: numbers.values(self.numbers.values()) for role, numbers in self.numbers.items()}
        for role, numbers in self.numbers.items():
            if numbers.durations or numbers.percentages:
                self.units[role] = "second" if numbers.durations else "1"
            if numbers.durations:
                self.table.notes.append(f"Read the durations in {numbers.column.name} as seconds.")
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
            sizes = {size_unit_of(unit, power) for unit in (self.columns.unit(role), below) if unit}
            differ = len(stated) > 1 or (power > 0 and not stated and len(sizes) > 1)
            if differ and not (self.numbers[role].durations or self.numbers[role].percentages):
                raise InputError(f"{heading} has the unit {quoted(below)} below it. Keep one unit.")

    def _holds_numbers(self, position: int) -> bool:
        rows = self.table.read([position])
        numbers = Numbers(Column(self.table, position, rows.columns[position], rows.numbers, self.options).sample())
        return bool(numbers.read.sum() > numbers.unreadable.sum())

    def _at(self, index: int) -> str:
        name = name_of(self.cells[index]) if self.cells else ""
        return self.table.at(self.rows.numbers[index]) + (f" ({quoted(name)})" if name else "")

    def _types(self) -> Mask:
        """The rows that are types. One without any number may be a heading, a row of units or a footer."""
        read = np.array([numbers.read for numbers in self.numbers.values()])
        garbled = np.any([numbers.unreadable for numbers in self.numbers.values()], axis=0)
        keep, numberless = read.all(axis=0) & ~self.rows.broken, ~read.any(axis=0)
        open_, types = ~keep, np.flatnonzero(keep)
        for reason, rows in strays(self.table, self.rows, open_).items():
            # A name such as "#1" or "All" must not hide a faulty number.
            rows = rows & (numberless | (~garbled & (reason == TOTALS and self.options.totals != "keep")))
            self.tally.add(reason, rows)
            open_ = open_ & ~rows
        lines = self.table.lines(list(self.rows.columns), open_).to_pylist() if open_.any() else []
        for i, line in zip(np.flatnonzero(open_).tolist(), lines, strict=True):
            texts = {role: text for role, numbers in self.numbers.items() if (text := numbers.column.text(i))}
            words = list(texts.values())
            is_first = not self.units and (not len(types) or i < types[0])
            is_footer = len(types) > 0 and i > types[-1]
            has_nan = any(map(_NOT_A_NUMBER.fullmatch, words)) and not (is_first and len(set(words)) > 1)
            if not numberless[i] or has_nan or (self.rows.broken[i] and not is_footer):
                raise self._error(i)
            if is_first and any(time_unit(word) or _UNIT_SIGN.search(word) for word in words):
                self.units = {role: text for role, text in texts.items() if not _DASH.fullmatch(text)}
                self.tally.count("with units", i, ", ".join(words))
            elif is_footer if words else self.table.row_noun == "row":
                self.tally.count("without numbers", i, line.strip("\x1f").partition("\x1f")[0])
            else:
                raise self._error(i)
        if not len(types):
            raise InputError(f"{self.table.place} has no types below its header. Add one row per type.")
        return keep

    def _error(self, index: int) -> InputError:
        if self.rows.broken[index]:
            hint = (
                "Put quotes around a name or number that holds the delimiter" if self.table.delimiter else "Correct it"
            )
            return InputError(f"{self._at(index)} has {self.table.broken_cause}. {hint}.")
        column = next(numbers.column for numbers in self.numbers.values() if not numbers.read[index])
        text = column.text(index)
        cause = f"is {quoted(text)}, which is not a finite number" if text else "is missing (blank or NaN)"
        mark = f" with a decimal {self.options.decimal}" if self.options.decimal else ""
        formula = " If it is a formula, save the workbook in a spreadsheet program." * (
            self.table.has_formulas and not text
        )
        return InputError(f"{self._at(index)}: {column.name} {cause}. Give a number{mark}.{formula}")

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
            self.tally.count(TOTALS, i, name_of(self.cells[i]) if self.cells else "")
        if labelled and self.options.totals is None:
            self.table.notes.append(
                f"If {quoted(name_of(self.cells[labelled[0]]))} is a type, use {flag('totals', 'keep')}."
            )


def _close(value: float, target: float) -> bool:
    return bool(abs(value - target) <= _SUM_TOLERANCE * abs(target))
