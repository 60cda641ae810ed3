"""Dates and clock times, to the nanosecond. Whether the day or the month comes first is settled at the end."""

import re
from contextlib import suppress
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from queuesplit.inputs.formats.cells import MISSING, Cells, Faults, Growing, matches, narrow, raw_text, trimmed
from queuesplit.inputs.formats.options import ReadOptions, flag
from queuesplit.inputs.formats.table import RawTable
from queuesplit.inputs.parsing.dates import ORDERS, YEARS, setting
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


class _Undecided(NamedTuple):
    """A batch whose days are still to be added."""

    start: int
    codes: Integers
    days: Integers
    """Per code and order of day and month. The last line stands for the cells that are no date."""


class StampColumn:
    def __init__(self, table: RawTable, position: int, options: ReadOptions, short_dates: bool = False) -> None:
        """With `short_dates`, six digits are a date, and else a time of day."""
        self.table, self.heading, self.options = table, quoted(table.header[position]), options
        self._short_dates = short_dates
        self.dated: bool | None = None
        """Whether the column holds dates. Most cells of the first batch decide."""
        self._nanoseconds, self._local = Growing(np.int64), Growing(bool)
        self._undecided: list[_Undecided] = []
        self._zones: dict[str, int] = {}
        self._refuted: dict[str, tuple[int, str]] = {}
        self._doubt: tuple[int, str] | None = None

    def add(self, cells: Cells, rows: Integers) -> Faults:
        stamps = cells if pa.types.is_timestamp(cells.type) else _iso(raw_text(cells))
        if stamps is not None and self.dated is not False:
            values = stamps.to_numpy(zero_copy_only=False)
            missing = np.isnat(values)
            known = values[~missing]
            if len(known) and all(
                end.astype("datetime64[Y]").astype(int) + 1970 in YEARS for end in (known.min(), known.max())
            ):
                nanoseconds = np.where(missing, 0, values.astype("datetime64[ns]").view(np.int64))
                self.dated = True
                self._nanoseconds.extend(nanoseconds)
                self._local.extend(~missing & (stamps.type.tz is None))
                self._zones.setdefault("UTC" if stamps.type.tz else "", int(rows[missing.argmin()]))
                return Faults(missing, np.zeros(len(rows), bool))
        return self._from_text(cells, rows)

    def finish(self) -> tuple[Integers, Mask]:
        """Nanoseconds since 1970, or since midnight, and which of them are still in a local time."""
        if len(self._zones) > 1 and not self.options.time_zone:
            (zone, row), (_, other) = sorted(self._zones.items(), key=lambda item: item[0] == "UTC")[:2]
            fault = f"the unknown time zone {quoted(zone)}" if zone else "no time zone"
            raise InputError(
                f"{self.table.at(row)}: {self.heading} has {fault}, unlike {self.table.row_noun} {other}. "
                f"Say which zone is meant with {flag('time_zone')}."
            )
        order, nanoseconds = self._order(), self._nanoseconds.take()
        while self._undecided:
            start, codes, days = self._undecided.pop()
            nanoseconds[start : start + len(codes)] += days[codes, order] * DAY
        return nanoseconds, self._local.take()

    @property
    def in_utc(self) -> bool:
        """Whether the cells give their offset."""
        return "UTC" in self._zones

    @property
    def zone(self) -> str | None:
        """The zone of the local times: the option, or a name such as Europe/Paris in the cells."""
        return self.options.time_zone or next((zone for zone in self._zones if "/" in zone), None)

    def _from_text(self, cells: Cells, rows: Integers) -> Faults:
        encoded = raw_text(cells).dictionary_encode()
        text, each = narrow(trimmed(encoded.dictionary)), np.asarray(encoded.indices)
        spelt = pc.replace_substring_regex(text, *_SHORT_DATE) if self._short_dates else text
        around, hours, rest = _split_clock(spelt)
        codes = np.asarray(around.indices)
        settings = [setting(*context.split("\n", 1)) for context in around.dictionary.to_pylist()]
        days = np.array([[_NO_DAY if day is None else day for day in s.days or (0, 0, 0)] for s in settings])
        if self.options.date_order:
            days[:] = days[:, [ORDERS.index(self.options.date_order)]]
        dated = np.array([s.days is not None for s in settings])[codes]
        meridiem = np.array([s.meridiem for s in settings])[codes]
        timed = hours >= 0
        valid = (days != _NO_DAY).any(axis=1)[codes] & (dated | timed) & ((meridiem == "") | (hours <= 12))
        valid &= ~dated | (hours < 48)
        if self.dated is None and valid.any():
            self.dated = bool(dated[each][valid[each]].mean() >= 0.5)
        valid &= dated == self.dated

        hours = np.where(meridiem == "", np.maximum(hours, 0), hours % 12 + 12 * (meridiem == "p"))
        nanoseconds = (3600 * hours - np.array([s.offset for s in settings])[codes]) * SECOND + rest
        zones = np.array([s.zone for s in settings], object)
        readable, row_codes = valid[each], codes[each]
        used, first = np.unique(row_codes[readable], return_index=True)
        for code, i in sorted(zip(used, np.flatnonzero(readable)[first], strict=True), key=lambda pair: pair[1]):
            self._zones.setdefault(zones[code], int(rows[i]))
            self._weigh(days[code].tolist(), int(rows[i]), text, int(each[i]))
        table = np.vstack([np.where(days == _NO_DAY, 0, days), np.zeros(3, np.int64)])
        self._undecided.append(
            _Undecided(len(self._nanoseconds), np.where(readable, row_codes, -1).astype(np.int32), table)
        )
        self._nanoseconds.extend(nanoseconds[each] * readable)
        self._local.extend(readable & (zones != "UTC")[row_codes])
        missing = matches(text, MISSING)[each]
        return Faults(missing, ~readable & ~missing)

    def _weigh(self, days: list[int], row: int, text: Cells, index: int) -> None:
        for order, day in zip(ORDERS, days, strict=True):
            if day == _NO_DAY and order not in self._refuted:
                self._refuted[order] = row, text[index].as_py()
        if self._doubt is None and len(set(days) - {_NO_DAY}) > 1:
            self._doubt = row, text[index].as_py()

    def _order(self) -> int:
        left = [i for i, order in enumerate(ORDERS) if order not in self._refuted]
        if not left:
            (row, text), (other, other_text) = self._refuted["dmy"], self._refuted["mdy"]
            raise InputError(
                f"{self.table.at(row)}: {quoted(text)} in {self.heading} has day and month in another order than "
                f"{quoted(other_text)} in {self.table.row_noun} {other}. Write all dates alike."
            )
        if len(left) == 1 and self._refuted:
            self.table.settled["date_order"] = ORDERS[left[0]]
        if len(left) == 1 or self._doubt is None:
            return left[0]
        days = np.vstack([part.days[np.setdiff1d(part.codes, -1)] for part in self._undecided])
        spans = np.ptp(days, axis=0)
        # Mistaking the day for the year spreads a log over decades.
        left = [i for i in left if spans[i] <= spans[left].min() + 360]
        row, text = self._doubt
        if 0 in left and re.search(r"\d\.\d\d?\.\d{4}", text):
            return 0
        if not np.ptp(days[:, left] - days[:, left[:1]], axis=0).any() and (len(left) == 1 or self._all_from_text()):
            return left[0]
        choices = " or ".join(flag("date_order", ORDERS[i]) for i in left)
        raise InputError(
            f"{self.table.at(row)}: {quoted(text)} in {self.heading} is ambiguous: no date in the file shows whether "
            f"the day or the month comes first.\nSay which with {choices}."
        )

    def _all_from_text(self) -> bool:
        return sum(len(part.codes) for part in self._undecided) == len(self._nanoseconds)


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
    if len(text) and re.match(r"\d{4}-\d\d-\d\d", text[0].as_py()):
        for zone in (None, "UTC"):
            with suppress(pa.ArrowInvalid):
                text[:20].cast(pa.timestamp("ns", zone))  # A failing cast is slow, so try a few first.
                return text.cast(pa.timestamp("ns", zone))
    return None


def _split_clock(text: Cells) -> tuple[Cells, Integers, Integers]:
    """The text before and after the clock time, encoded; the hours, or -1; and the rest in nanoseconds."""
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
    return around.dictionary_encode(), _whole(hours.fill_null("-1")), rest


def _whole(digits: Cells) -> Integers:
    return np.asarray(pc.utf8_lpad(digits.fill_null("0"), 1, "0").cast(pa.int64()))
