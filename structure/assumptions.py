"""The theorems' assumptions. Each function says why its assumption fails, or returns None."""

from collections.abc import Collection

import numpy as np

from queuesplit.models.constraints.restrictions import Restrictions
from queuesplit.models.problem import Problem
from queuesplit.structure.sites import ROUNDING, Sites

# Which side constraints a proof survives, as fields of `Restrictions`. Tied types are just one larger type.
MERGING = frozenset({"together"})
# An exchange of jobs between two queues that keeps their capacities, their work and the named types' routes.
KEEPING_WORK = MERGING | {"allowed", "low", "high", "steps", "utilization"}
# An exchange that also keeps their second moments, and so every wait.
KEEPING_WAITS = KEEPING_WORK | {"queue_wait", "type_wait"}


def papers_queues(problem: Problem) -> str | None:
    if problem.extension is not None:
        return "its proof does not cover an extension or an edit of the model"
    return "its proof rests on a divisible server, and this problem has whole servers" if problem.servers else None


def constraints_among(problem: Problem, survived: Collection[str]) -> str | None:
    if not problem.constraints or papers_queues(problem):
        return papers_queues(problem)
    blank = vars(Restrictions.of(problem, ()))
    for number, constraint in enumerate(problem.constraints):
        for field, value in vars(Restrictions.of(problem, [constraint])).items():
            same = np.array_equal(value, blank[field]) if isinstance(value, np.ndarray) else value == blank[field]
            if field not in survived and not same:
                return f"its proof does not hold under {constraint} (constraint {number})"
    return None


def free_capacities(problem: Problem) -> str | None:
    return None if problem.free else "the capacities are fixed"


def mean_wait(problem: Problem) -> str | None:
    return "the objective is sojourn" if problem.sojourn else None


def splitting(problem: Problem) -> str | None:
    return None if problem.split else "its candidates split types, and this problem keeps them whole"


def two_queues(sites: Sites) -> str | None:
    count = len(sites.queues)
    return None if count <= 2 else f"it is for 2 queues, and {count} can be used"


def planar(sites: Sites) -> str | None:
    if sites.problem.sojourn and len(np.unique(sites.cost)) > 1:
        return "sojourn with unequal costs gives each type a third coordinate, so no planar theorem covers it"
    return None


def ordered(sites: Sites) -> str | None:
    """Assumption 1, on the transformed types: second moment / mean does not fall as mean / cost rises."""
    ratio = sites.second_moment / sites.mean
    highest = np.maximum.accumulate(ratio)
    for site in np.flatnonzero(ratio < highest * (1 - ROUNDING))[:1]:
        rising = "the mean" if len(np.unique(sites.cost)) == 1 else "mean / cost"
        return (
            f"Assumption 1 fails: {rising} rises from {sites.name(int(ratio[:site].argmax()))} to {sites.name(site)}, "
            f"but second moment / mean falls from {highest[site]:.6g} to {ratio[site]:.6g}"
        )
    return None


def convex_curve(sites: Sites) -> str | None:
    """Theorem 9's condition: the origin and the sites lie on a convex curve, as exponential types do."""
    x, y = np.append(0.0, sites.mean), np.append(0.0, sites.second_moment)
    for site in np.flatnonzero(np.diff(x) == 0)[:1]:
        return f"the moment curve is not convex: {sites.name(site - 1)} and {sites.name(site)} have equal means"
    chord = (y[:-2] * (x[2:] - x[1:-1]) + y[2:] * (x[1:-1] - x[:-2])) / (x[2:] - x[:-2])
    for site in np.flatnonzero(y[1:-1] > chord * (1 + ROUNDING / 100))[:1]:
        return f"the moment curve is not convex at {sites.name(site)}"
    return None


def smaller_inside(problem: Problem) -> bool:
    """Whether, on a convex curve, a queue's types are known to lie inside those of larger queues only."""
    return not (problem.free or problem.sojourn or constraints_among(problem, MERGING))
