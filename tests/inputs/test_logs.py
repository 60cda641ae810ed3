import gzip
import io
import json

import numpy as np
import pandas as pd
import pytest

import queuesplit as qs
from queuesplit.inputs.formats import streams

HEADER = "time,work,kind\n"
CLEAN = HEADER + "10,4,b\n11.5,1500,a\n11.5,2.5,b\n20,1,c\n"
FRAME = pd.read_csv(io.StringIO(CLEAN))
LINES = FRAME.to_json(orient="records", lines=True)


@pytest.fixture
def read(tmp_path):
    def read(content, time="time", work="work", by="kind", **options):
        (tmp_path / "log").write_bytes(content.encode() if isinstance(content, str) else content)
        return qs.read_log(tmp_path / "log", time, work, by, **options)

    return read


def jobs(log):
    by = [log.categories[code] for code in log.by] if log.categories else log.by.tolist()
    return list(zip(log.arrival.tolist(), log.work.tolist(), by, strict=True))


def as_workbook(frame):
    file = io.BytesIO()
    frame.to_excel(file, index=False, startrow=2, startcol=1)
    return file.getvalue()


JOBS = [(0, 4, "b"), (1.5, 1500, "a"), (1.5, 2.5, "b"), (10, 1, "c")]
SAVED = {
    "clean": CLEAN,
    "unsorted": HEADER + "20,1,c\n11.5,1500,a\n10,4,b\n11.5,2.5,b\n",
    "German": CLEAN.replace(",", ";").replace(".", ",").replace("1500", "1.500").encode("utf-16"),
    "typed headings": CLEAN.replace(HEADER, "Jobs of May\n\n TIME (s) ,Work,KIND\n"),
    "two files joined": CLEAN.replace("20,", "\ufeff" + HEADER + "20,"),
    "comments and footers": CLEAN.replace("20,", "# restart\n20,") + "Total,1507.5,\n\n(4 rows)\n",
    "quoted line ends": FRAME.assign(note='two\nlines, "quoted"').to_csv(),
    "a stray quote": FRAME.assign(note="x").to_csv().replace(",x", ',5" disk', 1),
    "short rows": CLEAN.replace(HEADER, "time,work,kind,note\n").replace(",c", ",c,late"),
    "gzip": gzip.compress(CLEAN.encode()),
    "JSON Lines": LINES,
    "JSON Lines with blanks": "// jobs\r\n" + LINES.replace("\n", "\r\n\r\n"),
    "JSON Lines with text numbers": LINES.replace("2.5", '"2.5"'),
    "JSON Lines with commas left": LINES.replace("}", ",}"),
    "JSON list": json.dumps(FRAME.assign(note=[{"a": "}"}] * 4).to_dict("records"), indent=2),
    "JSON list with a last comma": "[" + LINES.replace("\n", ",\n") + "]\n",
    "Parquet": FRAME.astype({"kind": "category", "work": "float32"}).to_parquet(),
    "workbook": as_workbook(FRAME),
}


@pytest.mark.parametrize("block", [1 << 22, 16])
@pytest.mark.parametrize("way", SAVED)
def test_a_log_as_people_save_it_equals_the_clean_one(read, way, block, monkeypatch):
    monkeypatch.setattr(streams, "BLOCK_BYTES", block)
    assert jobs(read(SAVED[way])) == JOBS


def test_a_frames_index_is_a_column_and_the_frame_is_left_alone():
    frame = FRAME.assign(time=pd.to_datetime(FRAME.time, unit="s", utc=True)).iloc[[3, 0, 1, 2]]
    before = frame.copy()
    for source in (frame, frame.set_index("time"), frame.set_index(["kind", "time"]), frame.astype(object)):
        assert jobs(qs.read_log(source, "time", "work", "kind")) == JOBS
    assert jobs(qs.read_log(frame.set_index("time").rename_axis(None), work="work", by="kind")) == JOBS
    assert frame.equals(before)


def test_one_stray_byte_spoils_only_its_letter(read):
    log = read((HEADER + "1,1,é\n" + "2,1,a\n" * 30_000).encode() + b"3,1,\xff\n")
    assert log.categories == ("\\xff", "a", "é")


def test_inner_keys_are_joined_with_a_dot(read):
    log = read('{"t": 1, "usage": {"tokens": 5}}\n{"t": 2, "usage": {"tokens": 7}}', "t", "usage.tokens", None)
    assert list(log.work) == [5, 7]


def test_every_row_left_out_is_counted_with_its_reason(read):
    log = read(CLEAN + "21,0,a\n22,n/a,a\n,3,a\n23,-1,a\nsoon,3,a\n24,3,a,b\n\n# end\n" + HEADER, bad_rows="skip")
    assert jobs(log) == JOBS
    assert log.left_out == {
        "without work": 1,
        'without "work"': 1,
        'without "time"': 1,
        'with a negative "work"': 1,
        'with an unreadable "time"': 1,
        "with more cells than the header": 1,
        "with a comment": 1,
        "that repeat the header": 1,
    }
    assert 'Left out 1 row with an unreadable "time" (row 10: "soon").' in log.notes
    assert "Left out 1 row without work (row 6)." in str(log)


def test_a_line_cut_short_is_counted(read):
    log = read(LINES + '{"time": 30, "wo')
    assert jobs(log) == JOBS
    assert "Left out 1 row with no valid JSON record (line 5)." in log.notes


def test_many_unreadable_rows_stop_the_reading_unless_skipped(read):
    with pytest.raises(qs.InputError, match=r'row 6: a row with an unreadable "work", "big"(.|\n)*--bad-rows skip'):
        read(CLEAN + "30,big,a\n" * 4)
    assert jobs(read(CLEAN + "30,big,a\n" * 4, bad_rows="skip")) == JOBS
    with pytest.raises(qs.InputError, match="row 6"):
        read(CLEAN + "30,big,a\n", bad_rows="stop")


def test_a_totals_row_with_a_time_needs_the_flag(read):
    with pytest.raises(qs.InputError, match=r"row 6 looks like a totals row(.|\n)*--totals drop"):
        read(CLEAN + "53,1507.5,Total")
    assert jobs(read(CLEAN + "53,1507.5,Total", totals="drop")) == JOBS
    assert len(read(CLEAN + "53,1507.5,Total", totals="keep")) == len(read(CLEAN + "53,3,Total")) == 5


def with_kinds(kinds):
    return HEADER + "".join(f"{i},1,{kind}\n" for i, kind in enumerate(kinds))


@pytest.mark.parametrize(
    "kinds",
    [
        ["NA", "null", "None", "nan"],
        ["007", "7", "07"],
        ["1", "2", "NA"],
        ["1", "2", "2b"],
        ["1.1", "1.10", "x"],
        ["9007199254740993", "9007199254740992"],
        ["5%", "10%", "$5"],
        ["1d", "24h", "2h"],
    ],
)
def test_codes_stay_text(read, kinds):
    assert [kind for _, _, kind in jobs(read(with_kinds(kinds)))] == kinds


def test_numbers_are_numbers_unless_told_otherwise(read):
    assert read(with_kinds([3, 1.5, 3])).by.tolist() == [3, 1.5, 3]
    assert read(with_kinds([3, 1.5, 3]), categorical=True).categories == ("1.5", "3")
    assert read(with_kinds(["007", "NA", "3"]), categorical=False).by.tolist() == [7, -1, 3]
    log = read(with_kinds([*range(100), "n/a", "#REF!"]))
    assert (log.by[-3:].tolist(), log.categories) == ([99, -1, -1], None)


def test_the_work_column_as_grouping_means_that_sizes_are_known(read):
    log = read(CLEAN, by="WORK")
    assert log.by is log.work and log.size_known and not read(CLEAN).size_known


def test_spellings_of_a_category_are_merged_and_reported(read):
    content = with_kinds(["Chat", "chat ", "Chat", "CHAT.", "é", "e\u0301", ""])
    log = read(content)
    assert log.categories == ("(blank)", "Chat", "é")
    assert any('"chat"' in note and "--exact-names" in note for note in log.notes)
    assert read(content, exact_names=True).categories == ("(blank)", "CHAT.", "Chat", "chat", "é")


def test_odd_values_that_start_late_change_the_reading_of_earlier_rows(read, monkeypatch):
    monkeypatch.setattr(streams, "BLOCK_BYTES", 2000)
    early = "time;work;kind\n" + "".join(f"{i};1.250;{i % 3}\n" for i in range(1000))
    log = read((early + "1000;0,5;été\n").encode("cp1252"))
    assert (log.work[0], log.work[-1], log.categories) == (1250, 0.5, ("0", "1", "2", "été"))
    lines = "".join(
        f'{{"time": {i}, "work": {i + 1 if i < 2500 else 0.5}, "kind": {1 if i < 2900 else "[2]"}}}\n'
        for i in range(3000)
    )
    log = read(lines)
    assert (len(log), log.work[-1], log.categories) == (3000, 0.5, ("1", "[2]"))


def test_many_grouped_thousands_beside_bare_numbers_need_no_flag(read):
    sizes = [110, *range(1000, 9000, 505)]
    log = read(HEADER + "".join(f'{i},"{size:,}",a\n' for i, size in enumerate(sizes)))
    assert log.work.tolist() == sizes
    assert any("thousands" in note and "--decimal comma" in note for note in log.notes)


def test_durations_become_work_in_the_unit_of_the_rates(read):
    assert read(HEADER + "0,0:01:30,a\n60,26:00:00,a\n90,30 s,a\n99,0,a", per="minute").work.tolist() == [
        1.5,
        1560,
        0.5,
    ]
    frame = FRAME.assign(work=pd.to_timedelta(FRAME.work, unit="s"))
    assert jobs(qs.read_log(frame, by="kind")) == jobs(read(frame.to_csv())) == JOBS


def test_columns_are_guessed_only_where_there_is_no_doubt(read):
    assert jobs(read(CLEAN, None, None)) == JOBS
    with pytest.raises(qs.InputError, match=r'say with --work \(work=\) .* "time", "duration", "size"'):
        read("time,duration,size\n1,2,3", None, None, None)
    with pytest.raises(qs.InputError, match=r'no column "wrok" for --work .* Did you mean "work"\? The columns are'):
        read(CLEAN, work="wrok")


@pytest.mark.parametrize(
    "content, arguments, message",
    [
        (HEADER, {}, "no row with a time and work"),
        (HEADER + "1,0,a", {}, "Left out 1 row without work"),
        (HEADER + ",1,a", {}, 'without "time"'),
        ("time,work,work\n1,2,3", {"by": None}, '2 columns named like "work"'),
        (CLEAN, {"work": "time"}, "one column twice"),
        (CLEAN, {"work": "kind", "by": None}, 'unreadable "kind"'),
        (CLEAN, {"per": "week"}, "--per"),
        (CLEAN, {"time_unit": "ticks"}, "--time-unit"),
    ],
)
def test_bad_input_is_named(read, content, arguments, message):
    with pytest.raises(qs.InputError, match=message):
        read(content, **arguments)


@pytest.mark.parametrize(
    "example, file, arguments",
    [
        ("mooncake", "mooncake_log.jsonl", {"work": "input_length", "time_unit": "ms"}),
        ("azure_code", "azure_code_log.csv", {"work": "GeneratedTokens"}),
        ("subway", "subway_log.csv", {"work": "Min Delay", "per": "minute"}),
    ],
)
def test_the_public_logs_give_the_rate_and_work_of_their_tables(public_log, example, file, arguments):
    log, types = qs.read_log(public_log(file), **arguments), qs.example(example)
    assert np.array([len(log), log.work.sum()]) / log.span == pytest.approx([types.rate.sum(), types.work], rel=1e-10)
