"""The best capacities for a given routing: a convex problem, solved by CVXPY."""

import math
import warnings
from typing import Any

import numpy as np

from queuesplit.models.arrays import Floats
from queuesplit.models.formula import queue_cost


class CapacityProgram:
    """Solves for one routing after another. Each size of program is compiled once, and only its parameters change."""

    def __init__(self) -> None:
        import cvxpy

        self._cvxpy: Any = cvxpy
        self._programs: dict[int, Any] = {}

    def solve(self, sums: Floats, low: Floats, high: Floats) -> Floats | None:
        """The capacities for the sums A, B, C, D (4 × k), between low and high and at most 1 in all.

        The value is good to about 1e-9 and the capacities to about 1e-4. None means that CVXPY found none.
        """
        used = sums[1] > 0
        A, B, C, _ = sums[:, used]
        spare = 1 - B.sum() - low[~used].sum()
        least, most = np.maximum(low[used] - B, 0.0), np.minimum(high[used] - B, spare)
        if spare <= 0 or (most <= 0).any():
            return None
        slack = np.sqrt(A * C / (B + spare / len(B)))
        slack = np.clip(slack * spare / slack.sum(), least, most)
        # The first answer is the centre for the second, in which every number is then near 1.
        for _ in range(2):
            if (better := self._around(slack, sums[:, used], spare, least, most)) is None:
                return None
            slack = better
        capacities = low.copy()
        capacities[used] = B + slack
        return capacities

    def _around(self, slack: Floats, sums: Floats, spare: float, least: Floats, most: Floats) -> Floats | None:
        """The best slacks, found as multiples of the given ones. Without that scaling CVXPY fails from load 0.99."""
        A, B, C, D = sums
        if len(B) not in self._programs:
            self._programs[len(B)] = self._program(len(B))
        program, capacity = self._programs[len(B)], B + slack
        total = queue_cost(A, C, D, capacity, slack).sum()
        values = {
            "waiting": queue_cost(A, C, 0.0, capacity, slack) / total,
            "serving": D / (capacity * total),
            "busy": B / capacity,
            "idle": slack / capacity,
            "share": slack / spare,
            "least": least / slack,
            "most": np.minimum(most / slack, 1e4),
        }
        for key, value in values.items():
            program.param_dict[key].value = value
        try:
            with warnings.catch_warnings(action="ignore"):
                program.solve(solver="CLARABEL")
        except self._cvxpy.SolverError:
            return None
        growth = program.var_dict["slack"].value
        if growth is None or not math.isfinite(program.value) or (growth <= 0).any():
            return None
        return np.clip(slack * growth, least, most)

    def _program(self, k: int) -> Any:
        cp = self._cvxpy
        slack, capacity, root = (cp.Variable(k, name=name) for name in ("slack", "capacity", "root"))
        waiting, serving, busy, idle, share, least, most = (
            cp.Parameter(k, name=name, nonneg=True)
            for name in ("waiting", "serving", "busy", "idle", "share", "least", "most")
        )
        return cp.Problem(
            cp.Minimize(waiting @ cp.power(root, -2) + serving @ cp.inv_pos(capacity)),
            [
                capacity == busy + cp.multiply(idle, slack),
                share @ slack <= 1,
                slack >= least,
                slack <= most,
                # root² ≤ slack × capacity
                cp.SOC(slack + capacity, cp.vstack([2 * root, slack - capacity])),
            ],
        )
