"""Theorem 5; Algorithm 7."""

import math
from collections.abc import Iterator
from itertools import combinations_with_replacement, pairwise, permutations

import numpy as np

from queuesplit.models.arrays import Mask
from queuesplit.models.problem import Problem
from queuesplit.structure import assumptions
from queuesplit.structure.site_set import EMPTY, run
from queuesplit.structure.sites import Layout, Sites
from queuesplit.structure.theorem import Theorem


class NestedBlocks(Theorem):
    """On a convex moment curve, such as the exponential one, k queues serve at most 2k − 1 runs of types.

    Neighbouring runs share the type at their breakpoint, and breakpoints may coincide. Any two queues obey Theorem 2,
    so their runs never interleave: the order of the runs is a walk round a tree of queues.
    """

    name = "nested_blocks"
    title = "Theorem 5 (at most 2k − 1 blocks)"
    numbers = (5,)

    def obstacle(self, problem: Problem) -> str | None:
        sites = Sites.of(problem)
        return (
            assumptions.splitting(problem)
            or assumptions.planar(sites)
            or assumptions.constraints_among(problem, assumptions.KEEPING_WORK)
            or assumptions.convex_curve(sites)
        )

    def count(self, problem: Problem) -> int:
        sites = Sites.of(problem)
        n, k = len(sites), len(sites.queues)
        if n <= 1:
            return 1
        trees = math.comb(2 * k - 2, k - 1) // k
        if len(sites.twins()) == 1:
            walks = trees
        else:
            walks = (
                math.prod(range(1, 2 * k - 2, 2)) if assumptions.smaller_inside(problem) else trees * math.factorial(k)
            )
        return walks * math.comb(n + 2 * k - 3, 2 * k - 2)

    def candidates(self, problem: Problem) -> Iterator[Mask]:
        sites = Sites.of(problem)
        return sites.masks(sites.distinct(_layouts(sites)))


def _layouts(sites: Sites) -> Iterator[Layout]:
    n, k = len(sites), len(sites.queues)
    if n <= 1:
        yield (sites.everything,) * k
        return
    for walk in _walks(sites):
        for breakpoints in combinations_with_replacement(range(n), 2 * k - 2):
            layout = [EMPTY] * k
            for queue, (first, last) in zip(walk, pairwise((0, *breakpoints, n - 1)), strict=True):
                layout[queue] |= run(first, last + 1)
            yield tuple(layout)


def _walks(sites: Sites) -> list[tuple[int, ...]]:
    """The orders in which the queues can take the runs."""
    largest_first = np.argsort(-sites.problem.restrictions.high[list(sites.queues)], kind="stable").tolist()
    walks: list[tuple[int, ...]] = [(largest_first[0],)]
    for queue in largest_first[1:]:
        # The next queue splits one run of a larger queue.
        walks = [(*walk[: at + 1], queue, *walk[at:]) for walk in walks for at in range(len(walk))]
    if assumptions.smaller_inside(sites.problem) and len(sites.twins()) > 1:
        return walks
    shapes = dict.fromkeys(tuple(map(list(dict.fromkeys(walk)).index, walk)) for walk in walks)
    if len(sites.twins()) == 1:
        return list(shapes)
    return [tuple(order[j] for j in shape) for shape in shapes for order in permutations(largest_first)]
