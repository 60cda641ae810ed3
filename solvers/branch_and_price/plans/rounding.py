"""From a point of the master to a plan: round what must be discrete, and polish the rest."""

import math

import numpy as np

from queuesplit.models.arrays import Floats, Mask
from queuesplit.solvers.branch_and_price.incumbent import BestQueues
from queuesplit.solvers.branch_and_price.instance import MasterProblem
from queuesplit.solvers.branch_and_price.plans.polish import MOST_VARIABLES, Subproblem
from queuesplit.solvers.sizing import whole_steps

_TINY_SHARE = 1e-7


def improve(
    instance: MasterProblem, best: BestQueues, unit: float, shares: Floats, capacities: Floats, own: Floats
) -> None:
    """Polish a point of the master, after rounding what must be discrete. `unit` is the objective's size."""
    routes = _routes(instance, shares) | (instance.shares[0] > 0)
    shares = np.where(routes, np.maximum(shares, _TINY_SHARE), 0.0)
    shares /= np.maximum(shares.sum(axis=0), 1e-300)
    sized = instance.capacity[0] < instance.capacity[1]
    if instance.step and np.abs(capacities / instance.step - np.round(capacities / instance.step)).max() < 1e-6:
        sized[:] = False
    shares, capacities = _polished(instance, best, unit, shares, routes, capacities, sized, own)
    if instance.step and sized.any() and (stepped := in_steps(instance, shares, capacities)) is not None:
        _polished(instance, best, unit, shares, routes, stepped, np.zeros_like(sized), own)


def _polished(
    instance: MasterProblem,
    best: BestQueues,
    unit: float,
    shares: Floats,
    routes: Mask,
    capacities: Floats,
    sized: Mask,
    own: Floats,
) -> tuple[Floats, Floats]:
    for _ in range(3):
        work = shares @ instance.loads[1]
        if ((work > 0) & (capacities <= work)).any():
            break
        subproblem = Subproblem(instance, shares, routes, capacities, sized, own[: len(best.own)])
        if not 0 < len(subproblem.start) <= MOST_VARIABLES:
            break
        slack = capacities - work
        shares, capacities = subproblem.solve(unit)
        best.offer(shares, capacities)
        shares = np.where(shares > _TINY_SHARE, shares, 0.0)
        shares /= np.maximum(shares.sum(axis=0), 1e-300)
        emptied = (work > 0) & ~shares.any(axis=1)
        if not (emptied | (capacities - shares @ instance.loads[1] < 0.04 * slack)).any():
            return shares, capacities
        routes = routes & ~emptied[:, None]
    best.offer(shares, capacities)
    return shares, capacities


def _routes(instance: MasterProblem, shares: Floats) -> Mask:
    """The routes in use, taken in order of share for as long as the constraints on routes allow."""
    wanted = (shares > _TINY_SHARE) & (instance.shares[1] > 0)
    if not instance.discrete:
        return wanted
    routes, room = np.zeros_like(wanted), instance.room.copy()
    preference = shares + (shares == shares.max(axis=0))
    for j, i in np.argwhere(wanted)[np.argsort(-preference[wanted], kind="stable")].tolist():
        clash = any(i in members and routes[j, members].any() for members in instance.apart)
        if not (clash or instance.count[i] > room[j] or (instance.whole and routes[:, i].any())):
            routes[j, i], room[j] = True, room[j] - instance.count[i]
    return routes


def in_steps(instance: MasterProblem, shares: Floats, capacities: Floats, least: Floats | None = None) -> Floats | None:
    low, high = instance.capacity
    sums = instance.loads @ shares.T
    total = instance.total if instance.total < math.inf else np.ceil(capacities / instance.step).sum() * instance.step
    return whole_steps(
        sums, capacities, low if least is None else least, high, instance.utilization, total, instance.step
    )
