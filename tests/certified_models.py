"""One small model for each thing that branch and price proves."""

import pyomo.environ as pyo

import queuesplit as qs

TYPES = qs.Types(rate=[40, 2, 0.1], mean=[0.05, 1, 40], scv=[0.25, 1, 2.25])
PROBLEM = qs.Problem(TYPES, queues=2, total_capacity=10)


def with_goal(model, expression, sense=pyo.minimize):
    model.objective.deactivate()
    model.goal = pyo.Objective(expr=expression, sense=sense)
    return model


def row(limit=20):
    model = qs.build_model(PROBLEM)
    model.promise = pyo.Constraint(expr=model.type_wait[1] + model.type_wait[2] <= limit + 10)
    return model


def formula(limit=20):
    model = qs.build_model(PROBLEM)
    power = sum(
        size**1.5 + abs(size - 4) + pyo.exp(size / limit) + pyo.log(1 + size) for size in model.capacity.values()
    )
    return with_goal(model, model.objective.expr + 0.02 * power)


def integers(limit=20):
    model = qs.build_model(qs.Problem(TYPES, capacities=[9, 3]))
    model.rented = pyo.Var(model.queues, domain=pyo.Binary)
    model.only_rented = pyo.Constraint(model.types, model.queues, rule=lambda m, i, j: m.routing[i, j] <= m.rented[j])
    return with_goal(model, model.objective.expr + limit * sum(model.rented.values()))


def servers(limit=20):
    return qs.Problem(TYPES, queues=2, servers=limit // 2)


def blocks(limit=20):
    outer = pyo.ConcreteModel()
    outer.day, outer.night = (qs.build_model(PROBLEM.replace(total_capacity=size)) for size in (12, 14))
    for block in outer.day, outer.night:
        block.objective.deactivate()
    outer.budget = pyo.Constraint(expr=sum([*outer.day.capacity.values(), *outer.night.capacity.values()]) <= limit)
    outer.goal = pyo.Objective(expr=2 * outer.day.objective.expr + outer.night.objective.expr)
    return outer


def maximised(limit=20):
    model = qs.build_model(PROBLEM)
    return with_goal(model, limit - model.objective.expr - sum(model.capacity.values()), pyo.maximize)


def unbounded_variable(limit=20):
    model = qs.build_model(PROBLEM)
    model.longest = pyo.Var()
    model.fair = pyo.Constraint(model.types, rule=lambda m, i: m.type_wait[i] <= m.longest * (1 + limit * i / 5))
    return with_goal(model, model.longest)


def impossible(limit=20):
    return row(limit - 29)


def left_out(limit=20):
    model = qs.build_model(PROBLEM)
    model.linked = pyo.Constraint(expr=pyo.sin(model.capacity[0] * model.capacity[1] / 100) <= limit / 25)
    return model


MODELS = {
    build.__name__: build
    for build in (row, formula, integers, servers, blocks, maximised, unbounded_variable, impossible, left_out)
}
