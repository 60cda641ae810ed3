"""Numbers as people write them: 1,234.5 and 1.234,5 and 1 234, percentages, money and durations."""

import re
from collections.abc import Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from queuesplit.inputs.formats.cells import (
    MISSING,
    Cells,
    Faults,
    Growing,
    is_number,
    matches,
    narrow,
    raw_text,
    trimmed,
)
from queuesplit.inputs.formats.options import ReadOptions, flag
from queuesplit.inputs.formats.table import RawTable
from queuesplit.models.arrays import Floats, Integers, Mask
from queuesplit.models.columns.headings import SECONDS, TIME_UNITS
from queuesplit.models.errors import InputError
from queuesplit.models.reporting.text import quoted

_MANY = 10
_MARKS = {"point": (".", ","), "comma": (",", ".")}
_WHOLE = r"\d+|[1-9]\d{{0,2}}(\{1}\d\d)*(\{1}\d{{3}})+|[1-9]\d{{0,2}}([ '’]\d{{3}})+"
_GRAMMAR = r"^[-+]?((" + _WHOLE + r")(\{0}\d*)?|\{0}\d+)([eE][-+]?\d+)?$"
_DECORATED = r'^(?:="|\')?[$€£¥]? ?(?P<number>[-+]?[\d.,\'’ ]*[\d.](?:[eE][-+]?\d+)?) ?(?P<unit>[%$€£¥]|\pL*)"?$'
# Days come as 2 days, 2d, 2- (Slurm), 2+ (HTCondor), 2. (.NET), or as a spreadsheet's date in January 1900.
_DAYS = r"(?:(?:1900-01-)?(?P<d>\d{1,6})(?: days?,? |d ?|[-+. T]))?"
_CLOCK = rf"^{_DAYS}(?P<h>\d+):(?P<m>[0-5]?\d):(?P<s>[0-5]?\d(?:[.,]\d+)?)$"
# With two parts, only the heading can tell hours and minutes from minutes and seconds.
_SHORT_CLOCKS = {
    r"(?<![a-z:])(m+|mins?|minutes):(s+|secs?|seconds)\b": r"^(?P<m>\d+):(?P<s>[0-5]\d(?:[.,]\d+)?)$",
    r"(?<![a-z:])(h+|hrs?|hours)\]?:(m+|mins?|minutes)\b(?!:)": r"^(?P<h>\d+):(?P<m>[0-5]\d)$",
}
_FACTORS = (
    {"": 1.0, "%": 0.01} | dict.fromkeys("$€£¥", 1.0) | {word: SECONDS[unit] for word, unit in TIME_UNITS.items()}
)


class Parsed(NamedTuple):
    values: Floats
    """NaN where there is no number. The decimal mark may still change their size, but not their sign."""
    missing: Mask

    @property
    def faults(self) -> Faults:
        return Faults(self.missing, ~np.isfinite(self.values) & ~self.missing)


class NumberColumn:
    """Collects a column batch by batch. What 1,234 means is settled at the end, by the cells that leave no doubt."""

    def __init__(self, table: RawTable, position: int, options: ReadOptions) -> None:
        self.table, self.heading, self.decimal = table, quoted(table.header[position]), options.decimal
        self.marks: set[str] = set()
        """The decimal marks that some cell proves."""
        self.durations = self.percentages = self.decorated = self.count = 0
        """How many cells were durations (now in seconds), percentages, had any unit, and were numbers of any kind."""
        self._timed = position in table.durations
        heading = table.header[position].lower()
        self._clocks = [_CLOCK, *(clock for form, clock in _SHORT_CLOCKS.items() if re.search(form, heading))]
        self._values = Growing(float)
        self._doubts: list[tuple[Integers, Floats]] = []
        self._examples: dict[str, tuple[int, str]] = {}
        self._has_bare_whole = self._has_final_zero = False

    def __len__(self) -> int:
        return len(self._values)

    def add(self, cells: Cells, rows: Integers) -> Parsed:
        if pa.types.is_duration(cells.type):
            per_second = {"s": 1, "ms": 1e3, "us": 1e6, "ns": 1e9}[cells.type.unit]
            cells = pa.array(_floats(cells.cast(pa.int64())) / per_second, from_pandas=True)
            self.durations += len(cells) - cells.null_count
        if is_number(cells):
            values = _floats(cells)
            parsed = Parsed(values, np.isnan(values))
        elif pa.types.is_struct(cells.type):
            real = cells.field("number")
            values, is_real = _floats(real), np.asarray(real.is_valid())
            self._has_bare_whole |= bool(values[is_real].any() and (values[is_real] == values[is_real].round()).all())
            parsed = self._from_text(pc.if_else(is_real, "0", raw_text(cells)), rows)
            np.copyto(parsed.values, values, where=is_real)
        else:
            parsed = self._from_text(raw_text(cells), rows)
        self._values.extend(parsed.values)
        self.count += int(np.isfinite(parsed.values).sum())
        self.durations = self.count if self._timed else self.durations
        return parsed

    def finish(self, neighbours: Sequence["NumberColumn"] = ()) -> Floats:
        """Every row's value. `neighbours` are the table's other numeric columns, which may prove the decimal mark."""
        values = self._values.take()
        if 0 < self.durations < self.count - np.count_nonzero(values == 0):
            raise InputError(
                f"{self.table.place}: the column {self.heading} mixes durations with bare numbers. Write all alike."
            )
        if self._doubts and self._mark(neighbours) == "comma":
            for where, others in self._doubts:
                values[where] = others
        self._doubts = []
        return values

    def _from_text(self, text: Cells, rows: Integers) -> Parsed:
        with suppress(pa.ArrowInvalid):
            values = _floats(text.cast(pa.float64()))
            if self._is_plain(text):
                return Parsed(values, np.isnan(values))
        text = narrow(trimmed(text))
        point, comma = self._readings(text)
        missing = np.zeros(len(text), bool)
        odd = np.flatnonzero(np.isnan(point) & np.isnan(comma))
        if len(odd):
            missing[odd] = matches(text.take(odd), MISSING)
            point[odd], comma[odd] = self._decorated(text.take(odd))
        has_point, has_comma = ~np.isnan(point), ~np.isnan(comma)
        self.marks |= {
            mark for mark, only in (("point", has_point > has_comma), ("comma", has_comma > has_point)) if only.any()
        }
        values = np.where(has_point, point, comma)
        doubtful = np.flatnonzero(has_point & has_comma & (point != comma))
        if len(doubtful):
            self._has_final_zero |= bool(matches(text.take(doubtful), "0$").any())
            self._has_bare_whole |= bool(((point == comma) & (point != 0)).any())
            self._doubts.append((len(self._values) + doubtful, comma[doubtful]))
            has_commas = np.abs(point[doubtful]) > np.abs(comma[doubtful])
            for sign, found in ((",", doubtful[has_commas]), (".", doubtful[~has_commas])):
                if len(found):
                    self._examples.setdefault(sign, (int(rows[found[0]]), text[int(found[0])].as_py()))
        return Parsed(values, missing)

    def _is_plain(self, text: Cells) -> bool:
        """Whether text that parses as floats surely means them."""
        if self.decimal == "point" or ("point" in self.marks and "comma" not in self.marks):
            return True
        return not pc.any(pc.match_substring(text, ".")).as_py()

    def _readings(self, text: Cells) -> tuple[Floats, Floats]:
        """The values if the decimal mark is a point, and if it is a comma."""
        point, comma = (
            _reading(text, *marks) if self.decimal in (None, name) else np.full(len(text), np.nan)
            for name, marks in _MARKS.items()
        )
        return point, comma

    def _decorated(self, text: Cells) -> tuple[Floats, Floats]:
        parts = pc.extract_regex(text, _DECORATED)
        number, unit = (pc.struct_field(parts, name).fill_null("") for name in ("number", "unit"))
        units = pc.utf8_lower(unit).dictionary_encode()
        words, codes = units.dictionary.to_pylist(), np.asarray(units.indices)
        factor = np.array([_FACTORS.get(word, np.nan) for word in words])[codes]
        point, comma = (values * factor for values in self._readings(number))
        read = ~(np.isnan(point) & np.isnan(comma))
        self.decorated += int((read & np.array([word != "" for word in words])[codes]).sum())
        self.percentages += int((read & np.array([word == "%" for word in words])[codes]).sum())
        self.durations += int((read & np.array([word in TIME_UNITS for word in words])[codes]).sum())
        seconds = np.fmax.reduce([_clock_seconds(text, clock) for clock in self._clocks])
        is_clock = ~np.isnan(seconds)
        self.durations += int(is_clock.sum())
        return np.where(is_clock, seconds, point), np.where(is_clock, seconds, comma)

    def _mark(self, neighbours: Sequence["NumberColumn"]) -> str:
        marks = self.marks or {mark for column in neighbours for mark in column.marks}
        if len(marks) == 1:
            return next(iter(marks))
        row, text = self._examples.get(",") or self._examples["."]
        if not marks and (guess := self._likely_mark()):
            mark, is_certain = guess
            if not is_certain:
                value = "thousands" if (mark == "point") == ("," in text) else "decimals"
                other = flag("decimal", "comma" if mark == "point" else "point")
                self.table.notes.append(f"Took the mark in {quoted(text)} to set off {value}. If not, use {other}.")
            return mark
        raise InputError(
            f"{self.table.at(row)}: {quoted(text)} in {self.heading} is ambiguous: its mark may set off decimals or "
            f"thousands.\nName the decimal mark: {flag('decimal', 'point')} or {flag('decimal', 'comma')}."
        )

    def _likely_mark(self) -> tuple[str, bool] | None:
        """The decimal mark where no cell proves one, and whether it goes without saying."""
        signs, delimiter = set(self._examples), self.table.delimiter
        if signs == {"."} and delimiter == ",":
            return "point", True
        # A program that writes decimals as 3,180 would write 110 as 110,000.
        many = sum(len(where) for where, _ in self._doubts) >= _MANY
        if len(signs) == 1 and many and self._has_final_zero and self._has_bare_whole:
            return "point" if "," in signs else "comma", False
        # Where a comma is the decimal mark, spreadsheets separate cells with semicolons.
        return ("point", False) if signs == {"."} and delimiter != ";" and not self._has_bare_whole else None


def _floats(cells: Cells) -> Floats:
    return np.array(cells.cast(pa.float64(), safe=False).to_numpy(zero_copy_only=False))


def _reading(text: Cells, decimal: str, thousands: str) -> Floats:
    valid = matches(text, _GRAMMAR.format(decimal, thousands))
    values = np.full(len(text), np.nan)
    digits = text.filter(valid)
    for old, new in ((thousands, ""), (" ", ""), ("'", ""), ("’", ""), (",", ".")):
        if old.encode() in (digits.buffers()[2] or pa.py_buffer(b"")).to_pybytes():
            digits = pc.replace_substring(digits, old, new)
    values[valid] = _floats(digits)
    return values


def _clock_seconds(text: Cells, clock: str) -> Floats:
    """Durations such as 1:02:03."""
    parts = pc.extract_regex(text, clock)
    seconds = np.zeros(len(text))
    for part in parts.type:
        digits = pc.replace_substring(pc.struct_field(parts, part.name), ",", ".")
        seconds += SECONDS[TIME_UNITS.get(part.name, "minute")] * _floats(pc.utf8_lpad(digits, 1, "0"))
    return seconds
