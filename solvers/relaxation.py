"""The part of a problem, or of a model, that the search can prove. Its optimum is a lower bound on the whole."""

import math
from collections.abc import Iterator
from itertools import islice, permutations
from typing import Any

import numpy as np

from queuesplit.models.constraints import kinds
from queuesplit.models.constraints.base import Constraint
from queuesplit.models.constraints.restrictions import Restrictions
from queuesplit.models.plan import Plan, evaluate
from queuesplit.models.problem import Problem

_MOST_ORDERS = 24


def is_built_in(constraint: Constraint) -> bool:
    return type(constraint).__module__ == kinds.__name__


def relaxed(problem: Problem) -> Problem:
    """The problem without its wait limits, and with a user's own kinds cut down to the built-in ones they imply."""
    others = Restrictions.of(problem, (rule for rule in problem.constraints if not is_built_in(rule)))
    provable = [rule for rule in problem.constraints if is_built_in(rule) and not isinstance(rule, kinds.MaxWait)]
    return problem.replace(constraints=[*provable, *_spelled_out(others, problem)])


def implied_constraints(model: Any, problem: Problem) -> list[Constraint]:
    """The built-in constraints that a model's own rows and bounds amount to, such as `utilization[0] <= 0.7`."""
    import pyomo.environ as pyo

    found: list[Constraint] = []
    ranges = [(row.body, row.lb, row.ub) for row in model.component_data_objects(pyo.Constraint, active=True)]
    for variable in (*model.routing.values(), *model.capacity.values()):
        ranges.append((variable, *((variable.value,) * 2 if variable.fixed else variable.bounds)))
    for part, low, high in ranges:
        if hasattr(part, "parent_component") and (component := part.parent_component()) is not None:
            name = component.local_name if component.parent_block() is model else ""
            low, high = -math.inf if low is None else float(low), math.inf if high is None else float(high)
            found += _as_constraints(name, part.index(), low, high, problem)
    return [rule for rule in dict.fromkeys(found) if rule not in problem.constraints]


def _as_constraints(name: str, index: Any, low: float, high: float, problem: Problem) -> Iterator[Constraint]:
    if name == "routing" and high <= 0:
        yield kinds.Forbid(*index)
    elif name == "routing" and low >= 1:
        yield kinds.Assign(*index)
    elif name == "capacity" and problem.free and 0 <= high >= low and (low > 0 or high < math.inf):
        yield kinds.CapacityRange(index, low if low > 0 else None, high if high < math.inf else None)
    elif name == "utilization" and 0 < high < 1:
        yield kinds.MaxUtilization(high, index)
    elif name == "wait" and 0 < high < math.inf:
        yield kinds.MaxWait(high, queue=index)
    elif name == "type_wait" and 0 < high < math.inf:
        yield kinds.MaxWait(high, type=index)


def _spelled_out(limits: Restrictions, problem: Problem) -> Iterator[Constraint]:
    yield from (kinds.Forbid(i, j) for i, j in np.argwhere(~limits.allowed).tolist())
    yield from map(kinds.Together, limits.together)
    yield from map(kinds.Apart, limits.apart)
    yield from map(kinds.CapacityStep, limits.steps)
    for j in range(problem.queues):
        if problem.free and (limits.low[j] > 0 or limits.high[j] < problem.total_capacity):
            yield kinds.CapacityRange(j, float(limits.low[j]), float(limits.high[j]))
        if limits.utilization[j] < 1:
            yield kinds.MaxUtilization(float(limits.utilization[j]), j)
        if limits.most_types[j] < len(problem.types):
            yield kinds.MaxTypes(int(limits.most_types[j]), j)


def pooled_plans(problem: Problem) -> Iterator[Plan]:
    """All jobs in one queue, for each queue."""
    for row in np.eye(problem.queues):
        yield evaluate(problem, np.tile(row, (len(problem.types), 1)))


def reordered(plan: Plan) -> Iterator[Plan]:
    """The plan, and then with its queues in other orders: a constraint may tell apart queues that were alike."""
    problem = plan.problem
    seen: set[bytes] = set()
    for order in islice(permutations(range(problem.queues)), 5000):
        routing = plan.routing[:, order]
        if (key := routing.tobytes()) not in seen and len(seen) < _MOST_ORDERS:
            seen.add(key)
            yield Plan(problem, routing, plan.capacities[list(order)] if problem.free else plan.capacities)
        if len(seen) == _MOST_ORDERS or np.size(routing) > 100_000:
            return
