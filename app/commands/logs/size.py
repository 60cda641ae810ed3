"""`queuesplit size`."""

import math
import re
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

import typer

from queuesplit.commands.flags.logs import GroupFlags, LogFile, LogFlags, log_flag
from queuesplit.commands.flags.problem_file import ProblemFile
from queuesplit.commands.flags.problems import ExtensionName, QueueFlags, SolverFlags
from queuesplit.commands.flags.reading import ReadFlags
from queuesplit.commands.output import Json, show
from queuesplit.commands.progress import progress
from queuesplit.models import checks
from queuesplit.models.errors import InputError
from queuesplit.models.problem import Problem
from queuesplit.models.reporting.text import Report, plain, quoted
from queuesplit.planning.sizing.capacity_target import least_capacity

# So low that no capacity range exceeds the total.
_ANY_LOAD = 1e-9


def command(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A table of types, a problem in JSON, or a log.")],
    target: Annotated[float, typer.Option(metavar="W", help="The mean wait, or other objective, to meet.")],
    shape: QueueFlags,
    flags: LogFlags,
    grouping: GroupFlags,
    solver: SolverFlags,
    servers: Annotated[
        str | None,
        typer.Option(metavar="auto|N", help="Find the fewest servers of speed 1, or the capacity of N equal ones."),
    ] = None,
    percentile: Annotated[
        float | None, typer.Option(metavar="P", help='The target is for this percentile: 80 is "80% within W".')
    ] = None,
    confidence: Annotated[
        float | None, log_flag(metavar="C", help="The chance that the size holds on further jobs; 0.9 by default.")
    ] = None,
    extension: ExtensionName = None,
    as_json: Json = False,
) -> None:
    """Find the least capacity, or the fewest servers, for a target wait: a mean, or a percentile.

    A log is replayed, and gets a margin for further jobs. A table is solved, or simulated for a percentile.

    Example: `queuesplit size types.csv --queues 2 --target 0.5`

    Example: `queuesplit size log.csv --time arrived --work seconds --servers auto --target 20 --percentile 80`
    """
    checks.number("--target", target, zero=percentile is not None)
    _refuse_total(shape)
    asked: dict[str, Any] = {"percentile": percentile, "servers": _servers(servers), **solver.options()}
    for_tables = {name: getattr(flags.reading, name) for name in vars(ReadFlags())}
    if flags.options().keys() - for_tables.keys() or grouping != GroupFlags() or _is_log(file, flags):
        if extension is not None:
            raise InputError("A log is replayed, which cannot honour --extension. Use `fit -o`, and size its table.")
        asked |= {} if confidence is None else {"confidence": confidence}
        show(_size_log(LogFile(log=file, flags=flags), target, shape, grouping, asked), as_json)
        return
    if confidence is not None:
        raise InputError(f"{plain(file)} is a table, whose rates are taken as exact. Drop --confidence, or give a log.")
    source = ProblemFile(file=file, shape=shape, extension=extension, reading=ReadFlags(**for_tables))
    problem, notes = read_without_total(source, **({} if shape.capacities else {"queues": 2}))
    if servers == "auto" and problem.servers:
        problem, notes = source.read()  # The file's servers keep their speed.
    with progress() as report:
        result = least_capacity(problem, target, **asked, progress=report)
    show(result, as_json, notes)
    if math.isinf(result.capacity):
        raise typer.Exit(1)


def _servers(text: str | None) -> int | str | None:
    if text is None or text == "auto":
        return text
    if not re.fullmatch(r"[0-9]{1,18}", text):
        raise InputError(f"--servers is {quoted(text)}. Give auto, or a whole number.")
    return int(text)


def _is_log(file: Path, flags: LogFlags) -> bool:
    from queuesplit.inputs.logs import is_log

    return is_log(file, **flags.options())


def _size_log(source: LogFile, target: float, shape: QueueFlags, grouping: GroupFlags, asked: dict[str, Any]) -> Report:
    from queuesplit.logs.fit.shapes import checked_log, pooled_types
    from queuesplit.logs.sizing.log_sizes import size_log

    if shape.constraints is not None:
        raise InputError("A log is sized without --constraints. Use `fit -o`, and size its table.")
    with progress("reading the log") as report:
        log = checked_log(source.read(grouping.categorical))
        posed = replace(shape, load=0.5).problem(pooled_types(log), **({} if shape.capacities else {"queues": 2}))
        return size_log(
            log,
            target,
            posed.queue_names,
            posed.capacities,
            objective=posed.objective,
            split=posed.split,
            **grouping.options(),
            **asked,
            progress=report,
        )


def _refuse_total(shape: QueueFlags) -> None:
    if shape.load is not None or shape.total_capacity is not None:
        raise InputError("The total capacity is what varies here. Drop --total-capacity and --load.")


def read_without_total(source: ProblemFile, **defaults: Any) -> tuple[Problem, tuple[str, ...]]:
    """The problem and its notes, for a command that chooses the total capacity itself."""
    _refuse_total(source.shape)
    problem, (*notes, _on_the_load) = replace(source, shape=replace(source.shape, load=_ANY_LOAD)).read(**defaults)
    return problem, tuple(notes)
