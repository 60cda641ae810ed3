"""The choices that settle what a file leaves open."""

import codecs
import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self
from zoneinfo import ZoneInfo

from queuesplit.models import checks
from queuesplit.models.columns.headings import TIME_UNITS, folded
from queuesplit.models.errors import InputError
from queuesplit.models.reporting.text import quoted

_CHOICES = {
    "decimal": ("point", "comma"),
    "date_order": ("dmy", "mdy", "ymd"),
    "totals": ("drop", "keep"),
    "bad_rows": ("skip", "stop"),
    "unfinished": ("keep", "drop"),
    "odd_times": ("keep", "drop"),
}
_ALIASES = {
    "decimal": {".": "point", ",": "comma"},
    "delimiter": {"tab": "\t", "\\t": "\t", "comma": ",", "semicolon": ";", "space": " "},
}


@dataclass(frozen=True, kw_only=True)
class ReadOptions:
    """The keyword arguments that every reader takes. What is left out is worked out from the file."""

    decimal: str | None = None
    """The decimal mark: "point" or "comma"."""
    date_order: str | None = None
    """How to read 01/02/03: "dmy", "mdy" or "ymd"."""
    time_zone: str | None = None
    """The zone of times that name none, such as "Europe/Berlin"."""
    totals: str | None = None
    """What to do with a row that looks like a total: "drop" or "keep"."""
    bad_rows: str | None = None
    """What to do with a log's unreadable rows: "skip" or "stop". By default a few are skipped."""
    unfinished: str | None = None
    """Jobs with a start and no end: "keep" them running until the log ends, or "drop" them."""
    odd_times: str | None = None
    """Arrival times that look wrong: "keep" them as they stand, or "drop" the few that lie far from the rest."""
    width: str | None = None
    """The column with the number of servers that a job holds at once, or "1"."""
    work_unit: str | None = None
    """The unit of time of a numeric work column, "auto" for that of its heading, or "none"."""
    exact_names: bool = False
    """Keep categories apart that differ only in letter case or a final full stop."""
    sheet: str | int | None = None
    """A workbook's sheet, by name or by position from 1."""
    encoding: str | None = None
    delimiter: str | None = None

    @classmethod
    def of(cls, given: Mapping[str, Any]) -> Self:
        checks.known_keys("The call", given, [field.name for field in dataclasses.fields(cls)])
        values = {name: value for name, value in given.items() if value is not None}
        if "width" in values:
            values["width"] = str(values["width"])
        for name, aliases in _ALIASES.items():
            if name in values:
                values[name] = aliases.get(str(values[name]), values[name])
        return cls(**values)

    def __post_init__(self) -> None:
        for name, choices in _CHOICES.items():
            if getattr(self, name) is not None:
                checks.choice(f"The value of {flag(name)}", getattr(self, name), choices)
        if self.work_unit not in (None, "auto", "none") and folded(self.work_unit) not in TIME_UNITS:
            raise InputError(
                f"{flag('work_unit')} is {quoted(self.work_unit)}. Give ns, us, ms, s, minute, hour, day or none."
            )
        if self.delimiter is not None and self.delimiter not in list(",;\t|:^~ "):
            raise InputError(f"{flag('delimiter')} is {quoted(self.delimiter)}. Give tab, space or one of , ; | : ^ ~")
        try:
            if self.encoding is not None:
                "".encode(codecs.lookup(self.encoding).name)
        except (LookupError, TypeError, ValueError):
            raise InputError(
                f"{flag('encoding')} {quoted(self.encoding)} is unknown. Give one such as cp1252."
            ) from None
        try:
            if self.time_zone is not None:
                ZoneInfo(self.time_zone)
        except (LookupError, TypeError, ValueError, OSError):
            raise InputError(
                f"{flag('time_zone')} {quoted(self.time_zone)} is unknown. Give one such as Europe/Berlin or UTC."
            ) from None


def flag(name: str, value: str | None = None) -> str:
    """An option as the command line and as Python spell it."""
    dashed = "--" + name.replace("_", "-")
    return f"{dashed} ({name}=)" if value is None else f'{dashed} {value} ({name}="{value}")'
