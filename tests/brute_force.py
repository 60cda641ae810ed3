"""The best plan on a grid, from Pollaczek–Khinchine alone. It shares no code with the solvers."""

from itertools import product

import numpy as np


def simplex(k, steps):
    """Every way to share 1 among k in multiples of 1 / steps."""
    return np.array([parts for parts in product(range(steps + 1), repeat=k) if sum(parts) == steps]) / steps


def grid_value(problem, most=30_000):
    """The least value over the finest grid with at most so many routings. Free capacities get a grid too."""
    types, n, k = problem.types, len(problem.types), problem.queues
    steps = 1
    while problem.split and steps < 40 and len(simplex(k, steps + 1)) ** n <= most:
        steps += 1
    rows = simplex(k, steps)
    routings = rows[np.array(list(product(range(len(rows)), repeat=n)))]
    work, moments, weight, service = (
        np.einsum("i,mij->mj", types.rate * column, routings)
        for column in (types.mean, types.second_moment, types.cost, types.cost * types.mean)
    )

    def least(capacity):
        with np.errstate(all="ignore"):
            cost = weight * moments / (2 * capacity * (capacity - work)) + problem.sojourn * service / capacity
        cost = np.where(work > 0, np.where(capacity > work, cost, np.inf), 0.0)
        return cost.sum(axis=1).min() / types.rate.sum()

    if not problem.free:
        return least(problem.capacities)
    return min(least(work + (problem.total_capacity - types.work) * shares) for shares in simplex(k, 24 // k))
