import numpy as np
import pytest
from support import problem_of

import queuesplit as qs

MM1 = qs.evaluate(qs.Problem(qs.Types.exponential([0.5], [1]), queues=1), [[1]])


def mixed_plan(objective):
    types = qs.Types([0.5, 0.2, 0.1], [0.3, 1, 3], scv=[0, 1, 2], cost=[3, 1, 0.5])
    return qs.evaluate(qs.Problem(types, queues=2, objective=objective), [[1, 0], [0.4, 0.6], [0, 1]])


@pytest.mark.parametrize("objective", ["wait", "sojourn"])
def test_the_formula_lies_in_the_interval_with_costs_and_a_split_type(objective):
    plan = mixed_plan(objective)
    result = qs.simulate(plan, 500_000)
    assert plan.value in result.interval
    assert result.interval.high < 1.15 * result.interval.low
    expected = plan.type_wait if objective == "wait" else plan.type_sojourn
    assert all(mean in interval for mean, interval in zip(expected, result.type_intervals.values(), strict=True))


def test_percentiles_are_those_of_the_m_m_1_queue():
    waits = qs.simulate(MM1, 500_000).overall
    assert [waits.p95, waits.p99] == pytest.approx([2 * np.log(10), 2 * np.log(50)], rel=0.03)


def test_about_95_in_100_intervals_hold_the_formulas_value():
    plan = mixed_plan("wait")
    hits = sum(plan.value in qs.simulate(plan, 30_000, seed=seed).interval for seed in range(200))
    assert 178 <= hits <= 198


def test_a_few_jobs_give_no_interval():
    result = qs.simulate(MM1, 3)
    assert result.to_dict()["high"] is None
    assert "too few jobs" in str(result)


def test_rare_types_that_cause_the_waiting_are_warned_of():
    problem = qs.Problem(qs.Types.exponential([1, 1e-4], [0.1, 1000]), queues=1)
    assert "Simulate more jobs" in str(qs.simulate(qs.evaluate(problem, [[1], [1]]), 10_000))


@pytest.mark.parametrize(
    ("plan", "jobs", "message"),
    [
        (qs.evaluate(MM1.problem, [[1]], [0.4]), 100, "unstable"),
        (problem_of("equal_means"), 100, "result of solve"),
        (MM1, 10**9, "limit of 50,000,000"),
        (MM1, 0, "at least 2"),
    ],
)
def test_what_cannot_be_simulated_is_refused(plan, jobs, message):
    with pytest.raises(qs.InputError, match=message):
        qs.simulate(plan, jobs)


def test_a_generated_log_is_seeded_and_keeps_its_rate_whatever_the_bursts():
    calm, bursty = qs.generate_log(200_000), qs.generate_log(200_000, burst=20)
    assert calm.equals(qs.generate_log(200_000))
    for frame, scv in ((calm, 1), (bursty, 1 + 2 * (19 / 21) ** 2)):
        gaps = np.diff(frame["time"])
        assert (gaps.mean(), gaps.var() / gaps.mean() ** 2) == pytest.approx((1, scv), rel=0.06)


def test_a_run_too_short_for_heavy_traffic_gives_no_false_interval_and_says_so():
    plan = qs.evaluate(qs.Problem(qs.Types.exponential([0.99], [1]), queues=1), [[1]])
    results = [qs.simulate(plan, 50_000, seed=seed) for seed in range(40)]
    assert sum(99 not in result.interval for result in results) <= 2
    assert sum(99 not in each for result in results for each in result.type_intervals.values()) <= 2
    assert any("about 3,920,400 jobs" in str(result) for result in results)


def test_a_busy_queue_that_hardly_counts_costs_only_its_own_interval():
    types = qs.Types.exponential([0.5, 0.099], [1, 1], cost=[1, 1e-5], names=["main", "busy"])
    result = qs.simulate(qs.evaluate(qs.Problem(types, capacities=[1, 0.1]), [[1, 0], [0, 1]]), 100_000)
    assert result.interval.high < 1.1 and result.type_intervals["main"].high < 1.1
    assert result.type_intervals["busy"].high == np.inf
