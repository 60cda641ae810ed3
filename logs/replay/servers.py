"""A plan's capacities as whole servers."""

import numpy as np

from queuesplit.models.arrays import Floats, Integers
from queuesplit.models.errors import InputError


def apportion(shares: Floats, servers: int) -> Integers:
    """Whole numbers in these proportions, by largest remainders, and at least 1 for each share above 0."""
    used = shares > 0
    if used.sum() > servers:
        raise InputError(
            f"The plan has {used.sum()} queues, and each needs a whole server, but there are only {servers}. "
            "Give more servers, or fewer queues."
        )
    quota = shares * (servers / shares.sum())
    counts = np.maximum(np.floor(quota), used).astype(np.int64)
    while counts.sum() < servers:
        counts[np.argmax(np.where(used, quota - counts, -np.inf))] += 1
    while counts.sum() > servers:
        counts[np.argmin(np.where(counts > 1, quota - counts, np.inf))] -= 1
    return counts
