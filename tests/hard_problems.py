"""Seeded problems at the edges of what the exact methods must handle."""

import numpy as np

import queuesplit as qs

LOADS = (0.01, 0.1, 0.5, 0.8, 0.95, 0.99, 0.999, 0.9999)


def hard_problem(seed):
    """Any load, second moments over up to ten orders of magnitude, ties, one type, and up to 4 queues."""
    rng = np.random.default_rng([seed, 2024])
    n, k = int(rng.choice([1, 2, 3, 4, 5, 6, 8, 12])), int(rng.choice([1, 2, 2, 2, 3, 3, 3, 4]))
    decades = rng.choice([0.2, 2, 5])
    mean, scv = 10 ** rng.uniform(-decades / 2, decades / 2, n), 10 ** rng.uniform(-2, 1.5, n)
    ties = rng.choice(["none", "none", "exponential", "means", "types"])
    if ties == "exponential":
        scv[:] = 1
    elif ties != "none":
        twin = rng.integers(0, (n + 1) // 2, n)
        mean, scv = mean[twin], scv[twin] if ties == "types" else scv
    share = rng.dirichlet(np.full(n, rng.choice([0.3, 1, 5])))
    cost = 10 ** rng.uniform(-1, 1, n) if rng.random() < 0.3 else None
    types = qs.Types(rng.choice(LOADS) * share / mean, mean, scv=scv, cost=cost)
    sizes = rng.dirichlet(np.ones(k)) if rng.random() < 0.8 else np.full(k, 1 / k)
    queues = {"queues": k} if rng.random() < 0.5 else {"capacities": sizes}
    objective = "sojourn" if rng.random() < 0.4 else "wait"
    return qs.Problem(types, **queues, objective=objective, split=bool(rng.random() < 0.8))
