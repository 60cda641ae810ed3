"""Theorem 1; Algorithms 2 and 4."""

from collections.abc import Iterator

from queuesplit.models.arrays import Mask
from queuesplit.models.errors import NotApplicable
from queuesplit.models.problem import Problem
from queuesplit.structure import assumptions
from queuesplit.structure.geometry import half_planes, line_count
from queuesplit.structure.sites import Sites
from queuesplit.structure.theorem import Theorem


class SeparatingLine(Theorem):
    """A line through two sites separates the two queues, and only the types on it can be split.

    It holds for any capacities, so also for free ones, and by Theorem 8 for sojourn. A line along the edge of the
    sites leaves one side empty, so pooling is among the candidates.
    """

    name = "separating_line"
    title = "Theorem 1 (a separating line)"
    numbers = (1,)

    def obstacle(self, problem: Problem) -> str | None:
        sites = Sites.of(problem)
        return (
            assumptions.two_queues(sites)
            or assumptions.splitting(problem)
            or assumptions.planar(sites)
            or assumptions.constraints_among(problem, assumptions.KEEPING_WAITS)
        )

    def count(self, problem: Problem) -> int:
        sites = Sites.of(problem)
        if reason := assumptions.two_queues(sites):
            raise NotApplicable(reason)
        return max(1, line_count(sites) * len(sites.twins()) // 2)

    def candidates(self, problem: Problem) -> Iterator[Mask]:
        sites = Sites.of(problem)
        return sites.masks(sites.distinct(half_planes(sites)) if len(sites.queues) == 2 else [(sites.everything,)])
