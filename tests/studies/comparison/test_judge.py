import math

import numpy as np
import pytest

from queuesplit.studies.comparison.families import Instance
from queuesplit.studies.comparison.judge import judge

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
