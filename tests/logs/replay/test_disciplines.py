"""Whole servers and priorities, against Ciw, against theory and on the public logs."""

import ciw
import numpy as np
import pytest
from made_logs import log_of, made_log

import queuesplit as qs
from queuesplit.inputs.cuts import cut
from queuesplit.logs.replay.policy import Policy
from queuesplit.logs.replay.servers import apportion
from queuesplit.models.queues.pollaczek_khinchine import priority_value
from queuesplit.solvers.runtime import compiling
from queuesplit.solvers.simulation.intervals import block_starts, ratio
from queuesplit.solvers.simulation.runs import SamplePath

ERLANG_C = {2: 4.263158, 5: 1.524986, 10: 0.668732}
"""Mean waits at a load of 0.9, with exponential work of mean 1 on servers of speed 1."""


def pooled(capacity):
    return {"edges": [], "routing": [[1]], "capacities": [capacity]}


def by_priority(log, capacity, servers=None):
    return Policy.pooled(capacity, "wait", log).on_servers(servers).with_priorities(cut(log, None), log).run(log, 0)


def interval(run):
    starts = block_starts(run)
    return ratio(np.add.reduceat(run.waits, starts), np.diff(starts, append=len(run.waits)))


def ciw_waits(arrival, service, rank, servers):
    classes = {str(each): rank == each for each in range(rank.max() + 1)}
    gaps = {name: [*np.diff(arrival[jobs], prepend=0).tolist(), np.inf] for name, jobs in classes.items()}
    network = ciw.create_network(
        arrival_distributions={name: [ciw.dists.Sequential(gaps[name])] for name in classes},
        service_distributions={name: [ciw.dists.Sequential(service[jobs].tolist())] for name, jobs in classes.items()},
        priority_classes={name: int(name) for name in classes},
        number_of_servers=[servers],
    )
    simulation = ciw.Simulation(network)
    simulation.simulate_until_max_customers(len(arrival))
    return [record.waiting_time for record in sorted(simulation.get_all_records())]


def test_whole_servers_agree_with_ciw_job_by_job():
    log = made_log(jobs=1500, burst=10, by="work")
    result = qs.replay(log, {"edges": [20], "routing": np.eye(2), "capacities": [2, 5], "servers": [4, 10]})
    for queue, servers in enumerate([4, 10]):
        jobs = result.queue == queue
        expected = ciw_waits(log.arrival[jobs], log.work[jobs] / 0.5, np.zeros(jobs.sum(), int), servers)
        assert max(expected) > 5
        assert result.waits[jobs] == pytest.approx(expected, abs=1e-8)


@pytest.mark.parametrize("servers", [1, 5])
def test_priorities_agree_with_ciw_job_by_job(servers):
    log = made_log(jobs=1500, burst=10)
    rank = np.array([["chat", "search", "report"].index(name) for name in log.categories])[log.by]
    expected = ciw_waits(log.arrival, log.work * servers / 6, rank, servers)
    assert by_priority(log, 6, servers).waits == pytest.approx(expected, abs=1e-8)


def test_jobs_that_arrive_together_all_queue_before_the_server_chooses():
    log = log_of([0, 0, 0, 3, 20], [5, 2, 1, 1, 4])
    assert by_priority(log, 1).waits.tolist() == [4, 1, 0, 0, 0]


def test_uncompiled_replays_give_the_same_waits(monkeypatch):
    log = made_log(jobs=300, burst=10, by="work")
    compiled = by_priority(log, 6, 3).waits, SamplePath.pooled(log, 6, 3).waits
    monkeypatch.setattr(compiling, "mode", "never")
    assert np.array(compiled) == pytest.approx(
        np.array([by_priority(log, 6, 3).waits, SamplePath.pooled(log, 6, 3).waits])
    )


@pytest.mark.parametrize("servers", ERLANG_C)
def test_whole_servers_agree_with_erlang_c(servers):
    log = made_log(qs.Types.exponential([0.9 * servers], [1]), 400_000, by="work")
    found = interval(SamplePath.pooled(log, servers, servers))
    assert ERLANG_C[servers] in found and found.high < 1.3 * found.low


def test_priorities_agree_with_cobham():
    types = qs.Types([0.7, 0.25, 0.05], [1, 4, 20], scv=[0.5, 1, 1.5])
    found = interval(by_priority(made_log(types, 400_000), 3.5))
    assert priority_value(qs.Problem(types, queues=1, total_capacity=3.5).loads) in found
    assert found.high < 1.15 * found.low


@pytest.mark.parametrize(
    ("file", "work", "unit", "capacity", "means"),
    [
        ("mooncake_log.jsonl", "input_length", "ms", 50000, [2.125701, 1.573458, 0.752947, 0.9535998]),
        ("azure_code_log.csv", "GeneratedTokens", None, 90, [118.4758, 116.0494, 106.9665, 16.5013]),
    ],
)
def test_the_public_logs_give_the_known_means(public_log, file, work, unit, capacity, means):
    log = qs.read_log(public_log(file), "timestamp", work, work, time_unit=unit)
    found = [qs.replay(log, pooled(capacity), servers=servers).mean for servers in (1, 4, 16)]
    priority = qs.advise(log, total_capacity=capacity, groups="all").to_dict()["priority"]["replayed"]
    assert [*found, priority] == pytest.approx(means, rel=1e-6)


def test_sojourn_on_whole_servers_counts_the_speed_of_one():
    result = qs.replay(log_of([0, 0, 0, 9], [2, 4, 2, 2]), pooled(4) | {"objective": "sojourn"}, servers=2)
    assert result.mean == (1 + 2 + 2 + 1) / 4


def test_a_plan_is_rounded_to_whole_servers_and_each_used_queue_gets_one():
    assert apportion(np.array([0.01, 0, 0.6, 0.39]), 4).tolist() == [1, 0, 2, 1]
    assert apportion(np.array([0.01, 0.01, 0.98]), 3).tolist() == [1, 1, 1]
    with pytest.raises(qs.InputError, match="2 queues, and each needs a whole server"):
        apportion(np.ones(2), 1)


@pytest.mark.parametrize("servers", [[1], [1, 0], [1.5, 1], [-1, 2], "2", [1, 10**9]])
def test_faulty_servers_in_a_plan_are_refused(servers):
    with pytest.raises(qs.InputError, match='"servers"'):
        qs.replay(
            log_of([0, 1], [1, 3]), {"edges": [2], "routing": np.eye(2), "capacities": [1, 1], "servers": servers}
        )
