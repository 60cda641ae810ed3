"""Local search over which fixed queue takes which mix of jobs."""

import math

import numpy as np
import pytest
from support import random_types

import queuesplit as qs
from queuesplit.solvers.runtime.settings import Settings
from queuesplit.solvers.search.method import by_exchanges


def posed(types, sizes, load=0.8, **options):
    return qs.Problem(types, capacities=np.array(sizes) * types.work / load / sum(sizes), **options)


@pytest.mark.parametrize("seed", range(4))
def test_it_comes_near_the_optimum_from_a_poor_start_and_claims_no_proof(seed):
    problem = posed(random_types(12, seed), [1, 2, 3, 4, 5])
    optimum, found = qs.solve(problem, "search", gap=1e-4), by_exchanges(problem, Settings(time_limit=math.inf))
    unmoved = by_exchanges(problem, Settings(time_limit=0))
    assert optimum.lower_bound <= found.value < 1.005 * optimum.value < unmoved.value
    assert found.plan.feasible and found.status == "local"


@pytest.mark.parametrize(
    "problem",
    [
        posed(random_types(6, 0), [0, 1, 2, 0, 3]),
        posed(random_types(1, 0), [1, 2, 3, 4]),
        posed(random_types(6, 1), [1e-6, 1, 2, 1e3]),
        posed(random_types(6, 2), [1, 2, 3, 4], load=0.9999),
        posed(random_types(6, 3), [1, 2, 3, 4], load=1e-6),
        posed(random_types(60, 4), [1, 2, 3, 4], objective="sojourn"),
        posed(qs.Types.exponential([0, 1, 2], [1, 2, 30]), [1, 2, 3]),
    ],
)
def test_odd_sizes_and_loads_keep_a_good_start(problem):
    start = qs.solve(problem, "search", gap=1e-3).plan
    found = by_exchanges(problem, Settings(start=start))
    assert found.plan.feasible and found.value == pytest.approx(start.value, rel=1e-3)
