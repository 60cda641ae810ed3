"""Theorem 10: keeping types whole is NP-hard, so every assignment is a candidate."""

from collections.abc import Iterator
from itertools import pairwise

from queuesplit.models.arrays import Mask
from queuesplit.models.problem import Problem
from queuesplit.structure.assumptions import papers_queues
from queuesplit.structure.site_set import EMPTY, only
from queuesplit.structure.sites import Layout, Sites
from queuesplit.structure.theorem import Theorem


class WholeTypes(Theorem):
    """Every way to give each type one queue. It assumes nothing, so it survives every side constraint."""

    name = "whole_types"
    title = "Theorem 10 (every assignment of whole types)"
    numbers = (10,)

    def obstacle(self, problem: Problem) -> str | None:
        return "types may be split" if problem.split else papers_queues(problem)

    def count(self, problem: Problem) -> int:
        sites = Sites.of(problem, merge=False)
        n, k = min(len(sites), 1000), len(sites.queues)
        if len(sites.twins()) > 1:
            return k**n
        # Partitions into at most k sets: a sum of Stirling numbers.
        ways = [1] + [0] * k
        for _ in range(n):
            ways = [0, *(used * ways[used] + ways[used - 1] for used in range(1, k + 1))]
        return sum(ways)

    def candidates(self, problem: Problem) -> Iterator[Mask]:
        sites = Sites.of(problem, merge=False)
        earlier_twin = {second: first for twins in sites.twins() for first, second in pairwise(twins)}
        layouts = [(0, (EMPTY,) * len(sites.queues))]

        def assignments() -> Iterator[Layout]:
            while layouts:
                site, layout = layouts.pop()
                if site == len(sites):
                    yield layout
                    continue
                for j, served in enumerate(layout):
                    # Interchangeable queues are opened in order, so that no assignment comes twice.
                    if j not in earlier_twin or layout[earlier_twin[j]]:
                        layouts.append((site + 1, (*layout[:j], served | only(site), *layout[j + 1 :])))

        return sites.masks(assignments())
