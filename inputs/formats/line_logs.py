"""Logs with one job a line and no header: the Standard Workload Format, and web servers' access logs."""

import datetime as dt
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from zoneinfo import ZoneInfo

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from queuesplit.inputs.formats.cells import Cells, matches, trimmed
from queuesplit.inputs.formats.table import HEADER_ROWS, LeftOut, Purpose, RawTable, RowBatch
from queuesplit.inputs.formats.text_files import TextFile

# The fields of version 2.2, in order, and other names for them: www.cs.huji.ac.il/labs/parallel/workload/swf.html
_SWF = (
    "job job_number job_id, submit_time submit time, wait_time wait, run_time run, "
    "cpus processors procs allocated_processors, cpu_time average_cpu_time, memory used_memory, "
    "requested_cpus requested_processors, requested_time, requested_memory, status, user user_id, group group_id, "
    "executable application executable_number, queue queue_number, partition partition_number, "
    "preceding_job preceding_job_number, think_time"
)
_SWF_NAMES = [names.split() for names in _SWF.split(",")]
_SWF_HEADER = [names[0] for names in _SWF_NAMES]
_SWF_LINE = re.compile(r"\s*-?\d+(?:\s+-?[\d.]+(?:[eE][-+]?\d+)?){17}(?:\s.*)?")

_QUOTED = r'(?:[^"\\]|\\.)*'
# Apache's mod_log_config: %h %l %u %t "%r" %>s %b, then "%{Referer}i" "%{User-agent}i" in the combined format.
_WEB_LINE = (
    r'^(?:\S+:\d+ )??(?P<host>\S+) +(?P<ident>\S+) +(?P<user>[^\["]+?) +\[(?P<time>[^\]]+)\] +"(?P<request>.*?)" +'
    rf'(?P<status>\d{{3}}|-) +(?P<bytes>\d+|-)(?: +"(?P<referer>{_QUOTED})" +"(?P<user_agent>{_QUOTED})")?'
    r'(?:(?:\s.*)?\s(?:\w+=)?"?(?P<last_field>[^\s"]*)"?)?$'
)
_REQUEST = r"^(?P<method>[A-Z]+) +(?P<path>[^\s?]*).*?(?: +(?P<protocol>HTTP/[\d.]+))?$"
_WEB_FIELDS, _REQUEST_FIELDS = (list(re.compile(pattern).groupindex) for pattern in (_WEB_LINE, _REQUEST))
_WEB_ALIASES = {"size": "bytes", "ip": "host", "url": "path", "agent": "user_agent", "referrer": "referer"}


def open_line_log(text: TextFile, purpose: Purpose) -> RawTable | None:
    """The table, if the file is in one of the two formats."""
    start = text.start()
    lines = [line for line in map(str.strip, start.splitlines()) if line and line[0] not in ";#"][:HEADER_ROWS]
    is_job = [bool(_SWF_LINE.fullmatch(line)) for line in lines]
    # A wide table of numbers under a header of its own is no such log.
    is_marked = text.stream.suffix == ".swf" or re.search(r"(?m)^\s*;", start)
    if 2 * sum(is_job) > len(lines) and (
        is_marked or all(len(line.split()) < 18 for line in lines[: is_job.index(True)])
    ):
        text.check_length(purpose, 0)
        return _swf(text, start)
    if lines and matches(pa.array(lines), _WEB_LINE).mean() > 0.5:
        text.check_length(purpose, 0)
        return _web(text)
    return None


def _lines(text: TextFile) -> Iterator[tuple[np.ndarray, Cells]]:
    """Blocks of trimmed lines, with their numbers."""
    first = 1
    for block in text.lines():
        block = block.replace(b"\r\n", b"\n").replace(b"\r", b"\n") if b"\r" in block else block
        lines = trimmed(pc.split_pattern(pa.array([block[:-1]], pa.string()), "\n").values)
        yield np.arange(first, first := first + len(lines)), lines


def _swf(text: TextFile, start: str) -> RawTable:
    width, status = len(_SWF_HEADER), _SWF_HEADER.index("status")

    def batches(wanted: Sequence[int]) -> Iterator[RowBatch]:
        for rows, lines in _lines(text):
            filled = ~matches(lines, "^([;#]|$)")
            fields = pc.utf8_split_whitespace(lines.filter(filled))
            if not len(fields):
                continue
            offsets = np.asarray(fields.offsets)
            broken = np.diff(offsets) < width
            columns = {}
            for i in {*wanted, status}:
                cells = fields.values.take(pa.array(offsets[:-1] + i, mask=broken)).fill_null("")
                columns[i] = pc.if_else(matches(cells, r"^-1(\.0*)?$"), "", cells)
            # A job that was swapped out has a line for the whole of it, and one for each part.
            parts = LeftOut("with a part of a job that is listed whole", matches(columns[status], "^[234]$"))
            yield RowBatch(rows[filled], columns, broken, (parts,))

    text.notes.append("Read the file in the Standard Workload Format, where -1 is a blank.")
    return RawTable(
        text.place,
        _SWF_HEADER,
        batches,
        text.notes,
        "line",
        f"fewer than {width} fields",
        delimiter=",",  # The format's decimal mark is a point.
        usual={"time": "submit_time", "work": "run_time", "width": "cpus"},
        aliases={alias: names[0] for names in _SWF_NAMES for alias in names[1:]},
        units={i: 1.0 for i, name in enumerate(_SWF_HEADER) if name.endswith("_time")},
        origin=_swf_origin(start),
    )


def _swf_origin(start: str) -> dt.datetime | None:
    comments = dict(re.findall(r"(?m)^\s*;\s*(UnixStartTime|TimeZoneString)\s*:\s*(\S+)", start))
    origin = None
    with suppress(LookupError, ValueError, OverflowError, OSError):
        if seconds := int(comments["UnixStartTime"]):
            origin = dt.datetime.fromtimestamp(seconds, dt.UTC)
            origin = origin.astimezone(ZoneInfo(comments["TimeZoneString"]))
    return origin


def _web(text: TextFile) -> RawTable:
    header = _WEB_FIELDS + _REQUEST_FIELDS

    def batches(wanted: Sequence[int]) -> Iterator[RowBatch]:
        for rows, lines in _lines(text):
            filled = ~matches(lines, "^(#|$)")
            if not filled.any():
                continue
            fields = pc.extract_regex(lines.filter(filled), _WEB_LINE)
            parts = dict.fromkeys(_WEB_FIELDS, fields)
            if max(wanted) >= len(_WEB_FIELDS):
                parts |= dict.fromkeys(_REQUEST_FIELDS, pc.extract_regex(pc.struct_field(fields, "request"), _REQUEST))
            columns = {i: pc.struct_field(parts[header[i]], header[i]).fill_null("") for i in wanted}
            yield RowBatch(rows[filled], columns, np.asarray(fields.is_null()))

    text.notes.append("Read the file as a web server's log, in the common or combined format.")
    usual = {"time": "time", "work": "bytes"}
    cause = "another form than a request's"
    return RawTable(text.place, header, batches, text.notes, "line", cause, ",", usual=usual, aliases=_WEB_ALIASES)
