"""From a point of the master to a plan: round what must be discrete, and polish the rest."""

import numpy as np

from queuesplit.models.arrays import Floats, Mask
from queuesplit.solvers.branch_and_price.built_in.incumbent import BestQueues
from queuesplit.solvers.branch_and_price.built_in.instance import ScaledInstance
from queuesplit.solvers.branch_and_price.built_in.polish import SLACK_KEPT, Subproblem
from queuesplit.solvers.runtime.budget import Budget
from queuesplit.solvers.sizing import whole_steps

_TINY_SHARE = 1e-7
_LEAST_SHARE = 1e-4
"""An interior solution of the master gives every route a little."""
_MOST_ROUTES = 120
"""Of types that stay split. SLSQP's time grows with the cube of this."""


def improve(
    instance: ScaledInstance, best: BestQueues, unit: float, shares: Floats, capacities: Floats, budget: Budget
) -> None:
    """Polish a point of the master, after rounding what must be discrete. `unit` is the objective's size."""

    def polish(shares: Floats, routes: Mask, capacities: Floats, sized: Mask) -> tuple[Floats, Floats]:
        """Again, for as long as a queue empties or runs into the slack that one solve must keep."""
        for _ in range(3):
            work = shares @ instance.loads[1]
            if ((work > 0) & (capacities <= work)).any():
                break
            subproblem, slack = Subproblem(instance, shares, routes, capacities, sized), capacities - work
            if not len(subproblem.start):
                break
            shares, capacities = subproblem.solve(unit, budget)
            best.offer(shares, capacities)
            shares = _routed(np.where(shares > _TINY_SHARE, shares, 0.0))
            emptied = (work > 0) & ~shares.any(axis=1)
            if not (emptied | (capacities - shares @ instance.loads[1] < 1.3 * SLACK_KEPT * slack)).any():
                return shares, capacities
            routes = routes & ~emptied[:, None]
        best.offer(shares, capacities)
        return shares, capacities

    routes, slack = _routes(instance, shares), capacities - shares @ instance.loads[1]
    shares, (low, high) = _routed(shares * routes), instance.capacity
    work = shares @ instance.loads[1]
    sized = (low < high) & (work > 0)
    if instance.step and np.abs(capacities / instance.step - np.round(capacities / instance.step)).max() < 1e-4:
        capacities, sized[:] = np.round(capacities / instance.step) * instance.step, False
    else:
        capacities = np.where(work > 0, np.clip(work + slack, low, high), low)
    shares, capacities = polish(shares, routes, capacities, sized)
    if instance.step and sized.any() and (stepped := in_steps(instance, shares, capacities, low)) is not None:
        polish(shares, routes, stepped, np.zeros_like(sized))


def _routed(shares: Floats) -> Floats:
    return shares / np.maximum(shares.sum(axis=0), 1e-300)


def _routes(instance: ScaledInstance, shares: Floats) -> Mask:
    """The routes in use, taken in order of share for as long as the constraints on routes allow."""
    main = shares == shares.max(axis=0)
    least = instance.capacity[0][:, None]
    loads_a_tiny_queue = (least > 0) & (shares * instance.loads[1] > 10 * _LEAST_SHARE * least)
    wanted = ((shares > _LEAST_SHARE) | loads_a_tiny_queue) & instance.allowed
    if (wanted & ~main).sum() > _MOST_ROUTES // 2:
        worth = shares * (wanted & ~main) * (instance.loads[1] + np.isfinite(instance.type_wait))
        wanted &= main | (worth > np.partition(worth.ravel(), -_MOST_ROUTES // 2)[-_MOST_ROUTES // 2])
    if not instance.discrete:
        return wanted
    routes, room = np.zeros_like(wanted), instance.room.copy()
    for j, i in np.argwhere(wanted)[np.argsort(-(shares + main)[wanted], kind="stable")].tolist():
        clash = any(i in members and routes[j, members].any() for members in instance.apart)
        if not (clash or instance.count[i] > room[j] or (instance.whole and routes[:, i].any())):
            routes[j, i], room[j] = True, room[j] - instance.count[i]
    return routes


def in_steps(instance: ScaledInstance, shares: Floats, capacities: Floats, least: Floats) -> Floats | None:
    sums, high = instance.loads @ shares.T, instance.capacity[1]
    return whole_steps(sums, capacities, least, high, instance.utilization, instance.total, instance.step)
