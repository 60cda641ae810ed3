"""The cookbook's extensions. Each takes its numbers from the model, so it fits any table with free capacities."""

from typing import Any

import pyomo.environ as pyo


def pooled_wait(model: Any) -> float:
    """The mean wait if all jobs share one queue."""
    work = sum(model.rate[i] * model.mean[i] for i in model.types)
    moments = sum(model.rate[i] * model.second_moment[i] for i in model.types)
    return pyo.value(moments / (2 * model.total_capacity * (model.total_capacity - work)))


def by_size(model: Any) -> list[int]:
    """The types, the shortest first."""
    return sorted(model.types, key=lambda i: model.mean[i].value)


def slowdown(model: Any) -> None:
    model.worst = pyo.Var(domain=pyo.NonNegativeReals)
    model.fair = pyo.ConstraintList()
    for i in model.types:
        model.fair.add(model.type_wait[i] <= model.worst * model.mean[i])
    model.objective.expr = model.worst


def least_capacity(model: Any) -> None:
    shortest = model.mean[by_size(model)[0]]
    model.promises = pyo.ConstraintList()
    for i in model.types:
        model.promises.add(model.type_wait[i] <= pooled_wait(model) * model.mean[i] / shortest)
    model.objective.expr = sum(model.capacity.values())


def rent(model: Any) -> None:
    model.rented = pyo.Var(model.queues, domain=pyo.Binary)
    model.only_rented = pyo.ConstraintList()
    for i, j in model.routing:
        model.only_rented.add(model.routing[i, j] <= model.rented[j])
    model.objective.expr += 0.02 * pooled_wait(model) * sum(model.rented.values())


def energy(model: Any) -> None:
    power = sum((model.capacity[j] / model.total_capacity) ** 2 for j in model.queues)
    model.objective.expr += pooled_wait(model) * power


def speeds(model: Any) -> None:
    long = by_size(model)[len(model.types) // 2 :]
    speed = {i: 1.25 if i in long else 0.5 for i in model.types}
    flow = {i: model.rate[i] * model.routing[i, 0] for i in model.types}
    work = sum(flow[i] * model.mean[i] / speed[i] for i in model.types)
    moments = sum(flow[i] * model.second_moment[i] / speed[i] ** 2 for i in model.types)
    model.work_adds_up[0] = model.work[0] == work
    model.moments_add_up[0] = model.moment_unit * model.moment_share[0] == moments


def refusal(model: Any) -> None:
    model.refused = pyo.Var(model.types, bounds=(0, 1))
    for i in model.types:
        model.every_job_is_routed[i] = sum(model.routing[i, :]) + model.refused[i] == 1
    lost = sum(model.rate[i] * model.refused[i] for i in model.types)
    model.objective.expr = model.cost_of_delay + 10 * pooled_wait(model) * lost


def tail(model: Any) -> None:
    longest, deadline = by_size(model)[-1], 2 * pooled_wait(model)

    def late(busy: Any, wait: Any) -> Any:
        return busy * pyo.exp(-busy * deadline / (wait + 1e-9 * deadline))  # An empty queue has wait 0.

    load = pyo.value(sum(model.rate[i] * model.mean[i] for i in model.types) / model.total_capacity)
    share = sum(model.routing[longest, j] * late(model.utilization[j], model.wait[j]) for j in model.queues)
    model.tail = pyo.Constraint(expr=share <= 1.05 * late(load, pooled_wait(model)))


def priorities(model: Any) -> None:
    urgent, tiny, cost = by_size(model)[: len(model.types) // 2], 1e-9 * model.total_capacity, 0
    for j in model.queues:
        size, moments = model.capacity[j] + tiny, model.moment_unit * model.moment_share[j]
        left = size - sum(model.rate[i] * model.mean[i] * model.routing[i, j] for i in urgent)
        first, second = moments / (2 * size * left), model.wait[j] * size / left
        cost += sum(model.rate[i] * model.routing[i, j] * (first if i in urgent else second) for i in model.types)
    model.cost_of_delay = cost


RECIPES = {edit.__name__: edit for edit in (slowdown, least_capacity, rent, energy, speeds, refusal, tail, priorities)}
