"""The output of Slurm's `sacct`, in aligned columns or with delimiters: slurm.schedmd.com/sacct.html"""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import islice, pairwise

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from queuesplit.inputs.formats.cells import Cells, matches, trimmed
from queuesplit.inputs.formats.table import HEADER_ROWS, LeftOut, Purpose, RawTable, RowBatch, batches_of
from queuesplit.inputs.formats.text_files import TextFile
from queuesplit.models.arrays import Mask
from queuesplit.models.columns.headings import key

_IDS, _TIMES, _WORK = ("JobIDRaw", "JobID"), ("Submit", "Eligible", "Start"), ("Elapsed", "ElapsedRaw")
_DURATIONS = {"Elapsed", "CPUTime", "TotalCPU", "UserCPU", "SystemCPU", "Timelimit", "Planned", "Reserved", "Suspended"}
_COUNTS = {"NCPUS", "AllocCPUS", "ReqCPUS", "NNodes", "AllocNodes", "ReqNodes", "NTasks"}
_UNITS = {"ElapsedRaw": 1.0, "CPUTimeRAW": 1.0, "TimelimitRaw": 60.0}
_CPUS = ("AllocCPUS", "NCPUS", "ReqCPUS")
_TOTALS = ("CPUTime", "CPUTimeRAW", "TotalCPU", "UserCPU", "SystemCPU")
# A step has no partition and no user of its own.
_JOB_ONLY = ("Partition", "User")
# Aligned columns cut a long cell short, and end it in a plus.
_STEP = r"^\d[\d_+]*\.(\d+|batch|extern|interactive|\w*\+)$"
_RULER = re.compile(r" *-+( -+)+ *")


def is_sacct(header: Sequence[str]) -> bool:
    return len(set(_spelt(header)) & {*_IDS, "Submit", "Eligible", *_DURATIONS, *_COUNTS, *_UNITS}) >= 2


def _spelt(header: Sequence[str]) -> list[str]:
    """The headings as Slurm spells them, where they were retyped."""
    names = {key(name): name for name in (*_IDS, *_TIMES, *_DURATIONS, *_COUNTS, *_UNITS)}
    return [names.get(key(heading), heading) for heading in header]


def open_aligned(text: TextFile, purpose: Purpose) -> RawTable | None:
    """The table, if the file is sacct's default output, in which dashes below the header mark the columns."""
    for above, (names, ruler) in enumerate(pairwise(text.start().splitlines()[:HEADER_ROWS])):
        if _RULER.fullmatch(ruler) and is_sacct(names.split()):
            text.check_length(purpose, above + 2)
            return _aligned(text, names, [found.span() for found in re.finditer("-+", ruler)], above + 2)
    return None


def _aligned(text: TextFile, names: str, spans: Sequence[tuple[int, int]], above: int) -> RawTable:
    def cells(line: bytes) -> list[str]:
        # sacct pads by bytes, and an editor by letters.
        if line.isascii() or len(line) < spans[-1][1] or any(line[end : end + 1].strip() for _, end in spans):
            letters = line.decode()
            return [letters[start:end].strip() for start, end in spans]
        return [line[start:end].decode(errors="replace").strip() for start, end in spans]

    def batches(wanted: Sequence[int]) -> Iterator[RowBatch]:
        lines = islice((line for block in text.lines() for line in block.splitlines()), above, None)
        return batches_of(map(cells, lines), above + 1, len(spans), range(len(spans)))

    return RawTable(text.place, cells(names.encode()), batches, text.notes, "line", delimiter=",")


def by_slurm_rules(table: RawTable) -> RawTable:
    """The table without job steps, and with Slurm's short forms written out."""
    header = _spelt(table.header)
    # Retyped headings may be another program's, whose blanks and short forms mean something else.
    is_own = header == table.header
    signs = {name: header.index(name) for name in (*_IDS, *("JobName", *_JOB_ONLY) * is_own) if name in header}

    def batches(wanted: Sequence[int]) -> Iterator[RowBatch]:
        lists_jobs = False
        for batch in table.batches(sorted({*wanted, *signs.values()})):
            steps = _steps({name: trimmed(batch.columns[i]) for name, i in signs.items()}, len(batch.rows))
            # Steps follow their job. Numbers such as 17.0 from the first row on are jobs.
            lists_jobs = lists_jobs or not steps[0] or not steps.all()
            yield replace(
                batch,
                columns=batch.columns | {i: _written_out(header[i], batch.columns[i]) for i in wanted if is_own},
                left_out=(LeftOut("with a step of a job", steps & lists_jobs),),
            )

    if is_own and not signs.keys() & {*_IDS, *_JOB_ONLY}:
        table.notes.append("Without JobID, a job's steps look like jobs. If this is sacct's output, make it with -X.")
    usual = {
        option: table.header[header.index(found[0])]
        for option, names in (("time", _TIMES), ("work", _WORK), ("width", _CPUS))
        if (found := [name for name in names if name in header])
    }
    units = {header.index(name): unit for name, unit in _UNITS.items() if name in header}
    totals = frozenset(header.index(name) for name in _TOTALS if name in header)
    aliases = {"cpus": usual["width"]} if "width" in usual else {}
    return replace(table, batches=batches, usual=usual, units=units, totals=totals, aliases=aliases)


def _steps(cells: dict[str, Cells], count: int) -> Mask:
    steps, unclear = np.zeros(count, bool), np.ones(count, bool)
    for name in cells.keys() & _IDS:
        steps |= matches(cells[name], _STEP)
        unclear &= matches(cells[name], r"\+$")
    if blanks := [matches(cells[name], "^$") for name in _JOB_ONLY if name in cells]:
        return steps | (unclear & np.logical_and.reduce(blanks))
    return steps | (unclear & matches(cells["JobName"], "^(batch|extern)$")) if "JobName" in cells else steps


def _written_out(heading: str, cells: Cells) -> Cells:
    if not pa.types.is_string(cells.type):
        return cells
    if heading in _DURATIONS:
        cells = pc.replace_substring_regex(trimmed(cells), r"^(\d+:\d\d(\.\d+)?)$", r"0:\1")
        return pc.replace_substring_regex(cells, "^(INVALID|Partition_[L+].*)$", "")
    if heading == "State":
        return pc.replace_substring_regex(cells, r"CANCELLED( by .*|\+)", "CANCELLED")
    if heading in _COUNTS and (short := matches(trimmed(cells), r"^\d+(\.\d+)?K$")).any():
        counts = [str(round(1024 * float(cell[:-1]))) for cell in trimmed(cells).filter(short).to_pylist()]
        return pc.replace_with_mask(cells, short, pa.array(counts))
    return cells
