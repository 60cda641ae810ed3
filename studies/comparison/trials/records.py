"""A study's folder: `study.json` says which study it is, `instances/` holds its problems, and `runs/` its runs."""

import math
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import Any, Literal, Self, get_args
from urllib.parse import quote

from queuesplit.inputs.stored import read_json, write_json
from queuesplit.models.errors import InputError
from queuesplit.models.limits import FORMAT
from queuesplit.models.reporting.text import listing, plain
from queuesplit.models.solution import finite
from queuesplit.studies.comparison.design import Design, stored_study
from queuesplit.studies.comparison.instances.instance_files import file_stem, write_instances

Outcome = Literal[
    "finished", "limit", "late", "gave_up", "infeasible", "no_plan", "invalid", "refused", "error", "crashed", "hung"
]
OUTCOMES: tuple[Outcome, ...] = get_args(Outcome)
FAILURES = ("gave_up", "invalid", "error", "crashed", "hung")


@dataclass(frozen=True, kw_only=True)
class Run:
    """One method on one instance. `value` is the judge's figure, and `lower_bound` the method's own claim.

    Both are negated for a model that maximises.
    """

    instance: str
    method: str
    outcome: Outcome
    value: float = math.inf
    lower_bound: float = -math.inf
    seconds: float = 0.0
    """Solving."""
    setup_seconds: float = 0.0
    """Building this instance's model and its derivatives."""
    load_seconds: float = 0.0
    """Imports, compilation and a warm-up, if this was the method's first run in its process."""
    cpu_seconds: float = 0.0
    """Set-up and solving, without any program that the method started."""
    solver: str = ""
    message: str = ""
    start_values: tuple[float, ...] = ()
    work: dict[str, int] = field(default_factory=dict)
    """What the method counted, such as candidates or nodes."""
    gaps: tuple[tuple[float, float], ...] = ()
    """Seconds, and the gap that the method had closed to by then."""
    resolution: float = 0.0
    """Where the value is about 0, the difference that is mere rounding."""
    theorem: str = ""
    """The title of one that the method kept to, although no proof says that it may."""
    candidate_bound: float = -math.inf
    counterexample: dict[str, Any] | None = None
    """From a search for one: the problem, and the theorem's `loss` on it, which is None if it leaves no plan."""
    routing: list[list[float]] | None = None
    capacities: list[float] | None = None
    hardware: str = ""
    versions: str = ""

    def to_dict(self) -> dict[str, Any]:
        return {
            "format": FORMAT,
            **{one.name: getattr(self, one.name) for one in fields(self)},
            "value": finite(self.value),
            "lower_bound": finite(self.lower_bound),
            "candidate_bound": str(self.candidate_bound),  # Either infinity has a meaning.
            "start_values": [finite(value) for value in self.start_values],
        }

    @classmethod
    def from_dict(cls, data: dict[str, Any]) -> Self:
        """Raises KeyError, TypeError or ValueError for what `to_dict` cannot have written."""

        def number(value: Any, missing: float) -> float:
            return missing if value is None else float(value)

        return cls(
            outcome=OUTCOMES[OUTCOMES.index(data["outcome"])],
            value=number(data["value"], math.inf),
            lower_bound=number(data["lower_bound"], math.inf if data["outcome"] == "infeasible" else -math.inf),
            work={key: int(count) for key, count in dict(data.get("work", {})).items()},
            gaps=tuple((float(at), float(gap)) for at, gap in data.get("gaps", ())),
            start_values=tuple(number(value, math.inf) for value in data["start_values"]),
            resolution=float(data.get("resolution", 0)),
            theorem=str(data.get("theorem", "")),
            candidate_bound=float(data.get("candidate_bound", "-inf")),
            counterexample=data.get("counterexample") and dict(data["counterexample"]),
            **{one.name: one.type(data[one.name]) for one in _PLAIN_FIELDS},  # type: ignore[operator]
            **{key: data[key] for key in ("routing", "capacities")},
        )


_PLAIN_FIELDS = [one for one in fields(Run) if (one.type is str and one.name != "theorem") or "seconds" in one.name]


@dataclass(frozen=True)
class Folder:
    path: Path

    def save(self, run: Run) -> None:
        write_json(self._file(run.instance, run.method), run.to_dict())

    def load(self, instance: str, method: str) -> Run | None:
        file = self._file(instance, method)
        if not file.exists():
            return None
        remedy = "Delete this file, and the run is made again."
        try:
            run = Run.from_dict(read_json(file))
        except InputError as error:
            raise InputError(f"{error} Or else: {remedy.lower()}") from None
        except (KeyError, TypeError, ValueError, OverflowError):
            run = None
        if run is None or (run.instance, run.method) != (instance, method):
            raise InputError(f"{plain(file)} is not the record of its run. {remedy}")
        return run

    def _file(self, instance: str, method: str) -> Path:
        return self.path / "runs" / f"{file_stem(instance)}.{quote(method, safe='')}.json"


@contextmanager
def claimed(output: str | os.PathLike[str], design: Design) -> Iterator[Folder]:
    """The folder, new or holding this same study, and kept from any other process meanwhile."""
    path = Path(output)
    try:
        path.mkdir(parents=True, exist_ok=True)
        if not (path / "study.json").exists():
            _check_unused(path)
        lock = (path / ".lock").open("ab")
    except OSError as error:
        raise InputError(
            f"{plain(path)} cannot be used as a folder: {error.strerror}. Name a folder you can write to."
        ) from None
    with lock:
        if not _locked(lock.fileno()):
            raise InputError(f"A study is running in {plain(path)} now. Wait for it, or name another folder.")
        if (path / "study.json").exists():
            _check_same(path, stored_study(path), design.identity())
        else:
            write_json(path / "study.json", design.to_dict())
        write_instances(path, design.instances)
        (path / "runs").mkdir(exist_ok=True)
        for half_written in (*path.glob("runs/.*.json"), *path.glob("instances/.*.json")):
            half_written.unlink()
        yield Folder(path)


def _check_unused(path: Path) -> None:
    results = ("instances", "runs", "runs.csv", "report.md", "tables", "plots")
    if taken := [name for name in results if (path / name).exists()]:
        raise InputError(
            f"{plain(path)} holds no study, but it holds {listing(taken)}, which a study would overwrite. "
            "Name another folder."
        )


def _check_same(path: Path, stored: Any, wanted: dict[str, Any]) -> None:
    changed = [key for key in wanted if stored.get(key) != wanted[key]]
    if changed:
        raise InputError(
            f"{plain(path)} holds a different study: {_difference(changed[0], stored.get(changed[0]), wanted)}. "
            "Name another folder, or give the study as it was, or its folder, to resume it."
        )


def _difference(key: str, was: Any, wanted: dict[str, Any]) -> str:
    now = wanted[key]
    if not isinstance(now, list | dict) or not isinstance(was, type(now)):
        return f"its {key} is {plain(was)[:40]}" + ("" if isinstance(now, list | dict) else f", not {now}")
    if key == "stored" and isinstance(now, dict) and isinstance(was, dict):
        changed = [name for name in was | now if was.get(name) != now.get(name)]
        code = any("source" in now.get(name, {}) for name in changed)
        return f"the data{' or the extensions' * code} of {listing(changed, most=3)} differ"
    if odd := sorted(set(map(str, was)) ^ set(now)):
        return f"only one of the two has the {key} {listing(odd, most=3)}"
    if isinstance(now, dict):
        return f"the code of {listing([name for name in now if now[name] != was[name]])} has changed"
    return f"its {key} are in another order"


def _locked(descriptor: int) -> bool:
    """Take a lock that the system frees when this process ends, however it ends."""
    try:
        if sys.platform == "win32":
            import msvcrt

            msvcrt.locking(descriptor, msvcrt.LK_NBLCK, 1)
        else:
            import fcntl

            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except (BlockingIOError, PermissionError):
        return False
    except OSError:
        pass  # Some network file systems have no locks.
    return True
