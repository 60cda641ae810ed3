"""The flags that say how a log is read and cut into types."""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from queuesplit.commands.flags.reading import LogReadFlags
from queuesplit.models.errors import InputError
from queuesplit.models.reporting.text import quoted

if TYPE_CHECKING:
    from queuesplit.inputs.log import Log


def log_flag(*, metavar: str, help: str, panel: str = "The log") -> Any:
    return typer.Option(metavar=metavar, help=help, rich_help_panel=panel, show_default=False)


Servers = Annotated[
    int | None,
    log_flag(
        metavar="N", help="The total capacity is N equal servers, and a job takes one, or --width.", panel="Servers"
    ),
]


@dataclass(frozen=True, kw_only=True)
class LogFlags:
    time: Annotated[
        str | None, log_flag(metavar="COL[,COL]", help="When each job arrived: one column, or a date and a time.")
    ] = None
    work: Annotated[
        str | None, log_flag(metavar="COL", help='Each job\'s size: a column, or arithmetic such as "end - start".')
    ] = None
    by: Annotated[
        str | None,
        log_flag(metavar="COL[,COL]", help="What is known of a job on arrival; the work column if its size is."),
    ] = None
    width: Annotated[
        str | None, log_flag(metavar="COL", help="How many servers a job holds at once; 1 if each holds one.")
    ] = None
    where: Annotated[
        str | None, log_flag(metavar="TEST", help="Keep these rows: \"state == 'COMPLETED' and cpus <= 8\".")
    ] = None
    columns: Annotated[str | None, log_flag(metavar="A,B", help="The headings of a file that has none.")] = None
    gaps: Annotated[
        bool, typer.Option("--gaps", help="The time column holds gaps between arrivals.", rich_help_panel="The log")
    ] = False
    time_unit: Annotated[
        str | None, log_flag(metavar="UNIT", help="Of a numeric time column: ns, us, ms, s, minute, hour or day.")
    ] = None
    work_unit: Annotated[
        str | None, log_flag(metavar="UNIT", help="Of a numeric work column whose heading does not say, or none.")
    ] = None
    per: Annotated[
        str | None,
        log_flag(metavar="UNIT", help="Of rates, capacity and waits: second (the default), minute, hour or day."),
    ] = None
    reading: LogReadFlags

    def options(self) -> dict[str, Any]:
        """The keyword arguments for `read_log` that were given."""
        given = {name: value for name, value in vars(self).items() if name != "reading" and value not in (None, False)}
        return given | self.reading.options()


@dataclass(frozen=True, kw_only=True)
class LogFile:
    log: Annotated[Path, typer.Argument(metavar="LOG", help="A file with one row per job.")]
    flags: LogFlags

    def read(self, categorical: bool | None = None) -> "Log":
        from queuesplit.inputs.logs import read_log

        return read_log(self.log, **self.flags.options(), categorical=categorical)


@dataclass(frozen=True, kw_only=True)
class GroupFlags:
    groups: Annotated[
        str | None,
        log_flag(
            metavar="auto|all|N",
            help="Choose types by cross-validation, make each value a type, or make N. "
            "The default is auto for a numeric column with over 20 values, and else all.",
            panel="Types",
        ),
    ] = None
    edges: Annotated[
        str | None, log_flag(metavar="A,B", help="Cut into bands; each includes its lower edge.", panel="Types")
    ] = None
    min_count: Annotated[
        int | None, log_flag(metavar="N", help="Categories with fewer jobs become OTHER.", panel="Types")
    ] = None

    def __post_init__(self) -> None:
        from queuesplit.logs.fit.group_choice import GroupChoice

        GroupChoice.of(**self.options())  # refuses a bad value before a long log is read

    @property
    def categorical(self) -> bool | None:
        """Edges need numbers, so that a stray word in the column is reported with its row."""
        return None if self.edges is None else False

    def options(self) -> dict[str, Any]:
        """Keyword arguments for `fit` and `advise`."""
        return {"groups": self.groups, "edges": parse_edges(self.edges), "min_count": self.min_count}


def parse_edges(text: str | None) -> list[float] | None:
    if text is None:
        return None
    try:
        if not re.search(r",0\d", text):
            return [float(edge) for edge in text.split(",")]
    except ValueError:
        pass
    raise InputError(f"--edges is {quoted(text)}. Give rising numbers with no thousands separators: 1024,2048.")
