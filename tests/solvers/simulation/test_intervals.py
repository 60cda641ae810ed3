import numpy as np
import pytest
from made_logs import log_of, made_log

from queuesplit.solvers.simulation.intervals import block_starts, ratio, saving
from queuesplit.solvers.simulation.runs import SamplePath


def test_blocks_start_with_a_job_that_does_not_wait():
    run = SamplePath.pooled(made_log(burst=10), 7)
    starts = block_starts(run)
    assert len(starts) >= 10
    assert not run.waits[starts].any()


def test_a_backlog_in_either_run_joins_blocks():
    log = log_of(np.arange(1000), np.full(1000, 0.5))
    calm, jammed = SamplePath.pooled(log, 1), SamplePath.pooled(log, 0.4)
    assert len(block_starts(calm)) == 20
    assert block_starts(calm, jammed).tolist() == block_starts(jammed, calm).tolist() == [0]


def test_a_saving_that_one_burst_decides_is_not_certain():
    pooled, plan = np.r_[1000, np.ones(19)], np.r_[500, np.full(19, 1.2)]
    left = ratio(plan, pooled)
    assert left.value < 0.6
    assert left.high > 1


def test_a_saving_that_every_block_shows_is_certain_however_uneven_they_are():
    pooled = np.r_[1000, np.ones(19)]
    assert ratio(pooled * np.linspace(0.5, 0.6, 20), pooled).high < 0.8


def test_few_blocks_give_no_interval():
    assert ratio(np.ones(4), np.full(4, 2.0)).high == np.inf


def test_there_is_nothing_to_save_where_no_job_waits():
    run = SamplePath.pooled(log_of(np.arange(500), np.ones(500)), 2)
    assert saving(run, run, "wait")[0].value == pytest.approx(np.nan, nan_ok=True)
