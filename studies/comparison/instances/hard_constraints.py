"""The side constraints of the hard suite. They come from the data alone, and leave a plan."""

import math

import numpy as np

from queuesplit.models.constraints.base import Constraint
from queuesplit.models.constraints.kinds import Apart, CapacityStep, MaxTypes, MaxWait
from queuesplit.models.problem import Problem


def wait_limits(problem: Problem, seed: int) -> list[Constraint]:
    """The two longest types, which the optimum makes wait longest, may wait twice as long as in one pooled queue.

    With k fixed queues it is just over k times, which a plan that spreads every type evenly meets.
    """
    types, capacity = problem.types, problem.total_capacity
    pooled = types.rate @ types.second_moment / (2 * capacity * (capacity - types.work))
    limit = float(f"{pooled * (2 if problem.free else 1.01 * problem.queues):.3g}")
    return [MaxWait(limit, type=int(i)) for i in np.argsort(types.mean)[-2:]]


def few_types(problem: Problem, seed: int) -> list[Constraint]:
    return [MaxTypes(math.ceil(len(problem.types) / problem.queues))]


def apart_in_steps(problem: Problem, seed: int) -> list[Constraint]:
    """The three shortest types, which the optimum puts together, are kept apart, and capacity comes in 40 units."""
    return [Apart(np.argsort(problem.types.mean)[:3].tolist()), CapacityStep(problem.total_capacity / 40)]
