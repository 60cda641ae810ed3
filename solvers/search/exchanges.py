"""Good plans for many fixed queues of different sizes, by local search on which queue takes which mix of jobs.

Each way to match sizes to mixes has its own local optimum, and a tree meets the best of them late.
"""

import math

import numpy as np

from queuesplit.models.arrays import Floats, Integers
from queuesplit.solvers.search.tree import Tree

_TEMPERATURE = 0.001
"""A plan that is worse by about this fraction is still moved to."""
_ACCURACY, _ROUNDS = 1e-4, 12


def exchange(tree: Tree, moves: int, rng: np.random.Generator) -> int:
    """Improve the tree's best plan, and return the number of moves that there was time for."""
    scaled, incumbent, root = tree.scaled, tree.incumbent, tree.scaled.root()
    used = np.flatnonzero(scaled.high > 0)
    used = used[np.argsort(scaled.high[used])]
    sizes, current, value = scaled.high[used], incumbent.routing, incumbent.value
    for move in range(moves):
        if current is None or tree.relaxation.budget.expired:
            return move
        sums, point, takers, givers = current.sums.copy(), root.copy(), *_move(sizes, rng)
        sums[:, used[takers]] = sums[:, used[givers]] * sizes[takers] / sizes[givers]
        scaled.restart(point)
        start, aim = current._replace(sums=sums), value * (1 + _TEMPERATURE)
        found, its_value = incumbent.descend_at(point, start, math.inf, value, _ACCURACY * value, _ROUNDS, aim)
        if its_value < value * (1 + _TEMPERATURE * rng.exponential()):
            current, value = found, its_value
    return moves


def _move(sizes: Floats, rng: np.random.Generator) -> tuple[Integers, Integers]:
    """Queues, by rank of size, and those whose mix each takes. Two swap, or two change with one as large as both."""
    (i, j), kind = rng.choice(len(sizes), 2, replace=False), rng.random()
    if kind < 0.4:
        i = rng.integers(len(sizes) - 1)
        j = min(i + rng.integers(1, 3), len(sizes) - 1)
    if kind < 0.6:
        return np.array([i, j]), np.array([j, i])
    misfit = np.abs(sizes - sizes[i] - sizes[j])
    misfit[[i, j]] = math.inf
    both = misfit.argmin()
    return np.array([both, i, j]), np.array([i, both, both])
