"""Models are edited at random around a known plan. No answer may contradict that plan, break the model, or overrun."""

import time
from collections import Counter

import numpy as np
import pyomo.environ as pyo
import pytest
from planted import planted

import queuesplit as qs
from queuesplit.models.formulation.helpers import fit_helpers
from queuesplit.models.formulation.values import load_plan
from queuesplit.solvers.methods import obstacle
from queuesplit.solvers.runtime.compiling import seconds_spent
from queuesplit.solvers.runtime.settings import Settings

TIME_LIMIT = 0.2
pytestmark = pytest.mark.usefixtures("cpu_clock")


def one_of(parts, rng):
    parts = list(parts)
    return parts[rng.integers(len(parts))] if parts else None


def bound_near(variable, rng):
    """Half of the bounds are tight."""
    room = rng.choice([0, 0, 0.01, 0.5]) * (variable.value or 1.0)
    if rng.random() < 0.5:
        variable.setlb(variable.value - room)
    else:
        variable.setub(variable.value + room)


def combination(model, rng):
    """A few terms of size 1 at the planted plan. One wait in ten is rewarded."""
    waits = [*model.wait.values(), *model.type_wait.values(), model.cost_of_delay]
    others = [*model.routing.values(), *model.capacity.values(), *model.work.values(), *model.utilization.values()]
    parts = [(one_of(waits, rng), -1 if rng.random() < 0.1 else 1) for _ in range(rng.integers(3))]
    parts += [(one_of(others, rng), rng.choice([-1, 1])) for _ in range(rng.integers(1, 3))]
    return sum(float(sign * rng.uniform(0.5, 2)) * part / (pyo.value(part) or 1.0) for part, sign in parts)


def bounded_variable(model, rng):
    bound_near(one_of(one_of([model.routing, model.capacity, model.work, model.spare_share], rng).values(), rng), rng)


def bounded_integer(model, rng):
    if (integer := one_of(model.integers.values(), rng)) is not None:
        bound_near(integer, rng)


def fixed_variable(model, rng):
    one_of([*model.routing.values(), *model.capacity.values()], rng).fix()


def freed_capacity(model, rng):
    size = one_of(model.capacity.values(), rng)
    size.unfix()
    size.setub(1.5 * size.value)


def whole_route(model, rng):
    if (route := one_of([route for route in model.routing.values() if route.value in (0, 1)], rng)) is not None:
        route.domain = pyo.Binary


def whole_capacities(model, rng):
    for size in model.capacity.values():
        size.domain = pyo.PositiveIntegers if size.value and rng.random() < 0.5 else pyo.NonNegativeIntegers


def rented_queues(model, rng):
    model.rented = pyo.Var(model.queues, domain=pyo.Binary)
    for j in model.queues:
        model.rented[j].value = int(any(route.value for route in model.routing[:, j]))
        for route in model.routing[:, j]:
            model.added.add(route <= model.rented[j])
    rent = float(rng.uniform(0.02, 0.5)) * pyo.value(model.objective)
    model.objective.expr += rent * sum(model.rented.values())


def machines_on_a_deactivated_block(model, rng):
    size, count = one_of(model.capacity.values(), rng), int(rng.integers(1, 6))
    model.store = pyo.Block()
    machines = model.store.machines = pyo.Var(domain=pyo.NonNegativeIntegers, initialize=count if size.value else 0)
    bound_near(machines, rng)
    model.added.add(size * count / (size.value or 1.0) == machines)
    model.store.deactivate()


def loose_row(model, rng):
    body = combination(model, rng)
    model.added.add(body <= pyo.value(body) + rng.choice([1e-9, 0.01, 0.3]))


def tight_row(model, rng):
    body = combination(model, rng)
    model.added.add(body == pyo.value(body) if rng.random() < 0.3 else body <= pyo.value(body))


def rounded_row(model, rng):
    """Its limit is rounded as a person would type it, and may be an ulp too low."""
    i, j = one_of(model.routing, rng)
    work = model.rate[i] * model.mean[i] * model.routing[i, j]
    model.added.add(work / model.mean[i] / (model.rate[i].value or 1) <= float(f"{model.routing[i, j].value:.15g}"))


def longest_wait(model, rng):
    weights = (10 ** rng.uniform(-1, 1, len(model.types)) / pyo.value(model.objective)).tolist()
    model.longest = pyo.Var(domain=one_of([pyo.Reals, pyo.NonNegativeReals], rng))
    model.longest.value = max(weights[i] * pyo.value(model.type_wait[i]) for i in model.types)
    for i in model.types:
        model.added.add(weights[i] * model.type_wait[i] <= model.longest)
    model.objective.expr = model.longest


def priced_capacity(model, rng):
    total = sum(size.value for size in model.capacity.values())
    price = sum(float(rng.uniform(0, 2)) * size for size in model.capacity.values()) / total
    model.objective.expr = model.objective.expr / pyo.value(model.objective) + price


EDITS = [bounded_variable, bounded_integer, fixed_variable, freed_capacity, whole_route, whole_capacities]
EDITS += [longest_wait, rented_queues, machines_on_a_deactivated_block, loose_row, tight_row, rounded_row]
EDITS += [priced_capacity]


def planted_model(seed):
    """A model that holds the planted plan, and its edits."""
    rng = np.random.default_rng([seed, 14])
    edits = [EDITS[at] for at in sorted(rng.permutation(len(EDITS))[: rng.integers(1, 5)])]
    problem, _, routing, capacities = planted(seed, whole=whole_capacities in edits)
    model = qs.build_model(problem)
    load_plan(model, qs.evaluate(problem, routing, capacities))
    fit_helpers(model, list(model.side.values()))
    model.added = pyo.ConstraintList()
    for edit in edits:
        edit(model, rng)
    if rng.random() < 0.15:
        model.objective.expr, model.objective.sense = -model.objective.expr, pyo.maximize
    return model, edits


def breaches(model):
    """The rows, bounds and domains that the model's values break, by plain evaluation."""
    for row in model.component_data_objects(pyo.Constraint, active=True):
        terms = row.body.args if isinstance(row.body, pyo.expr.SumExpression) else [row.body]
        added = row.parent_component() is model.added
        if row.slack() < -1e-7 * max(sum(abs(pyo.value(term)) for term in terms), 1.0 if added else 1e-3):
            yield row.name
    for part in model.component_data_objects(pyo.Var, descend_into=True):
        low, high = (end if end is not None else part.value for end in part.bounds)
        room = 1e-9 * abs(part.value)
        if not low - room <= part.value <= high + room or (part.is_integer() and part.value != round(part.value)):
            yield part.name


def faults(seed):
    """The status, and what is wrong with the answer."""
    model = planted_model(seed)[0]
    assert not list(breaches(model)), "the planted plan must meet the model"
    sense, found = int(model.objective.sense), []
    known, fixed = sense * pyo.value(model.objective), [(v, v.value) for v in model.component_data_objects(pyo.Var)]
    for variable, _ in fixed:
        variable.value = variable.value if variable.fixed else None
    method = "branch_and_price" if seed % 4 == 0 else "auto"
    if seed % 8 == 1 and not obstacle("multistart", model, Settings()):
        method = "multistart"
    began = time.process_time() - seconds_spent()
    certify = method == "branch_and_price"
    solution = qs.solve(model, method, gap=1e-4, time_limit=TIME_LIMIT, starts=2, seed=seed, certificate=certify)
    if (seconds := time.process_time() - seconds_spent() - began) > 2 * TIME_LIMIT + 1:
        found.append(f"it took {seconds:.1f} s")
    if solution.certificate and not (verdict := qs.verify(solution.certificate, model)):
        found.append(verdict.reason)
    if solution.minimised[1] > known + 1e-6 * abs(known) or solution.void_bound is not None:
        found.append(f"the bound {solution.void_bound or solution.minimised[1]} is above a plan; planted is {known}")
    if solution.plan is not None:
        found += [f"{name} is broken" for name in breaches(model)]
        found += [f"{v.name} has moved" for v, value in fixed if v.fixed and v.value != value]
        if solution.value != pytest.approx(pyo.value(model.objective), rel=1e-8):
            found.append("the value is not the model's")
    return solution.status, [f"seed {seed}, {method}: {fault}" for fault in found]


def sweep(seeds):
    qs.solve(planted_model(0)[0], time_limit=TIME_LIMIT)  # Imports are no part of the time.
    qs.solve(planted_model(0)[0], "multistart", starts=1)
    statuses, found = zip(*map(faults, seeds), strict=True)
    return Counter(statuses), [fault for some in found for fault in some]


def test_every_edit_is_drawn():
    assert {edit for seed in range(40) for edit in planted_model(seed)[1]} == set(EDITS)


def test_no_answer_contradicts_a_plan_planted_in_an_edited_model():
    assert sweep([*range(24), 244, 880, 896, 1260, 1792, 2494])[1] == []


@pytest.mark.sweep
@pytest.mark.parametrize("first", range(0, 3000, 250))
def test_no_answer_contradicts_any_of_3000_planted_plans(first):
    statuses, found = sweep(range(first, first + 250))
    assert found == [] and statuses["optimal"] > 100
