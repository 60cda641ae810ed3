"""The master's solution, with each group's mix of columns dealt out to its queues."""

from typing import NamedTuple

import numpy as np

from queuesplit.models.arrays import Floats
from queuesplit.models.decomposition.form import Decomposition, Values
from queuesplit.solvers.branch_and_price.master.region import Group
from queuesplit.solvers.branch_and_price.master.restricted import Pool


class Mixture(NamedTuple):
    """The columns that a group uses. Their weights sum to its number of queues."""

    group: Group
    columns: Floats
    weights: Floats

    @classmethod
    def of(cls, pool: Pool, least: float) -> "Mixture":
        used = np.flatnonzero(pool.weights >= min(least, pool.weights.max(initial=0.0)))
        weights = np.maximum(pool.weights[used], 1e-300)
        return cls(pool.group, pool.mixed[used], len(pool.group.queues) * weights / (weights.sum() or 1.0))

    def dealt(self, variables: int) -> Floats:
        """Queues × variables. Each queue takes the heaviest column that is left, and fills up with the nearest."""
        points, left = self.columns[:, :variables], self.weights.copy()
        if len(self.group.queues) == 1:
            return points[:1] + left[None] @ (points - points[0])
        sizes = np.abs(points).max(axis=0, initial=0.0) + 1e-12
        queues = np.empty((len(self.group.queues), variables))
        for queue in queues:
            seed = points[left.argmax()]
            order = np.argsort((np.abs(points - seed) / sizes).sum(axis=1), kind="stable")
            taken = np.diff(np.minimum(np.cumsum(left[order]), 1.0), prepend=0.0)
            left[order] -= taken
            queue[:] = seed + taken @ (points[order] - seed) / taken.sum()
        return queues


def dealt_out(form: Decomposition, mixtures: list[Mixture], shared: Floats) -> Values:
    """Each queue as the mean of its columns. The rows that are linear in the variables then hold, but few others."""
    queues = tuple(np.empty((kind.count, kind.sums.shape[1])) for kind in form.kinds)
    for mixture in mixtures:
        kind = queues[mixture.group.kind]
        kind[list(mixture.group.queues)] = mixture.dealt(kind.shape[1])
    return Values(queues, shared)
