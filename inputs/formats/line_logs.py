"""Logs with one job a line and no header: the Standard Workload Format, and web servers' access logs."""

import datetime as dt
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from zoneinfo import ZoneInfo

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from queuesplit.inputs.formats.cells import Cells, distinct, item, matches, trimmed
from queuesplit.inputs.formats.table import HEADER_ROWS, Purpose, RawRows, RawTable, Rules
from queuesplit.inputs.formats.text_files import TextFile
from queuesplit.models.arrays import Integers, Mask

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
_JOB, _RUN_TIME, _CPUS, _CPU_TIME, _REQUESTED_CPUS, _STATUS = map(
    _SWF_HEADER.index, ("job", "run_time", "cpus", "cpu_time", "requested_cpus", "status")
)
_SWF_BLANKS = ("-1", *(f"{-1:.{digits}f}" for digits in range(1, 10)))
_SWF_LINE = re.compile(r"\s*-?\d+(?:\s+-?[\d.]+(?:[eE][-+]?\d+)?){17}(?:\s.*)?")

_QUOTED = r'(?:[^"\\]|\\.)*'
# Apache's mod_log_config: %h %l %u %t "%r" %>s %b, then "%{Referer}i" "%{User-agent}i" in the combined format.
_WEB_LINE = (
    r'^(?:\S+:\d+ )??(?P<host>\S+) +(?P<ident>\S+) +(?P<user>[^\["]+?) +\[(?P<time>[^\]]+)\] +"(?P<request>.*?)" +'
    rf'(?P<status>\d{{3}}|-) +(?P<bytes>\d+|-)(?: +"(?P<referer>{_QUOTED})" +"(?P<user_agent>{_QUOTED})")?'
    r'(?:(?:\s.*?)??\s(?:\w+=)?"?(?P<last_field>(?:(?:\d+\.\d{3}|-)(?:,| :) )*[^\s"]*)"?)?$'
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
        return _web(text, pa.array(lines))
    return None


def _filled_lines(text: TextFile, comment: str) -> Iterator[tuple[Integers, Cells]]:
    for rows, lines in text.numbered_lines():
        lines = trimmed(lines)
        if (filled := ~matches(lines, f"^({comment}|$)")).any():
            yield rows[filled], lines.filter(filled)


def _swf(text: TextFile, start: str) -> RawTable:
    width = len(_SWF_HEADER)

    def batches(wanted: Sequence[int]) -> Iterator[RawRows]:
        for rows, lines in _filled_lines(text, "[;#]"):
            fields = pc.utf8_split_whitespace(lines)
            cells = {i: item(fields, i) for i in wanted}
            blanked = {i: pc.if_else(pc.is_in(cells[i], pa.array(_SWF_BLANKS)), "", cells[i]) for i in wanted}
            yield RawRows(rows, blanked, np.diff(fields.offsets) < width)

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
        rules=Rules([_JOB, _RUN_TIME, _CPUS, _REQUESTED_CPUS, _STATUS], _by_swf_rules),
    )


def _by_swf_rules(rows: RawRows) -> RawRows:
    """A job that was cancelled before it ran brings no work, and one with no processors has those it asked for."""
    if (is_part := matches(rows.columns[_STATUS], "^[234]$") & ~rows.broken).any():
        rows = _parts_joined(rows, is_part)
    columns = dict(rows.columns)
    never_ran = pc.and_(pc.equal(columns[_STATUS], "5"), pc.equal(columns[_RUN_TIME], ""))
    for i in columns.keys() & {_RUN_TIME, _CPU_TIME, _CPUS}:
        columns[i] = pc.if_else(never_ran, "0", columns[i])
    columns[_CPUS] = pc.if_else(matches(columns[_CPUS], "^0?$"), columns[_REQUESTED_CPUS], columns[_CPUS])
    return replace(rows, columns=columns)


def _parts_joined(rows: RawRows, is_part: Mask) -> RawRows:
    """A preempted job has a line for each part. Unless it also has one for the whole, its first part takes the sum."""
    columns, job = dict(rows.columns), distinct(rows.columns[_JOB])[1]
    only_parts = np.flatnonzero(is_part & ~np.isin(job, job[~is_part]))
    _, first, each = np.unique(job[only_parts], return_index=True, return_inverse=True)
    is_first = np.isin(np.arange(len(job)), only_parts[first])
    for i in columns.keys() & {_RUN_TIME, _CPU_TIME}:
        cells = trimmed(columns[i])
        parts = cells.take(only_parts)
        known = pc.if_else(matches(parts, r"^\d+\.?\d*$"), parts, "nan").cast(pa.float64())
        columns[i] = pc.replace_with_mask(cells, is_first, pa.array(np.bincount(each, known)).cast(pa.string()))
    return replace(rows, columns=columns, left_out={"with a part of a job that is counted whole": is_part & ~is_first})


def _swf_origin(start: str) -> dt.datetime | None:
    comments = dict(re.findall(r"(?m)^\s*;\s*(UnixStartTime|TimeZoneString)\s*:\s*(\S+)", start))
    origin = None
    with suppress(LookupError, ValueError, OverflowError, OSError):
        if seconds := int(comments["UnixStartTime"]):
            origin = dt.datetime.fromtimestamp(seconds, dt.UTC)
            origin = origin.astimezone(ZoneInfo(comments["TimeZoneString"]))
    return origin


def _web(text: TextFile, sample: Cells) -> RawTable:
    header = _WEB_FIELDS + _REQUEST_FIELDS

    def batches(wanted: Sequence[int]) -> Iterator[RawRows]:
        for rows, lines in _filled_lines(text, "#"):
            fields = pc.extract_regex(lines, _WEB_LINE)
            parts = dict.fromkeys(_WEB_FIELDS, fields)
            if max(wanted) >= len(_WEB_FIELDS):
                parts |= dict.fromkeys(_REQUEST_FIELDS, pc.extract_regex(pc.struct_field(fields, "request"), _REQUEST))
            columns = {i: pc.struct_field(parts[header[i]], header[i]).fill_null("") for i in wanted}
            # A dash stands for no bytes, or for no time spent upstream.
            for i in (i for i in wanted if header[i] in ("bytes", "last_field")):
                columns[i] = pc.if_else(pc.equal(columns[i], "-"), "0", columns[i])
            yield RawRows(rows, columns, np.asarray(fields.is_null()))

    text.notes.append("Read the file as a web server's log, in the common or combined format.")
    usual = {"time": "time", "work": "bytes"}
    # nginx writes its times as seconds with three decimals.
    is_timed = matches(pc.struct_field(pc.extract_regex(sample, _WEB_LINE), "last_field"), r"^\d+\.\d{3}$").any()
    table = RawTable(text.place, header, batches, text.notes, "line", "another form than a request's", delimiter=",")
    return replace(
        table, usual=usual, aliases=_WEB_ALIASES, units={header.index("last_field"): 1.0 if is_timed else None}
    )
