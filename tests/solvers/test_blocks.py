"""Results of `build_model` as blocks of the user's own model."""

import pickle

import pyomo.environ as pyo
import pytest

import queuesplit as qs

DAY = qs.Problem(qs.Types(rate=[40, 2, 0.1], mean=[0.05, 1, 40], scv=[0.25, 1, 2.25]), queues=2, total_capacity=10)
NIGHT = qs.Problem(qs.Types.exponential([0.1, 0.1], [1, 4]), capacities=[0.6, 0.4], objective="sojourn")


def outer_model():
    outer = pyo.ConcreteModel()
    outer.period = pyo.Block(["day", "night"], rule=lambda _, name: qs.build_model(DAY if name == "day" else NIGHT))
    for block in outer.period.values():
        block.objective.deactivate()
    outer.both = pyo.Objective(expr=sum(block.objective.expr for block in outer.period.values()))
    return outer


@pytest.mark.parametrize("method", ["auto", "multistart", "scip"])
def test_each_block_gets_its_own_plan(method):
    outer = outer_model()
    outer.period["day"].rate[0] = 30
    found = qs.solve(outer, method, gap=1e-2, starts=8)
    day = DAY.replace(types=qs.Types([30, 2, 0.1], DAY.types.mean, DAY.types.second_moment))
    expected = {"period[day]": qs.solve(day).value, "period[night]": qs.solve(NIGHT).value}
    assert {name: plan.value for name, plan in found.blocks.items()} == pytest.approx(expected, rel=1e-3)
    assert found.lower_bound <= sum(expected.values()) == pytest.approx(found.value, rel=1e-3)
    assert found.value == pyo.value(outer.both) and "Block period[night]" in str(found)
    assert list(found.to_dict()["blocks"]) == list(expected)


def test_a_row_across_blocks_holds_and_has_its_dual():
    def shared(total):
        outer = pyo.ConcreteModel()
        outer.a, outer.b = qs.build_model(DAY), qs.build_model(DAY)
        for block in (outer.a, outer.b):
            block.objective.deactivate()
            block.capacity_is_limited.deactivate()
        outer.budget = pyo.Constraint(expr=sum(outer.a.capacity.values()) + sum(outer.b.capacity.values()) <= total)
        outer.both = pyo.Objective(expr=outer.a.objective.expr + outer.b.objective.expr)
        outer.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
        return pickle.loads(pickle.dumps(outer))

    found = qs.solve(outer := shared(24), "multistart", starts=4)
    below, at, above = (qs.solve(DAY.replace(total_capacity=total), gap=1e-9).value for total in (11.99, 12, 12.01))
    assert found.value == pytest.approx(2 * at, rel=1e-6)
    assert outer.dual[outer.budget] == pytest.approx((above - below) / 0.02, rel=1e-3)


def test_periods_with_fewer_types_than_sums_take_few_boxes():
    outer = pyo.ConcreteModel()
    outer.day, outer.night = (
        qs.build_model(DAY.replace(types=qs.Types(rate, DAY.types.mean, DAY.types.second_moment)))
        for rate in ([50, 2, 0.08], [30, 1.5, 0.11])
    )
    outer.routing = pyo.Constraint(range(3), range(2), rule=lambda m, *at: m.day.routing[at] == m.night.routing[at])
    outer.capacity = pyo.Constraint(range(2), rule=lambda m, j: m.day.capacity[j] == m.night.capacity[j])
    outer.day.objective.deactivate()
    outer.night.objective.deactivate()
    outer.both = pyo.Objective(expr=outer.day.objective.expr + outer.night.objective.expr)
    found = qs.solve(outer, "branch_and_price", gap=1e-4)
    assert found.status == "optimal" and found.work["boxes"] < 100_000
    assert found.blocks["night"].value == pytest.approx(0.5984, rel=1e-3)
