import math

import numpy as np
import pytest

import queuesplit as qs
from queuesplit.studies.comparison.instances.families import Instance
from queuesplit.studies.comparison.trials.judge import judge

FIXED = Instance("heavy_traffic", 3, 2).problem()
FREE = Instance("heavy_traffic", 3, 2, free=True).problem()
EVEN = np.tile([2 / 3, 1 / 3], (3, 1))


def test_a_plan_gets_the_value_of_the_formula():
    assert judge(FREE, [[1, 0]] * 3).value == pytest.approx(FREE.pooled_value)
    assert judge(FIXED, EVEN).value == pytest.approx(2 * FIXED.pooled_value)


def test_lost_jobs_and_extra_capacity_within_rounding_earn_nothing():
    assert judge(FIXED, EVEN * (1 - 9e-7)).value == pytest.approx(judge(FIXED, EVEN).value, rel=1e-12)
    assert judge(FREE, [[1, 0]] * 3, [1 + 9e-7, 0]).value == pytest.approx(FREE.pooled_value, rel=1e-12)


@pytest.mark.parametrize(
    ("routing", "capacities", "fault"),
    [
        ([[1, 0]] * 3, None, "unstable"),
        ([[1, 0]] * 3, [1, 0], "changes the fixed capacities"),
        (EVEN / 2, None, "sums to"),
        (EVEN.T, None, "shape"),
        (EVEN * math.nan, None, "NaN"),
        ("text", None, "not an array"),
    ],
)
def test_a_faulty_plan_has_no_value_and_a_reason(routing, capacities, fault):
    verdict = judge(FIXED, routing, capacities)
    assert verdict.value == math.inf
    assert fault in verdict.fault


def test_a_plan_that_breaks_a_side_constraint_or_splits_a_whole_type_is_named():
    assert "breaks forbid(type=0, queue=1)" in judge(FIXED.replace(constraints=[qs.Forbid(0, 1)]), EVEN).fault
    assert "keeps types whole" in judge(FIXED.replace(split=False), EVEN).fault


def test_a_routing_alone_gets_capacities_that_meet_wait_limits_and_steps():
    problem, routing = Instance("general", 3, 2, free=True).problem(), np.eye(2)[[0, 1, 1]]
    limit = 0.8 * qs.evaluate(problem, routing).wait[0]
    limited = problem.replace(constraints=[qs.MaxWait(limit, type=0)])
    assert judge(limited, routing).plan.wait[0] == pytest.approx(limit)
    stepped = limited.replace(constraints=[*limited.constraints, qs.CapacityStep(0.01)])
    plans = [qs.evaluate(stepped, routing, [units / 100, 1 - units / 100]) for units in range(101)]
    assert judge(stepped, routing).value == pytest.approx(min(plan.value for plan in plans if plan.feasible))
