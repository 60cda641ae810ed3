"""`queuesplit size`."""

import math
from dataclasses import replace
from typing import Annotated

import typer

from queuesplit.commands.output import Json, show
from queuesplit.commands.problem_file import ProblemFile
from queuesplit.commands.problem_flags import SolverFlags
from queuesplit.commands.progress import progress
from queuesplit.models import checks
from queuesplit.models.errors import InputError
from queuesplit.models.problem import Problem
from queuesplit.studies.planning.capacity_target import least_capacity

# So low that no capacity range exceeds the total.
_ANY_LOAD = 1e-9


def command(
    source: ProblemFile,
    target: Annotated[float, typer.Option(metavar="W", help="The mean wait, or other objective, to meet.")],
    solver: SolverFlags,
    as_json: Json = False,
) -> None:
    """Find the least total capacity that meets a target mean wait.

    Example: `queuesplit size types.csv --queues 2 --target 0.5`
    """
    checks.number("--target", target)
    problem, notes = read_without_total(source)
    with progress() as report:
        result = least_capacity(problem, target, **solver.options(), progress=report)
    show(result, as_json, notes)
    if math.isinf(result.capacity):
        raise typer.Exit(1)


def read_without_total(source: ProblemFile) -> tuple[Problem, tuple[str, ...]]:
    """The problem and its notes, for a command that chooses the total capacity itself."""
    if source.shape.load is not None or source.shape.total_capacity is not None:
        raise InputError("The total capacity is what varies here. Drop --total-capacity and --load.")
    problem, (*notes, _on_the_load) = replace(source, shape=replace(source.shape, load=_ANY_LOAD)).read()
    return problem, tuple(notes)
