"""Jobs that hold several servers at once."""

from dataclasses import replace

import numpy as np
import pytest
from made_logs import UNLIKE, log_of, made_log

import queuesplit as qs
from queuesplit.solvers.simulation.runs import SamplePath

POOLED = {"edges": [], "routing": [[1]], "capacities": [8], "servers": [8]}


def wide_log(seed, jobs=300):
    """Times are whole, so that many events coincide."""
    rng = np.random.default_rng(seed)
    log = log_of(rng.integers(0, 5, jobs).cumsum(), rng.integers(1, 7, jobs))
    return replace(log, width=rng.integers(1, 7, jobs))


def tick_by_tick(log, rank, servers):
    waits, running, waiting = np.full(len(log), -1.0), [], []
    for now in range(10 * len(log)):
        running = [(end, width) for end, width in running if end > now]
        waiting = sorted([*waiting, *np.flatnonzero(log.arrival == now)], key=lambda job: (rank[job], job))
        while waiting and log.width[waiting[0]] + sum(width for _, width in running) <= servers:
            job = waiting.pop(0)
            waits[job] = now - log.arrival[job]
            running.append((now + log.work[job], log.width[job]))
    return waits.tolist()


@pytest.mark.parametrize("seed", range(3))
def test_waits_agree_with_a_clock_that_ticks(seed):
    log = wide_log(seed)
    rank = (log.work > 3).astype(np.int32)
    assert qs.replay(log, POOLED).waits.tolist() == tick_by_tick(log, 0 * rank, 8)
    assert SamplePath.by_priority(log, rank, 8, 8).waits.tolist() == tick_by_tick(log, rank, 8)


def test_a_narrow_job_does_not_overtake_a_wide_one():
    log = replace(log_of([0, 1, 2], [10, 1, 1]), width=np.array([4, 8, 1]))
    assert qs.replay(log, POOLED).waits.tolist() == [0, 9, 9]


def test_a_divisible_server_does_the_work_of_all_a_jobs_servers():
    log = replace(log_of([0, 1], [10, 1]), width=np.array([4, 1]))
    assert qs.replay(log, POOLED | {"servers": None}).waits.tolist() == [0, 4]


def test_a_job_that_no_queue_holds_is_refused():
    with pytest.raises(qs.InputError, match="holds 6 servers at once, and there are only 5"):
        qs.replay(wide_log(0), POOLED, servers=5)
    with pytest.raises(qs.InputError, match='holds 6 servers to "queue 0", which has 2'):
        qs.replay(wide_log(0), {"edges": [3], "routing": np.eye(2), "capacities": [2, 8], "servers": [2, 8]})


def test_an_advised_split_leaves_room_for_each_queues_widest_job():
    log = made_log(UNLIKE, 4000)
    log = replace(log, width=np.where(log.work > 2, 4, np.arange(4000) % 3 + 1))
    advice = qs.advise(log, servers=12, load=0.6)
    assert advice.candidate.policy.servers.tolist() == [4, 8]  # The short jobs' work would fit on one.
    assert "holds up to 4 at once" in str(advice) and "in theory" not in str(advice)
