"""sacct, the Standard Workload Format, web servers' logs, and files without a header."""

import datetime as dt
import gzip
import io

import pandas as pd
import pytest

import queuesplit as qs
from queuesplit.inputs.formats import streams

_SACCT = [
    ["JobID", "JobName", "Partition", "Submit", "Elapsed", "TotalCPU", "AllocCPUS", "State"],
    ["71", "my café", "short", "2024-03-01T10:00:00", "00:01:00", "00:30.500", "1", "COMPLETED"],
    ["71.batch", "batch", "", "2024-03-01T10:00:05", "00:01:00", "00:30.500", "1", "COMPLETED"],
    ["71.0", "step", "", "2024-03-01T10:00:06", "00:00:50", "00:30.500", "1", "COMPLETED"],
    ["72_3", "batch", "long", "2024-03-01T10:00:30", "2-00:00:00", "1-00:00:00", "1.50K", "CANCELLED by 7"],
    ["72_3.ext+", "extern", "", "2024-03-01T10:00:30", "2-00:00:00", "00:00:00", "4", "COMPLETED"],
    ["73_[1-9]", "wait", "long", "2024-03-01T10:00:40", "00:00:00", "00:00:00", "1", "PENDING"],
]
_ALIGNED = [_SACCT[0], ["-" * 19] * 8, *_SACCT[1:]]
SACCT = "".join("|".join(row) + "\n" for row in _SACCT)
LOGS = {
    "sacct -P": SACCT,
    "sacct, retyped": SACCT.replace("JobID", "Job Id").replace("Submit", "SUBMIT").replace("1.50K", "8"),
    "sacct -p": SACCT.replace("\n", "|\n"),
    "sacct": "".join("".join(cell.encode().rjust(19).decode() + " " for cell in row) + "\n" for row in _ALIGNED),
    "sacct, edited": "".join(" ".join(cell.rjust(19) for cell in row) + "\n" for row in _ALIGNED),
    "swf": """; Version: 2.2
; Note: made up, with "quotes"; and commas
; UnixStartTime: 1709287100
; TimeZoneString: Europe/Berlin
  1  100  5     60  1 -1 -1  1 600 -1 1 3 1 -1 1 -1 -1 -1
  2  130  0 172800 64 -1 -1 64  -1 -1 1 4 1 -1 2 -1 -1 -1
  2  130  0 100000 64 -1 -1 64  -1 -1 2 4 1 -1 2 -1 -1 -1
  2   -1  9  72800 64 -1 -1 64  -1 -1 3 4 1 -1 2 -1 -1 -1
; a remark
  3  140 -1     -1 -1 -1 -1  8  -1 -1 5 4 1 -1 2 -1 -1 -1
""",
    "common": """10.0.0.1 - - [01/Mar/2024:03:00:00 -0700] "GET /a,b?c=1 HTTP/1.0" 200 60
::1 - a user [01/Mar/2024:11:00:30 +0100] "POST /say"hi" HTTP/1.1" 200 172800
h.example - - [01/Mar/2024:10:00:40 +0000] "-" 408 -
""",
    "combined": r"""10.0.0.1 - - [01/Mar/2024:10:00:00 +0000] "GET /a HTTP/1.1" 200 60 "-" "A \"b\" 200 9 (c; d)" 0.25
10.0.0.1 - - [01/Mar/2024:10:00:30 +0000] "GET /b HTTP/2.0" 200 172800 "http://a.example/" "curl" "-" rt=1.5
10.0.0.1 - - [01/Mar/2024:10:00:40 +0000] "\x16\x03" 400 0 "-" "-"
""",
}
SAVED = {
    "plain": str.encode,
    "Windows": lambda text: text.replace("\n", "\r\n").encode("utf-8-sig"),
    "UTF-16": lambda text: text.encode("utf-16"),
    "gzip": lambda text: gzip.compress(text.encode()),
    "blank lines": lambda text: ("\n" + text + "\n  \n").encode(),
    "no last line end": lambda text: text.rstrip("\n").encode(),
    "under a prompt": lambda text: ("$ cat log\n" + text).encode(),
}


def read(text, *columns, **options):
    return qs.read_log(io.StringIO(text), *columns, **options)


@pytest.mark.parametrize("way", SAVED)
@pytest.mark.parametrize("form", LOGS)
def test_a_log_in_its_own_format_needs_no_flags(form, way, monkeypatch):
    monkeypatch.setattr(streams, "BLOCK_BYTES", 64 if way == "plain" else 1 << 22)
    log = qs.read_log(io.BytesIO(SAVED[way](LOGS[form])))
    assert (log.arrival.tolist(), log.work.tolist()) == ([0, 30], [60, 172800])
    assert log.start.replace(tzinfo=log.start.tzinfo or dt.UTC) == dt.datetime(2024, 3, 1, 10, tzinfo=dt.UTC)
    assert log.parallel_jobs == form.startswith("s")


@pytest.mark.parametrize("form", ["sacct -P", "sacct"])
def test_slurms_short_forms_are_read_and_its_steps_counted(form):
    log = read(LOGS[form], work="Elapsed * cpus", by="JobName,State")
    assert log.work.tolist() == [60, 172800 * 1536]
    assert log.categories == ("batch / CANCELLED", "my café / COMPLETED")
    assert log.left_out == {"with a step of a job": 3, "without work": 1}
    assert read(LOGS[form], work="TotalCPU").work.tolist() == [30.5, 86400]


def test_steps_are_known_without_a_job_id_and_ids_with_decimals_are_no_steps():
    assert len(read("".join(line.partition("|")[2] for line in SACCT.splitlines(True)))) == 2
    assert len(read("JobID,Submit,Elapsed\n1.0,0,5\n2.0,1,5\n")) == 2


def test_swf_fields_have_names_and_minus_one_is_a_blank():
    log = read(LOGS["swf"], work="run_time * processors", by="requested_time", categorical=True)
    assert (log.work.tolist(), log.categories) == ([60, 64 * 172800], ("(blank)", "600"))
    assert log.left_out == {"with a part of a job that is counted whole": 2, "without work": 1}


def test_a_request_has_a_method_and_a_path_and_may_end_in_its_duration():
    assert read(LOGS["common"], by="method,path").categories == ("GET / /a,b", 'POST / /say"hi"')
    assert read(LOGS["combined"], work="last_field").work.tolist() == [0.25, 1.5]


@pytest.mark.parametrize(
    "source",
    [
        b"0,1.5,a\n2,3,b\n",
        b"0;1,5;a\n2;3;b\n",
        b"# jobs\n0   1.5 a\n 2  3   b\n",
        b"t,w,kind\n0,1.5,a\n2,3,b\n",
        b'[[0, 1.5, "a"], [2, 3, "b"]]',
        "xlsx",
        "frame",
    ],
)
def test_columns_name_a_file_without_a_header(source):
    frame, file = pd.DataFrame([[0, 1.5, "a"], [2, 3, "b"]]), io.BytesIO()
    frame.to_excel(file, header=False, index=False)
    source = frame if source == "frame" else io.BytesIO(file.getvalue() if source == "xlsx" else source)
    log = qs.read_log(source, "t", "w", "kind", columns="t,w,kind")
    assert (log.arrival.tolist(), log.work.tolist(), log.categories) == ([0, 2], [1.5, 3], ("a", "b"))


def test_a_missing_header_and_a_wrong_count_of_columns_are_named():
    with pytest.raises(qs.InputError, match="no header, name them with --columns"):
        read("0,1\n2,3\n", "t", "w")
    for columns in ("t,w", "t,w,a,b"):
        with pytest.raises(qs.InputError, match="has 3 columns, but --columns"):
            read("0,1,a\n2,3,b\n", "t", "w", columns=columns)


def aligned(header, widths, *rows):
    """sacct cuts text to its column and marks the cut with a plus. It lets durations run over."""

    def cell(text, width):
        return (text if len(text) <= width or ":" in text else text[: width - 1] + "+").rjust(width) + " "

    rows = [header.split(), ["-" * width for width in widths], *rows]
    return "".join("".join(map(cell, row, widths)) + "\n" for row in rows)


def test_durations_that_run_over_their_column_shift_no_cell():
    rows = [
        ["1", "2024-03-01T10:00:00", "00:00:10", "00:02:40", "16", "a b"],
        ["2", "2024-03-01T10:00:01", "12-00:00:00", "1536-00:00:00", "128", "long"],
    ]
    log = read(aligned("JobID Submit Elapsed CPUTime NCPUS Partition", [5, 19, 10, 10, 5, 9], *rows), by="Partition")
    assert (log.work.tolist(), log.width.tolist(), log.categories) == ([10, 1_036_800], [16, 128], ("a b", "long"))


@pytest.mark.parametrize("third", ["JobName", "Partition", "Account"])
def test_steps_whose_id_is_cut_short_are_no_jobs(third):
    kinds = {"": ("sim", "gpu"), ".batch": ("batch", ""), ".0": ("python", "")}
    rows = [
        [f"9876543_{n}{step}", f"2024-03-01T10:00:{n % 60}", "00:01:00", cells[third == "Partition"]]
        for n in (130, 131, *[12_032] * (third != "Account"))
        for step, cells in kinds.items()
    ]
    assert len(read(aligned(f"JobID Submit Elapsed {third}", [12, 19, 10, 10], *rows))) == len(rows) / 3


@pytest.mark.parametrize(
    "text",
    [
        aligned("JobID Submit Elapsed", [8, 19, 10], *[["1234567_12", "2024-03-01T10:00:00", "00:01:00"]] * 2),
        "Submit|Elapsed\n" + "".join(f"2024-03-01T10:00:0{n // 2}|00:01:00\n" for n in range(8)),
        "JobName|Submit|Elapsed\n" + "".join(f"{name}|2024-03-01T10:00:00|00:01:00\n" for name in ("a", "batch", "b")),
    ],
)
def test_steps_that_cannot_be_told_from_jobs_are_refused(text):
    with pytest.raises(qs.InputError, match="cannot be told from their steps"):
        read(text)


@pytest.mark.parametrize("end", ["", "|"])
@pytest.mark.parametrize("has_header", [True, False])
def test_quotes_and_bars_in_sacct_are_letters(has_header, end):
    header = "JobID|JobName|Partition|Constraints|Submit|Elapsed"
    texts = ["a|gpu|", '"b|gpu|', "c|d|e|gpu|", 'f"|gpu|', "g|gpu|intel|amd"]
    lines = [header] * has_header + [f"{n}|{text}|2024-03-01T10:00:0{n}|00:01:00" for n, text in enumerate(texts)]
    log = read(f"{end}\n".join([*lines, ""]), by="JobName,Partition", columns=None if has_header else header.split("|"))
    assert [log.categories[i] for i in log.by] == [f"{name} / gpu" for name in ("a", '"b', "c|d|e", 'f"', "g")]


def test_jobs_without_a_time_limit_of_their_own_are_kept():
    limits = ["00:30:00", "UNLIMITED", "Partition_Limit", "1-00:00:00"]
    rows = "".join(f"{n}|2024-03-01T10:00:0{n}|00:01:00|{limit}\n" for n, limit in enumerate(limits))
    assert read("JobID|Submit|Elapsed|Timelimit\n" + rows, by="Timelimit", categorical=False).by.tolist() == [
        1800,
        86400,
        -1,
        86400,
    ]


def test_a_clusters_jobs_are_as_wide_as_their_processors():
    log = read(LOGS["swf"])
    assert log.width.tolist() == [1, 64] and log.divisible().work.tolist() == [60, 64 * 172800]
    assert read(LOGS["swf"], work="run_time * cpus").on_servers().work.tolist() == [60, 172800]
    assert read(LOGS["swf"], width=1).width is None
    resources = "JobID|Submit|Elapsed|AllocTRES\n1|2024-03-01T10:00:00|00:01:00|billing=9,cpu=32,mem=4G\n"
    assert read(resources).width.tolist() == [32]


def test_a_count_of_processors_in_another_log_needs_the_flag_on_whole_servers():
    text = "time,work,num_gpus\n0,5,1\n1,5,8\n"
    with pytest.raises(qs.InputError, match='--width "num_gpus"'):
        read(text).on_servers()
    assert read(text, width="num_gpus").on_servers().width.tolist() == [1, 8]


def test_a_preempted_job_without_a_line_of_its_own_is_the_sum_of_its_parts():
    log = read("".join(line for line in LOGS["swf"].splitlines(True) if "172800" not in line))
    assert (log.arrival.tolist(), log.work.tolist()) == ([0, 30], [60, 172800])


@pytest.mark.parametrize("form", ["{}", '"{}"', '9.000 urt="{}"'])
def test_the_times_that_nginx_lists_for_a_request_add_up(form):
    times = ["0.250", "5.000, 0.500", "1.000, - : 2.000", "-"]
    lines = (f'::1 - - [01/Mar/2024:10:00:00 +0000] "GET / HTTP/1.1" 200 9 "-" "-" {form.format(t)}\n' for t in times)
    assert read("".join(lines), work="last_field", per="minute").work * 60 == pytest.approx([0.25, 5.5, 3])
