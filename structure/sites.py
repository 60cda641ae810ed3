"""The plane in which the theorems speak: one site for each distinct point (mean / cost, second moment / cost).

Dividing by the cost is the paper's cost transformation, so every theorem that uses sites covers costs too.
A *layout* gives each open queue the set of sites that it may serve.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import islice
from typing import Self

import numpy as np

from queuesplit.models.arrays import Floats, Integers, Mask
from queuesplit.models.constraints.kinds import Together
from queuesplit.models.problem import Problem
from queuesplit.models.reporting.text import quoted
from queuesplit.structure.site_set import SiteSet, run, to_rows

Layout = tuple[SiteSet, ...]

ROUNDING = 1e-12
"""Moments closer than this fraction count as equal. The objective moves by about as little."""


@dataclass(frozen=True, eq=False)
class Sites:
    """The sites in order of mean / cost, then of second moment / cost, and the queues that they may use.

    Types that `together` ties count as one. A type has no site if it has no jobs, or if a constraint singles it
    out: the theorems then hold for the other types, whatever is done with that one.
    """

    problem: Problem
    of_type: Integers
    """Each type's site, or -1."""
    mean: Floats
    second_moment: Floats
    cost: Floats
    """Per site, the cost of its work, which only sojourn depends on."""
    queues: tuple[int, ...]
    """The open queues. With free capacities and no constraints, more queues than sites never help."""

    @classmethod
    def of(cls, problem: Problem, merge: bool = True) -> Self:
        """With `merge=False`, each type with jobs is a site of its own, unless `together` ties it."""
        # Every theorem asks, several times. Like the problem's own cached properties, the sites live as long as it.
        known = vars(problem).setdefault("_sites", {})
        if merge not in known:
            known[merge] = cls._placed(problem if has_papers_queues(problem) else bare(problem, free=True), merge)
        return known[merge]

    @classmethod
    def _placed(cls, problem: Problem, merge: bool) -> Self:
        types, limits = problem.types, problem.restrictions
        reduced, total = problem.reduced, problem.reduced.total
        weight, work = total(types.rate * types.cost), total(types.rate * types.mean)
        placed = np.flatnonzero((total(named_types(problem)) == 0) | (not merge))
        mean = _snapped(work[placed] / weight[placed])
        second_moment = _snapped(total(types.rate * types.second_moment)[placed] / weight[placed])
        cost = _snapped(total(types.rate * types.cost * types.mean)[placed] / work[placed])
        points = np.array([mean, second_moment, cost * problem.sojourn])
        order = np.lexsort(points[::-1])
        new = np.ones(len(order), dtype=bool)
        if merge:
            new[1:] = np.diff(points[:, order]).any(axis=0)
        site = np.full(len(reduced.rows) + 1, -1)  # The last is for the types without a row.
        site[placed[order]] = np.cumsum(new) - 1
        first = order[new]
        queues = tuple(np.flatnonzero(limits.high > 0).tolist())
        if problem.free and not problem.constraints:
            queues = queues[: len(first)]
        return cls(problem, site[reduced.row_of], mean[first], second_moment[first], cost[first], queues)

    def __len__(self) -> int:
        return len(self.mean)

    @cached_property
    def everything(self) -> SiteSet:
        return run(0, len(self))

    def name(self, site: int) -> str:
        return quoted(self.problem.types.name(int(np.argmax(self.of_type == site))))

    def twins(self) -> list[list[int]]:
        """The positions in `queues`, in classes whose members are interchangeable."""
        return [[self.queues.index(j) for j in twins] for twins in interchangeable(self.problem, self.queues)]

    def distinct(self, layouts: Iterable[Layout]) -> Iterator[Layout]:
        """Each layout once. Two that differ by a swap of interchangeable queues are the same."""
        classes, seen = self.twins(), set()
        swaps = len(classes) < len(self.queues)
        for layout in layouts:
            key = tuple(sites for twins in classes for sites in sorted([layout[j] for j in twins])) if swaps else layout
            if key not in seen:
                seen.add(key)
                yield layout

    def masks(self, layouts: Iterable[Layout]) -> Iterator[Mask]:
        """Each layout as the n × k routes that it allows."""
        n, k = len(self.of_type), self.problem.queues
        queues, layouts = list(self.queues), iter(layouts)
        allowed = self._allowed()
        while batch := list(islice(layouts, max(1, min(256, 2**22 // (n * k))))):
            rows = to_rows([sites for layout in batch for sites in layout], len(self) + 1)
            rows[:, -1] = True  # The last column stands for the types without a site.
            masks = np.ones((len(batch), n, k), dtype=bool)
            masks[:, :, queues] = rows.reshape(len(batch), len(queues), -1)[:, :, self.of_type].transpose(0, 2, 1)
            masks &= allowed
            yield from masks[masks.any(axis=2).all(axis=1)]

    def _allowed(self) -> Mask:
        """The routes that the constraints leave. A type without jobs keeps one, since any will do."""
        reduced, is_open = self.problem.reduced, np.isin(np.arange(self.problem.queues), self.queues)
        return reduced.invert((reduced.rows.allowed & is_open).astype(float), preference=is_open.astype(float)) > 0


def has_papers_queues(problem: Problem) -> bool:
    """Whether the problem's queues are the paper's: a divisible server, and no extension."""
    return problem.extension is None and not problem.servers


def bare(problem: Problem, free: bool = False) -> Problem:
    """The types and queues in the paper's model, with no constraint but `together`. `free` frees the capacities."""
    total = 2 * problem.types.work if problem.overloaded else problem.total_capacity
    fixed = None if free or problem.capacities is None else problem.capacities * (total / problem.total_capacity)
    ties = [constraint for constraint in problem.constraints if isinstance(constraint, Together)]
    return Problem(problem.types, problem.queues, fixed, total, problem.objective, problem.split, ties)


def named_types(problem: Problem) -> Mask:
    """The types that a constraint singles out, by their routes or by a limit on their wait."""
    named = ~problem.restrictions.allowed.all(axis=1)
    named[list(problem.restrictions.type_wait)] = True
    return named


def interchangeable(problem: Problem, queues: Iterable[int]) -> list[list[int]]:
    """The queues, in classes whose members no capacity and no constraint tells apart."""
    limits = problem.restrictions
    routes = limits.allowed[~limits.allowed.all(axis=1)].T
    fields = limits.low, limits.high, limits.utilization, limits.most_types, limits.queue_wait, routes
    classes: dict[object, list[int]] = {}
    for j in queues:
        classes.setdefault(j if limits.opaque else tuple(field[j].tobytes() for field in fields), []).append(j)
    return list(classes.values())


def _snapped(values: Floats) -> Floats:
    """The values, with those that differ only by rounding made equal."""
    order = np.argsort(values)
    ranked = values[order]
    new = np.diff(ranked, prepend=0.0) > ROUNDING / 10 * ranked
    snapped = np.empty_like(values)
    snapped[order] = ranked[new][np.cumsum(new) - 1]
    return snapped
