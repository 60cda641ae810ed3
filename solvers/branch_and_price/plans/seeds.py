"""The root's first columns and multipliers, from the best plan."""

import numpy as np

from queuesplit.models.arrays import Floats
from queuesplit.models.queues.pollaczek_khinchine import marginal_cost, queue_wait
from queuesplit.solvers.branch_and_price.incumbent import BestQueues
from queuesplit.solvers.branch_and_price.instance import WAIT, MasterProblem
from queuesplit.solvers.branch_and_price.pricing.knapsack.columns import Pool


def _reference(instance: MasterProblem, plans: BestQueues) -> tuple[Floats, Floats]:
    """The shares and capacities of the best plan's queues in use, or else of one pooled queue."""
    used = plans.shares @ instance.loads[1] > 0
    return (
        (plans.shares[used], plans.capacities[used]) if used.any() else (np.ones((1, len(instance.count))), np.ones(1))
    )


def first_columns(instance: MasterProblem, plans: BestQueues) -> Pool:
    shares, capacities = _reference(instance, plans)
    wait = instance.features(shares, capacities)[:, WAIT].copy()
    return Pool(np.full(len(wait), -1), wait, capacities, shares, np.zeros(len(wait)))


def first_multipliers(instance: MasterProblem, plans: BestQueues) -> Floats:
    """Each type pays its marginal cost, and a part of its queue's cost.

    Scaling a queue's jobs and capacity alike leaves its cost as it is, so marginal costs alone pay only for capacity.
    """
    x, size = _reference(instance, plans)
    a, b, c, d = instance.loads
    A, B, C, D = (instance.loads @ x.T)[:, :, None]
    size = size[:, None]
    wait = queue_wait(A, size, size - B)
    marginal = c * wait + d / size + C * wait * (a / A + b / (size - B))
    part = np.sqrt(a * c)
    pi = (x * marginal).sum(axis=0)
    mu = np.zeros(len(instance.rows.limits))
    mu[0] = 1.0
    if instance.extension is not None:
        return np.concatenate([instance.typical * (b / b.sum() + 1 / len(b)) / 2, mu])
    if instance.problem.free:
        mu[1] = np.median(marginal_cost(A, C, D, size, size - B))
        short = (C * wait + D / size + mu[1] * size)[:, 0] - x @ pi
        pi += (x * part * (short / (x @ part))[:, None]).sum(axis=0)
    return np.concatenate([pi, mu])
