"""The experiment on how many groups to estimate from a short history.

Five exponential types are equally likely. From 50 observed jobs they are clustered into groups, the best plan for the
groups' estimated moments is found, and that plan is then judged by the true moments. The paper leaves the number of
queues and the clustering open: we take two queues and k-means, solved exactly.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from itertools import product

import numpy as np

from queuesplit.models.arrays import Floats, Integers
from queuesplit.models.job_types import Types
from queuesplit.models.plan import evaluate
from queuesplit.models.problem import Problem
from queuesplit.solvers.methods import solve
from queuesplit.solvers.runtime.settings import Progress

GROUPS = (2, 3, 4, 5)
_MEANS = 1 / np.array([1.0, 3.0, 10.0, 11.0, 13.0])
_JOBS = 50


@dataclass(frozen=True, eq=False)
class TypeChoice:
    estimated: Floats
    """Repetitions × `GROUPS`: the mean wait that the plan promises."""
    true: Floats
    """The mean wait that it has. Only repetitions in which every plan is stable are kept."""
    unstable: int
    """How many repetitions were left out."""
    pooled: float
    informed: float
    """The optimum when the true moments are known."""


def standard_error(samples: Floats) -> Floats:
    return samples.std(axis=0, ddof=1) / np.sqrt(len(samples))


def experiment(repetitions: int, seed: int = 0, progress: Callable[[Progress], None] | None = None) -> TypeChoice:
    rng = np.random.default_rng(seed)
    truth = Problem(Types.exponential(np.full(len(_MEANS), 1 / len(_MEANS)), _MEANS), queues=2)
    waits = np.empty((repetitions, len(GROUPS), 2))
    for done in range(repetitions):
        if progress is not None:
            progress(Progress("choice of types", done, repetitions))
        kind, time = _history(rng)
        waits[done] = [_promise_and_outcome(truth, kind, time, groups) for groups in GROUPS]
    kept = waits[np.isfinite(waits).all(axis=(1, 2))]
    informed = solve(truth, "structured").value
    return TypeChoice(kept[..., 0], kept[..., 1], repetitions - len(kept), truth.pooled_value, informed)


def _history(rng: np.random.Generator) -> tuple[Integers, Floats]:
    """Each job's type and service time, in a history that shows every type and does not look overloaded."""
    while True:
        kind = rng.integers(len(_MEANS), size=_JOBS)
        time = rng.exponential(_MEANS[kind])
        if len(set(kind)) == len(_MEANS) and time.mean() < 1:
            return kind, time


def _promise_and_outcome(truth: Problem, kind: Integers, time: Floats, groups: int) -> tuple[float, float]:
    group = _k_means(np.array(_moments(kind, time)).T, groups)
    rate = np.bincount(group, truth.types.rate)
    best = solve(Problem(Types(rate, *_moments(group[kind], time)), queues=2), "structured")
    if best.plan is None or best.status == "limit":
        raise KeyboardInterrupt  # The solver caught it, and a problem this small stops for no other reason.
    return best.value, evaluate(truth, best.plan.routing[group], best.plan.capacities).value


def _moments(label: Integers, time: Floats) -> tuple[Floats, Floats]:
    return np.bincount(label, time) / np.bincount(label), np.bincount(label, time**2) / np.bincount(label)


def _k_means(points: Floats, groups: int) -> Integers:
    """The grouping with the least squared distance to its centres, among all groupings."""
    members = _groupings(len(points), groups)
    explained = ((members @ points) ** 2).sum(axis=2) / members.sum(axis=2)
    return members[explained.sum(axis=1).argmax()].argmax(axis=0)


@cache
def _groupings(count: int, groups: int) -> Floats:
    """Groupings × groups × points: 1 where the point is in the group."""
    labels = [one for one in product(range(groups), repeat=count) if list(dict.fromkeys(one)) == list(range(groups))]
    return np.eye(groups)[np.array(labels)].transpose(0, 2, 1)
