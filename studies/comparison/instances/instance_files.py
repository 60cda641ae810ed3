"""The instances in a study's folder. The name of a built-in one says all; any other has a file in `instances/`."""

import json
import re
from collections.abc import Iterable
from dataclasses import fields
from pathlib import Path
from typing import Any
from urllib.parse import quote

from queuesplit.inputs.stored import read_json, write_text
from queuesplit.models.errors import InputError
from queuesplit.models.reporting.text import plain
from queuesplit.studies.comparison.instances.families import FAMILIES, Instance
from queuesplit.studies.comparison.instances.stored_problem import StoredProblem
from queuesplit.studies.comparison.user_code import digest

_BUILT_IN = re.compile(rf"({'|'.join(FAMILIES)})-n(\d+)-k(\d+)-(free|fixed)-(wait|sojourn)-s(\d+)")
_LABELS = [field.name for field in fields(Instance) if field.compare]
_OPTIONAL = ("servers", "extension")
_LONGEST = 100


def file_stem(name: str) -> str:
    """The name in a form that any file system takes, and that is not hidden."""
    stem = re.sub(r"^\.", "%2E", quote(name, safe="", errors="replace"))
    return stem if len(stem) <= _LONGEST else f"{stem[: _LONGEST - 17]}-{digest(name)}"


def index(instances: Iterable[Instance]) -> dict[str, Any]:
    """What `study.json` says of each instance that has a file."""
    return {
        instance.name: {key: value for key in _LABELS if (value := getattr(instance, key)) or key not in _OPTIONAL}
        | {"digest": stored.digest, "own_load": stored.load, "needs": list(stored.needs)}
        | ({"source": stored.source} if stored.source else {})
        for instance in instances
        if (stored := instance.stored)
    }


def write_instances(folder: Path, instances: Iterable[Instance]) -> None:
    for instance in instances:
        if instance.stored and not (file := _file(folder, instance.name)).exists():
            file.parent.mkdir(exist_ok=True)
            write_text(file, instance.stored.text + "\n")


def read_instances(folder: Path) -> tuple[Instance, ...]:
    if not (folder / "study.json").is_file():
        raise InputError(f"{plain(folder)} holds no study.json. Name the folder of a study.")
    study = read_json(folder / "study.json")
    try:
        return tuple(_instance(folder, name, study.get("stored", {}).get(name)) for name in study["instances"])
    except InputError:
        raise
    except (AttributeError, LookupError, TypeError, ValueError):
        raise InputError(f"{plain(folder / 'study.json')} does not describe a study. Restore it from a copy.") from None


def _instance(folder: Path, name: str, entry: dict[str, Any] | None) -> Instance:
    if entry is None:
        family, n, k, capacities, objective, seed = _BUILT_IN.fullmatch(name).groups()  # type: ignore[union-attr]
        return Instance(family, int(n), int(k), int(seed), capacities == "free", objective)
    file = _file(folder, name)
    text, load = json.dumps(read_json(file)), float(entry["own_load"])
    stored = StoredProblem(text, load, tuple(entry["needs"]), str(entry.get("source", "")))
    if stored.digest != entry["digest"]:
        raise InputError(f"{plain(file)} was changed. Restore it, or delete it and give the study as it first was.")
    return Instance(**{key: entry[key] for key in _LABELS if key in entry or key not in _OPTIONAL}, stored=stored)


def _file(folder: Path, name: str) -> Path:
    return folder / "instances" / f"{file_stem(name)}.json"
