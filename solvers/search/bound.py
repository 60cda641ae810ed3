"""A node's lower bound: Newton's method on its softened dual, only as far as the search needs.

Any prices give a valid bound, so nothing here has to converge for a proof to hold.
"""

from queuesplit.models.arrays import Floats
from queuesplit.solvers.compiling import inner, kernel
from queuesplit.solvers.search.branching_scores import errors
from queuesplit.solvers.search.layout import (
    GRADIENT,
    LINEAR,
    POINT,
    STEP,
    TRIAL,
    Arrays,
    Bound,
    Choice,
    Dual,
    Jobs,
)
from queuesplit.solvers.search.multipliers import charge, differentiate, gather, keep, relax
from queuesplit.solvers.search.newton import between, direction, reach
from queuesplit.solvers.search.sweep import soften, sweep

_ROUNDING = 4e-15
_LEAST_TAU = 1e-14
_BARRIER = 1e-4
_FLAT_ENOUGH = 0.6
_CONVERGED = 0.2


@kernel
def bound(
    node: Floats,
    job_arrays: Arrays,
    dual_arrays: Arrays,
    choice_arrays: Arrays,
    total: float,
    cutoff: float,
    scale: float,
    softness: float,
    accuracy: float,
    most_sweeps: int,
) -> tuple[bool, Bound]:
    """Raise the node's bound to `cutoff`, or until it is plain that only branching can.

    `scale` is the size of the objective, `softness` the fraction of it that the first softening may blur, and
    `accuracy` how exact the bound need ever be. The node keeps the last prices, and the choice their routing.

    Returns whether `most_sweeps` were enough, and the bound.
    """
    jobs, dual, choice = Jobs(*job_arrays), Dual(*dual_arrays), Choice(*choice_arrays)
    vectors = dual.vectors
    relax(node, dual.terms)
    size = gather(node, jobs.limits, total, scale, dual)
    tau, mu = _softening(vectors, size, softness, scale)
    # A line search is under way while slope > 0. Each of its ends is a length, a value and a slope.
    value = slope = length = longest = 0.0
    near = far = (0.0, 0.0, 0.0)
    promise = error = 0.0
    sweeps = tries = 0
    close, cut = False, (0, 0, 0.0)
    while True:
        constant, barrier = charge(dual, size)
        count = sweep(jobs, dual.price, tau, choice)
        exact, softened, routed = soften(jobs, dual, choice, tau, count, size)
        noise = _ROUNDING * (abs(constant) + exact)
        lower = constant + exact - noise
        if lower >= cutoff or sweeps >= most_sweeps:
            break
        differentiate(dual, choice.loads, size, mu)
        reached = constant + softened + mu * barrier
        sweeps += 1

        if slope > 0:
            along = _slope(vectors, size)
            if along > 0:
                near, accepted = (length, reached, along), along <= _FLAT_ENOUGH * slope or length >= longest
            else:
                far, accepted = (length, reached, along), -along <= _FLAT_ENOUGH * slope and reached >= value - noise
            if not accepted:
                length = between(near, far, tries % 2 == 0) if far[0] > 0 else min(4 * length, longest)
                tries += 1
                _move(vectors, size, length)
                continue

        for p in range(size):
            vectors[POINT, p] = vectors[TRIAL, p]
        value, slope = reached, direction(dual.hessian, vectors, size, 1.0, dual.factor)
        longest, rise = reach(dual.slack, vectors, size)
        blur = routed - exact + size * mu
        estimate = lower + blur
        error, shortfall, cut = errors(node, dual.terms, choice.loads)
        promise = estimate + slope + shortfall
        need = max(accuracy, noise, min(error, 0.9 * (cutoff - estimate)))
        # Near price 0 a tiny gain is not convergence; nor is it while a few soft types make the Hessian stiff.
        converged = slope < max(_CONVERGED * blur, noise) and rise < 0.5
        trusted = converged or (rise < 0.5 and not 0 < count <= 3 * len(dual.price))
        close = (trusted and slope + blur < need) or (converged and tau <= _LEAST_TAU)
        if close:
            break
        if converged:
            shrink = min(max(0.5 * need / blur, 0.05), 0.3)
            direction(dual.hessian, vectors, size, shrink, dual.factor)
            longest, rise = reach(dual.slack, vectors, size)
            softness, slope = softness * shrink, 0.0
            tau, mu = _softening(vectors, size, softness, scale)
        near, far, length, tries = (0.0, value, slope), (0.0, 0.0, 0.0), min(1.0, longest), 0
        _move(vectors, size, length)

    keep(node, dual, size)
    return close or lower >= cutoff, (lower, promise, error, cut, count)


@inner
def _softening(vectors: Floats, size: int, softness: float, scale: float) -> tuple[float, float]:
    """The width of a near tie, and the barrier's weight. In heavy traffic, costs are far above the objective."""
    level = scale
    for p in range(size):
        level -= vectors[LINEAR, p] * vectors[TRIAL, p]
    return max(softness * scale / max(level, scale), _LEAST_TAU), _BARRIER * softness * softness**0.5 * scale


@inner
def _slope(vectors: Floats, size: int) -> float:
    slope = 0.0
    for p in range(size):
        slope += vectors[GRADIENT, p] * vectors[STEP, p]
    return slope


@inner
def _move(vectors: Floats, size: int, length: float) -> None:
    for p in range(size):
        vectors[TRIAL, p] = vectors[POINT, p] + length * vectors[STEP, p]
