"""What a study runs: its methods, its instances and its limits, from a TOML file or a mapping."""

import os
import tomllib
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from itertools import product
from math import prod
from pathlib import Path
from typing import Any

import numpy as np

from queuesplit.models import checks
from queuesplit.models.errors import InputError
from queuesplit.models.limits import FORMAT, MAX_QUEUES, MAX_TYPES
from queuesplit.models.problem import OBJECTIVES
from queuesplit.models.reporting.text import plain, quoted
from queuesplit.studies.comparison.families import FAMILIES, TABLES, Instance, family_types
from queuesplit.studies.comparison.rivals import Method, default_methods, method_of

PRESETS = ("quick", "full")
MAX_RUNS = 1_000_000

_LEAST_GAP = 1e-8
_GRID = {
    "families": ["general"],
    "types": [10],
    "queues": [2],
    "capacities": ["fixed", "free"],
    "objectives": ["wait"],
    "seeds": 3,
}
_KEYS = ("methods", "time_limit", "kill_after", "gap", "instances", *_GRID, "format")


@dataclass(frozen=True)
class Design:
    methods: tuple[Method, ...]
    instances: tuple[Instance, ...]
    time_limit: float
    kill_after: float
    """Seconds after which a run counts as hung."""
    gap: float
    """A plan within this fraction of the proved bound is optimal. Methods that prove are asked for the same."""
    left_out: tuple[str, ...] = ()
    """Why some of the default methods do not run."""

    def to_dict(self) -> dict[str, Any]:
        """All that makes two studies the same."""
        return {
            "format": FORMAT,
            "methods": {method.name: method.identity for method in self.methods},
            "instances": [instance.name for instance in self.instances],
            "time_limit": self.time_limit,
            "kill_after": self.kill_after,
            "gap": self.gap,
        }


def read_design(source: str | os.PathLike[str] | Mapping[str, Any]) -> Design:
    """A design from a mapping, a TOML file, or the name of a preset."""
    if isinstance(source, Mapping):
        return _design("The study", source, Path())
    if not isinstance(source, str | os.PathLike):
        raise InputError(f'The study is {quoted(source)}. Give "quick", "full", a TOML file or a dict.')
    path = Path(__file__).with_name(f"{source}.toml") if source in PRESETS else Path(source)
    try:
        raw = path.read_bytes()
        data = tomllib.loads(raw.decode("utf-16" if raw[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig"))
    except OSError as error:
        raise InputError(f"{plain(path)} cannot be read: {error.strerror}. Check the path.") from None
    except UnicodeDecodeError:
        raise InputError(f"{plain(path)} is not text in UTF-8 or UTF-16. Save it as UTF-8.") from None
    except (ValueError, RecursionError) as error:
        raise InputError(f"{plain(path)} is not valid TOML: {plain(error)}. Correct it there.") from None
    if not data:
        raise InputError(f"{plain(path)} is empty. Give at least one key, such as families or methods.")
    return _design(plain(path), data, path.parent)


def _design(place: str, data: Mapping[str, Any], folder: Path) -> Design:
    checks.readable_format(place, data)
    checks.known_keys(place, data, _KEYS)
    time_limit = checks.number(f"{place}: time_limit", data.get("time_limit", 10))
    kill_after = checks.number(f"{place}: kill_after", data.get("kill_after", 2 * time_limit + 20))
    if kill_after <= time_limit:
        raise InputError(f"{place}: kill_after is {kill_after:g}. Give more than the time_limit of {time_limit:g}.")
    gap = checks.number(f"{place}: gap", data.get("gap", 1e-4))
    if not _LEAST_GAP <= gap < 1:
        raise InputError(f"{place}: gap is {gap:g}. Give a fraction of at least {_LEAST_GAP:g} and below 1.")
    methods, left_out = _methods(place, data["methods"], folder) if "methods" in data else default_methods()
    instances = _instances(place, data, MAX_RUNS // len(methods))
    return Design(methods, instances, time_limit, kill_after, gap, left_out)


def _methods(place: str, given: object, folder: Path) -> tuple[tuple[Method, ...], tuple[str, ...]]:
    entries = _entries(f"{place}: methods", given)
    try:
        methods = tuple(method_of(entry, folder) for entry in entries)
    except InputError as error:
        raise InputError(f"{place}: {error}") from None
    seen = set()
    for method in methods:
        if method.name.casefold() in seen:
            raise InputError(f"{place}: two methods are named {quoted(method.name)}. Drop or rename one.")
        seen.add(method.name.casefold())
    return methods, ()


def _instances(place: str, data: Mapping[str, Any], most: int) -> tuple[Instance, ...]:
    shared = _GRID | {key: data[key] for key in _GRID if key in data}
    instances: dict[Instance, None] = {}
    for number, block in enumerate(_entries(f"{place}: instances", data.get("instances", {})), 1):
        where = f"{place}, instances block {number}" if "instances" in data else place
        grid = shared | dict(checks.known_keys(where, block, _GRID))
        instances |= dict.fromkeys(_grid(where, grid, most - len(instances)))
    return tuple(instances)


def _grid(place: str, grid: Mapping[str, Any], most: int) -> Iterator[Instance]:
    def axis(key: str, check: Callable[..., Any], *rule: Any) -> list[Any]:
        return [check(f"{place}: the {key} entry", entry, *rule) for entry in _entries(f"{place}: {key}", grid[key])]

    counted = not isinstance(grid["seeds"], list | tuple | range | np.ndarray)
    axes = (
        axis("families", checks.choice, FAMILIES),
        axis("types", _size, MAX_TYPES),
        axis("queues", _size, MAX_QUEUES),
        axis("capacities", checks.choice, ("fixed", "free")),
        axis("objectives", checks.choice, OBJECTIVES),
        range(min(checks.whole(f"{place}: seeds", grid["seeds"]), most + 1))
        if counted
        else axis("seeds", checks.whole, 0),
    )
    if prod(map(len, axes)) > most:
        raise InputError(f"{place}: this passes the limit of {MAX_RUNS:,} runs. Ask for fewer seeds, sizes or methods.")
    own_size = {family: len(family_types(family, 0)) for family in axes[0] if family in TABLES}
    for family, n, k, capacities, objective, seed in product(*axes):
        yield Instance(family, own_size.get(family, n), k, seed, capacities == "free", objective)


def _size(place: str, value: object, most: int) -> int:
    if (size := checks.whole(place, value)) > most:
        raise InputError(f"{place} is {size:,}, above the limit of {most:,}. Ask for fewer.")
    return size


def _entries(place: str, given: Any) -> list[Any]:
    """A list, for which a single entry may stand."""
    entries = list(given[: MAX_RUNS + 1]) if isinstance(given, list | tuple | range | np.ndarray) else [given]
    if not entries:
        raise InputError(f"{place} is empty. Give at least one entry, or leave the key out.")
    return entries
