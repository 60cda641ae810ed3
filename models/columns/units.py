"""The units in a table's headings. A unit of time is read whole or refused; any other is a unit of size."""

import math
import re
from collections.abc import Mapping
from itertools import pairwise
from typing import NamedTuple

from queuesplit.models.columns.headings import SECONDS, TIME_UNITS, folded, split_unit
from queuesplit.models.errors import InputError
from queuesplit.models.reporting.text import quoted

POWER_OF_TIME = {"rate": -1, "service_rate": -1, "mean": 1, "std": 1, "variance": 2, "second_moment": 2}

_OTHER_SPELLINGS = {
    "millisecond": "msecs millisec millisecs millisekunden",
    "second": "sek sekunde sekunden seconde secondes seconden segundo segundos seg secondi secondo сек с 秒",
    "minute": "minuten minuto minutos minuti mn мин 分 分钟",
    "hour": "hourly stunde stunden heure heures hora horas ora ore uur uren ч час 小时 時間",
    "day": "daily tag tage jour jours día días dia dias giorno giorni dag dagen день 日 天",
    "week": "weekly wks woche wochen semaine semaines semana semanas",
    "month": "monthly mo mth mths monat monate mois mes meses",
    "year": "yearly annual annually annum yrs y jahr jahre ans año años",
}
_UNITS = TIME_UNITS | {word: unit for unit, words in _OTHER_SPELLINGS.items() for word in words.split()}
_REWRITES = {
    r"−": "-",
    r"\bk ?hz\b": "/ms",
    r"\b(hz|hertz)\b": "/s",
    r"^(?:[a-z]|req|io|op)p([shd])$": r"/\1",
    r"^(?:[a-z]|req)pm$": "/min",
    r"\bfortnight(s|ly)?\b": "2 week",
    r"\bhalf(?:[ -]an?)?[ -]?": "0.5 ",
    r"\bquarter(?:[ -]of)?(?:[ -]an)?[ -]?(?=h)": "0.25 ",
    r"\b(per|pro|par|por|je|each|every|an?)\b": "/",
    r"([^\W\d_]+)\^?\(?-1\)?$": r"/\1",
}
# Words that may be a time, or that change its length.
_DOUBTFUL = re.compile(
    r"m|w|(shift|quarter|decade|centur|tick|slot|period|interval|semester|term|sprint|night|jiff|erlang|weekday|"
    r"workday|weekend|centisec|decisec|picosec|kilosec)(s|y|ies|onds?|ly)?|cs|ds|ps|ks"
)
_SCALING = re.compile(
    r"k|x|(thousand|million|hundred|dozen|ten|tenth|hundredth|thousandth)s?|two|three|four|five|six|eight|twelve|"
    r"fifteen|twenty|thirty|sixty|working|work|business|office|milli|micro|nano|kilo|bi|semi|other"
)
_DATA_SIZE = re.compile(r"(?P<prefix>kilo|mega|giga|tera|[kmgtp]?)(?P<binary>i?)(?P<base>b|bytes?|bits?)")
_PLURALS = {word for word in _UNITS if word.endswith(("s", "ten", "den"))} - {"s", "us", "ans", "mes", "mois"}
_DURATION_IN = re.compile(
    rf"(duration|latency|elapsed|time|dauer)/?(?P<unit>(?![sd]$)(m|{'|'.join(TIME_UNITS)})|(?<=/)s)$"
)
_AMOUNT = re.compile(r"\s*(\d+(?:\.\d+)?)?[\s-]*(\D*)")


class TimeUnit(NamedTuple):
    """So many of a unit in `SECONDS`, as in "30 minutes". The name is None if the length is in doubt."""

    name: str | None
    times: float = 1.0


def time_unit_of(text: str, power: int) -> TimeUnit | None:
    """The time in a unit such as "calls/15min" (power −1) or "ms²" (power 2). None if it has none."""
    text = folded(text)
    for pattern, replacement in _REWRITES.items():
        text = re.sub(pattern, replacement, text)
    text = re.sub(r"\^?2$", "", text) if power == 2 else text
    above, slash, below = text.partition("/")
    # A rate has its time below the line, and a duration above it.
    own, other = (below, above) if power < 0 and slash else (above, below)
    words, other_words = (re.findall(r"[^\W\d_]+", part) for part in (own, other))
    found = [_UNITS[word] for word in words if word in _UNITS]
    misplaced = any(word in _UNITS for word in other_words)
    if not found:
        timely = misplaced or ":" in text or (power < 0 and slash) or any(map(_DOUBTFUL.fullmatch, words))
        return TimeUnit(None) if timely else None
    amount = _AMOUNT.fullmatch(own)
    scaled = any(map(_SCALING.fullmatch, words + other_words)) or re.sub(r"\D", "", other) not in ("", "1")
    if len(found) > 1 or misplaced or scaled or amount is None or not float(amount[1] or 1):
        return TimeUnit(None)
    return TimeUnit(found[0], float(amount[1] or 1))


def size_unit_of(text: str, power: int) -> tuple[str, float]:
    """A unit of size such as "kB" or "tokens²", as its base and the multiple of that."""
    text = re.sub(r"\s*(/|per ).*", "", re.sub(r"\^?2$", "", folded(text)) if power == 2 else folded(text))
    if found := _DATA_SIZE.fullmatch(text.replace(" ", "")):
        multiple = (1024 if found["binary"] else 1000) ** " kmgtp".index(found["prefix"][:1] or " ")
        return "byte", multiple / (8 if found["base"].startswith("bit") else 1)
    return text.removesuffix("s"), 1


def seconds_in(heading: str) -> float | None:
    """The length of the unit in a heading such as "duration (min)", "ms_elapsed" or "Hours". NaN if it is unclear."""
    stem, unit = split_unit(heading)
    words = re.findall(r"[^\W\d_]+|/", folded(re.sub("(?<=[a-z])(?=[A-Z])", " ", heading)))
    if ending := _DURATION_IN.search("".join(words)):
        unit = unit or ending["unit"]
    elif any(word in ("per", "/") and after in _UNITS for word, after in pairwise(words)):
        return None  # a speed, such as MB/s
    # Outside a unit's usual place only some words count: "min" may be a minimum.
    named = [word for word in words if word in _PLURALS or (word == stem and word in TIME_UNITS and len(word) > 1)]
    found = time_unit_of(unit, 1) or (TimeUnit(_UNITS[named[0]]) if len(named) == 1 else None)
    return None if found is None else SECONDS[found.name] * found.times if found.name else math.nan


def common_units(units: Mapping[str, str], headings: Mapping[str, str]) -> dict[str, TimeUnit]:
    """Per role, the unit to convert it from. It is empty if the mean is no time, for then nothing is converted."""
    found = {role: unit for role, text in units.items() if (unit := time_unit_of(text, POWER_OF_TIME[role]))}
    if ("mean" if "mean" in units else "service_rate") not in found:
        return {}
    doubtful = [role for role, unit in found.items() if unit.name is None]
    if not doubtful:
        return found
    # "per shift" beside "shifts" needs no length.
    if len({re.sub(r"^.*(/|per )|s?\^?2?$", "", folded(units[role])) for role in found}) == 1:
        return {}
    role = doubtful[0]
    example = "per hour, or per 30 min" if POWER_OF_TIME[role] < 0 else "min, or ms"
    raise InputError(
        f"the unit {quoted(units[role])} of {headings[role]} is no clear unit of time for this column, so it cannot "
        f"be matched with the others. Write one such as {example}. The units are {', '.join(SECONDS)}."
    )
