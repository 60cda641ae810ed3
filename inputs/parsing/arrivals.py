"""A log's arrival times, from one column or from a date and a time, whether timestamps or numbers."""

import datetime as dt
import re
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import replace
from zoneinfo import ZoneInfo

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from queuesplit.inputs.formats.cells import Cells, is_number, matches, trimmed
from queuesplit.inputs.formats.options import flag
from queuesplit.inputs.formats.table import Column
from queuesplit.inputs.parsing.numbers import Numbers
from queuesplit.inputs.parsing.timestamps import DAY, SECOND, Stamps, to_utc
from queuesplit.models.arrays import Floats, Integers, Mask
from queuesplit.models.columns.headings import SECONDS, split_unit, time_unit
from queuesplit.models.errors import InputError
from queuesplit.models.reporting.text import plain, quoted

_NUMBER = r"^([-+]?[\d.,'’\pZ]*\d\.?([eE][-+]?\d+)?\pZ?\pL{0,12}|\p{Nd}+|[\x{FF10}-\x{FF19}．，]+)$"
_NOT_NUMBER = r"(?i)^\d\d?\.\d\d?\.(\d\d|\d{4})\.?$|^\d{4}\.\d\d?\.\d\d?$|\d\pZ?[ap]m$|[.,]\d+\pZ\d"
_COMPACT_DATE = r"^(19|20)\d\d(0[1-9]|1[0-2])(0[1-9]|[12]\d|3[01])(([01]\d|2[0-3])[0-5]\d([0-5]\d)?)?$"
_COMPACT_CLOCKS = (r"^([01]\d|2[0-3])[0-5]\d$", r"^([01]\d|2[0-3])[0-5]\d[0-5]\d$")
_DATE_HEADING = re.compile(r"(?i)(.*[^a-z])?(date|datum|fecha)")
_SHORT_DATE = r"^\d{6}($|[ T]\d\d?:)"
GAP_HEADING = re.compile(
    r"(?i).*(inter.?arrival|time.?(since|between).?(the.?)?(last|prev|arr)).*|(.*[^a-z])?(gaps?|iat|delta)([^a-z].*)?"
)
_LONG_NUMBER = r"^(?P<whole>\d{1,18}|[1-8]\d{18})(?:[.,](?P<fraction>\d*))?$"
# Seconds since 1970 from the year 2001 to 2100, and a spreadsheet's day numbers from 1990 to 2050.
_EPOCH_SECONDS, _SERIAL_DAYS = (1e9, 4.1e9), (32874, 54789)
_SERIAL_1970 = 25569
_UNIT_NAMES: dict[float | None, str] = {length: name for name, length in SECONDS.items()}


class Counts(Numbers):
    """A numeric time column, held relative to `origin` because a float has too few digits for an epoch's."""

    def __init__(self, column: Column, sample: Cells) -> None:
        wholes = pc.struct_field(pc.extract_regex(sample, _LONG_NUMBER), 0).drop_null().cast(pa.int64()).sort()
        middle = wholes[len(wholes) // 2].as_py() if len(wholes) else 0
        self.origin: int = middle if middle >= 10**8 else 0
        cells, self._shifted = column.cells, np.zeros(len(column.cells), bool)
        if self.origin and pa.types.is_integer(cells.type):
            cells, self._shifted = pc.subtract(cells.cast(pa.int64(), safe=False), self.origin), ~self._shifted
        elif self.origin and not is_number(cells):
            parts = pc.extract_regex(trimmed(cells), _LONG_NUMBER)
            whole = pc.subtract(pc.struct_field(parts, 0).cast(pa.int64()), self.origin).cast(pa.float64(), safe=False)
            fraction = pc.binary_join_element_wise("0.", pc.struct_field(parts, 1), "0", "").cast(pa.float64())
            cells = pa.StructArray.from_arrays([trimmed(cells), pc.add(whole, fraction)], ["text", "number"])
            self._shifted = np.asarray(parts.is_valid())
        super().__init__(replace(column, cells=cells))
        self.column = column

    def values(self, neighbours: Iterable[Numbers] = ()) -> Floats:
        values = super().values(neighbours)
        return values - self.origin * ~self._shifted if self.origin else values


class Arrivals:
    def __init__(self, columns: Sequence[Column], unit: str | None, gaps: bool, neighbours: Iterable[Numbers]) -> None:
        self.table, self.options, self.gaps = columns[0].table, columns[0].options, gaps
        self.unit = unit
        """The unit of a numeric column: as given, or as worked out."""
        self.unit_is_assumed = False
        self.parts = [self._parsed(column, column is columns[0]) for column in columns]
        self._counts = {part: part.values(neighbours) for part in self.parts if isinstance(part, Counts)}
        only = self.parts[0]
        if isinstance(only, Counts) and gaps and len(only.read):
            # The first job has no gap before it.
            only.missing[0] = False
            only.unreadable |= self._counts[only] < 0
        if isinstance(only, Counts) and len(columns) == 1 and only.read.any():
            self.unit = self._unit(only, self._counts[only][only.read])
            if not gaps:
                self._check_no_gaps(only, self._counts[only][only.read][:10_000])

    def times(self, keep: Mask, per: str) -> tuple[Floats, dt.datetime | None]:
        """The kept rows' times in units of `per` from the earliest; and when that was, if the log has dates."""
        only = self.parts[0]
        if isinstance(only, Counts) and len(self.parts) == 1:
            # A row that is left out still takes its gap.
            values = (np.cumsum(np.fmax(self._counts[only], 0)) if self.gaps else self._counts[only])[keep]
            unit, first = SECONDS[self.unit or "second"], values.min()
            if self.gaps or self.unit != "day" or not _within(_middle(values), _SERIAL_DAYS) or only.origin:
                start = None if self.gaps else self._start((first + only.origin) * unit)
                values -= first
                return _rescaled(values, unit, SECONDS[per]), start
            nanoseconds, local = _from_days(values - _SERIAL_1970), np.ones(len(values), bool)
        else:
            nanoseconds, local = self._combined(keep, per)
        stamps = [part for part in self.parts if isinstance(part, Stamps)]
        zone = next(filter(None, [self.options.time_zone, *(part.zone for part in stamps)]), None)
        if zone and local.any():
            to_utc(nanoseconds, local, zone, self.table)
        start = dt.datetime(1970, 1, 1) + dt.timedelta(microseconds=int(nanoseconds.min()) // 1000)
        if zone or any(part.in_utc for part in stamps):
            start = _in_zone(start.replace(tzinfo=dt.UTC), zone)
        nanoseconds -= nanoseconds.min()
        dated = len(self.parts) > 1 or all(part.dated for part in stamps)
        return nanoseconds / (SECONDS[per] * SECOND), start if dated else None

    def _check_no_gaps(self, counts: Counts, head: Floats) -> None:
        """Gaps rise and fall, and most are small beside the largest."""
        falls = head[1:] < head[:-1]
        is_named = GAP_HEADING.fullmatch(counts.column.heading) and (falls.any() or head[0] >= head[-1])
        is_skewed = len(head) > 30 and not counts.origin and np.median(head) < 0.35 * np.quantile(head, 0.99)
        if is_named or (is_skewed and falls.mean() > 0.25):
            self._doubt("seems to hold the gaps between arrivals. If so, add --gaps (gaps=True)")

    def _start(self, seconds: float) -> dt.datetime | None:
        """When the first job arrived, if the numbers count from a known moment."""
        if (origin := self.table.origin) and abs(seconds) < _EPOCH_SECONDS[0]:
            return (origin.astimezone(dt.UTC) + dt.timedelta(seconds=seconds)).astimezone(origin.tzinfo)
        if _EPOCH_SECONDS[0] / 2 <= seconds <= _EPOCH_SECONDS[1]:
            return _in_zone(dt.datetime.fromtimestamp(seconds, dt.UTC), self.options.time_zone)
        return None

    def _doubt(self, cause: str) -> None:
        if self.options.odd_times != "keep":
            raise InputError(
                f"{self.table.place}: {self.parts[0].column.name} {cause}.\n"
                f"If the times are right as they stand, give {flag('odd_times', 'keep')}."
            )

    def _parsed(self, column: Column, is_first: bool) -> Stamps | Counts:
        heading, text = column.heading, trimmed(column.sample().cells)
        if self.gaps or pa.types.is_duration(column.cells.type) or not len(text):
            return Counts(column, text[:0])
        if column.position in self.table.units:
            return Counts(column, text)
        may_be_date = (
            _DATE_HEADING.fullmatch(heading) or "yy" in heading.lower() or (self.options.date_order and is_first)
        )
        if may_be_date and self.unit is None and matches(text, _SHORT_DATE).mean() > 0.9:
            return Stamps(column, short_dates=True)
        is_count = is_number(column.cells) or (matches(text, _NUMBER) & ~matches(text, _NOT_NUMBER)).mean() > 0.5
        spellings = [_COMPACT_DATE]
        if not (is_first or time_unit(heading)) or re.search("(?i)hhmm", heading) or _are_padded_clocks(text):
            spellings += _COMPACT_CLOCKS
        is_compact = self.unit is None and any(matches(text, form).mean() > 0.9 for form in spellings)
        return Counts(column, text) if is_count and not is_compact else Stamps(column)

    def _unit(self, counts: Counts, values: Floats) -> str:
        column, known = counts.column, self.table.units.get(counts.column.position)
        if counts.durations or self.unit or known in _UNIT_NAMES:
            return "second" if counts.durations else self.unit or _UNIT_NAMES[known]
        stem, suffix = split_unit(column.heading)
        ends = np.zeros(1) if self.gaps else _middle(values) + counts.origin
        example = f"{self.table.place}: {column.name} holds numbers such as {ends[0]:.10g}"
        if unit := time_unit(suffix) or time_unit(stem if stem.isalpha() else ""):
            how = f"{unit}s, as its heading says"
        elif unit := epoch_unit(ends):
            how = f"{unit}s since 1970"
        elif not _within(ends, _SERIAL_DAYS) and _DATE_HEADING.fullmatch(column.heading) and not self.gaps:
            raise InputError(
                f"{example}, which are no dates in a known form.\n"
                f"Write them as 2024-01-31, or give their unit with {flag('time_unit')}."
            )
        elif re.search("date|datum|fecha", stem) and _within(ends, _SERIAL_DAYS):
            unit, how = "day", "a spreadsheet's day numbers"
        elif not _within(values + counts.origin, _SERIAL_DAYS):
            unit, how, self.unit_is_assumed = "second", "seconds", True
        else:
            raise InputError(
                f"{example}, which may be a spreadsheet's dates or seconds.\n"
                f"Say which with {flag('time_unit', 'day')} or {flag('time_unit', 's')}."
            )
        self.table.notes.append(f"Read {column.name} as {how}; {flag('time_unit')} sets another unit.")
        return unit

    def _combined(self, keep: Mask, per: str) -> tuple[Integers, Mask]:
        """One column of timestamps, or the sum of a date and a time of day."""
        given, self.unit = self.unit, None
        parts = []
        for part in self.parts:
            if isinstance(part, Stamps):
                nanoseconds, local = part.values()
                parts.append((part.dated, nanoseconds[keep], local[keep]))
            else:
                values = self._counts[part][keep] + part.origin
                parts.append((*self._part_in_numbers(part, values, given), np.ones(len(values), bool)))
        if len(parts) == 1:
            self._check_alone(parts[0][0], parts[0][1], per)
            return parts[0][1:]
        (dated, date, _), (both_dated, clock, local) = sorted(parts, key=lambda part: not part[0])
        if both_dated and np.ptp(date // DAY) == 0 < np.ptp(clock // DAY):
            date, clock = clock, date
        if not dated or (both_dated and np.ptp(clock // DAY) > 0 and (clock // DAY != date // DAY).any()):
            names = " and ".join(part.column.name for part in self.parts)
            raise InputError(f"{self.table.place}: {names} are not a date and a time of day. Give one, or such a pair.")
        # Spreadsheets give a time of day a dummy date, and a date a dummy midnight.
        clock = clock % DAY if both_dated else clock
        # A local midnight that was saved in UTC is the same hour in every row, or one of two.
        is_midnight = len(np.unique(date[:1000] % DAY)) <= 2 and (np.abs(date % DAY - clock) > 60 * SECOND).any()
        return (date if is_midnight and not both_dated else date - date % DAY) + clock, local

    def _part_in_numbers(self, counts: Counts, values: Floats, unit: str | None) -> tuple[bool, Integers]:
        """Whether a numeric column beside another is the date, and its nanoseconds."""
        is_clock, heading = bool(counts.durations), counts.column.heading
        if not is_clock and _within(values, (10_000, 80_000)) and re.search("(?i)da|fecha|tag", heading):
            return True, _from_days(values - _SERIAL_1970)
        if not is_clock and unit is None and _within(values, (0, 1)):
            return False, _from_days(values)
        unit = "second" if is_clock else unit or time_unit(split_unit(heading)[1] or heading)
        if unit is None or not _within(values * SECONDS[unit], (0, 2 * 86400)):
            raise InputError(
                f"{self.table.place}: {quoted(heading)} holds numbers that are no time of day. "
                f"Write times as 13:45, or give their unit since midnight with {flag('time_unit')}."
            )
        self.unit = unit
        return False, np.rint(values * (SECONDS[unit] * SECOND)).astype(np.int64)

    def _check_alone(self, dated: bool, nanoseconds: Integers, per: str) -> None:
        """Without dates, many days' jobs would fall into one. Without times of day, a day's jobs would come at once."""
        own, steps = self.parts[0].column.heading, np.diff(nanoseconds)
        remedy = f"give both columns, as in {flag('time', 'Date,Time')}"
        if not dated:
            for other in filter(_DATE_HEADING.fullmatch, sorted(set(self.table.header) - {own})):
                both = flag("time", plain(f"{other},{own}"))
                self._doubt(f"holds times of day, and the dates seem to be in {quoted(other)}. Give both: {both}")
            if (steps < -np.ptp(nanoseconds) / 2).any() and (steps < 0).mean() < 0.25:
                self._doubt(f"holds times of day that pass midnight or start again. Add the dates, and {remedy}")
            self.table.notes.append(f"{quoted(own)} holds no dates, so all rows count as one day.")
        elif per != "day" and not (nanoseconds % DAY).any() and len(nanoseconds) > 2 * len(np.unique(nanoseconds)):
            self._doubt(f"holds only dates, so a day's jobs would arrive at once. If you have times, {remedy}")


def _middle(values: Floats) -> Floats:
    """The quartiles. A stray time, such as 0 among seconds since 1970, must not decide the unit."""
    return np.quantile(values[:: len(values) // 10_000 + 1], [0.25, 0.75], method="nearest")


def epoch_unit(values: Floats) -> str | None:
    """The unit in which the numbers are times since 1970, if there is one."""
    return next((unit for unit in list(SECONDS)[:4] if _within(values * SECONDS[unit], _EPOCH_SECONDS)), None)


def _are_padded_clocks(text: Cells) -> bool:
    """Among many counts, some would have 60 or more in the place of the minutes or seconds."""
    return len(text.unique()) >= 30 and bool(matches(text, _COMPACT_CLOCKS[1]).all() and matches(text, "^0[1-9]").any())


def _in_zone(moment: dt.datetime, zone: str | None) -> dt.datetime:
    with suppress(LookupError, ValueError):
        return moment.astimezone(ZoneInfo(zone or "UTC"))
    return moment


def _within(values: Floats, ends: tuple[float, float]) -> bool:
    return bool(ends[0] <= values.min() and values.max() <= ends[1])


def _from_days(days: Floats) -> Integers:
    """Spreadsheets keep milliseconds; finer digits are rounding."""
    return np.rint(days * 86_400_000).astype(np.int64) * 10**6


def _rescaled(values: Floats, unit: float, per: float) -> Floats:
    """Divide by a whole number where there is one, so that 1500 ms is exactly 1.5 s."""
    if unit >= per:
        return np.multiply(values, round(unit / per, 9), out=values)
    return np.divide(values, float(f"{per / unit:.12g}"), out=values)
