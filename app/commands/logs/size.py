"""`queuesplit size`."""

import math
import re
from dataclasses import replace
from pathlib import Path
from typing import Annotated

import typer

from queuesplit.commands.flags.logs import GroupFlags, LogFile, LogFlags, log_flag
from queuesplit.commands.flags.problem_file import ProblemFile
from queuesplit.commands.flags.problems import QueueFlags, SolverFlags
from queuesplit.commands.flags.reading import ReadFlags
from queuesplit.commands.output import Json, show
from queuesplit.commands.progress import progress
from queuesplit.models import checks
from queuesplit.models.errors import InputError
from queuesplit.models.problem import Problem
from queuesplit.models.reporting.text import Report, quoted
from queuesplit.planning.capacity_target import least_capacity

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
        log_flag(metavar="auto|N", help="Find the fewest servers of speed 1, or the least capacity of N equal ones."),
    ] = None,
    as_json: Json = False,
) -> None:
    """Find the least total capacity that meets a target mean wait: for a table by the formula, for a log by replay.

    Example: `queuesplit size types.csv --queues 2 --target 0.5`

    Example: `queuesplit size log.csv --time arrived --work seconds --servers auto --target 10`
    """
    checks.number("--target", target)
    _refuse_total(shape)
    for_tables = {name: getattr(flags.reading, name) for name in vars(ReadFlags())}
    has_log_flags = flags.options().keys() - for_tables.keys() or servers or grouping != GroupFlags()
    if has_log_flags or _is_log(file, flags):
        show(_size_log(LogFile(log=file, flags=flags), target, shape, grouping, servers, solver), as_json)
        return
    problem, notes = read_without_total(ProblemFile(file=file, shape=shape, reading=ReadFlags(**for_tables)))
    with progress() as report:
        result = least_capacity(problem, target, **solver.options(), progress=report)
    show(result, as_json, notes)
    if math.isinf(result.capacity):
        raise typer.Exit(1)


def _is_log(file: Path, flags: LogFlags) -> bool:
    from queuesplit.inputs.logs import is_log

    return is_log(file, **flags.options())


def _size_log(
    source: LogFile, target: float, shape: QueueFlags, grouping: GroupFlags, servers: str | None, solver: SolverFlags
) -> Report:
    from queuesplit.logs.fit.shapes import checked_log, pooled_types
    from queuesplit.logs.sizing.log_sizes import size_log

    if shape.constraints is not None:
        raise InputError("A log is sized without --constraints. Use `fit -o`, and size its table.")
    if servers not in (None, "auto") and not re.fullmatch(r"[0-9]{1,18}", str(servers)):
        raise InputError(f"--servers is {quoted(servers)}. Give auto, or a whole number.")
    with progress("reading the log") as report:
        log = checked_log(source.read(grouping.categorical))
        asked = replace(shape, load=0.5).problem(pooled_types(log), **({} if shape.capacities else {"queues": 2}))
        return size_log(
            log,
            target,
            asked.queue_names,
            asked.capacities,
            servers=int(servers) if servers and servers != "auto" else servers,
            objective=asked.objective,
            split=asked.split,
            **grouping.options(),
            **solver.options(),
            progress=report,
        )


def _refuse_total(shape: QueueFlags) -> None:
    if shape.load is not None or shape.total_capacity is not None:
        raise InputError("The total capacity is what varies here. Drop --total-capacity and --load.")


def read_without_total(source: ProblemFile) -> tuple[Problem, tuple[str, ...]]:
    """The problem and its notes, for a command that chooses the total capacity itself."""
    _refuse_total(source.shape)
    problem, (*notes, _on_the_load) = replace(source, shape=replace(source.shape, load=_ANY_LOAD)).read()
    return problem, tuple(notes)
