"""Whole values near fractional ones, that keep to the linear rows."""

from typing import Any

import numpy as np
from scipy import sparse

from queuesplit.models.arrays import Floats
from queuesplit.models.decomposition.form import Decomposition, Kind, Values
from queuesplit.models.decomposition.tape import LINEAR
from queuesplit.models.formulation.linear_programs import minimised

_WHOLE = 1e-6
_SECONDS, _NODES = 0.5, 200
_MOST_KEPT, _REWARD = 0.9, 30.0


class Rounding:
    """A small integer program for the nearest point that meets the rows without terms, and the ranges of linear steps.

    A wait has its pole where a difference such as the spare capacity ends, so each queue is paid to keep its distance.
    """

    def __init__(self, form: Decomposition) -> None:
        every = [kind for kind in form.kinds for _ in range(kind.count)]
        self._integer = np.concatenate([*(kind.variables.integer for kind in every), form.shared.integer])
        self._ranges = np.hstack([*(kind.variables.ranges for kind in every), form.shared.ranges])
        if not self._integer.any():
            return
        linear = np.isfinite(form.limits).any(axis=0)
        for kind in form.kinds:
            linear &= abs(kind.entries[:, kind.sums.shape[1] :]).sum(axis=1) == 0
        rows = sparse.hstack([*(kind.entries[:, : kind.sums.shape[1]] for kind in every), form.entries], format="csr")
        self._rows, self._limits = rows[np.flatnonzero(linear)], form.limits[:, linear]
        steps = [_linear_steps(kind) for kind in every]
        no_steps = sparse.csr_array((0, len(form.shared.integer)))
        self._steps = sparse.block_diag([*(sparse.csr_array(forms) for forms, _ in steps), no_steps], format="csr")
        self._step_limits = np.hstack([np.empty((2, 0)), *(limits for _, limits in steps)])
        differences = [(forms > 0).any(axis=1) & (forms < 0).any(axis=1) for forms, _ in steps]
        self._of_queue = sparse.block_diag([sparse.csr_array(1.0 * some[:, None]) for some in differences] or [[[]]])

    def rounded(self, near: Values) -> Values:
        point = np.concatenate([*(queues.ravel() for queues in near.queues), near.shared])
        whole = np.where(self._integer, point.round(), point)
        if (np.abs(whole - point) > _WHOLE).any() and (found := self._nearest(point)) is not None:
            whole = np.clip(np.where(self._integer, found.round(), found), *self._ranges)
        *parts, shared = np.split(whole, np.cumsum([queues.size for queues in near.queues], dtype=int))
        return Values(
            tuple(part.reshape(queues.shape) for part, queues in zip(parts, near.queues, strict=True)), shared
        )

    def _nearest(self, point: Floats) -> Floats | None:
        """The program's variables are the new point, its distance from the old, and the share that each queue keeps."""
        size, queues, identity = len(point), self._of_queue.shape[1], sparse.eye_array(len(point))
        (low, high), values, free = self._step_limits, self._steps @ point, np.full(len(self._step_limits[0]), np.inf)
        above, below = (sparse.diags_array(room.clip(0, 1)) @ self._of_queue for room in (values - low, high - values))
        blocks: list[tuple[list[Any], Floats, Floats]] = [
            ([self._rows, None, None], self._limits[0], self._limits[1]),
            ([self._steps, None, -above], low, free),
            ([self._steps, None, below], -free, high),
            ([identity, identity, None], point, np.full(size, np.inf)),
            ([-identity, identity, None], -point, np.full(size, np.inf)),
        ]
        rows, lows, highs = zip(*blocks, strict=True)
        found = minimised(
            np.repeat([0.0, 1.0, -_REWARD], [size, size, queues]),
            sparse.block_array(rows, format="csc"),
            np.array([np.hstack(lows), np.hstack(highs)]),
            np.hstack([self._ranges, np.repeat([[0, 0], [np.inf, _MOST_KEPT]], [size, queues], 1)]),
            np.append(self._integer, np.zeros(size + queues, dtype=bool)),
            time_limit=_SECONDS,
            mip_max_nodes=_NODES,
            mip_rel_gap=0.01,
        )
        return None if found is None else found[:size]


def _linear_steps(kind: Kind) -> tuple[Floats, Floats]:
    """The steps that are linear in the variables, as steps × variables, and their limits less their constants."""
    forms = {step: np.append(form, 0.0) for step, form in enumerate(kind.sums)}
    one = np.append(np.zeros(kind.sums.shape[1]), 1.0)
    for step, ((operation, a, b), (p, q, r)) in enumerate(zip(kind.tape.steps, kind.tape.numbers, strict=True)):
        if operation == LINEAR and a in forms and b in forms:
            forms[step] = p * forms[a] + q * forms[b] + r * one
    matrix = np.array([*forms.values()]).reshape(len(forms), len(one))
    return matrix[:, :-1], kind.tape.ranges[:, [*forms]] - matrix[:, -1]
