"""Theorems 2 and 9; Algorithm 3."""

from collections.abc import Iterator
from itertools import combinations_with_replacement

from queuesplit.models.arrays import Mask
from queuesplit.models.errors import NotApplicable
from queuesplit.models.problem import Problem
from queuesplit.structure import assumptions
from queuesplit.structure.site_set import only, run
from queuesplit.structure.sites import Layout, Sites
from queuesplit.structure.theorem import Theorem


class ThreeSegments(Theorem):
    """On a convex moment curve, one of two queues serves a run of types, and at most one type, at its end, is split.

    It holds for any capacities, so also for the best ones where they are free.
    """

    name = "three_segments"
    title = "Theorems 2 and 9 (three segments)"
    numbers = (2, 9)

    def obstacle(self, problem: Problem) -> str | None:
        sites = Sites.of(problem)
        return (
            assumptions.two_queues(sites)
            or assumptions.splitting(problem)
            or assumptions.planar(sites)
            or assumptions.constraints_among(problem, assumptions.KEEPING_WORK)
            or assumptions.convex_curve(sites)
        )

    def count(self, problem: Problem) -> int:
        sites = Sites.of(problem)
        if reason := assumptions.two_queues(sites):
            raise NotApplicable(reason)
        return max(len(sites), 1) ** 2 * len(_inner_queues(sites))

    def candidates(self, problem: Problem) -> Iterator[Mask]:
        sites = Sites.of(problem)
        return sites.masks(sites.distinct(_layouts(sites)))


def _inner_queues(sites: Sites) -> list[int]:
    """The queues that may get the middle segment. Under sojourn it can be the larger one."""
    if assumptions.smaller_inside(sites.problem) or len(sites.twins()) == 1:
        return [int(sites.problem.restrictions.high[list(sites.queues)].argmin())]
    return [0, 1]


def _layouts(sites: Sites) -> Iterator[Layout]:
    if not len(sites) or len(sites.queues) == 1:
        yield (sites.everything,) * len(sites.queues)
        return
    for inner in _inner_queues(sites):
        for first, last in combinations_with_replacement(range(len(sites)), 2):
            middle = run(first, last + 1)
            outside = sites.everything - middle
            for split in (first, last):
                rest = outside | only(split)
                yield (middle, rest) if inner == 0 else (rest, middle)
