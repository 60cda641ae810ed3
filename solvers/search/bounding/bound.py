"""A node's lower bound: Newton's method on its smoothed dual, only as far as the search needs.

Any multipliers give a valid bound, so nothing here has to converge for a proof to hold.
"""

from typing import NamedTuple

from queuesplit.models.arrays import Floats
from queuesplit.solvers.runtime.compiling import inner, kernel
from queuesplit.solvers.search.bounding.assignment import assign, smooth
from queuesplit.solvers.search.bounding.branching_scores import scores
from queuesplit.solvers.search.bounding.dual import differentiate, gather, keep, relax, set_unit_costs
from queuesplit.solvers.search.bounding.newton import LineSearch, Probe, direction, next_length, reach
from queuesplit.solvers.search.layout import Arrays, Assignment, Bound, Dual, Jobs

_ROUNDING = 4e-15  # of a bound's terms, taken off it: four times what the checker takes
_LEAST_TAU = 1e-14  # a narrower tie is rounding
_BARRIER = 1e-4  # the barrier's weight is this × smoothing^1.5, so that it fades faster than the smoothing
_CONVERGED = 0.2  # Newton's method stops once it can gain only this part of what the smoothing blurs
_SETTLED_RISE = 0.5  # near 0 a tiny gain is not convergence, if a multiplier still grows by this part of itself
_STIFF = 3  # up to so many fractional types per queue make the Hessian too stiff to predict the gain
_NEAR_CUTOFF = 0.9  # a bound is good enough once it is known to within this part of its distance to the cutoff
_LEAST_SHRINK, _MOST_SHRINK = 0.05, 0.3  # what one stage leaves of the smoothing


class DualValue(NamedTuple):
    lower: float
    """The bound that the multipliers prove."""
    smoothed: float
    """The function that Newton's method climbs."""
    blur: float
    """About how far the bound is from the best one, for the smoothing and the barrier alone."""
    noise: float
    fractional: int


@kernel
def bound(
    node: Floats,
    job_arrays: Arrays,
    dual_arrays: Arrays,
    assignment_arrays: Arrays,
    total: float,
    cutoff: float,
    scale: float,
    smoothing: float,
    accuracy: float,
    most_passes: int,
) -> tuple[bool, Bound]:
    """Raise the node's bound to `cutoff`, or until it is plain that only branching can.

    `scale` is the size of the objective, `smoothing` the fraction of it that the first stage may blur, and
    `accuracy` how exact the bound need ever be. The node keeps the last multipliers, and the assignment their routing.

    Returns whether `most_passes` over the types were enough, and the bound.
    """
    jobs, dual, assignment = Jobs(*job_arrays), Dual(*dual_arrays), Assignment(*assignment_arrays)
    relax(node, dual.queues)
    size = gather(node, jobs.limits, total, scale, dual)
    tau, mu = _widths(dual, size, smoothing, scale)
    nowhere = Probe(0.0, 0.0, 0.0)
    line = LineSearch(nowhere, nowhere, nowhere, 0.0, 0)
    length = promise = error = 0.0
    passes, close, branch = 0, False, (0, 0, 0.0)
    while True:
        now = evaluate(jobs, dual, assignment, size, tau, mu)
        if now.lower >= cutoff or passes >= most_passes:
            break
        differentiate(dual, assignment.weighted, size, mu)
        passes += 1
        if line.start.slope > 0:
            length, line = next_length(line, Probe(length, now.smoothed, _slope(dual, size)), now.noise)
            if length != 0:
                _move(dual, size, length)
                continue

        _accept(dual, size)
        gain = direction(dual, size, 1.0)
        longest, rise = reach(dual, size)
        error, shortfall, branch = scores(node, dual.queues, assignment.routed)
        promise = now.lower + now.blur + gain + shortfall
        need = max(accuracy, now.noise, min(error, _NEAR_CUTOFF * (cutoff - (now.lower + now.blur))))
        converged, close = _progress(now, gain, rise, need, tau, len(dual.queues))
        if close:
            break
        if converged:
            # The step to the next stage's optimum is taken whole, with no line search.
            shrink = min(max(0.5 * need / now.blur, _LEAST_SHRINK), _MOST_SHRINK)
            direction(dual, size, shrink)
            longest, smoothing, gain = reach(dual, size)[0], smoothing * shrink, 0.0
            tau, mu = _widths(dual, size, smoothing, scale)
        start, length = Probe(0.0, now.smoothed, gain), min(1.0, longest)
        line = LineSearch(start, start, nowhere, longest, 0)
        _move(dual, size, length)

    keep(node, dual, size)
    return close or now.lower >= cutoff, (now.lower, promise, error, branch, now.fractional)


@inner
def evaluate(jobs: Jobs, dual: Dual, assignment: Assignment, size: int, tau: float, mu: float) -> DualValue:
    """The dual at the trial multipliers, in one pass over the types. `differentiate` completes its derivatives."""
    constant, barrier = set_unit_costs(dual, size)
    count = assign(jobs, dual.unit_costs, tau, assignment)
    least, smoothed, routed = smooth(jobs, dual, assignment, tau, count, size)
    noise = _ROUNDING * (abs(constant) + least)
    value = constant + smoothed + mu * barrier
    return DualValue(constant + least - noise, value, routed - least + size * mu, noise, count)


@inner
def _progress(now: DualValue, gain: float, rise: float, need: float, tau: float, k: int) -> tuple[bool, bool]:
    """Whether this stage has converged, and whether the bound is within `need` of the best, or as near as it gets."""
    converged = gain < max(_CONVERGED * now.blur, now.noise) and rise < _SETTLED_RISE
    trusted = converged or (rise < _SETTLED_RISE and not 0 < now.fractional <= _STIFF * k)
    return converged, (trusted and gain + now.blur < need) or (converged and tau <= _LEAST_TAU)


@inner
def _widths(dual: Dual, size: int, smoothing: float, scale: float) -> tuple[float, float]:
    """τ, the width of a near tie, and μ, the barrier's weight. In heavy traffic, costs are far above the objective."""
    level = scale
    for p in range(size):
        level -= dual.multipliers[p].linear * dual.multipliers[p].trial
    return max(smoothing * scale / max(level, scale), _LEAST_TAU), _BARRIER * smoothing * smoothing**0.5 * scale


@inner
def _slope(dual: Dual, size: int) -> float:
    slope = 0.0
    for p in range(size):
        slope += dual.multipliers[p].gradient * dual.multipliers[p].step
    return slope


@inner
def _accept(dual: Dual, size: int) -> None:
    for p in range(size):
        dual.multipliers[p].point = dual.multipliers[p].trial


@inner
def _move(dual: Dual, size: int, length: float) -> None:
    for p in range(size):
        y = dual.multipliers[p]
        y.trial = y.point + length * y.step
