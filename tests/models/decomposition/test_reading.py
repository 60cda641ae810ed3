"""A decomposition allows the model's plans and no others, with the same objective, however the model is written."""

import math

import numpy as np
import pyomo.environ as pyo
import pytest
from extensions import EXTENSIONS, add, charge, extended, holding_a_plan, limit, mean_of, per_queue, size, span
from pyomo.environ import value
from random_formulas import random_model

import queuesplit as qs
from queuesplit.models.decomposition.description import describe
from queuesplit.models.decomposition.reading import decompose
from queuesplit.models.formulation.parts import the_objective
from queuesplit.models.formulation.rounding import Evaluator


def breach(form, values):
    """How far the values are outside the decomposition's rows and ranges."""
    with np.errstate(all="ignore"):
        pairs = [(form.rows(values), form.limits), (values.shared, form.shared.ranges)]
    for kind, queues in zip(form.kinds, values.queues, strict=True):
        if not kind.allows(queues).all():
            return math.inf
        pairs.append((queues, kind.variables.ranges))
    return max(np.nan_to_num(np.abs(x - np.clip(x, *ends)), nan=math.inf).max(initial=0.0) for x, ends in pairs)


def model_breach(model):
    evaluator = Evaluator({})
    return max(map(evaluator.excess, model.component_data_objects(pyo.Constraint, active=True)))


def read_with_its_plan(model):
    """The plan's own value is the tightest cutoff that must keep it."""
    objective = the_objective(model)
    planted = value(objective)
    reading = decompose(model, planted)
    form, values = reading.decomposition, reading.values()
    assert breach(form, values) < 1e-8
    assert form.rows(values)[0] + form.offset <= form.cutoff
    reading.load(values)
    assert model_breach(model) < 1e-8
    assert form.objective(values) == pytest.approx(value(objective), rel=1e-8, abs=0)
    return reading


def sums_read(kind):
    count = len(kind.sums)
    return len({*kind.tape.steps[count:, 1:].ravel(), *kind.terms} & {*range(count)})


def real_queues(reading):
    return [kind for kind in reading.decomposition.kinds if kind.name.startswith("queue")]


@pytest.mark.parametrize("name", EXTENSIONS)
def test_an_extension_is_read_exactly_with_few_sums(name):
    model = extended(name, seed=0)
    planted, reading = value(the_objective(model)), read_with_its_plan(model)
    assert value(the_objective(model)) == pytest.approx(planted, rel=1e-8)
    assert reading.outside == ()
    assert max(map(sums_read, real_queues(reading))) <= EXTENSIONS[name].sums
    assert len(real_queues(reading)) == (1 if EXTENSIONS[name].alike else 3)


def agrees_at_other_plans(model, seed, moves=4):
    """Move jobs and capacity between queues. Returns how many of those plans the model allows."""
    reading, rng, allowed = decompose(model), np.random.default_rng(seed), 0
    form, start = reading.decomposition, {index: x.value for index, x in model.routing.items()}
    for _ in range(moves * (not reading.outside)):
        for i in model.types:
            shares, part = [start[i, j] for j in model.queues], rng.choice([0, 0, 0.05, 0.3, 1])
            part = round(part) if model.routing[i, 0].is_integer() else part
            for j in model.queues:
                model.routing[i, j].value = (1 - part) * shares[j] + part * shares[j - 1]
        for _ in range(3):  # A jump is read from the model, so it follows the sums, and another jump follows it.
            reading.load(values := reading.values())
        ours, theirs = breach(form, values), model_breach(model)
        stable = all(value(model.spare_share[j]) > 1e-9 for j in model.queues)
        assert not (stable and ((ours < 1e-12 and theirs > 1e-6) or (theirs < 1e-12 and ours > 1e-6)))
        if stable and ours < 1e-12:
            allowed += 1
            assert form.objective(values) == pytest.approx(value(the_objective(model)), rel=1e-8, abs=0)
    return allowed


@pytest.mark.parametrize("seeds", [[*range(40), 1083], pytest.param(range(40, 1500), marks=pytest.mark.sweep)])
def test_random_formulas_keep_their_plan_and_agree_at_others(seeds):
    allowed = 0
    for seed in seeds:
        print("seed", seed)
        read_with_its_plan(model := random_model(seed))
        allowed += agrees_at_other_plans(model, seed)
    assert allowed > len(seeds) / 2


@pytest.mark.slow
@pytest.mark.parametrize("name", EXTENSIONS)
def test_an_extension_agrees_at_other_plans_and_sizes(name):
    for types, queues in ((2, 2), (3, 1), (12, 3)):
        read_with_its_plan(model := extended(name, seed=types, types=types, queues=queues))
        agrees_at_other_plans(model, seed=types)


_IN_ANY_UNITS = [name for name, each in EXTENSIONS.items() if "whole" not in each.problem]
_QUICK = ("multiplied_out", "service_level", "least_worst_slowdown", "refusal", "root_mean_square", "rent_by_capacity")


@pytest.mark.parametrize(
    "name", [pytest.param(x, marks=() if x in _QUICK else pytest.mark.slow) for x in _IN_ANY_UNITS]
)
def test_units_change_only_the_scale(name):
    def numbers(**units):
        form = read_with_its_plan(extended(name, seed=3, **units)).decomposition
        parts = [[kind.entries.toarray(), kind.sums, kind.variables.ranges] for kind in form.kinds]
        return [form.limits, form.entries.toarray(), form.shared.ranges, *(part for each in parts for part in each)]

    plain = numbers()
    for units in ({"time": 1e12}, {"time": 1e-12, "work": 1e-12}, {"work": 1e12}):
        for ours, theirs in zip(numbers(**units), plain, strict=True):
            assert ours == pytest.approx(theirs, rel=1e-6, abs=1e-9)


def unbounded_factor(m):
    m.markup = pyo.Var(bounds=(1, None), initialize=1)
    limit(m, m.markup * m.wait[0])


def many_priorities(m):
    for j in m.queues:
        ahead = np.cumsum([m.rate[i] * m.mean[i] * m.routing[i, j] for i in m.types])
        charge(m, sum(1 / (size(m) + m.capacity[j] - work) for work in ahead))


def nested(m):
    formula = m.utilization[0]
    for _ in range(300):
        formula = pyo.exp(-formula)
    charge(m, formula)


OUTSIDE = {
    "sin in objective": lambda m: charge(m, 2 + pyo.sin(m.capacity[0])),
    "Expr_if in objective": lambda m: charge(m, pyo.Expr_if(m.work[0] > 0, 1 / m.work[0], 0)),
    "an external function in added[1]": lambda m: (
        m.add_component("f", pyo.ExternalFunction(lambda x: x)),
        limit(m, m.f(m.work[0])),
    ),
    "erlang_c of servers that need not be whole": lambda m: charge(m, qs.erlang_c(m.capacity[0], m.work[0])),
    "a variable power of what may be negative": lambda m: charge(m, (m.capacity[0] - 0.01) ** m.utilization[0]),
    "a term of added[1] that is nonlinear in markup": unbounded_factor,
    "beyond 8 sums": many_priorities,
    "nested too deeply": nested,
}


@pytest.mark.parametrize("words", OUTSIDE)
def test_a_term_that_falls_outside_is_named_and_the_rest_is_kept(words):
    OUTSIDE[words](model := holding_a_plan(0, types=12, queues=2))
    reading = read_with_its_plan(model)
    assert len(reading.outside) == 1 and words in reading.outside[0]
    assert all(sums_read(kind) >= 3 for kind in real_queues(reading))


def test_a_variable_that_something_rewards_is_not_taken_for_a_maximum():
    model = holding_a_plan(0)
    late = per_queue(model, "late", lambda j: 3 * span(model), bounds=(0, 4 * span(model)))
    add(model, *(late[j] >= model.wait[j] for j in model.queues), sum(late.values()) >= 9 * span(model) * (1 - 1e-12))
    charge(model, mean_of(model, late))
    read_with_its_plan(model)
    assert late[0].value == pytest.approx(3 * span(model))


def test_a_power_of_zero_is_zero_for_a_small_variable_exponent():
    model = holding_a_plan(0, queues=2, split=False)
    model.exponent = pyo.Var(bounds=(0, 1), initialize=1e-3)
    charge(model, sum(model.routing[0, j] ** model.exponent for j in model.queues))
    assert read_with_its_plan(model).outside == ()


def test_a_high_power_survives_large_units():
    model = holding_a_plan(0, work=1e12, fixed=True)
    charge(model, sum(model.utilization[j] ** 40 for j in model.queues))
    assert read_with_its_plan(model).outside == ()


def test_a_plan_at_a_jump_is_loaded_on_the_side_that_its_values_say():
    model = holding_a_plan(0, queues=2)
    threshold = model.capacity[0].value
    model.objective.expr += pyo.Expr_if(model.capacity[0] > threshold, 0, 100)
    model.capacity[0].value = threshold * (1 + 1e-6)
    reading = decompose(model)
    values = reading.values()
    for kind, queues in zip(reading.decomposition.kinds, values.queues, strict=True):
        if "capacity[0]" in kind.variables.names:
            queues[0, kind.variables.names.index("capacity[0]")] /= 1 + 1e-6 + 2e-15
    reading.load(values)
    assert value(model.objective) < 100 and model.capacity[0].value == pytest.approx(threshold, rel=1e-13)


def test_blocks_with_one_routing_are_one_kind():
    outer, blocks = pyo.ConcreteModel(), [holding_a_plan(0), holding_a_plan(0)]
    outer.day, outer.night = blocks
    outer.night.rate.store_values({i: rate.value / (1 + i) for i, rate in outer.night.rate.items()})
    for part in ("routing", "capacity"):
        add(outer, *(x == outer.day.component(part)[index] for index, x in outer.night.component(part).items()))
    outer.day.objective.expr += outer.night.objective.expr
    outer.night.objective.deactivate()
    reading = decompose(outer)
    (kind,), values = reading.decomposition.kinds, reading.values()
    reading.load(values)
    assert (kind.count, len(kind.sums)) == (3, 5) and model_breach(outer) < 1e-12
    assert reading.decomposition.objective(values) == pytest.approx(value(outer.day.objective))


def test_the_description_names_the_rows_and_the_alike_queues():
    text = describe(decompose(extended("refusal", seed=0)).decomposition)
    assert "Shared variables: refused (6)" in text and "queue 0, queue 1, queue 2 (alike)" in text
