"""An instance as a `Decomposition`, built without a Pyomo model.

A queue's variables are its shares and its capacity, which counts steps if it comes in steps. Its sums are A, α and the
slack, and its terms the wait and, for sojourn, 1 / α. The rows are the objective, one for each type that routes it, the
total capacity if that is to be shared out, and the types' wait limits.
"""

import math

import numpy as np
from scipy import sparse

from queuesplit.models.arrays import Floats
from queuesplit.models.decomposition.form import Decomposition, Kind, Values, Variables
from queuesplit.models.decomposition.tape import LINEAR, POWER, SUM, TIMES, Tape
from queuesplit.solvers.branch_and_price.built_in.instance import ScaledInstance
from queuesplit.solvers.branch_and_price.pricing.knapsack.pricer import KnapsackPricer, KnapsackQueue, Power

_GUARD = 1e-80
"""As in the Pyomo model, this makes an empty queue's wait 0."""
_STEPS = [
    *((SUM, position, position, 0, 0, 0) for position in range(3)),
    (TIMES, 1, 2, 0, 0, 0),
    (LINEAR, 3, 3, 1, 0, _GUARD),
    (POWER, 4, 4, -1, 0, 0),
    (TIMES, 0, 5, 0, 0, 0),
    (LINEAR, 1, 1, 1, 0, _GUARD),
    (POWER, 7, 7, -1, 0, 0),
]
_WAIT_STEP, _INVERSE_STEP = 6, 8


class BuiltInForm:
    """`typical` is the objective's size. Limits on utilisation and on routes are left to the pricers and the tree."""

    def __init__(self, instance: ScaledInstance, typical: float) -> None:
        self.instance, self.typical, problem = instance, typical, instance.problem
        n, (a, b, _, _) = len(instance.count), instance.loads
        self.stepped = bool(instance.step and problem.free)
        self.unit = instance.step if self.stepped else 1.0
        """The capacity per unit of its variable."""
        self.capacity, self.wait = n, n + 4
        """Their coordinates in a column."""
        self.types, self.limits = slice(1, n + 1), slice(n + 1 + problem.free, None)
        """Their rows."""
        sums = np.array([np.append(a, 0.0), np.append(0 * a, self.unit), np.append(-b, self.unit)])
        terms, entries = np.array([_WAIT_STEP, _INVERSE_STEP][: 1 + problem.sojourn]), self._entries()
        inverse, kinds, self.pricers = Power(1, 1.0, -1.0) if problem.sojourn else None, [], []
        for queues in instance.kinds:
            j = queues[0]
            kinds.append(Kind(len(queues), self._variables(j), sums, self._tape(j), terms, entries, ""))
            traits = float(instance.utilization[j]), inverse, None, instance.count, float(instance.room[j])
            self.pricers.append(KnapsackPricer(kinds[-1], KnapsackQueue(a, b, 0, self.unit, *traits)))
        limits = np.tile([[-math.inf], [1.0]], entries.shape[0])
        limits[1, 0], limits[0, self.types] = math.inf, 1.0
        limits[1, n + 1 : self.limits.start] = instance.total
        shared, by_shared = Variables(np.zeros((2, 0)), np.zeros(0, dtype=bool), ()), (entries.shape[0], 0)
        scale = typical * problem.loads.scale
        self.decomposition = Decomposition(tuple(kinds), shared, sparse.csr_array(by_shared), limits, (), scale)

    def values(self, shares: Floats, capacities: Floats) -> Values:
        variables = np.column_stack([shares, capacities / self.unit])
        return Values(tuple(variables[queues] for queues in self.instance.kinds), np.zeros(0))

    def queues(self, values: Values) -> tuple[Floats, Floats]:
        """The shares and capacities."""
        variables = np.empty((self.instance.problem.queues, self.capacity + 1))
        for queues, given in zip(self.instance.kinds, values.queues, strict=True):
            variables[queues] = given
        return variables[:, :-1], variables[:, -1] * self.unit

    def _variables(self, j: int) -> Variables:
        instance, ranges = self.instance, np.zeros((2, self.capacity + 1))
        ranges[1, :-1], ranges[:, -1] = instance.allowed[j], instance.capacity[:, j] / self.unit
        return Variables(ranges, np.append(np.full(self.capacity, instance.whole), self.stepped), ())

    def _tape(self, j: int) -> Tape:
        steps, ranges = np.array(_STEPS), np.tile([[0.0], [math.inf]], len(_STEPS))
        ranges[1, _WAIT_STEP] = self.instance.wait[j]
        return Tape(steps[:, :3].astype(np.int64), steps[:, 3:], ranges)

    def _entries(self) -> sparse.csr_array:
        instance, n, problem = self.instance, self.capacity, self.instance.problem
        shares, (_, _, c, d) = np.arange(n), instance.loads / self.typical
        by_wait, by_inverse = n + 1 + shares, 2 * n + 3 + shares
        parts = [(by_wait, c), *[(by_inverse, d)] * problem.sojourn, (shares, np.ones(n))]
        parts += [(np.array([n]), np.array([self.unit]))] * problem.free
        parts.append((by_wait[instance.limited], 1 / instance.type_wait[instance.limited]))
        features, values = map(np.concatenate, zip(*parts, strict=True))
        starts = np.append(0, np.arange(n * (1 + problem.sojourn), len(values) + 1))  # Only row 0 has many entries.
        width = n + 1 + (1 + problem.sojourn) * (n + 2)
        return sparse.csr_array((values, features, starts), shape=(len(starts) - 1, width))
