"""Sizes of tables on whole servers, and for percentiles."""

import math

import pytest
from commands import run

import queuesplit as qs
from queuesplit.planning.sizing import sample

CALLS = qs.Problem(qs.Types.exponential([10 / 180], [180]), queues=1, total_capacity=20)
MIXED = qs.Problem(qs.Types([10, 0.1], [0.5, 60], scv=[1, 1]), queues=2, total_capacity=20)


@pytest.fixture(autouse=True)
def fewer_jobs(monkeypatch):
    monkeypatch.setattr(sample, "_LEAST_JOBS", 200_000)
    monkeypatch.setattr(sample, "_MOST_JOBS", 400_000)


def test_the_command_gives_the_servers_of_erlang_c(tmp_path):
    (tmp_path / "calls.csv").write_text(f"type,rate,mean,scv\ncall,{10 / 180},180,1\n")
    level, mean = (
        run("size", tmp_path / "calls.csv", "--target", 20, "--servers", "auto", *flags, "--json").json
        for flags in (("--percentile", 85), ())
    )
    assert (level["capacity"], level["status"]) == (14, "local")
    assert qs.erlang_c(13, 10) * 180 / 3 < 20 < qs.erlang_c(12, 10) * 180 / 2
    assert (mean["capacity"], mean["pooled_capacity"], mean["status"]) == (13, 13, "optimal")


def test_a_percentile_on_a_divisible_server_is_that_of_m_m_1():
    found = qs.least_capacity(CALLS, 200, percentile=90)
    late = 10 / found.capacity * math.exp(-(found.capacity - 10) / 180 * 200)
    assert 0.09 < late < 0.1 and found.simulated <= 200


def test_the_fewest_servers_keep_the_problems_speed_and_are_proved_by_the_formula():
    problem = MIXED.replace(servers=40)
    found = qs.least_capacity(problem, 1, servers="auto")
    count = int(found.capacity)
    assert (found.status, found.solution.problem.speed, found.solution.plan.servers.sum()) == ("optimal", 0.5, count)
    assert found.solution.value <= 1 < qs.solve(problem.replace(servers=count - 1)).value


def test_a_number_of_servers_gets_the_least_speed():
    found = qs.least_capacity(CALLS, 20, servers=4)
    assert found.solution.plan.servers.tolist() == [4] and found.solution.value == pytest.approx(20, rel=2e-3)


def test_a_size_grows_where_the_formula_is_too_low():
    """With constant service times, many servers and short waits, the formula is about a quarter too low."""
    problem = qs.Problem(qs.Types([40], [1], scv=[0]), queues=1, servers=50)
    found = qs.least_capacity(problem, 1.01 * problem.pooled_value, servers="auto")
    assert (found.capacity, found.status) == (51, "local") and found.simulated < found.target


def test_a_percentile_takes_the_split_that_needs_less_and_keeps_the_constraints():
    free = qs.least_capacity(MIXED, 1, percentile=80, servers="auto")
    assert free.solution.plan.used.sum() == 2 and free.capacity < free.pooled_capacity
    limited = MIXED.replace(constraints=[qs.MaxUtilization(0.5)])
    assert qs.least_capacity(limited, 1, percentile=80, servers="auto").capacity == 22


@pytest.mark.parametrize(
    ("problem", "servers", "message"),
    [
        (MIXED.replace(objective="sojourn"), "auto", "No number of servers"),
        (MIXED.replace(capacities=[10, 10]), "auto", "Give --queues"),
        (MIXED.replace(constraints=[qs.CapacityStep(2)]), 20, "cannot be scaled"),
        (MIXED, "many", "whole number"),
    ],
)
def test_what_has_no_size_is_refused(problem, servers, message):
    with pytest.raises(qs.InputError, match=message):
        qs.least_capacity(problem, 0.5, servers=servers)
