"""Random edits of a model that holds a plan. The plan stays feasible, and its value is known."""

import math

import numpy as np
import pyomo.environ as pyo
from extensions import add, holding_a_plan, jobs, work_of
from pyomo.core.expr.numeric_expr import MaxExpression, MinExpression
from pyomo.environ import value

import queuesplit as qs


def random_model(seed, types=None, queues=None, own_variables=True, **sizes):
    """A model with a random objective and rows, in random units. Its own variables have values that fit."""
    rng = np.random.default_rng([seed, 24])
    queues = queues or int(rng.choice([1, 2, 2, 2, 3]))
    types = types or int(rng.integers(max(queues, 2), 6))
    supply = [{}, {}, {"fixed": True}, {"servers": True}, {"whole": True}][rng.integers(5)]
    units = {name: 10.0 ** rng.choice([0, 0, -12, -4, 5, 12]) for name in ("time", "work") if "whole" not in supply}
    options = {"objective": str(rng.choice(["wait", "wait", "sojourn"])), "split": bool(rng.random() < 0.8)}
    model = holding_a_plan(seed, types, queues, **(supply | units | options | sizes))
    if "whole" in supply:
        model.capacity.domain = pyo.NonNegativeIntegers
    RandomEdits(model, rng, own_variables).apply()
    return model


class RandomEdits:
    """A formula is a function of the queue's position, with a value of about 1 at the plan."""

    def __init__(self, model, rng, own_variables):
        self.m, self.rng, self.queues = model, rng, list(model.queues)
        self.count = 0
        self.declared = (self.defined, self.above, self.switched, self.named) if own_variables else (self.named,)
        self.wait = [wait.expr for wait in model.wait.values()]

    def apply(self):
        m, rng = self.m, self.rng
        if rng.random() < 0.3:
            factor = self.formula(1)
            for j in self.queues:
                m.wait[j] = m.wait[j].expr * (1 + 0.3 * abs(factor(j)))
            self.wait = m.wait
        for _ in range(rng.integers(3)):
            self.row()
        goal = m.objective.expr / value(m.objective)
        for _ in range(rng.integers(3)):
            goal += rng.choice([0.1, 0.5, 1]) * self.total()
        sense = self.choose(pyo.minimize, pyo.minimize, pyo.maximize)
        m.objective.expr, m.objective.sense = int(sense) * self.unit() * goal, sense

    def choose(self, *options):
        return options[self.rng.integers(len(options))]

    def unit(self):
        return self.choose(1.0, 1.0, 1e-12, 1e12, 37.0)

    def sized(self, formula):
        size = float(np.mean([abs(value(formula(j))) for j in self.queues]))
        return formula if size == 0 else lambda j: formula(j) / size

    def atom(self):
        m, wait, i = self.m, self.wait, int(self.rng.integers(len(self.m.types)))
        atoms = [
            lambda j: wait[j],
            lambda j: wait[j],
            lambda j: m.utilization[j],
            lambda j: 1 - m.utilization[j],
            lambda j: m.capacity[j],
            lambda j: m.work[j],
            lambda j: m.capacity[j] - work_of(m, j),
            lambda j: m.routing[i, j],
            lambda j: jobs(m, j),
        ]
        if m.component("servers"):
            atoms += [lambda j: m.servers[j], lambda j: qs.erlang_c(m.servers[j], m.work[j] / m.server_speed[j])]
        return self.sized(self.choose(*atoms))

    def formula(self, depth):
        """It is never negative, and is defined wherever the queue is stable."""
        if depth == 0:
            return self.atom()
        a, b = self.formula(depth - 1), self.formula(int(self.rng.integers(depth)))
        c, p = self.rng.uniform(0.3, 1.5), self.choose(0.5, 0.7, 1.5, 2, 3)
        formula = self.choose(
            lambda j: a(j) + c * b(j),
            lambda j: a(j) * b(j),
            lambda j: a(j) / (b(j) + c),
            lambda j: (abs(a(j)) + 0.01) ** p,
            lambda j: (a(j) - c) ** 2,
            lambda j: (a(j) + c) ** -p,
            lambda j: pyo.sqrt(a(j) + 0.1 * c),
            lambda j: pyo.exp(-c * a(j)),
            lambda j: pyo.log(1 + a(j)),
            lambda j: pyo.tanh(a(j)),
            lambda j: (a(j) + c) ** (1 / (1 + b(j))),
            lambda j: abs(a(j) - c * b(j)),
            lambda j: (a(j) - c + abs(a(j) - c)) / 2,
            lambda j: MaxExpression([a(j), c * b(j)]),
            lambda j: MinExpression([a(j), c]),
            lambda j: pyo.Expr_if(a(j) >= c, 2 * a(j) - c, a(j)),
            lambda j: pyo.Expr_if(a(j) <= c, b(j), 1),
            *[None] * 4,
        )
        return self.sized(formula or self.choose(*self.declared)(a, b))

    def variables(self, values, **options):
        self.count += 1
        variable = pyo.Var(self.m.queues, initialize=lambda m, j: value(values(j)), **options)
        self.m.add_component(f"own_{self.count}", variable)
        return variable

    def defined(self, a, b):
        unit, multiplied = self.unit(), self.rng.random() < 0.5
        bounds = self.choose((None, None), (0, None), (0, unit * (1 + 2 * max(value(a(j)) for j in self.queues))))
        v = self.variables(lambda j: unit * a(j) / (1 + b(j)), bounds=bounds)
        for j in self.queues:
            add(self.m, v[j] * (1 + b(j)) == unit * a(j) if multiplied else v[j] == unit * a(j) / (1 + b(j)))
        return lambda j: v[j] / unit

    def above(self, a, b):
        unit = self.unit()
        most = unit * (1 + 2 * max(value(a(j) + b(j)) for j in self.queues))
        v = self.variables(lambda j: unit * max(value(a(j)), value(b(j))), bounds=(0, most))
        add(self.m, *(v[j] >= unit * each(j) for j in self.queues for each in (a, b)))
        return lambda j: v[j] / unit

    def switched(self, a, b):
        on = self.variables(lambda j: int(self.rng.integers(2)), domain=pyo.Binary)
        if self.rng.random() < 0.5:
            add(self.m, sum(on.values()) == value(sum(on.values())))
        return lambda j: on[j] * a(j) + (1 - on[j]) * b(j)

    def named(self, a, b):
        self.count += 1
        weight = pyo.Param(initialize=5.0, mutable=True)
        self.m.add_component(f"weight_{self.count}", weight)
        self.m.add_component(f"named_{self.count}", named := pyo.Expression(self.m.queues))
        for j in self.queues:
            named[j] = weight * a(j) + b(j)
        weight.value = 0.5
        return lambda j: named[j]

    def total(self):
        """A sum over the queues, perhaps weighted by shares, perhaps inside a function."""
        m, formula, i = self.m, self.formula(int(self.rng.integers(3))), int(self.rng.integers(len(self.m.types)))
        weight = self.choose(lambda j: 1, lambda j: j + 1, lambda j: m.routing[i, j], lambda j: jobs(m, j))
        parts = [weight(j) * formula(j) for j in self.queues]
        parts = [part / (value(sum(parts)) or 1.0) for part in parts]
        return self.choose(
            *[lambda: sum(parts)] * 6,
            lambda: MaxExpression(parts),
            lambda: sum(parts) ** 2,
            lambda: pyo.sqrt(1 + sum(parts)),
            lambda: abs(sum(parts) - 0.8),
            lambda: sum(parts) / (1 + m.routing[i, 0]),
        )()

    def row(self):
        """Half of the rows bind at the plan."""
        if self.rng.random() < 0.6:
            bodies = [self.total()]
        else:
            formula = self.formula(int(self.rng.integers(3)))
            bodies = [formula(j) for j in self.choose(self.queues, self.queues[:1])]
        room, unit, values = self.choose(1e-10, 1e-10, 0.02, 0.3), self.unit(), list(map(value, bodies))
        assert all(map(math.isfinite, values))
        if self.rng.random() < 0.8:
            add(self.m, *(unit * body <= unit * (max(values) + room) for body in bodies))
        else:
            add(self.m, *(unit * body >= unit * (min(values) - room) for body in bodies))
