"""A log's arrival times, from one column or from a date and a time, whether timestamps or numbers."""

import datetime as dt
import re
from collections.abc import Sequence
from contextlib import suppress
from decimal import Decimal
from zoneinfo import ZoneInfo

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from queuesplit.inputs.formats.cells import MISSING, Cells, Faults, is_number, matches, trimmed
from queuesplit.inputs.formats.options import ReadOptions, flag
from queuesplit.inputs.formats.table import RawTable
from queuesplit.inputs.parsing.numbers import NumberColumn
from queuesplit.inputs.parsing.timestamps import DAY, SECOND, StampColumn, to_utc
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


class _Counts:
    """A numeric time column, held relative to `origin` because a float has too few digits for an epoch's."""

    def __init__(self, table: RawTable, position: int, options: ReadOptions, first: Cells) -> None:
        self.numbers = NumberColumn(table, position, options)
        self.heading = table.header[position]
        wholes = pc.struct_field(pc.extract_regex(first, _LONG_NUMBER), 0).drop_null().cast(pa.int64()).sort()
        middle = wholes[len(wholes) // 2].as_py() if len(wholes) else 0
        self.origin: int = middle if middle >= 10**8 else 0
        self._shifted: list[Mask] = []

    def add(self, cells: Cells, rows: Integers) -> Faults:
        shifted = np.zeros(len(cells), bool)
        if self.origin and not pa.types.is_floating(cells.type):
            cells, shifted = self._shift(cells)
        self._shifted.append(shifted)
        return self.numbers.add(cells, rows).faults

    def finish(self, neighbours: Sequence[NumberColumn]) -> Floats:
        values = self.numbers.finish(neighbours)
        return np.subtract(values, self.origin, out=values, where=~np.concatenate(self._shifted))

    def _shift(self, cells: Cells) -> tuple[Cells, Mask]:
        if pa.types.is_integer(cells.type):
            return pc.subtract(cells.cast(pa.int64(), safe=False), self.origin), np.ones(len(cells), bool)
        text = trimmed(cells)
        if not matches(text[:100], r"[^\d.]").any():
            with suppress(pa.ArrowInvalid):
                digits = text.cast(pa.decimal128(30, 9))
                exact = pc.subtract(digits, pa.scalar(Decimal(self.origin), pa.decimal128(30, 9)))
                return exact.cast(pa.float64()), np.ones(len(cells), bool)
        parts = pc.extract_regex(text, _LONG_NUMBER)
        whole = pc.subtract(pc.struct_field(parts, 0).cast(pa.int64()), self.origin).cast(pa.float64(), safe=False)
        fraction = pc.binary_join_element_wise("0.", pc.struct_field(parts, 1), "0", "").cast(pa.float64())
        exact = pc.add(whole, fraction)
        return pa.StructArray.from_arrays([text, exact], ["text", "number"]), np.asarray(exact.is_valid())


class Arrivals:
    def __init__(
        self, table: RawTable, positions: Sequence[int], unit: str | None, options: ReadOptions, gaps: bool = False
    ) -> None:
        self.table, self.positions, self.options, self.gaps = table, positions, options, gaps
        self.start: dt.datetime | None = None
        """When the first job arrived, if the log has dates. `finish` sets it."""
        self.unit = unit
        """The unit of a numeric column: as given, or as worked out by `finish`."""
        self._columns: dict[int, StampColumn | _Counts] = {}
        self._waiting = dict.fromkeys(positions, 0)

    def add(self, position: int, cells: Cells, rows: Integers) -> Faults:
        if position not in self._columns:
            text = trimmed(cells)
            text = text.filter(~matches(text, MISSING))[:2000]
            if not len(text):
                self._waiting[position] += len(rows)
                return Faults(np.ones(len(rows), bool), np.zeros(len(rows), bool))
            column = self._columns[position] = self._reader(position, cells, text)
            if blank := self._waiting[position]:
                column.add(pa.repeat("", blank), np.zeros(blank, np.int64))
        column = self._columns[position]
        if self.gaps and isinstance(column, _Counts):
            # The first job has no gap before it.
            first = len(column.numbers) == 0
            parsed = column.numbers.add(cells, rows)
            missing = parsed.missing & (np.arange(len(rows)) >= first)
            return Faults(missing, parsed.faults.unreadable | (parsed.values < 0))
        return column.add(cells, rows)

    @property
    def numbers(self) -> list[NumberColumn]:
        return [column.numbers for column in self._columns.values() if isinstance(column, _Counts)]

    def finish(self, keep: Mask, per: str, neighbours: Sequence[NumberColumn]) -> Floats:
        """The kept rows' times in the file's order, in units of `per` from the earliest."""
        columns = [self._columns[position] for position in self.positions]
        only = columns[0] if len(columns) == 1 else None
        if isinstance(only, _Counts) and self.gaps:
            # A row that is left out still takes its time.
            values = np.cumsum(np.fmax(np.nan_to_num(only.numbers.finish(neighbours), posinf=0), 0))[keep]
            self.unit = self._unit(only, np.zeros(1))
            return _rescaled(values - values[0], SECONDS[self.unit], SECONDS[per])
        if isinstance(only, _Counts):
            values = only.finish(neighbours)[keep]
            self.unit = self._unit(only, values)
            self._check_not_gaps(only, values)
            if self.unit != "day" or not _within(values, _SERIAL_DAYS) or only.origin:
                self._count_from((values.min() + only.origin) * SECONDS[self.unit])
                values -= values.min()
                return _rescaled(values, SECONDS[self.unit], SECONDS[per])
            nanoseconds, local = _from_days(values - _SERIAL_1970), np.ones(len(values), bool)
        else:
            nanoseconds, local = self._combined(columns, keep, neighbours)
        zones = [column.zone for column in columns if isinstance(column, StampColumn)]
        if (zone := next(filter(None, [self.options.time_zone, *zones]), None)) and local.any():
            to_utc(nanoseconds, local, zone, self.table)
        stamps = [column for column in columns if isinstance(column, StampColumn)]
        if len(columns) > 1 or all(column.dated for column in stamps):
            self.start = dt.datetime(1970, 1, 1) + dt.timedelta(microseconds=int(nanoseconds.min()) // 1000)
            if zone or any(column.in_utc for column in stamps):
                self.start = _in_zone(self.start.replace(tzinfo=dt.UTC), zone)
        nanoseconds -= nanoseconds.min()
        return nanoseconds / (SECONDS[per] * SECOND)

    def _count_from(self, seconds: float) -> None:
        if self.table.origin and abs(seconds) < _EPOCH_SECONDS[0]:
            origin = self.table.origin
            self.start = (origin.astimezone(dt.UTC) + dt.timedelta(seconds=seconds)).astimezone(origin.tzinfo)
        elif _EPOCH_SECONDS[0] / 2 <= seconds <= _EPOCH_SECONDS[1]:
            self.start = _in_zone(dt.datetime.fromtimestamp(seconds, dt.UTC), self.options.time_zone)

    def _check_not_gaps(self, column: _Counts, values: Floats) -> None:
        head, name = values[:10_000], quoted(column.heading)
        if not (head[1:] < head[:-1]).any() and (head[0] < head[-1] or not GAP_HEADING.fullmatch(column.heading)):
            return
        if GAP_HEADING.fullmatch(column.heading):
            raise InputError(
                f"{self.table.place}: {name} seems to hold the gaps between arrivals. If so, add --gaps (gaps=True). "
                "If it holds times, rename it."
            )
        unsorted = (head[1:] < head[:-1]).mean() > 0.25
        if unsorted and len(head) > 30 and not column.origin and np.median(head) < 0.35 * head.max():
            self.table.notes.append(
                f"{name} is unsorted and mostly small. If it holds the gaps between arrivals, add --gaps (gaps=True)."
            )

    def _reader(self, position: int, cells: Cells, text: Cells) -> StampColumn | _Counts:
        heading = self.table.header[position]
        if self.gaps or position in self.table.units:
            return _Counts(self.table, position, self.options, text[:0] if self.gaps else text)
        is_first = position == self.positions[0]
        may_be_date = (
            _DATE_HEADING.fullmatch(heading) or "yy" in heading.lower() or (self.options.date_order and is_first)
        )
        if may_be_date and self.unit is None and matches(text, _SHORT_DATE).mean() > 0.9:
            return StampColumn(self.table, position, self.options, short_dates=True)
        is_count = pa.types.is_duration(cells.type) or is_number(cells)
        is_count = is_count or (matches(text, _NUMBER) & ~matches(text, _NOT_NUMBER)).mean() > 0.5
        may_be_compact = self.unit is None and not pa.types.is_duration(cells.type)
        spellings = [_COMPACT_DATE]
        beside_date = position in self.positions[1:] and not time_unit(heading)
        if beside_date or re.search("(?i)hhmm", heading) or _are_padded_clocks(text):
            spellings += _COMPACT_CLOCKS
        if is_count and not (may_be_compact and any(matches(text, form).mean() > 0.9 for form in spellings)):
            return _Counts(self.table, position, self.options, text[:0] if pa.types.is_duration(cells.type) else text)
        return StampColumn(self.table, position, self.options)

    def _unit(self, column: _Counts, values: Floats) -> str:
        name, (stem, suffix) = quoted(column.heading), split_unit(column.heading)
        if column.numbers.durations:
            return "second"
        if self.unit:
            return self.unit
        if self.table.units.get(self.positions[0]) == 1:
            return "second"
        # A stray time, such as 0 among seconds since 1970, must not decide the unit.
        ends = np.quantile(values[:: len(values) // 10_000 + 1], [0.25, 0.75], method="nearest") + column.origin
        if unit := time_unit(suffix) or time_unit(stem if stem.isalpha() else ""):
            how = f"{unit}s, as its heading says"
        elif unit := epoch_unit(ends):
            how = f"{unit}s since 1970"
        elif not _within(ends, _SERIAL_DAYS) and _DATE_HEADING.fullmatch(column.heading) and not self.gaps:
            raise InputError(
                f"{self.table.place}: {name} holds numbers such as {ends[0]:.10g}, which are no dates in a known form."
                f"\nWrite them as 2024-01-31, or give their unit with {flag('time_unit')}."
            )
        elif not _within(ends, _SERIAL_DAYS):
            unit, how = "second", "seconds"
        elif re.search("date|datum|fecha", stem):
            unit, how = "day", "a spreadsheet's day numbers"
        else:
            raise InputError(
                f"{self.table.place}: {name} holds numbers such as {ends[0]:.10g}, which may be a spreadsheet's dates "
                f"or seconds.\nSay which with {flag('time_unit', 'day')} or {flag('time_unit', 's')}."
            )
        self.table.notes.append(f"Read {name} as {how}; {flag('time_unit')} sets another unit.")
        return unit

    def _combined(
        self, columns: Sequence[StampColumn | _Counts], keep: Mask, neighbours: Sequence[NumberColumn]
    ) -> tuple[Integers, Mask]:
        """One column of timestamps, or the sum of a date and a time of day."""
        given, self.unit = self.unit, None
        parts = []
        for column in columns:
            if isinstance(column, StampColumn):
                nanoseconds, local = column.finish()
                parts.append((bool(column.dated), nanoseconds[keep], local[keep]))
            else:
                values = column.finish(neighbours)[keep] + column.origin
                parts.append((*self._part_in_numbers(column, values, given), np.ones(len(values), bool)))
        if len(parts) == 1:
            self._check_alone(parts[0][0], parts[0][1])
            return parts[0][1:]
        (dated, date, _), (both_dated, clock, local) = sorted(parts, key=lambda part: not part[0])
        if both_dated and np.ptp(date // DAY) == 0 < np.ptp(clock // DAY):
            date, clock = clock, date
        if not dated or (both_dated and np.ptp(clock // DAY) > 0 and (clock // DAY != date // DAY).any()):
            names = " and ".join(quoted(self.table.header[position]) for position in self.positions)
            raise InputError(f"{self.table.place}: {names} are not a date and a time of day. Give one, or such a pair.")
        # Spreadsheets give a time of day a dummy date, and a date a dummy midnight.
        clock = clock % DAY if both_dated else clock
        # A local midnight that was saved in UTC is the same hour in every row, or one of two.
        is_midnight = len(np.unique(date[:1000] % DAY)) <= 2 and (np.abs(date % DAY - clock) > 60 * SECOND).any()
        return (date if is_midnight and not both_dated else date - date % DAY) + clock, local

    def _part_in_numbers(self, column: _Counts, values: Floats, unit: str | None) -> tuple[bool, Integers]:
        """Whether a numeric column beside another is the date, and its nanoseconds."""
        is_clock = bool(column.numbers.durations)
        if not is_clock and _within(values, (10_000, 80_000)) and re.search("(?i)da|fecha|tag", column.heading):
            return True, _from_days(values - _SERIAL_1970)
        if not is_clock and unit is None and _within(values, (0, 1)):
            return False, _from_days(values)
        unit = "second" if is_clock else unit or time_unit(split_unit(column.heading)[1] or column.heading)
        if unit is None or not _within(values * SECONDS[unit], (0, 2 * 86400)):
            raise InputError(
                f"{self.table.place}: {quoted(column.heading)} holds numbers that are no time of day. "
                f"Write times as 13:45, or give their unit since midnight with {flag('time_unit')}."
            )
        self.unit = unit
        return False, np.rint(values * (SECONDS[unit] * SECOND)).astype(np.int64)

    def _check_alone(self, dated: bool, nanoseconds: Integers) -> None:
        name = quoted(self.table.header[self.positions[0]])
        remedy = f"give both columns, as in {flag('time', 'Date,Time')}"
        if not dated:
            own = self.table.header[self.positions[0]]
            for other in filter(_DATE_HEADING.fullmatch, sorted(set(self.table.header) - {own})):
                raise InputError(
                    f"{self.table.place}: {name} holds times of day, and the dates seem to be in {quoted(other)}. "
                    f"Give both columns: {flag('time', plain(f'{other},{own}'))}."
                )
            steps = np.diff(nanoseconds)
            if (steps < -DAY // 2).any() and (steps < 0).mean() < 0.25:
                raise InputError(
                    f"{self.table.place}: {name} holds times of day that pass midnight. Add the dates, and {remedy}."
                )
            self.table.notes.append(f"{name} holds no dates, so all rows count as one day. If they are not, {remedy}.")
        elif not (nanoseconds % DAY).any():
            self.table.notes.append(
                f"{name} holds only dates, so a day's jobs arrive at once. If you have times, {remedy}."
            )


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
