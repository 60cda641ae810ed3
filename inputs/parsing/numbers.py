"""Numbers as people write them: 1,234.5 and 1.234,5 and 1 234, percentages, money and durations."""

import re
from collections.abc import Iterable
from contextlib import suppress

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from queuesplit.inputs.formats.cells import (
    MISSING,
    Cells,
    distinct,
    flat,
    is_number,
    matches,
    narrow,
    raw_text,
    trimmed,
)
from queuesplit.inputs.formats.options import flag
from queuesplit.inputs.formats.table import BATCH_ROWS, SAMPLE_ROWS, Column
from queuesplit.models.arrays import Floats, Mask
from queuesplit.models.columns.headings import SECONDS, TIME_UNITS
from queuesplit.models.errors import InputError
from queuesplit.models.reporting.text import quoted

_MANY = 10
_MARKS = {"point": (".", ","), "comma": (",", ".")}
_WHOLE = r"\d+|[1-9]\d{{0,2}}(\{1}\d\d)*(\{1}\d{{3}})+|[1-9]\d{{0,2}}([ '’]\d{{3}})+"
_GRAMMAR = r"^[-+]?((" + _WHOLE + r")(\{0}\d*)?|\{0}\d+)([eE][-+]?\d+)?$"
_DECORATED = r'^(?:="|\')?[$€£¥]? ?(?P<number>[-+]?[\d.,\'’ ]*[\d.](?:[eE][-+]?\d+)?) ?(?P<unit>[%$€£¥]|\pL*)"?$'
# nginx lists a time for each upstream server that it tried.
_TIME_LIST = r"^(\d+\.\d{3}|-)((,| :) (\d+\.\d{3}|-))+$"
# Days come as 2 days, 2d, 2- (Slurm), 2+ (HTCondor), 2. (.NET), or as a spreadsheet's date in January 1900.
_DAYS = r"(?:(?:1900-01-)?(?P<d>\d{1,6})(?: days?,? |d ?|[-+. T]))?"
_CLOCK = rf"^{_DAYS}(?P<h>\d+):(?P<m>[0-5]?\d):(?P<s>[0-5]?\d(?:[.,]\d+)?)$"
# With two parts, only the heading can tell hours and minutes from minutes and seconds.
_SHORT_CLOCKS = {
    r"(?i)(?<![a-z:])(m+|mins?|minutes):(s+|secs?|seconds)\b": r"^(?P<m>\d+):(?P<s>[0-5]\d(?:[.,]\d+)?)$",
    r"(?i)(?<![a-z:])(h+|hrs?|hours)\]?:(m+|mins?|minutes)\b(?!:)": r"^(?P<h>\d+):(?P<m>[0-5]\d)$",
}
_FACTORS = (
    {"": 1.0, "%": 0.01} | dict.fromkeys("$€£¥", 1.0) | {word: SECONDS[unit] for word, unit in TIME_UNITS.items()}
)


class Numbers:
    """A column's numbers. What 1,234 means is left to `values`, since another column may show it."""

    def __init__(self, column: Column) -> None:
        self.column, cells = column, column.cells
        self.marks: set[str] = set()
        """The decimal marks that some cell proves."""
        self.durations = self.percentages = self.decorated = 0
        """How many cells were durations (now in seconds), were percentages, and had any unit."""
        if pa.types.is_duration(cells.type):
            per_second = {"s": 1, "ms": 1e3, "us": 1e6, "ns": 1e9}[cells.type.unit]
            cells = pa.array(_floats(cells.cast(pa.int64())) / per_second, from_pandas=True)
            self.durations = len(cells) - cells.null_count
        # The values if the decimal mark is a point, and if it is a comma.
        self._point, self._comma, self.missing = self._parsed(cells)
        self.read = np.isfinite(self._point)
        self.unreadable = ~self.read & ~self.missing

    def values(self, neighbours: Iterable["Numbers"] = ()) -> Floats:
        """NaN where there is no number. `neighbours` are the table's other numeric columns."""
        if 0 < self.durations < np.count_nonzero(self._point[self.read]):
            raise InputError(
                f"{self.column.table.place}: the column {self.column.name} mixes durations with bare numbers. "
                "Write all alike."
            )
        doubtful = self.read & (self._point != self._comma)
        values = self._comma if doubtful.any() and self._mark(doubtful, neighbours) == "comma" else self._point
        return values if self.read.all() else np.where(self.read, values, np.nan)

    def _parsed(self, cells: Cells) -> tuple[Floats, Floats, Mask]:
        if pa.types.is_struct(cells.type):
            real, is_real = _floats(cells.field("number")), np.asarray(cells.field("number").is_valid())
            point, comma, missing = self._parsed(pc.if_else(is_real, "0", raw_text(cells)))
            return np.where(is_real, real, point), np.where(is_real, real, comma), missing
        with suppress(pa.ArrowInvalid):
            values = _floats(cells if is_number(cells) else raw_text(cells))
            if is_number(cells) or self._is_plain(raw_text(cells)):
                return values, values, np.isnan(values)
        text = narrow(trimmed(cells))
        point, comma = self._readings(text)
        missing, odd = np.zeros(len(text), bool), np.flatnonzero(np.isnan(point) & np.isnan(comma))
        if len(odd):
            missing[odd] = matches(text.take(odd), MISSING)
            point[odd], comma[odd] = self._decorated(text.take(odd))
        no_point, no_comma = np.isnan(point), np.isnan(comma)
        self.marks |= {m for m, only in (("point", no_comma > no_point), ("comma", no_point > no_comma)) if only.any()}
        np.copyto(point, comma, where=no_point)
        np.copyto(comma, point, where=no_comma)
        return point, comma, missing

    def _is_plain(self, text: Cells) -> bool:
        """Whether text that parses as floats surely means them."""
        point, comma = self._readings(flat(text[:SAMPLE_ROWS]))
        if self.column.options.decimal != "comma" and (np.isnan(comma) > np.isnan(point)).any():
            self.marks.add("point")
        return bool(self.marks) or not pc.any(pc.match_substring(text, ".")).as_py()

    def _readings(self, text: Cells) -> tuple[Floats, Floats]:
        point, comma = (
            _reading(text, *marks) if self.column.options.decimal in (None, name) else np.full(len(text), np.nan)
            for name, marks in _MARKS.items()
        )
        return point, comma

    def _decorated(self, text: Cells) -> tuple[Floats, Floats]:
        parts = pc.extract_regex(text, _DECORATED)
        number, unit = (pc.struct_field(parts, name).fill_null("") for name in ("number", "unit"))
        units, codes = distinct(pc.utf8_lower(unit))
        words = units.to_pylist()
        factor = np.array([_FACTORS.get(word, np.nan) for word in words])[codes]
        point, comma = (values * factor for values in self._readings(number))
        counts = np.bincount(codes[~(np.isnan(point) & np.isnan(comma))], minlength=len(words))
        found = {word: int(count) for word, count in zip(words, counts, strict=True) if word}
        clocks = [_CLOCK, *(clock for form, clock in _SHORT_CLOCKS.items() if re.search(form, self.column.heading))]
        seconds = np.fmax.reduce([_clock_seconds(text, clock) for clock in clocks])
        self.decorated, self.percentages = sum(found.values()), found.get("%", 0)
        self.durations = sum(found[word] for word in found.keys() & TIME_UNITS) + int(np.isfinite(seconds).sum())
        for i in np.flatnonzero(matches(text, _TIME_LIST)):
            seconds[i] = sum(map(float, re.findall(r"[\d.]+", text[i].as_py())))
            self.marks.add("point")
        return np.where(np.isnan(seconds), point, seconds), np.where(np.isnan(seconds), comma, seconds)

    def _mark(self, doubtful: Mask, neighbours: Iterable["Numbers"]) -> str:
        """The decimal mark, for the cells that can be read in two ways."""
        marks = self.marks or {mark for other in neighbours for mark in other.marks}
        if len(marks) == 1:
            return next(iter(marks))
        column, delimiter = self.column, self.column.table.delimiter
        has_comma = doubtful & (np.abs(self._point) > np.abs(self._comma))
        example = int((has_comma if has_comma.any() else doubtful).argmax())
        only_points, only_commas = not has_comma.any(), bool((has_comma == doubtful).all())
        if not marks and only_points and delimiter == ",":
            return "point"
        others = self._point[self.read & ~doubtful]
        has_whole = others.any() and (others == others.round()).all()
        # A program that writes decimals as 3,180 would write 110 as 110,000.
        grouped = has_whole and doubtful.sum() >= _MANY and matches(trimmed(column.cells.filter(doubtful)), "0$").any()
        # Where a comma is the decimal mark, spreadsheets separate cells with semicolons.
        if (
            not marks
            and (only_points or only_commas)
            and (grouped or (only_points and delimiter != ";" and not has_whole))
        ):
            mark, other = ("comma", "point") if grouped and only_points else ("point", "comma")
            column.table.notes.append(
                f"Took the mark in {quoted(column.text(example))} to set off {'thousands' if grouped else 'decimals'}. "
                f"If not, use {flag('decimal', other)}."
            )
            return mark
        raise InputError(
            f"{column.at(example)} is ambiguous: its mark may set off decimals or thousands.\n"
            f"Name the decimal mark: {flag('decimal', 'point')} or {flag('decimal', 'comma')}."
        )


def _floats(cells: Cells) -> Floats:
    """A part at a time, so that Arrow does not hold a long column twice."""
    values = np.empty(len(cells))
    for start in range(0, len(cells), BATCH_ROWS):
        values[start : start + BATCH_ROWS] = cells[start : start + BATCH_ROWS].cast(pa.float64(), safe=False)
    return values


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
