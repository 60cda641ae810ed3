"""What stands around a clock time: the date, AM or PM, and the zone. A log has few such texts, so this can be slow."""

import datetime as dt
import re
from collections.abc import Mapping, Sequence
from typing import NamedTuple
from zoneinfo import ZoneInfo

ORDERS = ("dmy", "mdy", "ymd")
# Nanoseconds in 64 bits span 292 years. Dates such as 0001-01-01 and 9999-12-31 are placeholders anyway.
YEARS = range(1899, 2190)
_EPOCH = dt.date(1970, 1, 1).toordinal()

_MONTH_NAMES = (
    "january januar jänner janvier enero gennaio janeiro januari",
    "february februar février febrero febbraio fevereiro februari",
    "march märz mrz mär mars marzo março maart mrt",
    "april avril abril aprile",
    "may mai mayo maggio maio mei",
    "june juni juin junio giugno junho",
    "july juli juillet julio luglio julho",
    "august août agosto augustus",
    "september septembre septiembre settembre setembro",
    "october oktober octobre octubre ottobre outubro",
    "november novembre noviembre novembro",
    "december dezember décembre diciembre dicembre dezembro",
)
_FILLER = re.compile(
    r"\b(mon|tue|wed|thu|fri|sat|sun)[a-z]*|(?<=\d)(st|nd|rd|th|er)\b|\b(of|de|at|um|uhr)\b|(?<=\d)t$|[年月日]"
)
_MERIDIEM = re.compile(r"\s*([ap])\.? ?m\b\.?", re.IGNORECASE)
_OFFSET = re.compile(r"\s*(?:UTC|GMT)?\s*([-+])(\d\d?)(?::?(\d\d))?(?!\d)(?: ?\[.*\]| \(.*\)| [A-Z]{3,5})?")
_ZONE = re.compile(r"\s*(Z|[A-Z]{2,5}|[A-Za-z]+/[A-Za-z_/]+)\b")
_HOURS = {"Z": 0, "UT": 0, "UTC": 0, "GMT": 0, "BST": 1, "WET": 0, "WEST": 1, "CET": 1, "CEST": 2, "MEZ": 1, "MESZ": 2}
_HOURS |= {"EET": 2, "EEST": 3, "EST": -5, "EDT": -4, "CDT": -5, "MST": -7, "MDT": -6, "PST": -8, "PDT": -7}
_HOURS |= {"AEST": 10, "AEDT": 11, "NZST": 12, "NZDT": 13, "JST": 9, "KST": 9}


class Setting(NamedTuple):
    days: tuple[int | None, ...] | None
    """Days since 1970 in each of ORDERS; None for an order that gives no date, and in all if there is no date."""
    meridiem: str
    offset: int
    """Seconds ahead of UTC."""
    zone: str
    """It is "UTC" where the offset is known; else the zone's name, or "" if there is none."""


def zone_offsets(time_zone: str | None, texts: Sequence[str]) -> dict[str, float]:
    """The hours that each abbreviation is ahead of UTC. CST is China's too, so it is Chicago's only beside CDT."""
    hours: dict[str, float] = {**_HOURS, **({"CST": -6} if any("CDT" in text for text in texts) else {})}
    for month in (1, 7) if time_zone else ():
        moment = dt.datetime(2024, month, 15, tzinfo=ZoneInfo(str(time_zone)))
        hours[str(moment.tzname())] = (moment.utcoffset() or dt.timedelta()).total_seconds() / 3600
    return hours


def setting(before: str, after: str, hours: Mapping[str, float]) -> Setting:
    meridiem, offset, zone = "", 0, ""
    if found := _MERIDIEM.match(after):
        meridiem, after = found[1].lower(), after[found.end() :]
    if found := _OFFSET.match(after):
        offset, zone = int(f"{found[1]}1") * (3600 * int(found[2]) + 60 * int(found[3] or 0)), "UTC"
    elif found := _ZONE.match(after):
        offset, zone = (round(3600 * hours[found[1]]), "UTC") if found[1] in hours else (0, found[1])
    text = _FILLER.sub(" ", f"{before} {after[found.end() if found else 0 :]}".strip().lower()).strip(" ,:[]_-@'")
    return Setting(_days(text) if text else None, meridiem, offset, zone)


def _days(text: str) -> tuple[int | None, ...]:
    if compact := re.fullmatch(r"(\d{4})(\d\d)(\d\d)", text):
        return (_day(*compact.groups()),) * 3
    parts = re.findall(r"[0-9]+|[^\W\d_]+", text)
    words = [part for part in parts if not part.isdigit()]
    if len(parts) != 3 or len(words) > 1 or len(text) > 40:
        return (None,) * 3
    if words:
        first, last = (part for part in parts if part.isdigit())
        return (_day(first, _month(words[0]), last) if len(first) == 4 else _day(last, _month(words[0]), first),) * 3
    a, b, c = parts
    if len(a) == 4:
        return (_day(a, b, c),) * 3
    return _day(c, b, a), _day(c, a, b), _day(a, b, c) if len(c) == 2 else None


def _month(word: str) -> str:
    months = [i for i, names in enumerate(_MONTH_NAMES, 1) if any(name.startswith(word) for name in names.split())]
    return str(months[0]) if len(months) == 1 and len(word) >= 3 else "0"


def _day(year: str, month: str, day: str) -> int | None:
    number = int(year) + (0 if len(year) != 2 else 2000 if int(year) < 70 else 1900)
    try:
        return dt.date(number, int(month), int(day)).toordinal() - _EPOCH if number in YEARS else None
    except (ValueError, OverflowError):
        return None
