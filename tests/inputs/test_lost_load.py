"""A job that brings work is kept, or reading stops and names the flag that settles it."""

import numpy as np
import pandas as pd
import pytest

import queuesplit as qs

JOBS = 600
START = pd.Timestamp("2024-05-06 08:00")


@pytest.fixture
def jobs():
    """A job every minute, for ten hours."""
    start = START + pd.to_timedelta(np.arange(JOBS), unit="min")
    work = 10.0 + np.arange(JOBS) % 50
    end = start + pd.to_timedelta(work, unit="s")
    return pd.DataFrame({"time": start, "end": end, "work": work, "tokens": np.arange(JOBS) + 5}).astype(str)


@pytest.mark.parametrize("by", ["tokens", "tokens * 2"])
@pytest.mark.parametrize("cell", ["", "n/a", "pending", "#REF!"])
def test_a_job_without_a_number_to_group_by_gets_one_below_all_others(jobs, cell, by):
    jobs.loc[::3, "tokens"] = cell
    log = qs.read_log(jobs, by=by)
    assert len(log) == JOBS and (log.by[::3] == -1).all() and log.by[1::3].min() > 0


@pytest.mark.parametrize("cell", ["", "Unknown", "1970-01-01 00:00:00", "9999-12-31 00:00:00"])
def test_a_job_without_an_end_needs_the_flag(jobs, cell):
    jobs.loc[0, "end"] = cell
    with pytest.raises(qs.InputError, match=r"position 0 .* no end(.|\n)*--unfinished keep"):
        qs.read_log(jobs, work="end - time")
    assert qs.read_log(jobs, work="end - time", unfinished="keep").work[0] == 599 * 60 + 59
    assert qs.read_log(jobs, work="end - time", unfinished="drop").left_out == {"without an end": 1}


@pytest.mark.parametrize("cell", ["", "running", "-1"])
def test_the_work_of_only_a_few_rows_may_be_unknown(jobs, cell):
    jobs.loc[::100, "work"] = cell
    assert len(qs.read_log(jobs)) == JOBS - 6
    jobs.loc[1, "work"] = cell
    with pytest.raises(qs.InputError, match=r"work of 7 of 600 rows is unknown(.|\n)*--bad-rows skip"):
        qs.read_log(jobs)
    assert len(qs.read_log(jobs, bad_rows="skip")) == JOBS - 7


@pytest.mark.parametrize("cell", ["", "soon", "0000-00-00 00:00:00"])
def test_one_row_with_work_and_no_time_stops_the_reading(jobs, cell):
    jobs.loc[9, "time"] = cell
    with pytest.raises(qs.InputError, match=r"position 9(.|\n)*--bad-rows skip"):
        qs.read_log(jobs)


@pytest.mark.parametrize(
    "cell", ["1970-01-01", "2023-05-06 09:00", "2024-05-06 02:00", "2024-05-07 12:00", "2099-12-31"]
)
def test_a_stray_time_needs_the_flag(jobs, cell):
    jobs.loc[70, "time"] = cell
    with pytest.raises(qs.InputError, match=r"position 70: .* far from the other times(.|\n)*--odd-times drop"):
        qs.read_log(jobs)
    assert qs.read_log(jobs, odd_times="drop").span == 599 * 60
    assert len(qs.read_log(jobs, odd_times="keep")) == JOBS


@pytest.mark.parametrize("zeros", [1, 100])
def test_zeros_among_times_since_1970_do_not_change_their_unit(zeros):
    frame = pd.DataFrame({"time": np.r_[np.zeros(zeros, int), 1_700_000_000_000 + 500 * np.arange(JOBS)], "work": 1})
    assert qs.read_log(frame, odd_times="drop").span == 299.5


def test_nights_are_no_strays_but_a_job_days_before_them_is():
    hours = np.concatenate([day * 24 + np.linspace(9, 17, 200) for day in range(3)])
    assert len(qs.read_log(pd.DataFrame({"time_h": hours[198:], "work": 1}))) == 402
    with pytest.raises(qs.InputError, match="far from the other times"):
        qs.read_log(pd.DataFrame({"time_h": [-60, *hours], "work": 1}))


@pytest.mark.parametrize("count", [5, 30, 120, 3000])
def test_ordinary_streams_have_no_strays(count):
    for seed in range(10):
        assert len(qs.read_log(qs.generate_log(count, burst=4, seed=seed))) == count
