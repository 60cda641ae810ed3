import heapq
import json

import numpy as np
import pandas as pd
import pytest
from made_logs import ALIKE, UNLIKE, log_of, made_log

import queuesplit as qs
from queuesplit.inputs.groups import part
from queuesplit.inputs.log import Log


def plain_waits(log, servers=1, speed=1.0):
    """A reference that shares no code with the replays."""
    free, waits = [0.0] * servers, []
    for arrival, work in zip(log.arrival.tolist(), log.work.tolist(), strict=True):
        waits.append(max(free[0] - arrival, 0.0))
        heapq.heapreplace(free, arrival + waits[-1] + work / speed)
    return np.array(waits)


def calls(jobs, busy=3.0, seed=0):
    """M/M calls of 180 seconds that keep so many servers busy, with nothing to tell them apart."""
    rng = np.random.default_rng(seed)
    arrival = rng.exponential(180 / busy, jobs).cumsum()
    return Log(arrival=arrival - arrival[0], work=rng.exponential(180, jobs))


def test_the_least_on_the_log_is_that_worked_out_by_hand():
    """The second job waits 6 / capacity − 1."""
    found = qs.size_log(log_of([0, 1, 100], [6, 1, 1]), 2 / 3)
    assert found.capacity > found.least_on_log == pytest.approx(2, rel=1e-6)
    assert "too short to try" in str(found)


@pytest.mark.parametrize(("servers", "percentile"), [(None, None), (4, None), (None, 90)])
def test_a_little_less_than_the_least_on_the_log_misses_the_target(servers, percentile):
    log = calls(1500)
    found = qs.size_log(log, 60, servers=servers, percentile=percentile)

    def figure(capacity):
        waits = plain_waits(log, servers or 1, capacity / (servers or 1))
        return np.sort(waits)[1349] if percentile else waits.mean()

    assert figure(found.least_on_log) <= 60 + 1e-6 < figure(0.9999 * found.least_on_log)
    assert found.capacity > 1.01 * found.least_on_log
    assert found.replayed == pytest.approx(figure(found.capacity))


def test_a_service_level_needs_the_servers_that_erlang_c_gives():
    within = {count: 1 - qs.erlang_c(count, 10) * np.exp(-(count - 10) * 20 / 180) for count in (13, 14)}
    found = qs.size_log(calls(60_000, busy=10), 20, percentile=85, servers="auto")
    assert within[13] < 0.85 < within[14]
    assert (found.capacity, found.least_on_log, found.plan.servers.tolist()) == (14, 14, [14])
    assert str(found).startswith("For 85% of the jobs started within 20 seconds, jobs like these need 14 servers")


@pytest.mark.slow
def test_sizes_hold_on_further_jobs_of_a_steady_stream():
    def stream(seed, jobs):
        rng = np.random.default_rng(seed)
        arrival = rng.exponential(1, jobs).cumsum()
        return Log(arrival=arrival - arrival[0], work=rng.lognormal(0, 1.2, jobs))

    work, square = np.exp(1.2**2 / 2), np.exp(2 * 1.2**2)
    least = (work + np.sqrt(work**2 + 2 * square / 10)) / 2  # where Pollaczek–Khinchine gives 10
    sizes = np.array([qs.size_log(stream(seed, 3000), 10).capacity for seed in range(40)])
    misses = sum(plain_waits(stream(1000 + i, 30_000), speed=size).mean() > 12.5 for i, size in enumerate(sizes))
    assert misses <= 4 and np.median(sizes) <= 1.15 * least


def test_more_confidence_costs_more_capacity():
    low, usual, high = (qs.size_log(calls(1000), 60, confidence=chance).capacity for chance in (0.6, 0.9, 0.97))
    assert low < usual < high


@pytest.mark.parametrize("servers", [None, "auto"])
def test_a_lax_target_still_needs_more_than_the_work(servers):
    log = calls(480)
    found = qs.size_log(log, 1e6, servers=servers)
    assert found.capacity >= found.least_on_log > log.work.sum() / log.span


def test_the_size_of_the_earlier_half_is_tried_on_the_later_with_its_backlog():
    steady = calls(1200)
    log = Log(arrival=steady.arrival, work=steady.work * np.repeat([1, 1.4], 600))
    found = qs.size_log(log, 60)
    assert found.earlier_capacity == qs.size_log(part(log, slice(600)), 60).capacity
    assert found.later_replayed == pytest.approx(plain_waits(log, speed=found.earlier_capacity)[600:].mean())
    assert plain_waits(log, speed=found.capacity)[600:].mean() <= 60 < found.later_replayed
    assert "times the target" in str(found)


def test_a_cluster_holds_its_wide_jobs():
    """Jobs that all hold 32 processors see 32 times fewer servers, and leave the remainder idle."""
    log = calls(1000)
    frame = pd.DataFrame({"time": log.arrival, "run": log.work, "cpus": 32})
    found = qs.size_log(qs.read_log(frame, "time", "run", time_unit="s", width="cpus"), 20, servers="auto")
    assert found.least_on_log == 32 * qs.size_log(log, 20, servers="auto").least_on_log
    assert found.capacity % 32 == 0 and found.capacity >= found.least_on_log >= 128
    assert found.replayed == pytest.approx(plain_waits(log, int(found.capacity) // 32).mean())


@pytest.mark.parametrize("capacities", [None, {"express": 1, "main": 5}])
def test_a_confirmed_split_needs_less(capacities):
    log = made_log(UNLIKE, 6000)
    found = qs.size_log(log, 5, capacities=capacities)
    assert found.capacity < 0.9 * found.pooled_capacity and found.priority_capacity < found.pooled_capacity
    assert qs.replay(made_log(UNLIKE, 100_000, seed=1), found).mean <= 5
    assert capacities is None or found.plan.capacities[1] == pytest.approx(5 * found.plan.capacities[0])
    json.dumps(found.to_dict(), allow_nan=False)


@pytest.mark.slow
def test_a_split_can_save_whole_servers():
    types = qs.Types([0.98, 0.02], [1, 300], scv=[1, 1])
    found = qs.size_log(made_log(types, 60_000), 20, servers="auto")
    assert found.capacity < found.pooled_capacity and found.least_on_log == 10
    assert found.plan.capacities.tolist() == found.plan.servers.tolist()
    assert qs.replay(made_log(types, 600_000, seed=1), found).mean <= 20


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"servers": "auto", "objective": "sojourn"}, "No number of servers"),
        ({"percentile": 0.8}, "such as 80"),
        ({"percentile": 100}, "below 100"),
        ({"confidence": 90}, "such as 0.9"),
        ({"confidence": 0.1}, "such as 0.9"),
        ({"percentile": 99.9}, "at least 10,000 jobs"),
    ],
)
def test_what_cannot_be_sized_is_refused(arguments, message):
    with pytest.raises(qs.InputError, match=message):
        qs.size_log(made_log(ALIKE, 500), 0.5, **arguments)
