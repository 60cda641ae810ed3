"""The objective, in scaled form.

With the total capacity scaled to 1, a type is four numbers: a (second moment), b (work), c (weight) and
d (weighted service time, for sojourn). A routing sums them into A, B, C and D per queue, and the objective is

    scale × Σ_j  A_j C_j / (α_j s_j) + D_j / α_j        with capacity α and slack s = α − B > 0.

The wait and the cost use arithmetic alone, so that they serve numbers, arrays, Pyomo expressions and compiled kernels.
"""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from queuesplit.models.arrays import Floats
from queuesplit.models.job_types import Types


def least_slack(B: Any, spare: float) -> Any:
    """A queue with work B is stable if its slack is above this. `spare` is the system's, as in `Loads.spare`.

    Without the margin, rounding would decide whether a queue that round numbers fill exactly is stable.
    """
    return B * max(1e-9 * spare, 1e-13)


def queue_wait(A: Any, capacity: Any, slack: Any) -> Any:
    """Pollaczek–Khinchine: a queue's mean wait, in units of `Loads.wait_scale`."""
    return A / (capacity * slack)


def capacity_for_wait(A: Any, B: Any, wait: Any) -> Any:
    """The inverse of `queue_wait`: the capacity at which a queue with work B has this wait."""
    return B / 2 + np.sqrt(B * B / 4 + A / wait)


def wait_slopes(A: Any, capacity: Any, slack: Any) -> tuple[Any, Any, Any]:
    """The derivatives of `queue_wait` in A, in the work B and in the capacity."""
    wait = queue_wait(A, capacity, slack)
    return 1 / (capacity * slack), wait / slack, -wait / slack - wait / capacity


def queue_cost(A: Any, C: Any, D: Any, capacity: Any, slack: Any) -> Any:
    """A used queue's part of the objective, in units of `Loads.scale`."""
    return C * queue_wait(A, capacity, slack) + D / capacity


def marginal_cost(A: Any, C: Any, D: Any, capacity: Any, slack: Any) -> Any:
    """How fast `queue_cost` falls as the queue's capacity grows."""
    return (A * C * (capacity + slack) / slack**2 + D) / capacity**2


@dataclass(frozen=True, eq=False)
class Loads:
    """The rows a, b, c and d for each type (4 × n). a and c sum to 1, and b to the system's load."""

    rows: Floats
    scale: float
    """The objective in the user's units, per unit of `queue_cost`."""
    wait_scale: float
    """A wait in the user's units, per unit of `queue_wait`."""

    @classmethod
    def of(cls, types: Types, total_capacity: float, sojourn: bool) -> Self:
        rows = np.empty((4, len(types)))
        rows[0] = types.rate * types.second_moment / (2 * total_capacity**2)
        rows[1] = types.rate * types.mean / total_capacity
        rows[2] = types.rate * types.cost / types.rate.sum()
        wait_scale, weight = float(rows[0].sum()), float(rows[2].sum())
        rows[0] /= wait_scale
        rows[2] /= weight
        rows[3] = rows[2] * types.mean / (total_capacity * wait_scale) if sojourn else 0.0
        return cls(rows, wait_scale * weight, wait_scale)

    @property
    def spare(self) -> float:
        """The share of the capacity that the work leaves over."""
        return 1.0 - float(self.rows[1].sum())


def priority_value(loads: Loads) -> float:
    """Cobham's formula: the objective of one pooled queue with priorities, in the user's units.

    No job is interrupted, and the type with most weight per work goes first, which is the best order (the cμ rule).
    """
    _, b, c, d = loads.rows[:, loads.rows[1] > 0]
    order = np.argsort(-c / b, kind="stable")
    left = 1 - np.r_[0, np.cumsum(b[order])]
    return float(loads.scale * ((c[order] / (left[:-1] * left[1:])).sum() + d.sum()))
