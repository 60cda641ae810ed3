"""A node's relaxation solved to the end, by a primal-dual interior-point method on the fractional types.

The smoothed dual crawls where a few types decide everything, as in heavy traffic, and its shares are only roughly
right. This method keeps each share x and each reduced cost z = cost − least cost as variables of their own, with
xz = μ. docs/background/search.md derives its equations.
"""

import math
from typing import Any

from queuesplit.models.arrays import Floats
from queuesplit.solvers.runtime.compiling import Record, inner, kernel
from queuesplit.solvers.search.bounding.assignment import assign, begin_sums, paid_features, type_cost
from queuesplit.solvers.search.bounding.branching_scores import scores
from queuesplit.solvers.search.bounding.dual import differentiate, gather, keep, relax, set_unit_costs
from queuesplit.solvers.search.bounding.newton import direction, reach
from queuesplit.solvers.search.layout import ALLOWED, FEATURES, MAIN, Arrays, Assignment, Bound, Dual, Jobs

_MOST_STEPS = 200
_LAST_STEPS = 5  # full steps at the least μ, after which only rounding is left
_TO_BOUNDARY = 0.99  # of the way to 0, at most, for a share or a reduced cost
_BARRIER = 0.01  # the weight of the multipliers' barrier, as a part of μ
_FIRST_SPREAD = 0.01  # of the objective, added to the first reduced costs
_MU_FALLS_BY = 20
_CENTRED = 4  # μ falls once a step can gain less than this many times μ for each inequality
_IDLE = 0.7  # a route is idle if a step towards μ = 0 would take this part of its share
# A proximal term caps the stiffness of a tie, beside which the queues' own curvature would be lost in rounding.
_PROXIMAL = 1e-12


class RouteState(Record):
    """A fractional type in one queue. Its share x is in the assignment, and is 0 if the route is closed."""

    reduced_cost: float
    cost: float
    """Relative to that of the type's stiffest route."""
    stiffness: float
    """x / z"""
    push: float
    """μ / z"""
    share_step: float
    reduced_cost_step: float


RouteStates = Any
"""An array of them, fractional types × queues."""


@kernel
def solve_interior(
    node: Floats,
    job_arrays: Arrays,
    dual_arrays: Arrays,
    assignment_arrays: Arrays,
    routes: RouteStates,
    total: float,
    cutoff: float,
    scale: float,
    band: float,
    accuracy: float,
) -> Bound:
    """Route the types that are within `band` of a tie at the node's multipliers, and hold the others where they are.

    Returns a `Bound`, whose first figure is proved only if no type that was held would move.
    """
    jobs, dual, assignment = Jobs(*job_arrays), Dual(*dual_arrays), Assignment(*assignment_arrays)
    relax(node, dual.queues)
    size = gather(node, jobs.limits, total, scale, dual)
    set_unit_costs(dual, size)
    count = assign(jobs, dual.unit_costs, band, assignment)
    mu, open_routes = start(jobs, dual, assignment, routes, count, scale)
    centred = _CENTRED * (open_routes + size)
    least_mu = accuracy / centred
    # The multipliers are final once the method has converged. It then converges again without the idle routes.
    converged, cleaned, lower, final = False, False, 0.0, 0
    for steps in range(_MOST_STEPS + 1):
        constant, _ = set_unit_costs(dual, size)
        least, routed = assemble(jobs, dual, assignment, routes, count, size, 0.0 if converged else mu, scale)
        if not cleaned:
            lower = constant + least
            keep(node, dual, size)
        if (converged and cleaned) or lower > cutoff + 1e-14 * abs(constant) or steps == _MOST_STEPS:
            break
        differentiate(dual, assignment.routed, size, 0.0 if converged else _BARRIER * mu)
        gain = direction(dual, size, 1.0)
        longest, rise = reach(dual, size)
        length = min(1.0, longest, share_steps(jobs, dual, assignment, routes, count, size))
        if converged:
            _close_idle_routes(assignment.shares, routes, count)
            converged, cleaned, final = False, True, 0
            continue
        _advance(dual, assignment.shares, routes, count, size, length)
        if length > 0.5 and gain < centred * mu and rise < 0.5:
            # Damping makes a step look small too early, so the last must be tiny, or else the last of several.
            final += mu <= least_mu and length == 1
            converged, mu = final > 0 and (gain < 1e-3 * mu or final > _LAST_STEPS), max(mu / _MU_FALLS_BY, least_mu)
    error, shortfall, branch = scores(node, dual.queues, assignment.routed)
    return lower, constant + routed + shortfall, error, branch, count


@inner
def start(
    jobs: Jobs, dual: Dual, assignment: Assignment, routes: RouteStates, count: int, scale: float
) -> tuple[float, int]:
    """Equal shares, and reduced costs far from 0. Returns μ and the number of open routes."""
    k, spread, open_routes = len(dual.queues), _FIRST_SPREAD * scale, 0
    for s in range(count):
        i, least, ways = assignment.fractional[s], math.inf, 0
        for j in range(k):
            is_open = (jobs.masks[i, ALLOWED] >> j) & 1 == 1 and dual.slots[MAIN, j] >= 0
            cost = routes[s, j].cost = type_cost(jobs, dual.unit_costs, i, j) if is_open else math.inf
            least, ways = min(least, cost), ways + is_open
        for j in range(k):
            route = routes[s, j]
            assignment.shares[s, j] = 1 / ways if route.cost < math.inf else 0.0
            route.reduced_cost = route.cost - least if route.cost < math.inf else 0.0
            spread += route.reduced_cost
        open_routes += ways
    spread /= max(open_routes, 1)
    for s in range(count):
        for j in range(k):
            routes[s, j].reduced_cost += spread
    return spread / k, open_routes


@inner
def assemble(
    jobs: Jobs, dual: Dual, assignment: Assignment, routes: RouteStates, count: int, size: int, mu: float, scale: float
) -> tuple[float, float]:
    """Sum the loads, and start Newton's equations without the shares. Returns the least and the routed cost."""
    scratch = assignment.scratch  # row j: the gradient of the type's cost in queue j
    least = routed = begin_sums(dual, assignment, size)
    for s in range(count):
        i, cheapest, mass, main = assignment.fractional[s], math.inf, 0.0, 0
        for j in range(len(dual.queues)):
            route, x, cost = routes[s, j], assignment.shares[s, j], type_cost(jobs, dual.unit_costs, i, j)
            route.cost = route.stiffness = route.push = 0.0
            if x > 0:
                z = route.reduced_cost + _PROXIMAL * cost * cost / scale * x
                route.cost, route.stiffness, route.push = cost, x / z, mu / z
                cheapest, routed, mass = min(cheapest, cost), routed + x * cost, mass + x / z
                main = j if x / z > routes[s, main].stiffness else main
                for p in range(size):
                    scratch[j, p] = 0.0
                for f in range(paid_features(jobs, i, j)):
                    assignment.routed[j, f] += x * jobs.types[i, f]
                    for p in range(size):
                        scratch[j, p] += dual.jacobian[j, f, p] * jobs.types[i, f]
        least += cheapest
        _eliminate(dual, assignment, routes, s, main, mass, size)
    return least, routed


@inner
def _eliminate(
    dual: Dual, assignment: Assignment, routes: RouteStates, s: int, main: int, mass: float, size: int
) -> None:
    """Add one type's part of the Schur complement, from its costs and their gradients less their stiff means."""
    k, scratch = len(dual.queues), assignment.scratch
    of_main, of_mean = k, k + 1
    # Both are first taken relative to the stiffest route's, or they would cancel.
    base, mean = routes[s, main].cost, 0.0
    for p in range(size):
        scratch[of_main, p], scratch[of_mean, p] = scratch[main, p], 0.0
    for j in range(k):
        if assignment.shares[s, j] > 0:
            routes[s, j].cost -= base
            weight = routes[s, j].stiffness / mass
            mean += weight * routes[s, j].cost
            for p in range(size):
                scratch[j, p] -= scratch[of_main, p]
                scratch[of_mean, p] += weight * scratch[j, p]
    for j in range(k):
        if assignment.shares[s, j] > 0:
            stiffness = routes[s, j].stiffness
            pull = routes[s, j].push - stiffness * (routes[s, j].cost - mean)
            for p in range(size):
                v = scratch[j, p] = scratch[j, p] - scratch[of_mean, p]
                dual.multipliers[p].gradient += v * pull
                for q in range(p + 1):
                    dual.hessian[p, q] += stiffness * v * scratch[j, q]


@inner
def share_steps(jobs: Jobs, dual: Dual, assignment: Assignment, routes: RouteStates, count: int, size: int) -> float:
    """The steps of x and z that go with that of the multipliers. Returns the longest that keeps them above 0."""
    k, change, fall = len(dual.queues), assignment.scratch, 1e-300
    for j in range(k):
        for f in range(FEATURES):
            change[j, f] = 0.0
            for p in range(size):
                change[j, f] += dual.jacobian[j, f, p] * dual.multipliers[p].step
    for s in range(count):
        level = mass = 0.0
        for j in range(k):
            route = routes[s, j]
            route.cost += type_cost(jobs, change, assignment.fractional[s], j)
            level += route.stiffness * route.cost - route.push
            mass += route.stiffness
        main, moved = 0, 0.0
        for j in range(k):
            route = routes[s, j]
            route.share_step = route.push - route.stiffness * (route.cost - level / mass)
            main = j if route.stiffness > routes[s, main].stiffness else main
            moved += route.share_step
        # The stiffest route's step has the largest rounding error, so it takes up what the steps fail to cancel.
        routes[s, main].share_step -= moved
        for j in range(k):
            route, x = routes[s, j], assignment.shares[s, j]
            z, route.reduced_cost_step = route.reduced_cost, 0.0
            if x > 0:
                route.reduced_cost_step = route.push / route.stiffness - z - z * route.share_step / x
                fall = max(fall, -route.share_step / x, -route.reduced_cost_step / z)
    return _TO_BOUNDARY / fall


@inner
def _advance(dual: Dual, shares: Floats, routes: RouteStates, count: int, size: int, length: float) -> None:
    for p in range(size):
        y = dual.multipliers[p]
        y.point = y.trial = y.point + length * y.step
    for s in range(count):
        for j in range(shares.shape[1]):
            shares[s, j] += length * routes[s, j].share_step
            routes[s, j].reduced_cost += length * routes[s, j].reduced_cost_step


@inner
def _close_idle_routes(shares: Floats, routes: RouteStates, count: int) -> None:
    """Close the routes that only the barrier keeps open."""
    for s in range(count):
        main = 0
        for j in range(shares.shape[1]):
            main = j if shares[s, j] > shares[s, main] else main
        for j in range(shares.shape[1]):
            if j != main and routes[s, j].share_step < -_IDLE * shares[s, j]:
                shares[s, main] += shares[s, j]
                shares[s, j] = 0.0
