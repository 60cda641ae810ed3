"""The output of Slurm's `sacct`, in aligned columns or with delimiters: slurm.schedmd.com/sacct.html"""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from queuesplit.inputs.formats.cells import Cells, item, matches, trimmed
from queuesplit.inputs.formats.table import HEADER_ROWS, SAMPLE_ROWS, Purpose, RawRows, RawTable, Rules, batches_of
from queuesplit.inputs.formats.text_files import TextFile
from queuesplit.models.arrays import Mask
from queuesplit.models.columns.headings import key
from queuesplit.models.errors import InputError

_IDS, _TIMES, _WORK = ("JobIDRaw", "JobID"), ("Submit", "Eligible", "Start"), ("Elapsed", "ElapsedRaw")
_CPUS = ("AllocCPUS", "NCPUS", "ReqCPUS")
_CPU_TIMES = {"CPUTime", "TotalCPU", "UserCPU", "SystemCPU"}
_DURATIONS = {"Elapsed", "Timelimit", "Planned", "Reserved", "Suspended", *_CPU_TIMES}
_COUNTS = {*_CPUS, "NNodes", "AllocNodes", "ReqNodes", "NTasks"}
_UNITS = {"ElapsedRaw": 1.0, "CPUTimeRAW": 1.0, "TimelimitRaw": 60.0}
_FREE_TEXT = ("JobName", "Constraints", "Comment", "AdminComment", "SystemComment", "SubmitLine", "WorkDir", "Extra")
# A step has no partition and no user of its own.
_JOB_ONLY = ("Partition", "User")
_STEP = r"^\d[\d_+]*\.(\d+|batch|extern|interactive|\w*\+)$"
_RULER = re.compile(r" *-+( -+)+ *")


def is_sacct(header: Sequence[str]) -> bool:
    return len(set(_spelt(header)) & {*_IDS, "Submit", "Eligible", *_DURATIONS, *_COUNTS, *_UNITS}) >= 2


def _spelt(header: Sequence[str]) -> list[str]:
    """The headings as Slurm spells them, where they were retyped."""
    names = {key(name): name for name in (*_IDS, *_TIMES, *_DURATIONS, *_COUNTS, *_UNITS)}
    return [names.get(key(heading), heading) for heading in header]


def open_sacct(text: TextFile, purpose: Purpose) -> RawTable | None:
    """The table, if the file is as sacct wrote it: with dashes below the header, or with bars between the cells."""
    start = text.start()
    if purpose.columns and is_sacct(purpose.columns) and "|" in start.partition("\n")[0]:
        text.check_length(purpose, 0)
        return _with_bars(text, list(purpose.columns), 0)
    for above, (names, below) in enumerate(pairwise(start.splitlines()[:HEADER_ROWS]), 1):
        if _RULER.fullmatch(below) and is_sacct(names.split()):
            text.check_length(purpose, above + 1)
            return _aligned(text, names, [found.span() for found in re.finditer("-+", below)], above + 1)
        if re.fullmatch(r"(\w+\|)+\w*", names) and is_sacct(names.split("|")):
            text.check_length(purpose, above)
            return _with_bars(text, names.split("|"), above)
    return None


def _aligned(text: TextFile, names: str, spans: Sequence[tuple[int, int]], above: int) -> RawTable:
    # Text is cut to its column's width. Durations and counts overflow it, and push the later cells to the right.
    gaps = [start - end for (_, end), (start, _) in pairwise([(0, 0), *spans])]
    pattern = "".join(rf".{{0,{gap}}}(.{{0,{end - start}}}\S*)" for gap, (start, end) in zip(gaps, spans, strict=True))
    by_bytes = re.compile(pattern.encode())

    def cells(line: str) -> list[str]:
        # sacct pads by bytes, and an editor by letters.
        if not line.isascii() and not any(line[end : end + 1].strip() for _, end in spans):
            return [line[start:end].strip() for start, end in spans]
        return [cell.decode(errors="replace").strip() for cell in by_bytes.findall(line.encode())[0]]

    def batches(wanted: Sequence[int]) -> Iterator[RawRows]:
        lines = (line for _, block in text.numbered_lines(above) for line in block.to_pylist())
        return batches_of(map(cells, lines), above + 1, len(spans), range(len(spans)))

    return RawTable(text.place, cells(names), batches, text.notes, "line", delimiter=",")


def _with_bars(text: TextFile, header: list[str], above: int) -> RawTable:
    """sacct quotes nothing, so a quote is a letter like any other, and a surplus bar belongs to a free text."""

    free = [i for i, name in enumerate(header) if name in _FREE_TEXT]

    def mended(rows: list[list[str]]) -> Iterator[list[str]]:
        """Of several free texts, the bar goes to the one that leaves the other cells like those of whole rows."""
        whole = [map(_form, row) for row in rows[:SAMPLE_ROWS] if len(row) == len(header)]
        seen = {cell for row in whole for cell in enumerate(row)}
        for row in rows:
            end = len(row) - len(header) + 1
            ways = [[*row[:i], "|".join(row[i : i + end]), *row[i + end :]] for i in free if end > 1]
            yield max(ways, key=lambda way: len(seen.intersection(enumerate(map(_form, way)))), default=row)

    def batches(wanted: Sequence[int]) -> Iterator[RawRows]:
        for rows, lines in text.numbered_lines(above):
            # sacct -p ends each line with a bar, for which --columns has no name.
            fields = pc.split_pattern(pc.utf8_rtrim(lines, "|") if not above else lines, "|")
            if (np.diff(fields.offsets) > len(header)).any():
                fields = pa.array(list(mended(fields.to_pylist())))
            yield RawRows(rows, {i: item(fields, i) for i in range(len(header))}, np.diff(fields.offsets) > len(header))

    return RawTable(text.place, header, batches, text.notes, "line", delimiter=",")


def _form(cell: str) -> str:
    return re.sub(r"\d+", "0", cell)


def _with_cpus(table: RawTable, resources: int) -> RawTable:
    """The table with a last column "AllocCPUS", from resources such as "billing=8,cpu=8,mem=16G"."""
    last = len(table.header)

    def batches(wanted: Sequence[int]) -> Iterator[RawRows]:
        for rows in table.batches([resources if i == last else i for i in wanted]):
            cpus = pc.struct_field(pc.extract_regex(trimmed(rows.columns[resources]), r"\bcpu=(?P<n>\d+)(?:,|$)"), 0)
            yield replace(rows, columns=rows.columns | {last: cpus.fill_null("")})

    return replace(table, header=[*table.header, "AllocCPUS"], batches=batches)


def by_slurm_rules(table: RawTable) -> RawTable:
    """The table without job steps, and with Slurm's short forms written out."""
    if "AllocTRES" in table.header and not set(_spelt(table.header)) & set(_CPUS):
        table = _with_cpus(table, table.header.index("AllocTRES"))
    header = _spelt(table.header)
    # Retyped headings may be another program's, whose blanks and short forms mean something else.
    is_own = header == table.header
    signs = (*_IDS, *("JobName", "Submit", "Elapsed", *_JOB_ONLY) * is_own)
    position = {name: header.index(name) for name in signs if name in header}

    def apply(rows: RawRows) -> RawRows:
        steps = _steps({name: trimmed(rows.columns[i]) for name, i in position.items()}, len(rows.numbers), table)
        columns = {i: _written_out(header[i], cells) if is_own else cells for i, cells in rows.columns.items()}
        # Steps follow their job. If every row has a number such as 17.0, they are jobs.
        return replace(rows, columns=columns, left_out={"with a step of a job": steps & ~steps.all()})

    usual = {
        option: table.header[header.index(found[0])]
        for option, names in (("time", _TIMES), ("work", _WORK), ("width", _CPUS))
        if (found := [name for name in names if name in header])
    }
    return replace(
        table,
        usual=usual,
        units={header.index(name): unit for name, unit in _UNITS.items() if name in header},
        totals=frozenset(i for i, name in enumerate(header) if name in {*_CPU_TIMES, "CPUTimeRAW"}),
        aliases={"cpus": usual["width"]} if "width" in usual else {},
        rules=Rules(list(position.values()), apply),
    )


def _steps(cells: dict[str, Cells], count: int, table: RawTable) -> Mask:
    """A step's ID shows it, unless aligned columns cut the ID short and end it in a plus."""
    steps, unclear = np.zeros(count, bool), np.ones(count, bool)
    ids = [cells[name] for name in _IDS if name in cells]
    for column in ids:
        steps |= matches(column, _STEP)
        unclear &= matches(column, r"^[\d_+]*\+$")
    if blanks := [matches(cells[name], "^$") for name in _JOB_ONLY if name in cells]:
        return steps | (unclear & np.logical_and.reduce(blanks))
    first = matches(cells["JobName"], r"^(batch|extern|interacti(ve|\+))$") if "JobName" in cells else steps & False
    if (first & unclear).any():
        # These steps come first in a job, so any other row before them is the job itself. A row that neither is nor
        # precedes one is a later step, or else a job of srun's, which has no such step unless all jobs have "extern".
        later = unclear & ~first & ~np.roll(first, -1)
        steps |= later | (unclear & first)
        doubtful = not ids and later.any() and not matches(cells["JobName"], "^extern$").any()
    elif ids:
        last_job = np.maximum.accumulate(np.where(unclear | steps, 0, np.arange(count)))
        for i in np.flatnonzero(unclear):
            steps[i] = not unclear[last_job[i]] and ids[0][last_job[i]].as_py().startswith(ids[0][i].as_py()[:-1])
        # A job that is cut short belongs to an array, and would be followed by its step "batch".
        doubtful = (unclear & ~steps).any() and "JobName" not in cells
    else:
        # A step that starts at once and lasts as long looks like its job.
        same = [
            np.asarray(pc.equal(cells[name][1:], cells[name][:-1])) for name in cells.keys() & {"Submit", "Elapsed"}
        ]
        doubtful = len(same) == 2 and np.logical_and(*same).sum() > 0.2 * count
    if doubtful:
        raise InputError(
            f"{table.place}: jobs cannot be told from their steps, since JobID is missing or cut short. "
            "Run sacct again with -P, and with JobID in --format."
        )
    return steps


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
        return pc.replace_with_mask(trimmed(cells), short, pa.array(counts))
    return cells
