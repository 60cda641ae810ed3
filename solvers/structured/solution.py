"""What the structured method returns: a solution, the theorem behind it, and the candidates."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from queuesplit.models.arrays import Floats, Integers, Mask
from queuesplit.models.problem import Problem
from queuesplit.models.reporting.text import Report, Table, counted, figure
from queuesplit.models.solution import Solution, closes, finite
from queuesplit.solvers.structured.incumbent import unpacked
from queuesplit.structure.catalogue import NAMES

State = Literal["solved", "local", "pruned", "infeasible", "open"]
_SHOWN = 20


@dataclass(frozen=True, eq=False)
class Candidate:
    mask: Mask
    """n × k: the routes that it allows."""
    value: float
    """Its best plan found, or inf."""
    lower_bound: float
    """None of its plans is better."""
    state: State
    """Whether its own optimum is proved ("solved"), or it has a plan without that proof ("local"), cannot hold the
    best plan ("pruned"), has no plan ("infeasible"), or is undecided ("open")."""


@dataclass(frozen=True, eq=False, repr=False)
class Candidates(Report):
    """The candidates of a run, best first: those with a plan by value, then the others by bound."""

    problem: Problem
    gap: float
    packed: NDArray[np.uint8]
    values: Floats
    bounds: Floats
    """Both are negated for a model that maximises."""
    resolution: float = 0.0

    def __len__(self) -> int:
        return len(self.values)

    def __iter__(self) -> Iterator[Candidate]:
        return map(self.__getitem__, range(len(self)))

    def __getitem__(self, rank: Any) -> Any:
        if isinstance(rank, slice):
            return [self[position] for position in range(len(self))[rank]]
        at = self._order[rank]
        value, bound = float(self.values[at]), float(self.bounds[at])
        state: State
        if value < np.inf:
            state = "solved" if closes(value, bound, self.gap, self.resolution) else "local"
        else:
            state = "infeasible" if bound == np.inf else "pruned" if bound >= self._cutoff else "open"
        return Candidate(unpacked(self.problem, self.packed[at, None])[0], value, min(bound, value), state)

    @property
    def undecided(self) -> int:
        """How many might hold a better plan than the best found."""
        return int((self.bounds < self._cutoff).sum())

    def settles(self, bound: float) -> bool:
        """Whether a bound on all candidates shows that none has a better plan than the best found."""
        return bound >= self._cutoff

    def table(self, most: int | None = None) -> Table:
        """One row per candidate, with the positions of the types that each queue may serve."""
        rows = [
            [
                *(_positions(one.mask[:, j], one.mask.sum(axis=1) > 1) for j in range(self.problem.queues)),
                *(figure(number, 7) if number < np.inf else "-" for number in (one.value, one.lower_bound)),
                one.state,
            ]
            for one in self[:most]
        ]
        header = [*self.problem.queue_names, "value", "lower bound", "state"]
        return Table(header, rows, "<" * self.problem.queues + ">><")

    def to_list(self, most: int | None = None) -> list[dict[str, Any]]:
        """As JSON values. `types` holds, for each queue, the positions of the types that it may serve."""
        return [
            {
                "types": [np.flatnonzero(column).tolist() for column in one.mask.T],
                "value": finite(one.value),
                "lower_bound": finite(one.lower_bound),
                "state": one.state,
            }
            for one in self[:most]
        ]

    def parts(self) -> Sequence[str | Table]:
        shown = f", the best {_SHOWN} shown" if len(self) > _SHOWN else ""
        legend = "Types go by position from 0; those in brackets may be split."
        return [f"{counted(len(self), 'candidate')}{shown}. {legend}", self.table(_SHOWN)]

    def __repr__(self) -> str:
        return f"<Candidates: {len(self):,}>"

    @cached_property
    def _order(self) -> Integers:
        return np.lexsort((self.bounds, self.values))

    @cached_property
    def _cutoff(self) -> float:
        least = float(self.values.min(initial=np.inf))
        return least - max(self.gap * abs(least), self.resolution) if least < np.inf else least


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class StructuredSolution(Solution):
    theorem: str
    title: str
    forced: bool
    """Whether the theorem was asked for although it does not apply. The optimum may then lie elsewhere."""
    passed_over: Mapping[str, str] = field(default_factory=dict)
    """By title, why each sharper theorem did not apply."""
    candidates: Candidates
    candidate_bound: float
    """No plan within the candidates has a lower value. For a model that maximises, it is negated."""
    pruning: bool = True
    setup_seconds: float = 0.0
    """The part of `seconds` that went into building the Pyomo model."""

    @property
    def assumed(self) -> bool:
        """Whether the theorem was forced, or is not built in, so that nothing proves it for this problem."""
        return self.forced or self.theorem not in NAMES

    @property
    def settled(self) -> bool:
        """Whether the plan is proved the best within the candidates; or, with no plan, that they hold none."""
        return self.candidates.settles(self.candidate_bound)

    def to_dict(self) -> dict[str, Any]:
        return super().to_dict() | {
            "theorem": self.theorem,
            "title": self.title,
            "forced": self.forced,
            "candidate_bound": finite(self.candidate_bound),
            "settled": self.settled,
            "passed_over": dict(self.passed_over),
            "candidates": self.candidates.to_list(_SHOWN if self.pruning else None),
        }


def _positions(allowed: Mask, split: Mask) -> str:
    """Such as "0-3 7 [4 8]"."""

    def runs(members: Mask) -> str:
        edges = np.flatnonzero(np.diff(members, prepend=False, append=False)).reshape(-1, 2)
        return " ".join(f"{start}" if stop - start == 1 else f"{start}-{stop - 1}" for start, stop in edges)

    shared = runs(allowed & split)
    return f"{runs(allowed & ~split)} {f'[{shared}]' if shared else ''}".strip() or "-"
