"""Column headings as people type them: in any case, with any punctuation, and perhaps a unit."""

import re
import unicodedata

_SPELLINGS = {
    ("nanosecond", 1e-9): "ns nsec nanos",
    ("microsecond", 1e-6): "us μs usec micros",
    ("millisecond", 1e-3): "ms msec millis",
    ("second", 1.0): "s sec secs",
    ("minute", 60.0): "min mins",
    ("hour", 3600.0): "h hr hrs",
    ("day", 86400.0): "d",
    ("week", 7 * 86400.0): "wk",
    ("month", 365.25 / 12 * 86400): "",
    ("year", 365.25 * 86400): "yr",
}
SECONDS = dict(_SPELLINGS.keys())
"""The length of each unit of time."""
TIME_UNITS = {word: unit for (unit, _), short in _SPELLINGS.items() for word in (unit, f"{unit}s", *short.split())}
"""The unit that each spelling stands for."""

_BRACKETS = re.compile(r"(.+?)\s*[(\[]([^()\[\]]*)[)\]]")
_SUFFIX = re.compile(rf"(.+?)(?:[-\s_,.]+(?:in[\s_]|per[\s_])?|\s*/\s*)((?:{'|'.join(TIME_UNITS)})\^?2?|%)\.?")


def folded(text: object) -> str:
    return unicodedata.normalize("NFKC", str(text)).casefold().strip()


def loosely(name: str) -> str:
    """A name without its case, its width or a final full stop."""
    return folded(name).removesuffix(".")


def key(heading: object) -> str:
    """What is left of a heading without case, spaces and punctuation."""
    return "".join(filter(str.isalnum, folded(heading)))


def split_unit(heading: object) -> tuple[str, str]:
    """The name and the unit in a heading such as "Rate (1/s)", "mean_ms" or "meanMs". The unit may be empty."""
    text = folded(re.sub("(?<=[a-z])(?=[A-Z])", " ", str(heading)[:200]))
    match = _BRACKETS.fullmatch(text) or _SUFFIX.fullmatch(text)
    return (match[1], match[2].strip()) if match else (text, "")


def time_unit(unit: str) -> str | None:
    """The one unit of time that a unit such as "jobs per hour" or "min²" mentions."""
    found = {TIME_UNITS[word] for word in re.findall(r"[^\W\d_]+", folded(unit)) if word in TIME_UNITS}
    return found.pop() if len(found) == 1 else None
