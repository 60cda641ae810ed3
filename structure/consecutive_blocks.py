"""Theorems 3, 6 and 7, Corollary 1 and the conjecture on sojourn time; Algorithms 5, 8 and 9."""

import math
from collections.abc import Iterator
from itertools import combinations, pairwise, permutations

from queuesplit.models.arrays import Mask
from queuesplit.models.problem import Problem
from queuesplit.structure import assumptions
from queuesplit.structure.site_set import EMPTY, run
from queuesplit.structure.sites import Layout, Sites
from queuesplit.structure.theorem import Theorem


class ConsecutiveBlocks(Theorem):
    """With free capacities and under Assumption 1, each queue serves a run of whole types in order of mean.

    The proof moves capacity between queues, so no limit on capacity, utilisation or wait is survived.
    """

    name = "consecutive_blocks"
    title = "Theorems 3 and 6 (consecutive blocks)"
    numbers: tuple[int, ...] = (3, 6)

    def obstacle(self, problem: Problem) -> str | None:
        return (
            assumptions.free_capacities(problem)
            or assumptions.mean_wait(problem)
            or assumptions.constraints_among(problem, assumptions.MERGING)
            or assumptions.ordered(Sites.of(problem))
        )

    def count(self, problem: Problem) -> int:
        sites = Sites.of(problem)
        n, k, alike = max(len(sites), 1), len(sites.queues), len(sites.twins()) == 1
        return sum(math.comb(n - 1, used - 1) * (1 if alike else math.perm(k, used)) for used in range(1, k + 1))

    def candidates(self, problem: Problem) -> Iterator[Mask]:
        sites = Sites.of(problem)
        # Where the theorem applies the queues are alike, and no layout can repeat.
        return sites.masks(_layouts(sites) if len(sites.twins()) == 1 else sites.distinct(_layouts(sites)))


class CostOrder(ConsecutiveBlocks):
    """The cμ rule: with costs c, each queue serves a run of whole types in order of c / mean.

    Types with rate λc, mean m / c and second moment v / c and no costs have the same objective up to a factor, and
    those are the sites. So this is Theorem 6, and Assumption 1 must hold for the transformed types. The printed
    theorem asks it of the given types, which is not enough: force this one to see the plan that it then gives.
    """

    name = "cost_order"
    title = "Theorem 7, corrected (consecutive blocks in order of cμ)"
    numbers = (7,)


class SojournConjecture(ConsecutiveBlocks):
    """Under Assumption 1, consecutive blocks may be optimal for sojourn too. It runs only when forced."""

    name = "sojourn_conjecture"
    title = "The sojourn conjecture (consecutive blocks)"
    numbers = ()

    def obstacle(self, problem: Problem) -> str | None:
        return "it is a conjecture, with no proof"


def _layouts(sites: Sites) -> Iterator[Layout]:
    n, k, alike = len(sites), len(sites.queues), len(sites.twins()) == 1
    for used in range(1, min(k, max(n, 1)) + 1):
        for order in [tuple(range(used))] if alike else permutations(range(k), used):
            # The last block ends at the last type, so that none is dropped.
            for cuts in combinations(range(1, n), used - 1):
                blocks = dict(zip(order, pairwise((0, *cuts, n)), strict=True))
                yield tuple(run(*blocks[j]) if j in blocks else EMPTY for j in range(k))
