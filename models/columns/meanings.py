"""The columns of a table of types: their usual names, and how each becomes an argument of `Types`."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from difflib import SequenceMatcher, get_close_matches
from typing import Any

import numpy as np

from queuesplit.models.arrays import Floats, Mask
from queuesplit.models.columns.headings import SECONDS, folded, key, split_unit
from queuesplit.models.columns.units import POWER_OF_TIME, common_units, size_unit_of, time_unit_of
from queuesplit.models.errors import BadType, InputError
from queuesplit.models.reporting.text import listing, quoted

_SUBJECTS = [
    "service",
    "servicetime",
    "processingtime",
    "handlingtime",
    "handletime",
    "duration",
    "size",
    "jobsize",
    "work",
]


def _of_service(words: str) -> list[str]:
    forms = ["{0}", "{0}{1}", "{0}of{1}", "{1}{0}"]
    return [form.format(word, subject) for word in words.split() for form in forms for subject in _SUBJECTS]


# Where several columns could be the names, the earliest spelling here wins.
_SPELLINGS = {
    "names": re.split(
        " ", "type name names types typename jobtype class jobclass customertype category label job code id"
    ),
    "rate": re.split(" ", "rate rates arrivalrate arrivalrates arrivals meanarrivalrate lambda lam λ arrivalrateλ"),
    "mean": [*_of_service("mean average avg"), *_SUBJECTS[1:5], "means", "es", "1mu", "1μ", "firstmoment", "aht"],
    "service_rate": ["servicerate", "servicerates", "rateservice", "meanservicerate", "processingrate", "mu", "μ"],
    "second_moment": [*_of_service("secondmoment 2ndmoment"), "secondmoments", "moment2", "m2", "es2"],
    "variance": [*_of_service("variance var"), "variances", "sigma2", "σ2"],
    "scv": [*_of_service("scv cv2 squaredcv cvsquared squaredcoefficientofvariation"), "c2", "cs2"],
    "std": [*_of_service("std sd stdev stddev standarddeviation stddeviation"), "sigma", "σ"],
    "cv": _of_service("cv coefficientofvariation"),
    "cost": re.split(" ", "cost costs weight weights waitingcost waitcost delaycost holdingcost costweight costrate"),
}
_ROLES = {spelling: role for role, spellings in _SPELLINGS.items() for spelling in spellings}
_NEEDS = {
    "arrival rates": ("rate",),
    "mean service times": ("mean", "service_rate"),
    "the spread of service times": ("second_moment", "variance", "scv", "std", "cv"),
}
_MEANINGS = {
    "names": "the name",
    "rate": "the arrival rate",
    "mean": "the mean service time",
    "service_rate": "the service rate (1 / mean)",
    "second_moment": "the second moment",
    "variance": "the variance",
    "scv": "the squared coefficient of variation",
    "std": "the standard deviation",
    "cv": "the coefficient of variation",
    "cost": "the cost of waiting",
}
# Headings that are a rate's unit and no more: "calls per hour", "requests/s", "rps".
_JOBS = (
    "call req request job arrival customer order ticket query querie task visit patient message event transaction "
    "contact chat email case caller client passenger vehicle packet volume"
)
_RATE_AS_UNIT = re.compile(rf"({'|'.join(_JOBS.split())})s? ?[(\[]?(per |/).+|(r|q|t|c|req)p[smh]")
# Two columns that say the same may differ this much, because people round.
_AGREEMENT = 0.1


def role_of(heading: object) -> str | None:
    known = _ROLES.get(key(heading)) or _ROLES.get(key(split_unit(heading)[0]))
    return "rate" if known in (None, "names") and _rate_unit(heading) else known


def _rate_unit(heading: object) -> str:
    text = folded(re.sub("(?<=[a-z])(?=[A-Z])|_", " ", str(heading)[:200]))
    return re.sub(r"[()\[\]]", "", text) if _RATE_AS_UNIT.fullmatch(text) and time_unit_of(text, -1) else ""


@dataclass(frozen=True)
class Columns:
    """Which column of a header plays which role."""

    header: Sequence[str]
    position: Mapping[str, int]

    @classmethod
    def find(cls, header: Sequence[str], holds_numbers: Callable[[int], bool]) -> "Columns":
        position: dict[str, int] = {}
        has_rate = any(role_of(heading) == "rate" and not _rate_unit(heading) for heading in header)
        for i, heading in enumerate(header):
            role = None if has_rate and _rate_unit(heading) else role_of(heading)
            if role and role != "names" and position.setdefault(role, i) != i:
                both = f"{quoted(header[position[role]])} and {quoted(heading)}"
                raise InputError(f"the columns {both} both give {_MEANINGS[role]}. Remove or rename one.")
        others = [i for i in range(len(header)) if i not in position.values()]
        for need, roles in _NEEDS.items():
            if not position.keys() & roles:
                raise InputError(_missing(need, roles, header, [header[i] for i in others]))
        for i in others if "cost" not in position else ():
            if _resembles_cost(header[i]) and holds_numbers(i):
                raise InputError(
                    f'the column {quoted(header[i])} is unknown. Did you mean "cost"? '
                    "If it should not weigh the waits, remove it or give it another name."
                )
        named = [i for i in others if role_of(header[i]) == "names"]
        named.sort(
            key=lambda i: _SPELLINGS["names"].index(key(split_unit(header[i])[0])) if _is_plain(header[i]) else 0
        )
        first_text = [i for i in others[:1] if i == 0 and not holds_numbers(i)]
        return cls(header, {"names": (named + first_text)[0], **position} if named or first_text else position)

    @property
    def numeric(self) -> list[str]:
        return [role for role in self.position if role != "names"]

    def heading(self, role: str) -> str:
        return quoted(self.header[self.position[role]])

    def unit(self, role: str) -> str:
        heading = self.header[self.position[role]]
        name, unit = split_unit(heading)
        # Neither the S in E[S] nor the σ in "Std (σ)" is a unit.
        return _rate_unit(heading) or (unit if role_of(name) and key(unit) not in _ROLES else "")

    def account(self) -> list[str]:
        """Sentences on which column became what."""
        used = ", ".join(f"{self.heading(role)} as {_MEANINGS[role]}" for role in self.position)
        unused = [quoted(name) for i, name in enumerate(self.header) if name and i not in self.position.values()]
        return [f"Read {used}."] + ([f"Columns not used: {listing(unused)}."] if unused else [])

    def arguments(self, values: Mapping[str, Floats], units: Mapping[str, str]) -> tuple[dict[str, Any], list[str]]:
        """The numeric arguments of `Types`, and notes on conversions. `units` stand in for those of the headings."""
        values, notes = self._in_one_unit(values, {role: units.get(role) or self.unit(role) for role in values})
        for role in values.keys() & {"std", "cv"}:
            self._refuse(~(values[role] >= 0), role, values, "Give a number of at least 0.")
        with np.errstate(all="ignore"):
            means = {"mean": values["mean"]} if "mean" in values else {}
            if "service_rate" in values:
                speed = values["service_rate"]
                self._refuse(~(speed > 0) | np.isinf(speed), "service_rate", values, "Give a number above 0.")
                means["service_rate"] = 1 / speed
            mean = means[self._agreed(means, values)]
            spread = self._agreed(_second_moments(values, mean), values)
            argument = {"std": "variance", "cv": "scv"}.get(spread, spread)
            given = values[spread] if argument == spread else values[spread] ** 2
        return {"rate": values["rate"], "mean": mean, argument: given, "cost": values.get("cost")}, notes

    def _in_one_unit(self, values: Mapping[str, Floats], units: dict[str, str]) -> tuple[dict[str, Floats], list[str]]:
        """A rate per hour beside a mean in minutes would make the load 60 times too high."""
        values, notes = dict(values), []
        given = {role: unit for role, unit in units.items() if role in POWER_OF_TIME}
        timed = common_units(given, {role: self.heading(role) for role in given})
        for role, (unit, times) in timed.items():
            base = timed["mean" if "mean" in values else "service_rate"].name
            assert unit and base
            if times != 1:
                values[role] = values[role] * times ** POWER_OF_TIME[role]
                notes.append(f"Read {self.heading(role)} in units of {times:g} {unit}s.")
            if unit != base:
                values[role] = values[role] * (SECONDS[unit] / SECONDS[base]) ** POWER_OF_TIME[role]
                notes.append(f"Converted {self.heading(role)} from {unit}s to {base}s, the unit of service and waits.")
        spreads = [role for role, unit in given.items() if unit and POWER_OF_TIME[role] > 0 and role not in timed]
        for role in spreads if given.get("mean") else ():
            kind, multiple = size_unit_of(given[role], POWER_OF_TIME[role])
            own, size = size_unit_of(given["mean"], 1)
            if kind != own:
                raise InputError(
                    f"{self.heading(role)} and {self.heading('mean')} have unlike units. Write both in one."
                )
            if multiple != size:
                values[role] = values[role] * (multiple / size) ** POWER_OF_TIME[role]
                notes.append(f"Converted {self.heading(role)} to the unit of {self.heading('mean')}.")
        if not timed and time_unit_of(given["rate"], -1):
            notes.append(f"Nothing was converted: capacities and waits are in the time unit of {self.heading('rate')}.")
        for role in values.keys() & {"cv", "scv"}:
            if units[role] in ("%", "percent"):
                values[role] = values[role] / 100
        return values, notes

    def _agreed(self, versions: Mapping[str, Floats], values: Mapping[str, Floats]) -> str:
        """The first of the columns that give one quantity, if the others agree with it."""
        first, *others = versions
        for role in others:
            differs = np.abs(versions[role] - versions[first]) > _AGREEMENT * np.abs(versions[first])
            self._refuse(differs, role, values, f"That contradicts {self.heading(first)}: remove one of the columns.")
        return first

    def _refuse(self, faulty: Mask, role: str, values: Mapping[str, Floats], remedy: str) -> None:
        if faulty.any():
            i = int(faulty.argmax())
            cause = f"{self.heading(role)} is {values[role][i]:g}. {remedy}"
            raise BadType(f"Type {i}: {cause}", i, cause)


def type_arguments(frame: Any) -> dict[str, Any]:
    """The arguments of `Types` from a DataFrame. Without a column of names, an index of text gives them."""
    import pandas as pd

    if not isinstance(frame, pd.DataFrame):
        raise InputError(f"The frame is a {type(frame).__name__}. Give a pandas DataFrame, or use read_types.")
    header = [heading_of(label) for label in frame.columns]
    try:
        columns = Columns.find(header, lambda i: pd.api.types.is_numeric_dtype(frame.iloc[:, i]))
    except InputError as error:
        raise InputError(f"The DataFrame: {error}") from None
    values, units = {}, {}
    for role in columns.numeric:
        cells = frame.iloc[:, columns.position[role]]
        if cells.dtype.kind == "m":
            cells, units[role] = cells.dt.total_seconds(), "second"
        try:
            values[role] = cells.astype("Float64" if cells.dtype.kind in "iuf" else object).to_numpy(
                float, na_value=np.nan
            )
        except (TypeError, ValueError):
            raise InputError(
                f"The DataFrame's column {columns.heading(role)} is not all numbers. "
                "Correct it, or use read_types(frame), which reads numbers as people type them."
            ) from None
    names = frame.iloc[:, columns.position["names"]] if "names" in columns.position else None
    if not pd.api.types.is_integer_dtype(frame.index) or frame.index.name is not None:
        names = [heading_of(label) for label in frame.index] if names is None else names
    return columns.arguments(values, units)[0] | {"names": names}


def heading_of(label: object) -> str:
    """The text of a DataFrame's label, which has several parts in a MultiIndex."""
    return " ".join(map(str, label)).strip() if isinstance(label, tuple) else str(label)


def _is_plain(heading: str) -> bool:
    return key(split_unit(heading)[0]) in _SPELLINGS["names"]


def _second_moments(values: Mapping[str, Floats], mean: Floats) -> dict[str, Floats]:
    formulas: dict[str, Callable[[Floats], Floats]] = {
        "second_moment": lambda given: given,
        "variance": lambda given: mean**2 + given,
        "scv": lambda given: mean**2 * (1 + given),
        "std": lambda given: mean**2 + given**2,
        "cv": lambda given: mean**2 * (1 + given**2),
    }
    return {role: formula(values[role]) for role, formula in formulas.items() if role in values}


def _resembles_cost(heading: str) -> bool:
    word = key(split_unit(heading)[0])
    if re.search("cost|weight", word):
        return not re.search(r"cent(er|re)|code|\bid\b", folded(heading).replace("_", " "))
    return word not in ("host", "post", "height") and any(
        sorted(word) == sorted(known) or SequenceMatcher(None, word, known).ratio() >= 0.75
        for known in ("cost", "weight", "waitingcost", "holdingcost")
    )


def _missing(need: str, roles: Sequence[str], header: Sequence[str], unknown: Sequence[str]) -> str:
    spellings = [spelling for role in roles for spelling in _SPELLINGS[role]]
    near = [name for name in unknown if not role_of(name) and get_close_matches(key(name), spellings, cutoff=0.75)]
    choices = " or ".join(f'"{role}"' for role in roles)
    remedy = f"If {quoted(near[0])} holds it, name it {choices}." if near else f"Add one named {choices}."
    exponential = " For exponential service times, scv is 1." if "scv" in roles else ""
    found = listing([quoted(name) for name in header if name], most=20)
    return f"the column for {need} is missing. The columns are {found}.\n{remedy}{exponential}"
