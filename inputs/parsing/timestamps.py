"""Dates and clock times, to the nanosecond."""

import re
from contextlib import suppress

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from queuesplit.inputs.formats.cells import MISSING, Cells, distinct, matches, narrow, raw_text, trimmed
from queuesplit.inputs.formats.options import flag
from queuesplit.inputs.formats.table import SAMPLE_ROWS, Column, RawTable
from queuesplit.inputs.parsing.dates import ORDERS, YEARS, setting, zone_offsets
from queuesplit.models.arrays import Integers, Mask
from queuesplit.models.errors import InputError
from queuesplit.models.reporting.text import counted, quoted

SECOND, DAY = 10**9, 86400 * 10**9
_NO_DAY = -(10**6)
_CLOCK = r"^(?P<before>|.*?\D)(?P<h>\d{1,3}):(?P<m>[0-5]\d)(?::(?P<s>[0-5]\d|60)(?:[.,:](?P<f>\d+))?)?(?P<after>\D.*|)$"
_SHORT_DATE = r"^(\d\d)(\d\d)(\d\d)($|[ T])", r"\1/\2/\3\4"
_CLOCKS_WITHOUT_COLONS = {
    r"^(\d{8})[T_ -]?(\d\d)(\d\d)(\d\d)(\D|$)": r"\1 \2:\3:\4\5",
    r"^(\d{8})[T_ -]?(\d\d)(\d\d)(\D|$)": r"\1 \2:\3\4",
    r"^(\d\d)(\d\d)(\d\d)$": r"\1:\2:\3",
    r"^(\d\d)(\d\d)$": r"\1:\2",
    r"(\d[ T_]|, )(\d\d?)[.-](\d\d)[.-](\d\d)$": r"\1\2:\3:\4",
    r"(\d |, )(\d\d?)\.(\d\d)$": r"\1\2:\3",
    r"(^|\s)(\d\d?)h(\d\d)$": r"\1\2:\3",
    r"(?i)(^|\s)(\d\d?) ?([ap]\.?m\b)": r"\1\2:00 \3",
}


class Stamps:
    """A column's dates and times. Whether the day or the month comes first is left to `values`, which may refuse."""

    def __init__(self, column: Column, short_dates: bool = False) -> None:
        """With `short_dates`, six digits are a date, and else a time of day."""
        self.column = column
        self.dated = True
        """Whether most cells hold dates, and not only times of day."""
        self._zones: dict[str, int] = {}
        """The first cell with each zone: "UTC" for any known offset, and "" for none."""
        self._days: tuple[Integers, Integers] | None = None
        """Per distinct date, the days since 1970 in each of ORDERS; and each cell's date."""
        self._nanoseconds, self._local, self.read = self._from_iso() or self._from_text(short_dates)
        self.missing = ~self.read
        self.missing[~self.read] = matches(trimmed(column.cells.filter(~self.read)), MISSING)
        self.unreadable = ~self.read & ~self.missing

    def values(self) -> tuple[Integers, Mask]:
        """Nanoseconds since 1970, or since midnight, and which of them are still in a local time."""
        column = self.column
        if len(self._zones) > 1 and not column.options.time_zone:
            (zone, index), (_, other) = sorted(self._zones.items(), key=lambda item: item[0] == "UTC")[:2]
            fault = f"the unclear time zone {quoted(zone)}" if zone else "no time zone"
            raise InputError(
                f"{column.at(index)} has {fault}, unlike {column.table.row_noun} {column.numbers[other]}. "
                f"Say which zone is meant with {flag('time_zone')}."
            )
        if self._days is None:
            return self._nanoseconds, self._local
        days, codes = self._days
        return self._nanoseconds + days[codes, self._order(days, codes)] * self.read * DAY, self._local

    @property
    def in_utc(self) -> bool:
        """Whether the cells give their offset."""
        return "UTC" in self._zones

    @property
    def zone(self) -> str | None:
        """The zone of the local times: the option, or a name such as Europe/Paris in the cells."""
        return self.column.options.time_zone or next((zone for zone in self._zones if "/" in zone), None)

    def _from_iso(self) -> tuple[Integers, Mask, Mask] | None:
        cells = self.column.cells
        if (stamps := cells if pa.types.is_timestamp(cells.type) else _iso(raw_text(cells))) is None:
            return None
        values = stamps.to_numpy(zero_copy_only=False)
        read = (values >= np.datetime64(str(YEARS.start))) & (values < np.datetime64(str(YEARS.stop)))
        self._zones["UTC" if stamps.type.tz else ""] = 0
        return values.astype("datetime64[ns]").view(np.int64) * read, read & (stamps.type.tz is None), read

    def _from_text(self, short_dates: bool) -> tuple[Integers, Mask, Mask]:
        options, (texts, each) = self.column.options, distinct(self.column.cells)
        text = narrow(trimmed(texts))
        around, hours, rest = _split_clock(pc.replace_substring_regex(text, *_SHORT_DATE) if short_dates else text)
        contexts, codes = distinct(around)
        contexts = contexts.to_pylist()
        offsets = zone_offsets(options.time_zone, contexts)
        settings = [setting(before, after, offsets) for before, _, after in (text.partition("\n") for text in contexts)]
        days = np.array([[_NO_DAY if day is None else day for day in s.days or (0, 0, 0)] for s in settings])
        if options.date_order:
            days[:] = days[:, [ORDERS.index(options.date_order)]]
        dated = np.array([s.days is not None for s in settings])[codes]
        meridiem = np.array([s.meridiem for s in settings])[codes]
        valid = (days != _NO_DAY).any(axis=1)[codes] & (dated | (hours >= 0)) & ((meridiem == "") | (hours <= 12))
        valid &= ~dated | (hours < 48)
        self.dated = bool(2 * (dated & valid)[each].sum() >= valid[each].sum())
        read, row_codes = (valid & (dated == self.dated))[each], codes[each]
        hours = np.where(meridiem == "", np.maximum(hours, 0), hours % 12 + 12 * (meridiem == "p"))
        nanoseconds = (3600 * hours - np.array([s.offset for s in settings])[codes]) * SECOND + rest
        for zone in dict.fromkeys(s.zone for s in settings):
            if (found := read & np.array([s.zone == zone for s in settings])[row_codes]).any():
                self._zones[zone] = int(found.argmax())
        self._days = days, row_codes.astype(np.int64)
        return nanoseconds[each] * read, read & np.array([s.zone != "UTC" for s in settings])[row_codes], read

    def _order(self, days: Integers, codes: Integers) -> int:
        """The position in ORDERS of the order of day and month that gives every cell a date."""
        column, used = self.column, days[np.unique(codes[self.read])]

        def first(dates: Mask) -> int:
            return int((dates[codes] & self.read).argmax())

        left = [i for i in range(len(ORDERS)) if (used[:, i] != _NO_DAY).all()]
        if not left:
            one, other = (first(days[:, i] == _NO_DAY) for i in (0, 1))
            raise InputError(
                f"{column.at(one)} has day and month in another order than {quoted(column.text(other))} in "
                f"{column.table.row_noun} {column.numbers[other]}. Write all dates alike."
            )
        if len(left) == 1:
            column.table.settled["date_order"] = ORDERS[left[0]]
        if not np.ptp(used[:, left], axis=1).any():
            return left[0]
        doubt, spans = first(np.ptp(days[:, left], axis=1) > 0), np.ptp(used, axis=0)
        # Mistaking the day for the year spreads a log over decades.
        left = [i for i in left if spans[i] <= spans[left].min() + 360]
        if 0 in left and re.search(r"\d\.\d\d?\.\d{4}", column.text(doubt)):
            return 0
        if not np.ptp(used[:, left] - used[:, left[:1]], axis=0).any():
            return left[0]
        choices = " or ".join(flag("date_order", ORDERS[i]) for i in left)
        raise InputError(
            f"{column.at(doubt)} is ambiguous: no date in the file shows whether the day or the month comes first.\n"
            f"Say which with {choices}."
        )


def to_utc(nanoseconds: Integers, local: Mask, zone: str, table: RawTable) -> None:
    """Shift the local times, so that gaps across a change of the clocks come out right."""
    import pandas as pd

    times = pd.DatetimeIndex(nanoseconds[local].view("datetime64[ns]"))
    try:
        first, second = (
            times.tz_localize(zone, ambiguous=np.full(len(times), summer), nonexistent=pd.Timedelta(hours=1)).asi8
            for summer in (True, False)
        )
    except (LookupError, ValueError):
        raise InputError(
            f"{table.place} names the unknown time zone {quoted(zone)}. Use {flag('time_zone')}."
        ) from None
    twice = np.flatnonzero(first != second)
    days = times.asi8[twice] // DAY
    for day in np.unique(days):
        hour = twice[days == day]
        back = np.flatnonzero(np.diff(times.asi8[hour]) < 0)
        if len(back) == 1 and times.asi8[0] <= times.asi8[-1]:
            first[hour[back[0] + 1 :]] = second[hour[back[0] + 1 :]]
        else:
            table.notes.append(
                f"Put {counted(len(hour), 'time')} of the hour that {times[hour[0]].date()} had twice "
                "into its first pass."
            )
    nanoseconds[local] = first


def _iso(text: Cells) -> Cells | None:
    """Arrow reads ISO 8601 many times faster than the general way."""
    if matches(text[:SAMPLE_ROWS], r"^\d{4}-\d\d-\d\d").any():
        has_digit = matches(text, r"\d")
        text = text if has_digit.all() else pc.if_else(has_digit, text, None)
        for zone in (None, "UTC"):
            with suppress(pa.ArrowInvalid):
                text[:20].cast(pa.timestamp("ns", zone))  # A failing cast is slow, so try a few first.
                return text.cast(pa.timestamp("ns", zone))
    return None


def _split_clock(text: Cells) -> tuple[Cells, Integers, Integers]:
    """The text before and after the clock time; the hours, or -1; and the rest in nanoseconds."""
    bare = ~matches(text, ":")
    if bare.any():
        mended = text.filter(bare)
        for pattern, replacement in _CLOCKS_WITHOUT_COLONS.items():
            mended = pc.replace_substring_regex(mended, pattern, replacement)
        text = pc.replace_with_mask(text, bare, mended)
    parts = pc.extract_regex(text, _CLOCK)
    before, hours, minutes, seconds, fraction, after = (pc.struct_field(parts, i) for i in range(6))
    around = pc.binary_join_element_wise(pc.coalesce(before, text), after.fill_null(""), "\n")
    fraction = pc.utf8_slice_codeunits(pc.utf8_rpad(fraction, 9, "0"), 0, 9)
    rest = (60 * _whole(minutes) + _whole(seconds)) * SECOND + _whole(fraction)
    return around, _whole(hours.fill_null("-1")), rest


def _whole(digits: Cells) -> Integers:
    return np.asarray(pc.utf8_lpad(digits.fill_null("0"), 1, "0").cast(pa.int64()))
