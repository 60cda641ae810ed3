"""Brute force on a tiny edited model: its own Pyomo expressions, evaluated by NumPy at very many plans."""

import operator
from functools import reduce

import numpy as np
import pyomo.environ as pyo
from pyomo.core import expr as nodes
from pyomo.core.expr.numeric_expr import MaxExpression, MinExpression

_FOLDS = {
    nodes.SumExpression: operator.add,
    nodes.ProductExpression: operator.mul,
    nodes.DivisionExpression: operator.truediv,
    nodes.PowExpression: np.power,
    MaxExpression: np.maximum,
    MinExpression: np.minimum,
}


def erlang_c(servers, work):
    blocked = np.ones_like(work)
    for count in range(1, int(np.max(servers)) + 1):
        blocked = np.where(count <= servers, work * blocked / (count + work * blocked), blocked)
    return np.where(work == 0, 0.0, np.where(work < servers, blocked / (1 - work / servers * (1 - blocked)), 1.0))


def evaluate(part, known):
    """`known` has an array for each variable that is not fixed, by id."""
    if part.__class__ in nodes.native_types or part.is_fixed():
        return np.float64(pyo.value(part))
    if id(part) not in known:
        operands = [evaluate(each, known) for each in part.args]
        if fold := next((fold for kind, fold in _FOLDS.items() if isinstance(part, kind)), None):
            known[id(part)] = reduce(fold, operands)
        elif isinstance(part, nodes.Expr_ifExpression):
            known[id(part)] = np.where(*operands)
        elif isinstance(part, nodes.ExternalFunctionExpression):
            known[id(part)] = erlang_c(*operands)
        elif isinstance(part, nodes.UnaryFunctionExpression):
            known[id(part)] = getattr(np, part.getname())(*operands)
        else:
            known[id(part)] = part._apply_operation(operands)
    return known[id(part)]


def values_at(model, points):
    """The objective, as minimised, or inf. A point has each type's share in queue 0, and two parts of the capacity."""
    m, known = model, {}
    rate, mean, moment = (np.array(pyo.value(part[:])) for part in (m.rate, m.mean, m.second_moment))
    first = points[:, :-2].round() if m.routing[0, 0].is_integer() else points[:, :-2]
    speed = m.server_speed[0].value if m.component("servers") else 1.0
    if m.component("total_capacity") is None:
        capacities = [np.full(len(points), m.capacity[j].value) for j in m.queues]
    else:
        total, whole = m.total_capacity.value / speed, m.component("servers") or m.capacity[0].is_integer()
        capacities = np.array([points[:, -2], (1 - points[:, -2]) * points[:, -1]]) * total
        capacities = (capacities.round() if whole else capacities) * speed
    allowed = sum(capacities) <= getattr(m.component("total_capacity"), "value", np.inf) * (1 + 1e-14)
    for j, (shares, capacity) in enumerate(zip((first, 1 - first), capacities, strict=True)):
        work = shares @ (rate * mean)
        allowed &= (work < (1 - 1e-9) * capacity) | (work == 0)
        sums = {"spare": capacity - work, "moment": shares @ (rate * moment), "weight": shares @ rate, "service": work}
        known |= {id(m.routing[i, j]): shares[:, i] for i in m.types}
        known |= {id(m.capacity[j]): capacity, id(m.work[j]): work}
        known |= {id(m.servers[j]): (capacity / speed).round()} if m.component("servers") else {}
        for name, value in sums.items():
            if (variable := m.component(f"{name}_share")) is not None:
                known[id(variable[j])] = value / m.component(f"{name}_unit").value
    rows = [row.to_bounded_expression(True) for row in (m.component("added") or {}).values()]
    with np.errstate(all="ignore"):
        for low, body, high in rows:
            value = evaluate(body, known)
            allowed &= (value >= (-np.inf if low is None else low)) & (value <= (np.inf if high is None else high))
        value = int(m.objective.sense) * evaluate(m.objective.expr, known)
    return np.where(allowed & np.isfinite(value), value, np.inf)


def least_sampled(model, seed):
    """For two queues and no variables of the user's. It samples the cube with its faces, and then ever more closely."""
    rng, size = np.random.default_rng(seed), len(model.types) + 2
    points, least = rng.uniform(-0.3, 1.3, (8000, size)).clip(0, 1), np.inf
    for radius in 0.3 ** np.arange(1, 8):
        values = values_at(model, points)
        best, least = points[values.argsort()[:4]], min(least, values.min())
        moves = rng.normal(0, radius, (400, *best.shape)) * (rng.random((400, *best.shape)) < 0.7)
        points = np.vstack([best, *(best + moves).clip(0, 1)])
    return least
