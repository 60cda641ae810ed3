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
    assert log.left_out == {"with a part of a job that is listed whole": 2, "without work": 1}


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
