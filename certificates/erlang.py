"""An enclosure of Erlang's C."""

import math

import numpy as np

from queuesplit.certificates.intervals import Intervals, down, up, where
from queuesplit.certificates.tree_walk import Flaw
from queuesplit.models.arrays import Floats
from queuesplit.models.limits import MAX_SERVERS

_LEAST_WORK = 1e-290  # Below this the recursion could overflow.


def log_waiting(servers: Floats, work: Floats) -> Intervals:
    """The logarithm of C for whole servers. C is 0 without work, and else 1 unless there are more servers than work."""
    inside = (work > 0) & (work < servers)
    if (servers[inside] > MAX_SERVERS).any():
        raise Flaw(f"a queue may have more than the limit of {MAX_SERVERS:,} servers.")
    # Neighbouring boxes share their corners. Complex numbers are sorted by their real parts first.
    pairs, pair_of = np.unique(servers[inside] + 1j * np.maximum(work[inside], _LEAST_WORK), return_inverse=True)
    found, low, high = _recursion(pairs.real.copy(), pairs.imag.copy())[pair_of], *np.zeros((2, *work.shape))
    low[inside], high[inside] = np.where(work[inside] < _LEAST_WORK, -math.inf, found.low), found.high
    return where(work > 0, Intervals(low, high), Intervals(-math.inf, -1e300))


def _recursion(servers: Floats, work: Floats) -> Intervals:
    """B / C is a polynomial in 1 / B, which Horner's rule gives as T ← c - j + T·j / B, for j from 0 to c - 1.

    All terms are positive, so each round adds only three roundings. The servers are in rising order.
    """
    mantissa, exponent = np.zeros(len(work)), np.zeros(len(work), dtype=np.int32)
    for j, first in enumerate(np.searchsorted(servers, np.arange(servers.max(initial=0)), side="right")):
        total = np.ldexp(servers[first:] - j, -exponent[first:]) + mantissa[first:] * (j / work[first:])
        mantissa[first:], shift = np.frexp(total)
        exponent[first:] += shift
    enclosed = Intervals(down(mantissa, 2 * servers), up(mantissa, 2 * servers))
    return Intervals(work).log() - enclosed.log() - Intervals(down(math.log(2)), up(math.log(2))) * exponent
