"""What a study runs: its methods, its instances and its limits, from a TOML file, a mapping or a study's folder."""

import json
import os
import tomllib
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from queuesplit.inputs.stored import read_json
from queuesplit.models import checks
from queuesplit.models.errors import InputError
from queuesplit.models.limits import FORMAT
from queuesplit.models.reporting.text import listing, plain, quoted
from queuesplit.structure.catalogue import find
from queuesplit.studies.comparison.instances import grid
from queuesplit.studies.comparison.instances.families import Instance
from queuesplit.studies.comparison.instances.instance_files import index, read_instances
from queuesplit.studies.comparison.rivals.catalogue import BUILT_IN, Method, default_methods, method_of, stored_method
from queuesplit.studies.comparison.user_code import AbsentSource, digest, errors_at

PRESETS = ("quick", "full", "hard", "extensions")

_LEAST_GAP = 1e-8
_LIMITS = ("time_limit", "kill_after", "gap", "reference_time_limit")
_THEOREM = {"theorem": "", "counterexample_time_limit": 0}
_KEYS = ("methods", "baseline", *_LIMITS, *_THEOREM, "instances", *grid.KEYS, "format")


@dataclass(frozen=True)
class Design:
    methods: tuple[Method, ...]
    instances: tuple[Instance, ...]
    time_limit: float
    kill_after: float
    """Seconds after which a run counts as hung."""
    gap: float
    """A plan within this fraction of the proved bound is optimal. Methods that prove are asked for the same."""
    reference_time_limit: float
    baseline: str
    """The method that the others are paired with."""
    theorem: str = ""
    """The name of the one that "structured" is to use."""
    counterexample_time_limit: float = 0
    """Seconds to look for a counterexample to it, for each model. 0 is no search."""
    left_out: tuple[str, ...] = ()
    """Why some of the default methods do not run."""
    origin: str = ""
    """A digest of the keys that gave the instances."""

    def identity(self) -> dict[str, Any]:
        """All that makes two studies the same."""
        return {
            "methods": {method.name: method.identity for method in self.methods},
            "instances": [instance.name for instance in self.instances],
            **{key: getattr(self, key) for key in (*_LIMITS, *_THEOREM)},
            "stored": index(self.instances),
        }

    def to_dict(self) -> dict[str, Any]:
        return {"format": FORMAT, **self.identity(), "baseline": self.baseline, "origin": self.origin}


def read_design(source: str | os.PathLike[str] | Mapping[str, Any], output: Path | None = None) -> Design:
    """A design from a mapping, a TOML file, the name of a preset, or a study's folder.

    Where `output` holds a study already, that supplies what the source leaves to defaults or can no longer draw.
    """
    begun = output if output and (output / "study.json").is_file() else None
    if isinstance(source, Mapping):
        return _design("The study", source, Path(), begun)
    if not isinstance(source, str | os.PathLike):
        raise InputError(
            f"The study is {quoted(source)}. Give a file, a folder, a dict, or one of: {listing(PRESETS)}."
        )
    if source in PRESETS:
        return _preset(str(source), begun)
    path = Path(source)
    if path.is_dir() or path.name == "study.json":
        return _from_folder(path if path.is_dir() else path.parent)
    return _design(plain(path), _read_toml(path), path.parent, begun)


def stored_study(folder: Path) -> dict[str, Any]:
    """The contents of `study.json`, with the keys that earlier releases did not write."""
    stored = read_json(folder / "study.json")
    if not isinstance(stored, dict) or not isinstance(stored.get("time_limit"), int | float):
        return {}
    return {"stored": {}, "reference_time_limit": _patience(stored["time_limit"])} | _THEOREM | stored


def _preset(name: str, begun: Path | None) -> Design:
    data = _read_toml(Path(__file__).with_name("suites") / f"{name}.toml")
    methods, left_out = default_methods(data.get("methods"))
    design = _design(f"The study {name}", data | {"methods": [method.name for method in methods]}, Path(), None)
    # A preset's methods and limits change between releases. A study that has begun keeps its own.
    if begun and stored_study(begun).get("instances") == design.identity()["instances"]:
        return replace(_from_folder(begun), left_out=left_out)
    return replace(design, left_out=left_out)


def _from_folder(folder: Path) -> Design:
    instances, stored, place = read_instances(folder), stored_study(folder), plain(folder / "study.json")
    if not isinstance(stored.get("methods"), dict) or not stored["methods"]:
        raise InputError(f"{place} does not describe a study. Restore it from a copy.")
    methods = tuple(stored_method(name, identity) for name, identity in stored["methods"].items())
    with errors_at(place):
        baseline = _baseline(stored, methods)
        return Design(
            methods, instances, *_limits(stored), baseline, *_theorem(stored), origin=str(stored.get("origin", ""))
        )


def _read_toml(path: Path) -> dict[str, Any]:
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
    return data


def _design(place: str, data: Mapping[str, Any], folder: Path, begun: Path | None) -> Design:
    checks.readable_format(place, data)
    checks.known_keys(place, data, _KEYS)
    stored = stored_study(begun) if begun else {}
    with errors_at(place):
        limits, theorem = _limits(data), _theorem(data)
        methods, left_out = (_methods(data["methods"], folder), ()) if "methods" in data else _defaults(stored)
        baseline = _baseline(data, methods)
    origin = _origin(data)
    try:
        instances = grid.instances_of(place, data, folder, grid.MAX_RUNS // len(methods))
    except AbsentSource:
        if not (begun and origin and stored.get("origin") == origin):
            raise
        instances = read_instances(begun)
    return Design(methods, instances, *limits, baseline, *theorem, left_out, origin)


def _limits(data: Mapping[str, Any]) -> tuple[float, float, float, float]:
    time_limit = checks.number("time_limit", data.get("time_limit", 10))
    kill_after = checks.number("kill_after", data.get("kill_after", 2 * time_limit + 20))
    if kill_after <= time_limit:
        raise InputError(f"kill_after is {kill_after:g}. Give more than the time_limit of {time_limit:g}.")
    gap = checks.number("gap", data.get("gap", 1e-4))
    if not _LEAST_GAP <= gap < 1:
        raise InputError(f"gap is {gap:g}. Give a fraction of at least {_LEAST_GAP:g} and below 1.")
    patience = checks.number("reference_time_limit", data.get("reference_time_limit", _patience(time_limit)))
    return time_limit, kill_after, gap, patience


def _theorem(data: Mapping[str, Any]) -> tuple[str, float]:
    wanted = data.get("theorem", "")
    seconds = checks.number("counterexample_time_limit", data.get("counterexample_time_limit", 0), zero=True)
    if not isinstance(wanted, str | int):
        raise InputError("theorem is no name or number. For one of your own, add a method that calls qs.solve with it.")
    if seconds and wanted == "":
        raise InputError("counterexample_time_limit is given, but no theorem. Add one, such as theorem = 6.")
    return "" if wanted == "" else find(wanted).name, seconds


def _patience(time_limit: float) -> float:
    return max(60.0, 10 * time_limit)


def _methods(given: object, folder: Path) -> tuple[Method, ...]:
    methods = tuple(method_of(entry, folder) for entry in grid.entries("methods", given))
    seen = set()
    for method in methods:
        if method.name.casefold() in seen:
            raise InputError(f"two methods are named {quoted(method.name)}. Drop or rename one.")
        seen.add(method.name.casefold())
    return methods


def _defaults(stored: Mapping[str, Any]) -> tuple[tuple[Method, ...], tuple[str, ...]]:
    """The default methods, less those that were none when the study began."""
    methods, left_out = default_methods()
    begun = stored.get("methods")
    if isinstance(begun, dict) and set(begun.values()) == {BUILT_IN}:
        methods = tuple(method for method in methods if method.name in begun) or methods
    return methods, left_out


def _baseline(data: Mapping[str, Any], methods: tuple[Method, ...]) -> str:
    names = [method.name for method in methods]
    return checks.choice("the baseline", data.get("baseline", names[0]), names)


def _origin(data: Mapping[str, Any]) -> str:
    """Empty where the keys hold objects, which cannot be absent."""
    keys = [key for key in ("instances", *grid.KEYS) if key in data or key not in ("servers", "extensions")]
    try:
        return digest(json.dumps([data.get(key) for key in keys], default=os.fspath))
    except (TypeError, ValueError):
        return ""
