"""Realistic extensions, written in the many ways that Pyomo allows.

Each edits a model that holds a plan, takes its limits from that plan, and gives its own variables values that fit.
So the plan stays feasible: no range may exclude it, and no bound may pass its value.
"""

from itertools import combinations
from typing import NamedTuple

import numpy as np
import pyomo.environ as pyo
from pyomo.core.expr.numeric_expr import MaxExpression, MinExpression
from pyomo.environ import Expr_if, exp, log, sqrt, value

import queuesplit as qs
from queuesplit.models.formulation.values import load_plan


class Extension(NamedTuple):
    edit: object
    sums: int
    """The most that the formulas of a queue should read."""
    alike: bool
    """Whether the queues should be of one kind."""
    problem: dict


EXTENSIONS = {}


def reads(sums, alike=True, **problem):
    def register(edit):
        EXTENSIONS[edit.__name__] = Extension(edit, sums, alike, problem)
        return edit

    return register


def holding_a_plan(seed, types=6, queues=3, time=1.0, work=1.0, whole=False, fixed=False, **problem):
    """A model at a random plan. `time` and `work` are units."""
    rng = np.random.default_rng([seed, 23])
    mean = np.sort(10 ** rng.uniform(-1, 1, types))
    routing = rng.dirichlet(np.ones(queues), types) if problem.get("split", True) else None
    routing = np.eye(queues)[rng.permutation(types) % queues] if routing is None else routing
    rate = rng.dirichlet(np.full(types, 3)) / mean * 2 * queues
    capacities = rate * mean @ routing / rng.uniform(0.5, 0.9, queues)
    capacities = (np.ceil(capacities) if whole or "servers" in problem else capacities) * work / time
    table = qs.Types(rate / time, mean * work, scv=rng.uniform(0, 3, types))
    if "servers" in problem:
        problem["servers"] = round(capacities.sum() * time / work)
    sizes = {"capacities": capacities} if fixed else {"queues": queues, "total_capacity": capacities.sum()}
    posed = qs.Problem(table, **sizes, **problem)
    model = qs.build_model(posed)
    load_plan(model, qs.evaluate(posed, routing, capacities))
    return model


def extended(name, seed, **sizes):
    model = holding_a_plan(seed, **(EXTENSIONS[name].problem | sizes))
    EXTENSIONS[name].edit(model)
    return model


def add(m, *relations):
    if m.component("added") is None:
        m.added = pyo.ConstraintList()
    for relation in relations:
        m.added.add(relation)


def limit(m, *bodies):
    most = max(map(value, bodies), default=0)
    add(m, *(body <= most + 0.05 * abs(most) for body in bodies))


def charge(m, cost, part=0.3):
    m.objective.expr += part * abs(value(m.objective) / (value(cost) or 1.0)) * cost


def per_queue(m, name, values, **options):
    m.add_component(name, pyo.Var(m.queues, initialize=lambda m, j: value(values(j)), **options))
    return m.component(name)


def settle(m):
    """Give the sums the values of their edited rows."""
    sums = {"work": m.work_adds_up, "moment_share": m.moments_add_up, "spare_share": m.capacity_covers_work}
    for name, rows in sums.items():
        for j in m.queues:
            _solve(m.component(name)[j], rows[j])


def _solve(variable, row):
    start = variable.value
    before = value(row.body) - row.ub
    variable.value = 2 * start
    variable.value = start * (1 + before / (before - value(row.body) + row.ub))


def jobs(m, j):
    return sum(m.rate[i] * m.routing[i, j] for i in m.types)


def work_of(m, j, types=None):
    return sum(m.rate[i] * m.mean[i] * m.routing[i, j] for i in (m.types if types is None else types))


def moments_of(m, j):
    return sum(m.rate[i] * m.second_moment[i] * m.routing[i, j] for i in m.types)


def size(m):
    """A typical capacity."""
    return value(sum(m.capacity.values())) / len(m.queues)


def span(m):
    """A typical wait."""
    return value(sum(m.wait.values())) / len(m.queues)


def mean_of(m, per_queue):
    return sum(jobs(m, j) * per_queue[j] for j in m.queues) / sum(m.rate.values())


# The same wait, written otherwise.


@reads(3)
def sums_written_out(m):
    for j in m.queues:
        m.wait[j] = moments_of(m, j) / (2 * m.capacity[j] * (m.capacity[j] - work_of(m, j)) + 1e-12 * size(m) ** 2)


@reads(3)
def through_utilization(m):
    for j in m.queues:
        m.wait[j] = moments_of(m, j) / (2 * (m.capacity[j] + 1e-9 * size(m)) ** 2) / (1 - m.utilization[j])


@reads(2, alike=False, fixed=True)
def fixed_capacities(m):
    for j in m.queues:
        m.wait[j] = moments_of(m, j) / m.capacity[j] ** 2 / (2 * (1 - m.work[j] / m.capacity[j]))


@reads(3)
def term_by_term(m):
    m.objective.expr = sum(m.wait[j] * m.rate[i] * m.routing[i, j] for i in m.types for j in m.queues)


@reads(3)
def moments_distributed(m):
    for j in m.queues:
        below = 2 * m.capacity[j] * (m.capacity[j] - m.work[j]) + 1e-12 * size(m) ** 2
        m.wait[j] = sum(m.rate[i] * m.second_moment[i] * m.routing[i, j] / below for i in m.types)


@reads(3)
def a_variable_for_the_wait(m):
    w = per_queue(m, "w", lambda j: m.wait[j], domain=pyo.NonNegativeReals)
    add(m, *(w[j] == m.wait[j] for j in m.queues))
    m.objective.expr = mean_of(m, w)


@reads(3)
def a_variable_above_the_wait(m):
    w = per_queue(m, "w", lambda j: m.wait[j], domain=pyo.NonNegativeReals)
    add(m, *(w[j] >= m.wait[j] for j in m.queues))
    m.objective.expr = mean_of(m, w)


@reads(3)
def multiplied_out(m):
    w = per_queue(m, "w", lambda j: m.wait[j], domain=pyo.NonNegativeReals)
    add(m, *(2 * w[j] * m.capacity[j] * (m.capacity[j] - m.work[j]) == moments_of(m, j) for j in m.queues))
    m.objective.expr = mean_of(m, w)


@reads(3)
def multiplied_out_as_a_limit(m):
    w = per_queue(m, "w", lambda j: m.wait[j], bounds=(0, 100 * span(m)))
    add(m, *(moments_of(m, j) <= 2 * m.capacity[j] * (m.capacity[j] - work_of(m, j)) * w[j] for j in m.queues))
    m.objective.expr = mean_of(m, w)


@reads(3)
def a_chain_of_variables(m):
    busy = per_queue(m, "busy", lambda j: m.utilization[j], bounds=(0, 0.99))
    residual = per_queue(m, "residual", lambda j: m.wait[j] * (1 - m.utilization[j]))
    w = per_queue(m, "w", lambda j: m.wait[j])
    for j in m.queues:
        guarded = m.capacity[j] + 1e-15 * size(m)
        add(m, w[j] == residual[j] / (1 - busy[j]), residual[j] == moments_of(m, j) / 2 / guarded**2)
        add(m, m.work[j] / guarded == busy[j])
    m.objective.expr = mean_of(m, w)


@reads(3)
def named_parts(m):
    m.markup = pyo.Param(initialize=1.0, mutable=True)
    m.power = pyo.Param(initialize=1.0, mutable=True)
    m.slowed = pyo.Expression(m.queues, rule=lambda m, j: m.markup * m.wait[j] ** m.power)
    m.objective.expr = mean_of(m, m.slowed)
    m.markup, m.power = 1.3, 1.5


@reads(3, objective="sojourn")
def sojourn_by_type(m):
    for i in m.types:
        own = (m.wait[j] + m.mean[i] / (m.capacity[j] + 1e-9 * size(m)) for j in m.queues)
        limit(m, sum(x * time for x, time in zip(m.routing[i, :], own, strict=True)))


# Other queues.


@reads(3, alike=False)
def speeds(m):
    for j in m.queues:
        speed = [1 + (i + j) % 3 / 2 for i in m.types]
        flow = [m.rate[i] * m.routing[i, j] for i in m.types]
        m.work_adds_up[j] = m.work[j] == sum(flow[i] * m.mean[i] / speed[i] for i in m.types)
        moments = sum(flow[i] * m.second_moment[i] / speed[i] ** 2 for i in m.types)
        m.moments_add_up[j] = m.moment_unit * m.moment_share[j] == moments
    settle(m)


@reads(3)
def overhead_per_queue(m):
    lost = 0.05 * min(value(m.capacity[j] - m.work[j]) for j in m.queues)
    for j in m.queues:
        m.capacity_covers_work[j] = m.capacity[j] - lost == m.work[j] + m.spare_unit * m.spare_share[j]
    settle(m)


@reads(3)
def economies_of_scale(m):
    unit = min(map(value, m.capacity.values()))
    for j in m.queues:
        speed = unit * (m.capacity[j] / unit) ** 1.1
        m.capacity_covers_work[j] = speed == m.work[j] + m.spare_unit * m.spare_share[j]
        m.wait[j] = moments_of(m, j) / (2 * speed * m.spare_unit * m.spare_share[j] + 1e-80)
    settle(m)


@reads(4)
def kingman(m):
    for j in m.queues:
        flow, busy = jobs(m, j) + 1e-9 * value(sum(m.rate.values())), m.utilization[j]
        mean = m.work[j] / flow + 1e-9 * m.mean[0]
        scv = moments_of(m, j) / flow / mean**2 - 1
        m.wait[j] = busy / (1 - busy) * (2.5 + scv) / 2 * mean / (m.capacity[j] + 1e-9 * size(m))


@reads(3)
def vacations(m):
    pause = 0.2 * span(m)
    for j in m.queues:
        m.wait[j] = m.wait[j].expr + pause * (1 - m.utilization[j])


@reads(3)
def finite_buffer(m):
    full = [m.utilization[j] ** 5 / sum(m.utilization[j] ** k for k in range(6)) for j in m.queues]
    limit(m, mean_of(m, full))
    m.objective.expr = mean_of(m, [(1 - full[j]) * m.wait[j] for j in m.queues])


@reads(3)
def abandonment(m):
    patience = span(m)
    served = mean_of(m, [exp(-m.wait[j] / patience) for j in m.queues])
    m.objective.deactivate()
    m.served = pyo.Objective(expr=served, sense=pyo.maximize)


@reads(3)
def patience_by_type(m):
    lost = (m.routing[i, j] * m.wait[j] / (m.wait[j] + (1 + i) * span(m)) for i in m.types for j in m.queues)
    charge(m, sum(lost))


@reads(2)
def processor_sharing(m):
    stretch = [1 / (m.capacity[j] - m.work[j] + 1e-9 * size(m)) for j in m.queues]
    m.objective.expr = sum(m.rate[i] * m.mean[i] ** 0.5 * m.routing[i, j] * stretch[j] for i, j in m.routing) + sum(
        m.utilization[j] * value(m.rate[0] * m.mean[0] ** 0.5) / size(m) for j in m.queues
    )


@reads(4)
def two_priorities(m):
    cost = 0
    for j in m.queues:
        free = 1 - work_of(m, j, [0, 1]) / (m.capacity[j] + 1e-9 * size(m))
        first, second = moments_of(m, j) / (2 * m.capacity[j] ** 2 + 1e-12 * size(m) ** 2) / free, m.wait[j] / free
        cost += sum(m.rate[i] * m.routing[i, j] * (first if i < 2 else second) for i in m.types)
    m.cost_of_delay = cost


@reads(4)
def variance_of_the_wait(m):
    """Takács's formula."""
    variances = []
    for j in m.queues:
        third = sum(m.rate[i] * m.second_moment[i] ** 2 / m.mean[i] * m.routing[i, j] for i in m.types)
        below = 3 * m.capacity[j] ** 2 * (m.capacity[j] - m.work[j]) + 1e-12 * size(m) ** 3
        variances.append(m.wait[j] ** 2 + third / below)
    m.objective.expr = mean_of(m, [m.wait[j] + 0.5 * sqrt(variances[j]) for j in m.queues])


@reads(3)
def tail_of_one_type(m):
    busy, wait = m.utilization, [m.wait[j] + 1e-9 * span(m) for j in m.queues]
    limit(m, sum(m.routing[0, j] * busy[j] * exp(-busy[j] * span(m) / wait[j]) for j in m.queues))


@reads(3)
def percentile_per_queue(m):
    busy = [m.utilization[j] + 1e-9 for j in m.queues]
    limit(m, *(m.wait[j] / busy[j] * log(MaxExpression([busy[j] / 0.05, 1])) for j in m.queues))


@reads(3, whole=True)
def sakasegawa(m):
    m.capacity.domain = pyo.NonNegativeIntegers
    for j in m.queues:
        m.wait[j] = m.wait[j].expr * (m.utilization[j] + 1e-9) ** (sqrt(2 * (m.capacity[j] + 1)) - 2)


@reads(3, whole=True)
def erlang_on_whole_capacities(m):
    m.capacity.domain = pyo.PositiveIntegers
    limit(m, mean_of(m, [qs.erlang_c(m.capacity[j], m.work[j]) for j in m.queues]))


@reads(3, servers=True)
def service_level(m):
    waiting = [qs.erlang_c(m.servers[j], m.work[j] / m.server_speed[j]) for j in m.queues]
    limit(m, mean_of(m, [waiting[j] * exp(-waiting[j] * span(m) / (m.wait[j] + 1e-9 * span(m))) for j in m.queues]))
    m.objective.expr = sum(m.servers.values())


@reads(3, servers=True, objective="sojourn", split=False)
def whole_types_on_servers(m):
    charge(m, sum(sqrt(m.servers[j]) for j in m.queues))


@reads(3, whole=True)
def a_count_of_machines(m):
    count = per_queue(m, "count", lambda j: 2 * m.capacity[j], domain=pyo.NonNegativeIntegers)
    add(m, *(m.capacity[j] == 0.5 * count[j] for j in m.queues))
    charge(m, sum(count[j] ** 0.7 for j in m.queues))


# Costs.


@reads(3)
def energy(m):
    charge(m, sum(m.capacity[j] ** 3 * (0.4 + 0.6 * m.utilization[j]) for j in m.queues))


@reads(3)
def concave_price(m):
    charge(m, sum(log(1 + m.capacity[j] / size(m)) + pyo.log10(2 + m.work[j] / size(m)) for j in m.queues))


@reads(3)
def saturating_penalty(m):
    m.objective.expr = mean_of(m, [pyo.tanh(m.wait[j] / span(m)) for j in m.queues])


@reads(3)
def decay(m):
    m.objective.expr = mean_of(m, [0.5 ** (m.wait[j] / span(m)) for j in m.queues])
    m.objective.sense = pyo.maximize


@reads(4)
def rent_by_route(m):
    rented = per_queue(m, "rented", lambda j: 1, domain=pyo.Binary)
    add(m, *(m.routing[i, j] <= rented[j] for i, j in m.routing))
    charge(m, sum(rented.values()))


@reads(4)
def rent_by_capacity(m):
    rented = per_queue(m, "rented", lambda j: 1, domain=pyo.Binary)
    add(m, *(m.capacity[j] <= m.total_capacity * rented[j] for j in m.queues))
    least = min(map(value, m.capacity.values()))
    add(m, *(m.capacity[j] >= least * rented[j] for j in m.queues))
    charge(m, sum(rented.values()))


@reads(4)
def an_upgrade(m):
    upgraded = per_queue(m, "upgraded", lambda j: int(j == 0), domain=pyo.Binary)
    add(m, sum(upgraded.values()) <= 1)
    for j in m.queues:
        m.wait[j] = m.wait[j].expr * (1 - 0.4 * upgraded[j])


@reads(4)
def a_limit_that_can_be_waived(m):
    waived = per_queue(m, "waived", lambda j: int(value(m.wait[j]) > span(m)), domain=pyo.Binary)
    add(m, *((1 - waived[j]) * (m.wait[j] - span(m)) <= 0 for j in m.queues))
    charge(m, sum(waived.values()))


@reads(4)
def one_upgrade_for_all(m):
    m.upgraded = pyo.Var(domain=pyo.Binary, initialize=1)
    for j in m.queues:
        m.wait[j] = m.wait[j].expr * (1 - 0.4 * m.upgraded)
    charge(m, m.upgraded)


@reads(3)
def licences_per_route(m):
    m.licensed = pyo.Var(m.types, m.queues, domain=pyo.Binary, initialize=1)
    add(m, *(m.routing[i, j] <= m.licensed[i, j] for i, j in m.routing))
    charge(m, sum(m.licensed.values()))


@reads(3)
def refusal(m):
    m.refused = pyo.Var(m.types, bounds=(0, 1), initialize=0)
    for i in m.types:
        m.every_job_is_routed[i] = sum(m.routing[i, :]) + m.refused[i] == 1
    m.objective.expr = m.cost_of_delay + 4 * span(m) * sum(m.rate[i] * m.refused[i] for i in m.types)


@reads(3)
def pricing(m):
    """Demand falls with the price, and revenue is concave."""
    m.demand = pyo.Var(m.types, bounds=(0, 1), initialize=1)
    for i in m.types:
        m.every_job_is_routed[i] = sum(m.routing[i, :]) == m.demand[i]
    revenue = sum(m.rate[i] * m.demand[i] * 5 * span(m) * (1.5 - m.demand[i]) for i in m.types)
    m.objective.expr, m.objective.sense = revenue - m.cost_of_delay, pyo.maximize


# Kinks and jumps.


@reads(3)
def lateness_by_abs(m):
    m.objective.expr = mean_of(m, [(abs(m.wait[j] - span(m) / 2) + m.wait[j] - span(m) / 2) / 2 for j in m.queues])


@reads(3)
def lateness_by_a_variable(m):
    late = per_queue(m, "late", lambda j: max(0, value(m.wait[j]) - span(m) / 2), domain=pyo.NonNegativeReals)
    add(m, *(late[j] >= m.wait[j] - span(m) / 2 for j in m.queues))
    charge(m, sum(late[j] ** 2 for j in m.queues))


@reads(3)
def balance_by_a_variable(m):
    off = per_queue(m, "off", lambda j: abs(m.utilization[j] - 0.7))
    add(m, *(off[j] >= sign * (m.utilization[j] - 0.7) for j in m.queues for sign in (1, -1)))
    charge(m, sum(off.values()))


@reads(3)
def a_discount_by_min(m):
    charge(m, sum(MinExpression([m.capacity[j], 0.5 * (m.capacity[j] + size(m))]) for j in m.queues))


@reads(3)
def overtime_by_if(m):
    charge(m, sum(Expr_if(m.work[j] >= size(m) / 2, 3 * m.work[j] - size(m), m.work[j]) for j in m.queues))


@reads(4)
def a_discount_on_all_units(m):
    charge(m, sum(Expr_if(m.capacity[j] >= 1.2 * size(m), 0.7, 1) * m.capacity[j] for j in m.queues))


@reads(4)
def set_up_by_if(m):
    charge(m, sum(Expr_if(m.capacity[j] > 0, 1, 0) for j in m.queues))


@reads(4)
def a_fine_for_a_long_wait(m):
    charge(m, mean_of(m, [Expr_if(m.wait[j] <= 0.7 * span(m), 0, 1) for j in m.queues]))


@reads(4)
def whole_racks(m):
    charge(m, sum(pyo.ceil(m.capacity[j] / (0.7 * size(m))) for j in m.queues))


def _tariff(m, **options):
    total = value(m.total_capacity)
    points, prices = [0, 0.2 * total, 0.5 * total, total], [0, 4, 6, 7]
    m.capacity.setub(total)
    bill = per_queue(m, "bill", lambda j: np.interp(m.capacity[j].value, points, prices))
    m.tariff = pyo.Piecewise(m.queues, bill, m.capacity, pw_pts=points, f_rule=prices, pw_constr_type="EQ", **options)
    charge(m, sum(bill.values()))
    return points


@reads(5)
def piecewise_tariff(m):
    points = _tariff(m, pw_repn="INC")
    for j in m.queues:
        filled = np.clip((m.capacity[j].value - np.array(points[:-1])) / np.diff(points), 0, 1)
        m.tariff[j].INC_delta.set_values(dict(enumerate(filled.tolist(), 1)))
        m.tariff[j].INC_bin_y.set_values({k: int(filled[k] > 0) for k in (1, 2)})


# Terms of several queues.


@reads(3)
def least_worst_slowdown(m):
    m.worst = pyo.Var(initialize=max(value(m.type_wait[i] / m.mean[i]) for i in m.types))
    add(m, *(m.type_wait[i] / m.mean[i] <= m.worst for i in m.types))
    m.objective.expr = m.worst


@reads(3)
def least_worst_type_by_max(m):
    m.objective.expr = MaxExpression([m.type_wait[i] / m.mean[i] for i in m.types])


@reads(3, alike=False)
def least_worst_queue(m):
    m.worst = pyo.Var(initialize=max(map(value, m.wait.values())))
    add(m, *(m.wait[j] <= m.worst for j in m.queues))
    m.objective.expr = m.worst


@reads(3)
def limit_on_the_worst_queue(m):
    limit(m, MaxExpression(list(m.utilization.values())))


@reads(3)
def squared_waits_of_types(m):
    m.objective.expr = sum(m.rate[i] * m.type_wait[i] ** 2 for i in m.types)


@reads(3)
def root_mean_square(m):
    m.objective.expr = sqrt(mean_of(m, [m.wait[j] ** 2 for j in m.queues]))


@reads(3)
def logarithm_of_the_objective(m):
    m.objective.expr = log(m.objective.expr / span(m)) + 3


@reads(3)
def wait_times_capacity(m):
    add(m, sum(m.capacity.values()) >= 0.9 * m.total_capacity)
    m.objective.expr = m.objective.expr * sum(m.capacity.values()) ** 2


@reads(3)
def a_limit_on_a_ratio(m):
    limit(m, m.type_wait[0] / (m.type_wait[1] + 0.1 * span(m)))


@reads(3)
def mean_wait_of_the_admitted(m):
    for i in m.types:
        m.every_job_is_routed[i] = pyo.inequality(0.8, sum(m.routing[i, :]), 1)
    m.objective.expr = m.cost_of_delay / sum(jobs(m, j) for j in m.queues)


@reads(3)
def late_types(m):
    limit(m, sum(abs(m.type_wait[i] - span(m)) for i in m.types))


@reads(3, alike=False)
def similar_utilizations(m):
    limit(m, *(abs(m.utilization[j] - m.utilization[k]) for j, k in combinations(m.queues, 2)))


@reads(3)
def spread_of_capacities(m):
    mean = sum(m.capacity.values()) / len(m.queues)
    charge(m, sum(m.capacity[j] ** 2 for j in m.queues) / len(m.queues) - mean**2)


@reads(3, alike=False)
def queue_lengths(m):
    limit(m, *(jobs(m, j) * m.wait[j] for j in m.queues))


# Terms of single shares.


@reads(3, alike=False)
def moving_types_costs(m):
    charge(m, sum(abs(m.routing[i, j] - (i % len(m.queues) == j)) for i, j in m.routing))


@reads(3, alike=False)
def near_an_even_spread(m):
    charge(m, sum((m.routing[i, j] - 1 / len(m.queues)) ** 2 for i, j in m.routing))


@reads(4)
def two_types_clash(m):
    charge(m, sum(m.routing[0, j] * m.routing[1, j] for j in m.queues))


@reads(3, split=False)
def squares_of_whole_shares(m):
    charge(m, sum((i + 1) * m.routing[i, j] ** 2 * m.wait[j] for i, j in m.routing))
