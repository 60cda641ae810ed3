"""Units and notations are read whole or refused."""

import datetime as dt
import io

import openpyxl
import pytest

import queuesplit as qs


def table(rate, mean, cells, spread="scv"):
    return qs.read_types(io.StringIO(f"rate ({rate});mean ({mean});{spread}\n{cells}\n"))


def log(header, rows, *columns, **options):
    return qs.read_log(io.StringIO("\n".join([header, *rows])), *columns, **options)


@pytest.mark.parametrize(
    ("rate", "mean", "cells", "work"),
    [
        ("per 30 min", "s", "5;180", 0.5),
        ("calls/15min", "s", "2.5;180", 0.5),
        ("per half an hour", "seconds per call", "5;180", 0.5),
        ("per quarter hour", "min/call", "5;1.5", 0.5),
        ("per 8-hour shift", "h", "2;2", 0.5),
        ("rps", "ms", "10;50", 0.5),
        ("kHz", "µs", "10;50", 0.5),
        ("rpm", "s", "10;3", 0.5),
        ("h⁻¹", "10 s", "10;18", 0.5),
        ("hourly", "mm:ss", "10;3:00", 0.5),
        ("per day", "hh:mm", "4;3:00", 0.5),
        ("pro Stunde", "Minuten", "10;3", 0.5),
        ("per week", "fortnights", "1;0.25", 0.5),
        ("per shift", "shifts", "2;0.25", 0.5),
        ("per 30 min", "tokens", "5;180", 900),
        ("per hour", "kWh", "5;180", 900),
    ],
)
def test_a_unit_in_a_heading_is_read_whole(rate, mean, cells, work):
    assert table(rate, mean, cells + ";1").work == pytest.approx(work)


@pytest.mark.parametrize(
    ("rate", "mean"),
    [
        ("per hour", "m"),
        ("per hour", "shifts"),
        ("per hour", "mm:ss"),
        ("per hour", "1/100 s"),
        ("per hour", "jobs/min"),
        ("per shift", "min"),
        ("min/call", "s"),
        ("thousands per hour", "s"),
        ("per working day", "h"),
        ("per two hours", "s"),
    ],
)
def test_a_doubtful_unit_is_refused(rate, mean):
    with pytest.raises(qs.InputError, match="no clear unit of time"):
        table(rate, mean, "1;1;1")


def test_two_units_for_one_column_and_durations_for_rates_are_refused():
    with pytest.raises(qs.InputError, match="Keep one unit"):
        table("per 30 min", "s", "min;s;-\n1;1;1")
    with pytest.raises(qs.InputError, match="durations, not rates"):
        table("per hour", "s", "5 min;1;1")


def test_a_spread_has_its_unit_squared_and_the_s_of_a_formula_is_no_unit():
    assert table("1/s", "s", "1;1;1", "variance (min²)").second_moment == pytest.approx([3601])
    assert table("1/min", "min", "1;1;2", "E[S²]").second_moment == [2]


def test_a_dash_below_a_heading_leaves_it_its_unit():
    assert table("per min", "s", "-;s;-\n6;5;1").work == pytest.approx(0.5)


@pytest.mark.parametrize(
    ("mean", "spread", "cell", "second_moment"),
    [("MB", "std (kB)", 500, 4.25), ("KiB", "variance (B²)", 2**20, 5), ("μ", "std (σ)", 1, 5), ("s", "sd (σ)", 1, 5)],
)
def test_a_spread_is_converted_to_the_size_of_the_mean(mean, spread, cell, second_moment):
    assert table("1/s", mean, f"1;2;{cell}", spread).second_moment == pytest.approx([second_moment])


@pytest.mark.parametrize(("mean", "spread"), [("tokens", "kB"), ("min", "MB"), ("MB", "s")])
def test_a_spread_in_another_kind_of_unit_is_refused(mean, spread):
    with pytest.raises(qs.InputError, match="unlike units"):
        table("1/s", mean, "1;1;1", f"std ({spread})")


@pytest.mark.parametrize(
    ("heading", "per_second"),
    [("calls per hour", 1 / 3600), ("Chats/30 min", 1 / 1800), ("requests_per_second", 1), ("rps", 1), ("QPM", 1 / 60)],
)
def test_a_rates_unit_may_be_its_whole_heading(heading, per_second):
    assert qs.read_types(io.StringIO(f"type,{heading},mean (s),cv\na,1,1,1")).rate == pytest.approx([per_second])


@pytest.mark.parametrize(
    ("seconds", "headings"),
    [
        (60, ["duration (min)", "Handle time [mins]", "talk in minutes", "duration..min.", "dauer_minuten", "Minutes"]),
        (1e-3, ["duration_ms", "latencyMs", "ELAPSEDMS", "ms_spent", "run-ms", "time/ms"]),
        (3600, ["core-hours", "work_h"]),
        (1, ["bytes", "min_tokens", "tokens per hour", "MB/s", "duration_y", "times", "users"]),
    ],
)
def test_a_logs_work_is_converted_if_its_heading_names_a_time(seconds, headings):
    for heading in headings:
        assert log(f"t,{heading}", ["0,2"], "t", heading, time_unit="s").work == pytest.approx([2 * seconds]), heading


@pytest.mark.parametrize(
    ("header", "rows", "work", "options"),
    [
        ("t,work", ["s,min", "0,2"], "work", {}),
        ("t,work", ["0,2"], "work", {"work_unit": "minute", "time_unit": "s"}),
        ("t_s,run_ms", ["0,120000"], "run_ms / 1000", {}),
        ("t_s,talk (min),wrap (s)", ["0,1,60"], "`talk (min)` + `wrap (s)`", {}),
        ("t,done", ["5,7"], "done - t", {"time_unit": "minute"}),
        ("t_h,start,end", ["0,1,1.05"], "(end - start) / 1.5", {}),
        ("t,a,b", ["2024-01-01,1700000000000,1700000120000"], "b - a", {}),
        ("in,out", ["2024-01-01 10:00,2024-01-01 10:02"], "out - in", {"time": "in"}),
    ],
)
def test_two_minutes_of_work_are_two_minutes_however_they_are_given(header, rows, work, options):
    assert log(header, rows, work=work, **options).work == pytest.approx([120])


@pytest.mark.parametrize(
    ("header", "rows", "flag"),
    [
        ("t_s,work (m)", ["0,2"], "--work-unit"),
        ("t_s,duration_m", ["0,2"], "--work-unit"),
        ("t_s,work (h)", ["s,min", "0,2"], "--work-unit"),
        ("t,work (min)", ["0,2"], "--time-unit"),
    ],
)
def test_a_unit_that_the_log_leaves_open_is_asked_for(header, rows, flag):
    with pytest.raises(qs.InputError, match=flag):
        log(header, rows, *header.split(","))


@pytest.mark.parametrize("cell", ["2-07:33:20", "2d 07:33:20", "2+07:33:20", "2.07:33:20", "1900-01-02 07:33:20"])
def test_a_duration_may_have_days(cell):
    assert log("t,work", ["0,0:00:01", f"1,{cell}"]).work.tolist() == [1, 200_000]


@pytest.mark.parametrize("epoch", [dt.datetime(1899, 12, 30), dt.datetime(1904, 1, 1)])
def test_a_workbooks_durations_of_days_are_durations(epoch):
    book, file = openpyxl.Workbook(), io.BytesIO()
    book.epoch = epoch
    book.active.append(["t", "work"])
    for row, days in enumerate([0.25, 1.5, 70], 2):
        book.active.append([row, days])
        book.active.cell(row, 2).number_format = "h:mm:ss"
    book.save(file)
    assert qs.read_log(io.BytesIO(file.getvalue()), per="day").work.tolist() == [0.25, 1.5, 70]


def test_cells_that_share_a_form_stop_the_reading_and_strays_do_not():
    rows = [f"{n},5" for n in range(1000)]
    strays = ["1,Unknown", "2,", "3,#DIV/0!", "4,12x", "5,1..2", *["6,error"] * 5]
    assert sum(log("t,work", rows + strays).left_out.values()) == len(strays)
    for cells in (["1h 30m", "12h 5m"], ["3:05"] * 3):
        with pytest.raises(qs.InputError, match=f'row 1002: "{cells[0]}" in "work" is unreadable'):
            log("t,work", rows + [f"7,{cell}" for cell in cells])


def test_six_digits_under_a_heading_of_dates_are_dates():
    rows = ["990227\t9:00:00\t1", "990301\t15:00:00\t1"]
    assert log("date\tentry\twork", rows, "date,entry", per="hour").span == 54
    assert log("date\tentry\twork", rows, "date", per="day").span == 2
    with pytest.raises(qs.InputError, match="no dates in a known form"):
        log("date,work", ["2024001,1", "2024002,1"])


def test_padded_clock_times_are_no_counts():
    assert log("time,work", [f"{9 + n // 60:02}{n % 60:02}00,1" for n in range(100)]).span == 99 * 60


def test_gaps_add_up_over_rows_that_are_left_out():
    rows = [",1,a", "2,0,a", "3,1,b", "500,1,a", "1,1,a"]
    read = log("gap_ms,work,kind", rows, gaps=True, where="kind == 'a'")
    assert (read.arrival.tolist(), read.start) == ([0, 0.505, 0.506], None)
    with pytest.raises(qs.InputError, match="add --gaps"):
        log("gap_ms,work,kind", rows, "gap_ms")


@pytest.mark.parametrize("cell", ["2024-03-01T11:00+01:00", "1709287200", "1709287200000"])
def test_a_log_knows_when_it_began(cell):
    assert log("time,work", [f"{cell},1"]).start == dt.datetime(2024, 3, 1, 10, tzinfo=dt.UTC)
