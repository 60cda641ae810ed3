"""The root's first multipliers, from the best plan."""

import numpy as np

from queuesplit.models.arrays import Floats
from queuesplit.models.queues.pollaczek_khinchine import marginal_cost, queue_wait, wait_slopes
from queuesplit.solvers.branch_and_price.built_in.form import BuiltInForm
from queuesplit.solvers.branch_and_price.built_in.incumbent import BestQueues


def first_multipliers(form: BuiltInForm, best: BestQueues) -> Floats:
    """Each type pays its marginal cost, and a part of its queue's cost. Without a plan, all are in one queue.

    Scaling a queue's jobs and capacity alike leaves its cost as it is, so marginal costs alone pay only for capacity.
    """
    instance = form.instance
    a, b, c, d = instance.loads
    used = best.shares @ b > 0
    x, size = (
        (best.shares[used], best.capacities[used, None]) if used.any() else (np.ones((1, len(b))), np.ones((1, 1)))
    )
    A, B, C, D = (instance.loads @ x.T)[:, :, None]
    wait, (by_moment, by_work, _) = queue_wait(A, size, size - B), wait_slopes(A, size, size - B)
    paid = (x * (c * wait + d / size + C * (a * by_moment + b * by_work))).sum(axis=0)
    multipliers = np.zeros(form.decomposition.limits.shape[1])
    if instance.problem.free:
        price = multipliers[form.types.stop] = np.median(marginal_cost(A, C, D, size, size - B))
        short, part = (C * wait + D / size + price * size)[:, 0] - x @ paid, np.sqrt(a * c) + 1e-300
        paid += (x * part * (short / (x @ part))[:, None]).sum(axis=0)
    multipliers[0], multipliers[form.types] = form.typical, -paid
    return multipliers / form.typical
