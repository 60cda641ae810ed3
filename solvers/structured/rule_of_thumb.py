"""The practitioners' rule as a baseline: order the types by mean service time, and cut that order into queues.

The rule gets its best cuts and capacities. With fixed capacities the type at a cut may be split, as in the paper's
Example 1. Where there would be too many cuts to try, neighbouring types are joined into bands first.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from itertools import combinations_with_replacement, pairwise, permutations

import numpy as np

from queuesplit.models.arrays import Integers, Mask
from queuesplit.models.job_types import Types
from queuesplit.models.plan import evaluate
from queuesplit.models.problem import Problem
from queuesplit.models.solution import Solution
from queuesplit.solvers.runtime.settings import Settings
from queuesplit.solvers.structured.enumeration import Enumeration
from queuesplit.solvers.structured.method import tidy

_MOST_CANDIDATES, _MOST_BANDS = 5000, 200


def obstacle(problem: Problem, settings: Settings) -> str | None:
    return 'it takes no side constraints. Use the method "auto".' if problem.constraints else None


def solve(problem: Problem, settings: Settings) -> Solution:
    means = len(np.unique(problem.types.mean[problem.types.rate > 0]))
    orders = _orders(problem, means)
    cuts, bands = len(orders[0]) - 1, min(means, _MOST_BANDS)
    while bands > 1 and len(orders) * math.comb(bands + cuts, cuts) > _MOST_CANDIDATES:
        bands -= 1
    band = _bands(problem.types, bands)
    banded = problem.replace(types=_joined(problem.types, band))
    enumeration = Enumeration(banded, replace(settings, prune=True), effort=1e5, corners=0)
    enumeration.run(_cuts(banded, orders), _MOST_CANDIDATES)
    incumbent, subproblems = enumeration.incumbent, enumeration.subproblems
    coarse = (
        f" The {means:,} means were joined into {len(banded.types)} bands, for at most {cuts + 1} queues."
        if bands < means
        else ""
    )
    return Solution.conclude(
        problem,
        incumbent.best and tidy(evaluate(problem, incumbent.best.routing[band])),
        gap=settings.gap,
        stopped=enumeration.stopped,
        method="rule_of_thumb",
        solver=subproblems.solver,
        seconds=subproblems.budget.seconds,
        reason=""
        if incumbent.best or enumeration.stopped
        else "None of the cuts by mean service time that were tried is stable.",
        notes=(f"The best cut by mean service time.{coarse}", *subproblems.notes),
        work={"candidates": len(incumbent.bounds)},
    )


def _orders(problem: Problem, means: int) -> list[tuple[int, ...]]:
    """The orders in which the queues may take the segments: all, or for many queues by rising and falling capacity."""
    if problem.capacities is None:
        used = min(problem.queues, means)
        # Where not every cut can be tried, a few fine cuts gain more than many coarse ones.
        return [tuple(range(used if math.comb(means + used - 1, means) <= _MOST_CANDIDATES else min(used, 4)))]
    sizes = problem.capacities
    queues = [j for j in np.argsort(sizes, kind="stable").tolist() if sizes[j] > 0]
    orders = permutations(queues) if len(queues) <= 4 else [tuple(queues), tuple(reversed(queues))]
    return list({tuple(sizes[list(order)]): order for order in orders}.values())


def _bands(types: Types, most: int) -> Integers:
    """Each type's band, numbered by mean. Joined bands hold about equal shares of the jobs and the work together."""
    active = types.rate > 0
    means, rank = np.unique(types.mean[active], return_inverse=True)
    if len(means) > most:
        share = np.bincount(rank, (types.rate / types.rate.sum() + types.rate * types.mean / types.work)[active]) / 2
        by_share = np.minimum(((share.cumsum() - share / 2) * most).astype(int), most - 1)
        rank = np.unique(by_share, return_inverse=True)[1][rank]
    band = np.zeros(len(types), dtype=np.int64)
    band[active] = rank
    return band


def _joined(types: Types, band: Integers) -> Types:
    rate = np.bincount(band, types.rate)
    mean, second_moment, cost = (
        np.bincount(band, types.rate * column) / rate for column in (types.mean, types.second_moment, types.cost)
    )
    return Types(rate, mean, second_moment, cost=cost)


def _cuts(problem: Problem, orders: list[tuple[int, ...]]) -> Iterator[Mask]:
    n, shared = len(problem.types), int(problem.split and not problem.free)
    for order in orders:
        for cuts in combinations_with_replacement(range(n + 1 - shared), len(order) - 1):
            mask = np.zeros((n, problem.queues), dtype=bool)
            for queue, (start, stop) in zip(order, pairwise((0, *cuts, n)), strict=True):
                mask[start : stop + shared, queue] = True
            yield mask
