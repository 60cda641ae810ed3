"""A queue of whole servers, of which a job takes one: Erlang C's mean wait times (1 + SCV) / 2.

This is Lee and Longton's approximation, which is exact for M/M/c and M/G/1. Erlang's C, the probability of waiting,
is for c servers and work a, in servers kept busy,

    1 / C = a ∫ t (1 + t)^(c − 1) exp(−a t) dt   over t > 0.

The integral also serves fractional c, and shows that −log(a C) is convex in c and a together.
"""

import math
from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from queuesplit.models.arrays import Floats, Integers
from queuesplit.models.errors import InputError, NotApplicable
from queuesplit.models.reporting.text import quoted

_NODES = np.arange(-48, 10, 0.25)  # of the trapezoid rule in log t, in widths of the integrand from its peak


def queue_wait(waiting: Any, moments: Any, work: Any, slack: Any, tiny: float = 0.0) -> Any:
    """The mean wait. `waiting` is Erlang's C, `moments` half of Σ rate × second moment, `slack` the spare capacity."""
    return waiting * moments / (work * slack + tiny)


def queue_cost(A: float, B: float, C: float, D: float, servers: float, speed: float) -> float:
    """A stable, used queue's part of the objective. The sums and the speed are scaled as in `Loads`."""
    return float(C * queue_wait(_waiting(servers, B / speed), A, B, servers * speed - B) + D / speed)


def erlang_c(servers: Any, work: Any) -> Any:
    """The probability that a job waits in an M/M/c queue, of numbers, arrays or Pyomo expressions.

    `work` is the mean number of busy servers: the arrival rate times the mean service time on one server.
    The result is 0 without work, and else 1 unless there are more servers than work.
    """
    if symbols := [part for part in (servers, work) if hasattr(part, "is_potentially_variable")]:
        return _node(servers, work, any(part.is_potentially_variable() for part in symbols))
    counts, amounts = _numbers("servers", servers), _numbers("work", work)
    try:
        pairs = np.broadcast(counts, amounts)
    except ValueError:
        raise InputError(f"erlang_c: the shapes {counts.shape} and {amounts.shape} differ. Give one shape.") from None
    result = np.array([_waiting(float(c), float(a)) for c, a in pairs]).reshape(pairs.shape)
    return result if pairs.shape else float(result)


def log_erlang_c(servers: float, work: float) -> float:
    """The logarithm of C for whole servers ≥ 1 and work > 0. Where work > servers, it is the integral's, above 0.

    Plain loops over floats, so that compiled kernels can call it. They take some 10 √servers steps at most.
    """
    if work < 1 or work < servers - 3 * math.sqrt(servers):
        # 1 / C = 1 + (1 − utilisation) P(X < servers) / P(X = servers), for X Poisson with the work as its mean.
        log_mass = servers * math.log(work) - work - math.lgamma(servers + 1)
        tail, term, k = 1.0, 1.0, 1.0
        while term > 1e-17 * tail:
            term *= work / (servers + k)
            tail += term
            k += 1
        mass = math.exp(log_mass)
        return log_mass - math.log(mass + (1 - work / servers) * (1 - mass * tail))
    # The integral, with its binomial expanded.
    total, term, k = 1.0, 1.0, 1.0
    while k < servers and k * term > 1e-18 * total:
        term *= (servers - k) / work
        k += 1
        total += k * term
    return math.log(work / total)


class ErlangDerivatives(NamedTuple):
    value: float
    by_servers: float = 0.0
    by_work: float = 0.0
    by_servers_twice: float = 0.0
    by_both: float = 0.0
    by_work_twice: float = 0.0


@lru_cache(maxsize=256)
def smooth_erlang_c(servers: float, work: float) -> ErlangDerivatives:
    """C for any number of servers. The derivatives of the integral's logarithm are moments of its integrand."""
    if not 0 < work < servers:
        return ErlangDerivatives(0.0 if work <= 0 else 1.0 if work >= servers else math.nan)
    c, a = servers, max(work, 1e-100)
    peak = (c + 1 - a + math.sqrt((c + 1 - a) ** 2 + 8 * a)) / (2 * a)
    t = peak * np.exp(_NODES * (width := (2 + (c - 1) * (peak / (1 + peak)) ** 2) ** -0.5))
    logs = 2 * np.log(t) + (c - 1) * np.log1p(t) - a * t
    density = np.exp(logs - logs.max())
    value = math.exp(-math.log(a * density.sum() * width * (_NODES[1] - _NODES[0])) - logs.max())
    density /= density.sum()
    scores = np.array([np.log1p(t), -t])
    means = scores @ density
    centred = scores - means[:, None]
    first = -means - [0, 1 / a]
    second = np.outer(first, first) - (centred * density) @ centred.T + [[0, 0], [0, 1 / a**2]]
    return ErlangDerivatives(value, *(value * first).tolist(), *(value * second.ravel()[[0, 1, 3]]).tolist())


def is_erlang_c(node: Any) -> bool:
    """Whether a part of a Pyomo expression is `erlang_c(*node.args)`."""
    return isinstance(getattr(node, "_fcn", None), _PyomoErlangC)


def best_counts(cost: Callable[[int, int], float], low: Integers, high: Integers, total: int) -> Integers:
    """Each queue's servers between low and high, for the least Σ cost(queue, servers). The lows must fit the total.

    A queue's cost must fall, ever more slowly, as the wait does. So counts that no move of one server improves are
    the best. The moves start large and are halved, which suits thousands of servers.
    """
    cost, counts, queues = lru_cache(maxsize=None)(cost), low.tolist(), range(len(low))
    for j in queues:
        counts[j] += min(total - sum(counts), int(high[j]) - counts[j])
    for step in (2**power for power in reversed(range(int(total).bit_length()))):
        while True:
            gains = {j: cost(j, counts[j]) - cost(j, counts[j] + step) for j in queues if counts[j] + step <= high[j]}
            losses = {j: cost(j, counts[j] - step) - cost(j, counts[j]) for j in queues if counts[j] - step >= low[j]}
            moves = ((gains[to] - losses[source], to, source) for to in gains for source in losses if to != source)
            gain, to, source = max(moves, default=(0.0, 0, 0))
            if not gain > 0:
                break
            counts[to] += step
            counts[source] -= step
    return np.array(counts, dtype=np.int64)


def _waiting(servers: float, work: float) -> float:
    if 0 < work < servers <= 1e6 and float(servers).is_integer():
        return min(1.0, math.exp(log_erlang_c(servers, work)))
    return smooth_erlang_c(servers, work).value


def _numbers(key: str, given: Any) -> Floats:
    try:
        values = np.asarray(given)
        if values.dtype.kind in "iuf" and ((values >= 0) & (values <= 1e12)).all():
            return values.astype(float)
    except ValueError:
        pass
    raise InputError(f"erlang_c: {key} is {quoted(given)}. Give numbers from 0 to 1e12, or one Pyomo expression.")


def _node(servers: Any, work: Any, variable: bool) -> Any:
    from pyomo.core.expr import ExternalFunctionExpression, NPV_ExternalFunctionExpression

    def operand(key: str, part: Any) -> Any:
        if not hasattr(part, "is_potentially_variable"):
            part = _numbers(key, part)
            if not part.ndim:
                return float(part)
        elif not part.is_indexed():
            return part
        raise InputError(f"erlang_c: {key} has several entries. In a Pyomo expression give one, as in model.{key}[j].")

    kind = ExternalFunctionExpression if variable else NPV_ExternalFunctionExpression
    return kind([operand("servers", servers), operand("work", work)], _PyomoErlangC())


class _PyomoErlangC:
    """What Pyomo asks of an external function. It is no component of a model, so it is cloned and pickled freely."""

    def getname(self, *args: Any, **kwargs: Any) -> str:
        return "erlang_c"

    def evaluate(self, args: Sequence[float]) -> float:
        return _waiting(*args)

    def evaluate_fgh(self, args: Sequence[float], fixed: Any = None, fgh: int = 2) -> tuple[float, Any, Any]:
        value, *derivatives = smooth_erlang_c(*args)
        return value, derivatives[:2], derivatives[2:]

    def get_units(self) -> None:
        return None

    def get_arg_units(self) -> None:
        return None

    @property
    def _function(self) -> str:
        """Pyomo's writer of .nl files reads this."""
        raise NotApplicable(
            "An .nl file cannot hold erlang_c, which whole servers use, so no outside solver can read this model. "
            'For Ipopt, use the method "multistart".'
        )
