"""What a topic needs: problems, paired timings, a child's peak memory, and rows to report them in."""

import os
import subprocess
import sys
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from statistics import median
from typing import Any

from queuesplit.models.problem import Problem
from queuesplit.models.reporting.text import figure
from queuesplit.studies.comparison.instances.families import Instance
from queuesplit.studies.comparison.trials.timing import timed

# A call is repeated until it has had this long, so that a short one is not at the mercy of one interruption.
_LEAST_SECONDS = 0.1

# On Linux a child's peak starts at its parent's size, so a small process must stand in between.
_LAUNCHER = """
import resource, subprocess, sys, time
began = time.perf_counter()
status = subprocess.call(sys.argv[1:])
print(f"\\n{time.perf_counter() - began} {resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss}", end="")
sys.exit(status)
"""


@dataclass(frozen=True)
class Row:
    """One line of a topic's table. `met` is None for a figure without a target."""

    what: str
    measured: str
    target: str = ""
    met: bool | None = None


def measured(what: str, value: float, unit: str = "") -> Row:
    return Row(what, _amount(figure(value, 3), unit))


def at_least(what: str, value: float, target: float, unit: str = "×") -> Row:
    return Row(what, _amount(figure(value, 3), unit), _amount(f"≥ {target:g}", unit), bool(value >= target))


def at_most(what: str, value: float, target: float, unit: str = "×") -> Row:
    return Row(what, _amount(figure(value, 3), unit), _amount(f"≤ {target:g}", unit), bool(value <= target))


def _amount(number: str, unit: str) -> str:
    return number + unit if unit in ("", "×", "%") else f"{number} {unit}"


def problems(
    n: int, k: int, *, family: str = "general", free: bool = False, objective: str = "wait", seeds: int = 5
) -> list[Problem]:
    """A family's problems for the seeds 0, 1, …"""
    return [Instance(family, n, k, seed, free, objective).problem() for seed in range(seeds)]


@dataclass(frozen=True)
class Timings:
    """Per name of a call, its time and its result on each input."""

    times: dict[str, list[float]]
    results: dict[str, list[Any]]

    def seconds(self, name: str) -> float:
        """The median over the inputs."""
        return median(self.times[name])

    def ratio(self, slow: str, fast: str) -> float:
        """The median over the inputs of one call's time divided by the other's."""
        return median(a / b for a, b in zip(self.times[slow], self.times[fast], strict=True))


def paired(calls: Mapping[str, Callable[[Any], Any]], inputs: Iterable[Any], *, warm: Any = None) -> Timings:
    """Time the calls side by side on each input, after an untimed call on `warm`, by default the first input."""
    inputs = list(inputs)
    for call in calls.values():
        call(inputs[0] if warm is None else warm)
    timings = Timings({name: [] for name in calls}, {name: [] for name in calls})
    for turn, given in enumerate(inputs):
        for name in reversed(list(calls)) if turn % 2 else calls:
            result, seconds = _repeated(partial(calls[name], given))
            timings.times[name].append(seconds)
            timings.results[name].append(result)
    return timings


def _repeated(call: Callable[[], Any]) -> tuple[Any, float]:
    times: list[float] = []
    while sum(times) < _LEAST_SECONDS and len(times) < 100:
        run = timed(call)
        times.append(run.cpu_seconds if os.environ.get("QUEUESPLIT_BENCH_CPU") else run.seconds)
    return run.result, median(times)


@dataclass(frozen=True)
class Child:
    seconds: float
    megabytes: float
    """The peak of resident memory."""
    output: str


def child(command: str | Sequence[str | os.PathLike[str]]) -> Child:
    """Run Python source, or a list of a program and its arguments, in a fresh process that must succeed."""
    arguments = [sys.executable, "-c", command] if isinstance(command, str) else command
    launch = [sys.executable, "-S", "-c", _LAUNCHER, *map(str, arguments)]
    output, _, figures = subprocess.run(launch, stdout=subprocess.PIPE, text=True, check=True).stdout.rpartition("\n")
    seconds, peak = map(float, figures.split())
    return Child(seconds, peak * (1 if sys.platform == "darwin" else 1024) / 1e6, output)
