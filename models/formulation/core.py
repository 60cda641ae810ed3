"""The formulation: fixed or free capacities, divisible or of whole servers, any number of queues, wait or sojourn.

Each row is in the user's terms and rests on no other, so it stays true when another is edited.
docs/background/nlp.md gives the reasons for this form. The rules are not nested, so that a model pickles.
"""

from collections.abc import Iterator
from typing import Any

import pyomo.environ as pyo

from queuesplit.models.queues import whole_servers
from queuesplit.models.views import ProblemView

TINY = 1e-80
"""Makes the wait of a queue without jobs or capacity 0, and not 0/0. Otherwise it is lost in rounding."""

DATA = {"rate": "rate", "mean": "mean", "second_moment": "second_moment", "waiting_cost": "cost"}
"""The model's Params for the types, each with its column in `Types`."""


def every_job_is_routed(model: Any, i: int) -> Any:
    return sum(model.routing[i, j] for j in model.queues) == 1


def work_adds_up(model: Any, j: int) -> Any:
    return model.work[j] == pyo.quicksum(model.rate[i] * model.mean[i] * model.routing[i, j] for i in model.types)


def moments_add_up(model: Any, j: int) -> Any:
    moments = pyo.quicksum(model.rate[i] * model.second_moment[i] * model.routing[i, j] for i in model.types)
    return model.moment_share[j] == moments / model.moment_unit


def weights_add_up(model: Any, j: int) -> Any:
    weights = pyo.quicksum(model.rate[i] * model.waiting_cost[i] * model.routing[i, j] for i in model.types)
    return model.weight_share[j] == weights / model.weight_unit


def service_adds_up(model: Any, j: int) -> Any:
    costs = (model.rate[i] * model.waiting_cost[i] * model.mean[i] * model.routing[i, j] for i in model.types)
    return model.service_share[j] == pyo.quicksum(costs) / model.service_unit


def capacity_covers_work(model: Any, j: int) -> Any:
    return model.capacity[j] == model.work[j] + model.spare_unit * model.spare_share[j]


def servers_add_up(model: Any, j: int) -> Any:
    return model.capacity[j] == model.server_speed[j] * model.servers[j]


def capacity_is_limited(model: Any) -> Any:
    return sum(model.capacity[j] for j in model.queues) <= model.total_capacity


def utilization(model: Any, j: int) -> Any:
    return model.work[j] / (model.capacity[j] + TINY)


def wait(model: Any, j: int) -> Any:
    """Pollaczek–Khinchine."""
    moments, slack = model.moment_unit * model.moment_share[j], model.spare_unit * model.spare_share[j]
    return moments / (2 * model.capacity[j] * slack + TINY)


def wait_for_a_server(model: Any, j: int) -> Any:
    """Erlang C's mean wait times (1 + SCV) / 2."""
    moments, slack = model.moment_unit * model.moment_share[j], model.spare_unit * model.spare_share[j]
    waiting = whole_servers.erlang_c(model.servers[j], model.work[j] / model.server_speed[j])
    return whole_servers.queue_wait(waiting, moments / 2, model.work[j], slack, TINY)


def type_wait(model: Any, i: int) -> Any:
    return sum(model.routing[i, j] * model.wait[j] for j in model.queues)


def service(model: Any, j: int) -> Any:
    return model.service_unit * model.service_share[j] / (model.capacity[j] + TINY) / arrivals(model)


def service_by_a_server(model: Any, j: int) -> Any:
    return model.service_unit * model.service_share[j] / model.server_speed[j] / arrivals(model)


def cost_of_delay(model: Any) -> Any:
    waiting = pyo.quicksum(model.weight_unit * model.weight_share[j] * model.wait[j] for j in model.queues)
    if model.component("service") is None:
        return waiting
    return waiting + arrivals(model) * pyo.quicksum(model.service.values())


def objective(model: Any) -> Any:
    return model.cost_of_delay / arrivals(model)


def arrivals(model: Any) -> Any:
    return pyo.quicksum(model.rate.values())


def never_negative(model: Any) -> Iterator[Any]:
    """The bounds imply this. But a solver may leave a variable at -1e-16, and a quotient magnifies that."""
    for j in model.queues:
        yield model.wait[j] >= 0
        yield model.weight_share[j] * model.wait[j] >= 0


def units(problem: ProblemView) -> dict[str, float]:
    """What each kind of share is a share of, at the problem's data."""
    types = problem.types
    weights = types.rate * types.cost
    spare = problem.total_capacity - (0 if problem.overloaded else types.work)
    totals: dict[str, Any] = {"spare": spare, "moment": types.rate @ types.second_moment}
    totals |= {"weight": weights.sum()} | ({"service": weights @ types.mean} if problem.sojourn else {})
    return {kind: float(total) for kind, total in totals.items()}


def formulate(problem: ProblemView) -> Any:
    """The model without side constraints, and without values."""
    model = pyo.ConcreteModel(name="queuesplit")
    types = model.types = pyo.Set(initialize=range(len(problem.types)), dimen=1)
    queues = model.queues = pyo.Set(initialize=range(problem.queues), dimen=1)
    for name, column in DATA.items():
        data = dict(enumerate(getattr(problem.types, column).tolist()))
        model.add_component(name, pyo.Param(types, initialize=data, mutable=True, within=pyo.Any))

    shares = pyo.UnitInterval if problem.split else pyo.Binary
    model.routing = pyo.Var(types, queues, domain=shares, doc="The type's share that goes to the queue")
    model.capacity = pyo.Var(queues, domain=pyo.NonNegativeReals)
    model.work = pyo.Var(queues, domain=pyo.NonNegativeReals, doc="The capacity that the queue's jobs keep busy")
    # With a queue's sums as variables, the nonlinear part has a few variables per queue, whatever the number of types.
    for kind, unit in units(problem).items():
        model.add_component(f"{kind}_unit", pyo.Param(initialize=unit, mutable=True, within=pyo.PositiveReals))
        model.add_component(f"{kind}_share", pyo.Var(queues, domain=pyo.NonNegativeReals, doc=f"In {kind}_unit"))
    model.integers = pyo.VarList(domain=pyo.NonNegativeIntegers)

    model.every_job_is_routed = pyo.Constraint(types, rule=every_job_is_routed)
    model.work_adds_up = pyo.Constraint(queues, rule=work_adds_up)
    model.moments_add_up = pyo.Constraint(queues, rule=moments_add_up)
    model.weights_add_up = pyo.Constraint(queues, rule=weights_add_up)
    model.capacity_covers_work = pyo.Constraint(queues, rule=capacity_covers_work)
    if problem.capacities is None:
        model.total_capacity = pyo.Param(initialize=problem.total_capacity, mutable=True, within=pyo.PositiveReals)
        model.capacity_is_limited = pyo.Constraint(rule=capacity_is_limited)
    else:
        for j, capacity in enumerate(problem.capacities.tolist()):
            model.capacity[j].fix(capacity)
    if problem.servers:
        _add_servers(model, problem)

    model.utilization = pyo.Expression(queues, rule=utilization)
    model.wait = pyo.Expression(queues, rule=wait_for_a_server if problem.servers else wait, doc="The mean wait")
    model.type_wait = pyo.Expression(types, rule=type_wait)
    if problem.sojourn:
        model.service_adds_up = pyo.Constraint(queues, rule=service_adds_up)
        rule = service_by_a_server if problem.servers else service
        model.service = pyo.Expression(queues, rule=rule, doc="The queue's part of the mean cost of service times")
    model.cost_of_delay = pyo.Expression(rule=cost_of_delay, doc="Per unit of time")
    model.objective = pyo.Objective(rule=objective, doc="The cost of delay per job")
    model.never_negative = pyo.ConstraintList()
    for row in never_negative(model):
        model.never_negative.add(row)
    return model


def _add_servers(model: Any, problem: ProblemView) -> None:
    model.server_speed = pyo.Param(model.queues, initialize=problem.speed, mutable=True, within=pyo.PositiveReals)
    model.servers = pyo.Var(model.queues, domain=pyo.NonNegativeIntegers)
    model.servers_add_up = pyo.Constraint(model.queues, rule=servers_add_up)
    if problem.capacities is not None:
        # The counts are fixed, and not the capacities, so that a new speed changes those.
        for j, capacity in enumerate(problem.capacities.tolist()):
            model.servers[j].fix(round(capacity / problem.speed))
            model.capacity[j].unfix()
