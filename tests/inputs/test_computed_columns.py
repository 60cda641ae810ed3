import io

import pandas as pd
import pytest

import queuesplit as qs
from queuesplit.inputs.formats import streams

JOBS = """start;end;cpus;class;run time;took
2024-03-01 10:00:00.000;2024-03-01 10:00:00.001;1;a;1,5;0:00:10
2024-03-01 11:00:00.000;2024-03-02 11:00:00.000;16;B;2;1-00:00:00
2024-03-02 12:00:00.000;Unknown;4;b;3;0:30:00
2024-03-03 12:00:00.000;2024-03-03 12:01:00.000;;;4;0:01:00
"""


def read(text=JOBS, time="start", work="run time", **options):
    return qs.read_log(io.StringIO(text), time, work, **options)


@pytest.mark.parametrize("block", [1 << 22, 16])
@pytest.mark.parametrize(
    ("work", "expected"),
    [
        ("end - start", [0.001, 86400, 60]),
        ("(END-Start) * cpus", [0.001, 16 * 86400]),
        ("`run time` * cpus / 2 + 1", [1.75, 17, 7]),
        ("run_time - -1e0", [2.5, 3, 4, 5]),
        ("took - 10", [86390, 1790, 50]),
        ("took / (end - start)", [10_000, 1, 1]),
    ],
)
def test_work_may_be_arithmetic(work, expected, block, monkeypatch):
    monkeypatch.setattr(streams, "BLOCK_BYTES", block)
    log = read(work=work, unfinished="drop")
    assert log.work == pytest.approx(expected, rel=1e-12)
    assert sum(log.left_out.values()) == 4 - len(expected)


def test_computed_times_are_converted():
    assert read(work="took * cpus", per="hour").work == pytest.approx([10 / 3600, 384, 2])
    log = read("t_s,a_ms,b_ms\n0,5,7\n1,6,9", "t", "b_ms - a_ms")
    assert (log.work.tolist(), log.work_unit) == ([0.002, 0.003], "second")


@pytest.mark.parametrize("clocks", ["23:50:00,0:10:00", "23:50,00:10"])
def test_times_of_day_may_pass_midnight(clocks):
    log = read(f"t,in_at,out_at\n0,{clocks}\n1,{clocks}", "t", "out_at - in_at")
    assert log.work.tolist() == [1200, 1200] and "midnight" in str(log)


def test_a_difference_across_a_change_of_the_clocks_follows_the_zone():
    frame = pd.DataFrame({"a": pd.to_datetime(["2024-03-31 01:30"]), "b": pd.to_datetime(["2024-03-31 03:30"])})
    assert qs.read_log(frame, "a", "b - a", time_zone="Europe/Berlin").work == [3600]


def test_an_exact_heading_wins_over_arithmetic_and_a_like_one_does_not():
    assert read("t,a,b,a-b\n0,5,1,9", "t", "a - b").work == [9]
    assert read("t,a,b,a_b\n0,5,1,9", "t", "a - b").work == [4]
    assert read('t,w,a,b,"a,b"\n0,1,x,y,z', "t", "w", by="a,b").categories == ("z",)


def test_the_same_arithmetic_as_grouping_means_that_sizes_are_known():
    assert read(work="took * cpus", by="took*cpus").size_known
    assert read(by="cpus * 2").by.tolist() == [2, 32, 8, -1]


@pytest.mark.parametrize("by", ["class,cpus", ["class", "cpus"]])
def test_several_columns_give_one_type_per_combination(by):
    log = read(by=by)
    assert [log.categories[i] for i in log.by] == ["a / 1", "B / 16", "b / 4", "(blank) / (blank)"]
    assert len(read("t,w,a,b\n0,1,x / y,z\n1,1,x,y / z", "t", "w", by="a,b").categories) == 2


@pytest.mark.parametrize(
    ("where", "kept"),
    [
        ("class == 'b' and cpus <= 8", [3]),
        ("class != 'b'", [1.5, 4]),
        ("class == ''", [4]),
        ("class in ('a', \"x\") OR cpus > 8", [1.5, 2]),
        ("cpus not in (1, 4)", [2]),
        ("not cpus > 2", [1.5]),
        ("cpus > 2 or class == ''", [2, 3, 4]),
        ("1 < cpus < 16", [3]),
        ("start >= '2024-03-02'", [3, 4]),
        ("took > '0:10:00' and took < 3600", [3]),
        ("end - start >= 60", [2, 4]),
        ("class == class", [1.5, 2, 3, 4]),
    ],
)
def test_a_condition_keeps_its_rows_and_counts_the_others(where, kept):
    log = read(where=where)
    assert (log.work.tolist(), sum(log.left_out.values())) == (kept, 4 - len(kept))


def test_rows_that_a_condition_drops_need_not_be_readable():
    text = "t,w,state\n0,1,ok\n" + "1,2 apples,bad\n" * 9
    assert len(read(text, "t", "w", where="state == 'ok'")) == 1


@pytest.mark.parametrize("arguments", [{"work": "w * n"}, {"work": "w", "where": "n < 5"}, {"work": "n"}])
def test_a_notation_in_any_column_that_counts_stops_the_reading(arguments):
    text = "t,w,n\n" + "".join(f"{i},1,{f'{i // 500}.5K' if i % 500 == 7 else 2}\n" for i in range(1000))
    with pytest.raises(qs.InputError, match=r'row 9: "0.5K" in "n" is unreadable(.|\n)*--bad-rows skip'):
        read(text, "t", **arguments)
    assert len(read(text, "t", **arguments, bad_rows="skip")) == 998


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"work": "cpus * open('made', 'w')"}, "more than arithmetic"),
        ({"work": "cpus ** 2"}, "more than arithmetic"),
        ({"work": "cpus * 2 # 3"}, "more than arithmetic"),
        ({"work": "cpus * cpu"}, 'no column "cpu".*Did you mean "cpus"'),
        ({"work": "run time * cpus"}, "backticks"),
        ({"work": "1 + 2"}, "names no column"),
        ({"work": "end + start"}, "only subtract"),
        ({"work": "took * took"}, "a duration by a duration"),
        ({"work": "took + cpus"}, "joins a duration with a number"),
        ({"work": "cpus / 0"}, "work of 4 of 4 rows is unknown"),
        ({"work": "cpus + " * 200 + "1"}, "limit of 1,000 characters"),
        ({"work": "-" * 900 + "cpus"}, "limit of 32 levels"),
        ({"where": "(" * 400 + "cpus > 1" + ")" * 400}, "limit of 32 levels"),
        ({"where": "cpus = 1"}, "cannot be read"),
        ({"where": "cpus"}, "no condition"),
        ({"where": "cpus and cpus > 1"}, "needs a comparison"),
        ({"where": "class == b"}, "Put text in 'quotes'"),
        ({"where": "start > 'soon'"}, "Write it as the column's cells"),
        ({"where": "cpus > 99"}, 'Left out 3 rows where "cpus > 99" does not hold'),
    ],
)
def test_a_faulty_expression_is_refused_with_its_cause(arguments, message):
    with pytest.raises(qs.InputError, match=message):
        read(**arguments)
