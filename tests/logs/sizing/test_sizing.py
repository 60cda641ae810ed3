import pytest
from made_logs import ALIKE, UNLIKE, log_of, made_log

import queuesplit as qs


def pooled_mean(log, capacity, servers=None):
    return qs.replay(log, {"edges": [], "routing": [[1]], "capacities": [capacity]}, servers=servers).mean


def test_the_capacity_is_that_worked_out_by_hand():
    """The second job waits 6 / capacity − 1."""
    assert qs.size_log(log_of([0, 1, 100], [6, 1, 1]), 2 / 3).capacity == pytest.approx(2, rel=1e-6)


@pytest.mark.parametrize("servers", [None, 4])
def test_a_little_less_capacity_misses_the_target(servers):
    log = made_log(ALIKE, burst=10)
    found = qs.size_log(log, 2, servers=servers)
    assert found.capacity == pytest.approx(found.pooled_capacity) and found.plan.used == 1
    assert pooled_mean(log, found.capacity, servers) <= 2 < pooled_mean(log, 0.9999 * found.capacity, servers)


@pytest.mark.parametrize("capacities", [None, {"express": 1, "main": 5}])
def test_a_confirmed_split_needs_less(capacities):
    log = made_log(UNLIKE, 10_000)
    found = qs.size_log(log, 5, capacities=capacities)
    assert found.capacity < 0.9 * found.pooled_capacity
    assert 4.999 < qs.replay(log, found).mean <= 5
    assert capacities is None or found.plan.capacities[1] == pytest.approx(5 * found.plan.capacities[0])


def test_the_fewest_servers_have_speed_one():
    log = made_log(qs.Types([0.98, 0.02], [1, 300], scv=[1, 1]), 60_000)
    found = qs.size_log(log, 20, servers="auto")
    assert pooled_mean(log, 10, 10) <= 20 < pooled_mean(log, 9, 9)
    assert (found.capacity, found.pooled_capacity) == (9, 10)
    assert found.plan.capacities.tolist() == found.plan.servers.tolist() and found.replay.mean <= 20


def test_no_number_of_servers_shortens_a_job():
    with pytest.raises(qs.InputError, match="No number of servers"):
        qs.size_log(made_log(ALIKE, 500), 0.5, servers="auto", objective="sojourn")
