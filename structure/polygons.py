"""Theorems 4 and 8; Algorithm 6."""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from functools import cache, reduce
from operator import and_, or_, sub

from queuesplit.models.arrays import Mask
from queuesplit.models.problem import Problem
from queuesplit.structure import assumptions
from queuesplit.structure.geometry import half_planes, line_count
from queuesplit.structure.nested_blocks import NestedBlocks
from queuesplit.structure.site_set import SiteSet
from queuesplit.structure.sites import Layout, Sites
from queuesplit.structure.theorem import Theorem


class Polygons(Theorem):
    """Each queue serves the sites in a convex polygon, for wait or sojourn and for any capacities.

    Any two queues obey Theorem 1, so a candidate is one oriented line for each pair of queues. A type may use a queue
    if it is on that queue's side of all its lines, which can leave it three or more queues.

    Where all sites lie on one line, no line separates any. But by Algorithm 1, either of two queues can then reach its
    sums with one run of the sites, so the candidates are the nested blocks.
    """

    name = "polygons"
    title = "Theorems 4 and 8 (polygons)"
    numbers = (4, 8)

    def __init__(self, widest_only: bool = True) -> None:
        """The paper also tries the candidates that another contains."""
        self.widest_only = widest_only

    def obstacle(self, problem: Problem) -> str | None:
        return (
            assumptions.splitting(problem)
            or assumptions.planar(Sites.of(problem))
            or assumptions.constraints_among(problem, assumptions.KEEPING_WAITS)
        )

    def count(self, problem: Problem) -> int:
        sites = Sites.of(problem)
        if _on_one_line(sites):
            return NestedBlocks().count(problem)
        k = len(sites.queues)
        return min(line_count(sites) ** math.comb(k, 2), (2**k - 1) ** min(len(sites), 1000))

    def candidates(self, problem: Problem) -> Iterator[Mask]:
        sites = Sites.of(problem)
        if _on_one_line(sites):
            return NestedBlocks().candidates(problem)
        lines = list(dict.fromkeys(half_planes(sites)))
        layouts: Iterable[Layout] = [(sites.everything,) * len(sites.queues)]
        for second in range(1, len(sites.queues)):
            for first in range(second):
                layouts = _separated(layouts, first, second, lines, sites.everything)
                if second > 1:
                    layouts = _widest(layouts) if self.widest_only else sorted(set(layouts))
        return sites.masks(sites.distinct(layouts))


def _on_one_line(sites: Sites) -> bool:
    """With two queues the solver reduces the line itself, and two sites leave little to reduce."""
    return len(sites.queues) > 2 and len(sites) > 2 and line_count(sites) == 1


def _separated(
    layouts: Iterable[Layout], first: int, second: int, lines: Sequence[tuple[SiteSet, SiteSet]], everything: SiteSet
) -> Iterator[Layout]:
    """The layouts after a line is drawn between two queues, in which every site still has a queue."""
    on_side = cache(lambda sites, side: [sites & line[side] for line in lines])
    union = cache(or_)
    for layout in layouts:
        needed = reduce(sub, (sites for j, sites in enumerate(layout) if j not in (first, second)), everything)
        for one, other in set(zip(on_side(layout[first], 0), on_side(layout[second], 1), strict=True)):
            if union(one, other).issuperset(needed):
                yield (*layout[:first], one, *layout[first + 1 : second], other, *layout[second + 1 :])


def _widest(layouts: Iterable[Layout]) -> list[Layout]:
    """The layouts that no other contains. The others, about seven in eight, allow no further plan."""
    kept: list[Layout] = []
    # For each queue and site, the kept layouts that allow the route, as one bit each.
    allowing: dict[tuple[int, int], int] = defaultdict(int)
    routes_of = cache(lambda j, sites: [(j, site) for site in sites])
    for layout in sorted(set(layouts), key=lambda layout: (-sum(map(len, layout)), layout)):
        routes = [route for j, sites in enumerate(layout) for route in routes_of(j, sites)]
        if not reduce(and_, map(allowing.__getitem__, routes), 2 ** len(kept) - 1):
            for route in routes:
                allowing[route] |= 1 << len(kept)
            kept.append(layout)
    return kept
