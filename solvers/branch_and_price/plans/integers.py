"""Whole values near fractional ones, that keep to the linear rows."""

import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, milp

from queuesplit.models.decomposition.form import Decomposition, Values

_WHOLE = 1e-6
_SECONDS, _NODES = 0.5, 200


class Rounding:
    """A small integer program over all variables: the rows without terms, and the ranges of the sums."""

    def __init__(self, form: Decomposition) -> None:
        self._form = form
        every = [kind for kind in form.kinds for _ in range(kind.count)]
        self._integer = np.concatenate([*(kind.variables.integer for kind in every), form.shared.integer])
        self._ranges = np.hstack([*(kind.variables.ranges for kind in every), form.shared.ranges])
        if not self._integer.any():
            return
        linear = np.isfinite(form.limits).any(axis=0)
        for kind in form.kinds:
            linear &= abs(kind.entries[:, kind.sums.shape[1] :]).sum(axis=1) == 0
        rows = sparse.hstack([*(kind.entries[:, : kind.sums.shape[1]] for kind in every), form.entries], format="csr")
        sums = sparse.block_diag([*(sparse.csr_array(kind.sums) for kind in every), sparse.csr_array((0, len(form.shared.integer)))])
        limits = np.hstack([form.limits[:, linear], *(kind.tape.ranges[:, : len(kind.sums)] for kind in every)])
        self._rows = LinearConstraint(sparse.vstack([rows[np.flatnonzero(linear)], sums], format="csr"), *limits)

    def rounded(self, near: Values) -> Values:
        """The other variables stay as they are."""
        point = np.concatenate([*(queues.ravel() for queues in near.queues), near.shared])
        whole = np.where(self._integer, point.round(), point)
        if (np.abs(whole - point) > _WHOLE).any():
            resting = (point == self._ranges).any(axis=0)
            low = np.where(self._integer, np.floor(point + _WHOLE), np.where(resting, point, self._ranges[0]))
            high = np.where(self._integer, np.ceil(point - _WHOLE), np.where(resting, point, self._ranges[1]))
            found = milp(
                np.where(self._integer, 1 - 2 * (point % 1), 0.0),
                constraints=self._rows,
                integrality=self._integer,
                bounds=Bounds(low, high),
                options={"time_limit": _SECONDS, "node_limit": _NODES},
            )
            whole = whole if found.x is None else np.where(self._integer, found.x.round(), point)
        *parts, shared = np.split(whole, np.cumsum([queues.size for queues in near.queues], dtype=int))
        return Values(
            tuple(part.reshape(queues.shape) for part, queues in zip(parts, near.queues, strict=True)), shared
        )
