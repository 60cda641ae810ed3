import datetime as dt
import io

import openpyxl
import pandas as pd
import pytest

import queuesplit as qs
from queuesplit.inputs.formats import streams

MOMENTS = [dt.datetime(2024, 1, 2, 0, 5, 0), dt.datetime(2024, 1, 31, 12, 30, 15), dt.datetime(2024, 3, 1, 23, 0, 59)]
SECONDS = [(moment - MOMENTS[0]).total_seconds() for moment in MOMENTS]


def log_of(cells, time="time", **options):
    rows = "".join(f"{cell};1\n" for cell in cells)
    return qs.read_log(io.StringIO(f"{time.replace(',', ';')};work\n{rows}"), time, "work", **options)


def times(cells, time="time", **options):
    log = log_of(cells, time, **options)
    assert not log.left_out
    return log.arrival.tolist()


@pytest.mark.parametrize(
    "spelling",
    [
        "%Y-%m-%d %H:%M:%S",
        "%Y-%m-%dT%H:%M:%SZ",
        "%Y-%m-%d %H:%M:%S,000",
        "%Y-%m-%d %H:%M:%S UTC",
        "%Y-%m-%d %H:%M:%S +0530",
        "%Y-%m-%dT%H:%M:%S.000+01:00[Europe/Paris]",
        "%Y-%m-%d %H:%M:%S IST",
        "%Y/%m/%d %H:%M:%S",
        "%Y%m%d%H%M%S",
        "%Y%m%dT%H%M%SZ",
        "%Y-%m-%d_%H-%M-%S",
        "%Y年%m月%d日 %H:%M:%S",
        "%d/%m/%Y %H:%M:%S",
        "%d/%m/%y %H:%M:%S",
        "%y-%m-%d %H:%M:%S",
        "%d.%m.%Y, %H:%M:%S",
        "%d.%m.%Y %H.%M.%S",
        "%m/%d/%Y %I:%M:%S %p",
        "%m/%d/%y, %I:%M:%S\u202f%p EST",
        "%d-%b-%y %H:%M:%S",
        "%B %d, %Y at %I:%M:%S%p",
        "%a, %d %b %Y %H:%M:%S GMT",
        "%a %b %d %H:%M:%S UTC %Y",
        "%a %b %d %Y %H:%M:%S GMT+0100 (Central European Time)",
        "[%d/%b/%Y:%H:%M:%S -0700]",
        "%H:%M:%S %d/%m/%Y",
    ],
)
def test_usual_spellings_give_the_same_times(spelling):
    assert times(moment.strftime(spelling) for moment in MOMENTS) == SECONDS


@pytest.mark.parametrize(
    "spelling",
    [
        "%Y-%m-%d;%H:%M:%S",
        "%m/%d/%Y;%I:%M:%S %p",
        "%Y%m%d;%H:%M:%S",
        "%d.%m.%Y;%H:%M:%S",
        "%d %b %Y;%H:%M:%S",
        "%H:%M:%S;%Y-%m-%d",
        "%Y-%m-%d 00:00:00;1899-12-30 %H:%M:%S",
        "%Y-%m-%dT00:00:00Z;%H:%M:%S",
        "%Y-%m-%d;%Y-%m-%d %H:%M:%S",
        "%Y-%m-%d;%H%M%S",
    ],
)
def test_date_and_time_may_be_two_columns(spelling):
    assert times((moment.strftime(spelling) for moment in MOMENTS), "date,time") == SECONDS


def test_a_column_of_dates_with_a_time_of_day_does_not_count_it_twice():
    assert times(["2024-01-01 10:00;10:00", "2024-01-01 11:00;11:00"], "date,time") == [0, 3600]


def test_other_languages_months_and_a_midnight_without_clock_are_read():
    assert times(["1. März 2024", "2 mars 2024 1h30", "3 de marzo de 2024 3 p.m."], per="hour") == [0, 25.5, 63]


def test_a_doubtful_order_is_refused_until_the_flag_settles_it():
    cells = ["01/02/2024 08:00", "01/03/2024 08:00"]
    with pytest.raises(qs.InputError, match=r'row 2: "01/02/2024 08:00" in "time" is ambiguous(.|\n)*--date-order dmy'):
        times(cells)
    assert times(cells, date_order="dmy", per="day") == [0, 29]
    assert times(cells, date_order="mdy", per="day") == [0, 1]


def test_the_order_needs_no_flag_where_it_cannot_matter_or_dots_give_it():
    assert times(["01/02/2024 08:00", "01/02/2024 08:01"]) == [0, 60]
    assert times(["01.02.2024", "01.03.2024"], per="day") == [0, 29]


def test_a_late_date_settles_the_order_of_earlier_ones(monkeypatch):
    monkeypatch.setattr(streams, "BLOCK_BYTES", 32)
    assert times([f"1/{day}/2024" for day in range(1, 15)], per="day") == list(range(14))


def test_dates_in_both_orders_are_refused():
    with pytest.raises(qs.InputError, match="another order"):
        times(["13/01/2024", "01/14/2024"])


def test_impossible_and_placeholder_dates_are_counted():
    log = log_of(
        ["2024-02-28", "2024-02-30", "9999-12-31", "2024-02-29 25:61", "2024-03-01"], per="day", bad_rows="skip"
    )
    assert (log.arrival.tolist(), log.left_out) == ([0, 2], {'with an unreadable "time"': 3})


@pytest.mark.parametrize(
    "cells, options",
    [
        (["2024-03-31T01:30:00+01:00", "2024-03-31T03:30:00+02:00"], {}),
        (["31.03.2024 01:30 CET", "31.03.2024 03:30 CEST"], {}),
        (["2024-03-31 01:30 Europe/Berlin", "2024-03-31 03:30 Europe/Berlin"], {}),
        (["2024-03-31 01:30", "2024-03-31 03:30"], {"time_zone": "Europe/Berlin"}),
        (["2024-03-31 01:30", "2024-03-31T01:30Z"], {"time_zone": "Europe/Berlin"}),
    ],
)
def test_an_hour_across_the_change_to_summer_time_is_an_hour(cells, options):
    assert times(cells, **options) == [0, 3600]


@pytest.mark.parametrize(("zone", "hour"), [("Asia/Shanghai", 4), ("America/Chicago", 18), ("America/Havana", 17)])
def test_cst_follows_the_time_zone(zone, hour):
    assert log_of(["2024-01-10 12:00 CST"], time_zone=zone).start == dt.datetime(2024, 1, 10, hour, tzinfo=dt.UTC)


def test_cst_is_chicagos_beside_cdt_and_unclear_beside_other_zones():
    assert times(["2024-03-10 01:30 CST", "2024-03-10 03:30 CDT"]) == [0, 3600]
    with pytest.raises(qs.InputError, match='unclear time zone "CST"'):
        times(["2024-01-10 12:00 CST", "2024-01-10 12:00 UTC"])


def test_the_hour_that_comes_twice_follows_the_order_of_the_rows():
    cells = [f"2024-10-27 {clock}" for clock in ("01:50", "02:40", "02:10", "03:00")]
    assert times(cells, time_zone="Europe/Berlin", per="minute") == [0, 50, 80, 130]


def test_times_with_and_without_a_zone_need_the_flag():
    with pytest.raises(qs.InputError, match=r"row 3: .*no time zone.*--time-zone"):
        times(["2024-01-01T00:00Z", "2024-01-01 01:00"])


@pytest.mark.parametrize(
    "cells",
    [
        ["2024-01-31 10:00:00.000000001", "2024-01-31 10:00:00.000000004"],
        ["31/01/2024 10:00:00.000000001", "31/01/2024 10:00:00.000000004"],
        ["1700000000000000001", "1700000000000000004"],
        ["1700000000.000000001", "1700000000.000000004"],
        ["1700000000,000000001", "1700000000,000000004"],
    ],
)
def test_nanoseconds_survive(cells):
    assert times(cells) == pytest.approx([0, 3e-9], rel=1e-12, abs=0)


def test_nanoseconds_survive_in_json_and_frames():
    frame = pd.DataFrame({"time": [1700000000000000001, 1700000000000000004], "work": 1})
    for source in (
        frame,
        frame.astype({"time": "datetime64[ns]"}),
        io.StringIO(frame.to_json(orient="records", lines=True)),
    ):
        assert qs.read_log(source).span == 3e-9


@pytest.mark.parametrize(
    "heading, cells, unit",
    [
        ("time", [5, 95], "second"),
        ("time_ms", [0, 90_000], "millisecond"),
        ("time (min)", ["0,5", 2], "minute"),
        ("time", [1700000000, 1700000090], "second"),
        ("time", [1700000000000, 1700000090000], "millisecond"),
        ("time", ["1.7E+15", 1700000090000000], "microsecond"),
        ("time", ["1 700 000 000", "1 700 000 090"], "second"),
        ("date", [45292.5, 45292.5 + 90 / 86400], "day"),
    ],
)
def test_the_unit_of_numbers_is_worked_out_and_reported(heading, cells, unit):
    log = log_of(cells, heading)
    assert (log.arrival.tolist(), log.time_unit) == ([0, 90], unit)
    assert "--time-unit" in log.notes[0]


def test_numbers_that_may_be_a_spreadsheets_dates_need_the_flag():
    with pytest.raises(qs.InputError, match="--time-unit day"):
        times([45292.5, 45293])
    assert times([45292.5, 45293], time_unit="day") == [0, 43200]
    assert times([45292.5, 45293], time_unit="s") == [0, 0.5]


def test_serial_dates_combine_with_any_time_of_day():
    assert times(["45292;06:00", "45293;12:00"], "date,time", per="hour") == [0, 30]
    assert times(["45292;0.25", "45293;0.5"], "date,time", per="hour") == [0, 30]
    assert times(["2024-01-01;6", "2024-01-02;12"], "date,hour", per="hour") == [0, 30]


def test_a_workbooks_date_time_and_duration_cells_are_read():
    book, file = openpyxl.Workbook(), io.BytesIO()
    book.active.append(["Date", "Time", "Stamp", "Work"])
    for moment in MOMENTS:
        book.active.append([moment.date(), moment.time(), moment, dt.timedelta(hours=25)])
    book.save(file)
    for time in ("Date,Time", "Stamp"):
        log = qs.read_log(io.BytesIO(file.getvalue()), time, "Work")
        assert (log.arrival.tolist(), log.work[0]) == (SECONDS, 25 * 3600)


def test_times_of_day_alone_are_one_day_unless_they_pass_midnight():
    log = log_of(["9:00 AM", "12:00 PM", "1:30 pm"], per="hour")
    assert log.arrival.tolist() == [0, 3, 4.5] and "one day" in log.notes[0]
    with pytest.raises(qs.InputError, match="pass midnight"):
        times(["22:00", "22:30", "23:00", "23:30", "00:10", "00:20"])


def test_times_of_day_beside_an_unused_date_column_are_refused():
    with pytest.raises(qs.InputError, match="--time Date,Time"):
        qs.read_log(io.StringIO("Date,Time,work\n2024-01-01,10:00,1\n2024-01-02,11:00,1"), "Time")


def test_a_time_column_may_start_blank(monkeypatch):
    monkeypatch.setattr(streams, "BLOCK_BYTES", 16)
    log = log_of([""] * 20 + ["2024-01-01", "2024-01-02"], per="day", bad_rows="skip")
    assert (log.arrival.tolist(), log.left_out) == ([0, 1], {'without "time"': 20})
