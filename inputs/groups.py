"""How the jobs of a log fall into types, and the rates and moments of those types."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from queuesplit.inputs.log import Log
from queuesplit.models.arrays import Floats, Integers
from queuesplit.models.columns.headings import loosely
from queuesplit.models.errors import InputError
from queuesplit.models.job_types import Types
from queuesplit.models.limits import MAX_TYPES
from queuesplit.models.reporting.text import quoted

OTHER = "OTHER"
ALL_JOBS = "all jobs"
Codes = NDArray[np.int32]
"""Per job, the position of its type."""

_BAND = re.compile(r"under \S+|(\S+) to under \S+|(\S+) and over")
_MORE = re.compile(r"[\d,]+ more")


@dataclass(frozen=True, eq=False)
class Bands:
    """Ranges of a numeric column, each with its lower edge. Every number lies in one; no edges is one type."""

    edges: Floats
    least: float | None = None
    """Where each band stands for one value and is named by it: the value of the first."""

    @classmethod
    def checked(cls, edges: Any) -> Self:
        try:
            values = np.array(edges, dtype=float, ndmin=1)
        except (TypeError, ValueError, OverflowError):
            values = np.array([np.nan])
        if values.ndim != 1 or not np.isfinite(values).all() or (np.diff(values) <= 0).any():
            raise InputError(f"The edges are {quoted(edges)}. Give numbers in rising order, such as 1024,2048.")
        return cls(values)

    @classmethod
    def named(cls, names: Sequence[str]) -> Self | None:
        """The bands that have these names in some order, if there are any."""
        try:
            if not (matches := [_BAND.fullmatch(name) for name in names])[0]:
                values = cls.checked(sorted(map(float, names))).edges
                bands = cls(values[1:], least=float(values[0]))
            else:
                bands = cls.checked(sorted(float(m[m.lastindex]) for m in matches if m and m.lastindex))
        except ValueError:
            return None
        return bands if sorted(bands.names) == sorted(names) else None

    @cached_property
    def names(self) -> tuple[str, ...]:
        edges = [number_text(edge) for edge in self.edges.tolist()]
        if self.least is not None:
            return number_text(self.least), *edges
        if not edges:
            return (ALL_JOBS,)
        return f"under {edges[0]}", *(f"{a} to under {b}" for a, b in pairwise(edges)), f"{edges[-1]} and over"

    def codes(self, log: Log) -> Codes:
        if not len(self.edges):
            return np.zeros(len(log), dtype=np.int32)
        return np.searchsorted(self.edges, numbers(log), side="right").astype(np.int32)

    def __len__(self) -> int:
        return len(self.edges) + 1


@dataclass(frozen=True, eq=False)
class Categories:
    """Types made of one category or several."""

    members: Sequence[Sequence[str]]
    """Per type, its categories. The type with OTHER among them also takes those that are not listed."""

    @classmethod
    def named(cls, names: Sequence[str], known: Sequence[str]) -> Self | None:
        """The types that have these names in a log with the `known` categories, unless a name is abridged."""
        whole = set(known)
        members = [[name] if name in whole else name.split(" + ") for name in names]
        abridged = any(len(group) > 1 and _MORE.fullmatch(group[-1]) for group in members)
        return None if abridged else cls(members)

    @cached_property
    def names(self) -> tuple[str, ...]:
        return tuple(
            " + ".join(group if len(group) <= 4 else [*group[:3], f"{len(group) - 3:,} more"]) for group in self.members
        )

    @cached_property
    def positions(self) -> Mapping[str, int]:
        return {label: i for i, group in enumerate(self.members) for label in group}

    def codes(self, log: Log) -> Codes:
        """A category that no type takes gets the position after the last type."""
        labels, per_job = categories(log)
        other = self.positions.get(OTHER, len(self))
        # Another log may spell a category otherwise. Where both spellings occur, they are two categories.
        present = set(labels)
        respelt = {_loosely(label): i for label, i in self.positions.items() if label not in present}
        found = [self.positions.get(label, respelt.get(_loosely(label), other)) for label in labels]
        return np.array(found, dtype=np.int32)[per_job]

    def __len__(self) -> int:
        return len(self.members)


Grouping = Bands | Categories
POOLED = Bands(np.empty(0))


def number_text(value: float) -> str:
    """The shortest text that reads back as the same number."""
    return repr(float(value) + 0.0).removesuffix(".0")


def numbers(log: Log) -> Floats:
    """What is known of each job on arrival, which must be a number."""
    if log.categories is not None:
        raise InputError(
            f"Bands need numbers, but the column {quoted(log.by_column)} holds names such as "
            f"{quoted(log.categories[0])}. Name a numeric column with --by, or group by category."
        )
    return np.asarray(_known(log), dtype=float)


def categories(log: Log) -> tuple[Sequence[str], Codes]:
    """The categories, and each job's position among them. Numbers count as names."""
    if log.categories is not None:
        return log.categories, np.asarray(_known(log), dtype=np.int32)
    values = distinct_values(log)
    return [number_text(value) for value in values.tolist()], Bands(values[1:]).codes(log)


def distinct_values(log: Log) -> Floats:
    values = np.unique(numbers(log))
    if len(values) > MAX_TYPES:
        raise InputError(
            f"The column {quoted(log.by_column)} has {len(values):,} distinct values, above the limit of "
            f"{MAX_TYPES:,} types. Cut it into bands with --groups auto, --groups 64 or --edges."
        )
    return values


def part(log: Log, jobs: slice | Integers) -> Log:
    """Some jobs of a log, in the order given, with time counted from the first of them."""
    arrival, work = log.arrival[jobs], log.work[jobs]
    by = work if log.by is log.work else None if log.by is None else log.by[jobs]
    width = None if log.width is None else log.width[jobs]
    first = float(arrival[0])
    arrival = arrival - first if first else arrival
    return replace(log, arrival=arrival, work=work, width=width, by=by, start=log.moment(first))


@dataclass(frozen=True, eq=False)
class Totals:
    """Per type: the number of jobs, and the sums of their work and of its square."""

    jobs: Integers
    work: Floats
    squares: Floats

    @classmethod
    def of(cls, work: Floats, codes: Codes, size: int) -> Self:
        index = codes.astype(np.intp)
        sums = (np.bincount(index, weights, size).astype(float) for weights in (work, work * work))
        return cls(np.bincount(index, minlength=size), *sums)

    def types(self, span: float, names: Sequence[str] | None = None) -> Types:
        """A rate is a count over the span. A type without jobs has rate 0, and moments that weigh nothing."""
        seen, jobs = self.jobs > 0, np.maximum(self.jobs, 1)
        mean, second_moment = np.where(seen, self.work / jobs, 1.0), np.where(seen, self.squares / jobs, 1.0)
        return Types(self.jobs / span, mean, second_moment, names=names)


def _known(log: Log) -> NDArray[Any]:
    if log.by is None:
        raise InputError(
            "Nothing tells the jobs apart. Name the column that is known on arrival with --by; "
            "name the work column there if a job's size is known."
        )
    return log.by


def _loosely(label: str) -> str:
    """A category without its letter case or a final full stop, and with 3.0 as 3."""
    return loosely(label.removesuffix(".0") if label[:1].isdigit() else label)
