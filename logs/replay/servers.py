"""Whole servers: how many each queue gets, and about how long it then waits."""

import math
from typing import Any

import numpy as np

from queuesplit.models import checks
from queuesplit.models.arrays import Floats, Integers
from queuesplit.models.errors import InputError

MAX_SERVERS = 1_000_000


def checked_servers(servers: object) -> int | None:
    if servers is not None and checks.whole("The number of servers", servers) > MAX_SERVERS:
        raise InputError(f"{servers} servers are above the limit of {MAX_SERVERS:,}. Give fewer.")
    return None if servers is None else checks.whole("The number of servers", servers)


def erlang_c(servers: Any, offered: float) -> Any:
    """The chance of waiting in M/M/s, where the offered load is the mean number of busy servers."""
    from scipy.special import gammaln, pdtr

    blocked = np.exp(servers * math.log(offered) - offered - gammaln(servers + 1)) / pdtr(servers, offered)
    return blocked / (1 - offered / servers * (1 - blocked))


def server_wait(servers: Any, speed: float, work: float, squares: float) -> Any:
    """Erlang C's mean wait times (1 + SCV) / 2, for a stable queue whose jobs bring `work`, and `squares` of it, per
    unit of time. With Poisson arrivals it is exact for one server and for exponential work."""
    return erlang_c(servers, work / speed) * squares / (2 * work * (servers * speed - work))


def server_value(sojourn: bool, sums: Floats, capacities: Floats, servers: Integers) -> float:
    """The mean of `server_wait` over the jobs, and of their service too under `sojourn`. `sums` is as for `allot`."""
    total = 0.0
    for j in np.flatnonzero(sums[0]):
        (jobs, work, squares), speed = sums[:, j], capacities[j] / servers[j]
        if work >= capacities[j] * (1 - 1e-9):
            return math.inf
        total += jobs * server_wait(servers[j], speed, work, squares) + sojourn * work / speed
    return float(total / sums[0].sum())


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


def allot(sums: Floats, servers: int, speed: float, tilts: Any = 0.0) -> Integers | None:
    """Each queue's servers, for the least mean of `server_wait`; None if not all queues can be stable.

    The rows of `sums` hold each queue's jobs, work and squared work per unit of time. A tilt multiplies a queue's
    part of the spare servers by its exponential.
    """
    jobs, work, squares = sums
    used = np.flatnonzero(work > 0)
    counts = np.where(work > 0, np.floor(work / speed * (1 + 1e-9)) + 1, 0).astype(np.int64)
    if (spare := servers - int(counts.sum())) < 0:
        return None
    # The wait is convex in the number of servers, so the spare ones go where they gain most.
    costs = [jobs[j] * server_wait(counts[j] + np.arange(spare + 1), speed, work[j], squares[j]) for j in used]
    taken = np.argsort(np.diff(costs).T.ravel(), kind="stable")[:spare] % len(used)
    extra = np.bincount(taken, minlength=len(used))
    if np.any(tilts):
        # With a half added, a tilt can also give a server to a queue that had no spare one.
        weights = (extra + 0.5) * np.exp(tilts)[used]
        extra = apportion(weights, spare + len(used)) - 1
    counts[used] += extra
    return counts
