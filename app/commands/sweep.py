"""`queuesplit sweep`."""

from pathlib import Path
from typing import Annotated

import numpy as np
import typer

from queuesplit.commands.flags.problem_file import ProblemFile
from queuesplit.commands.flags.problems import SolverFlags
from queuesplit.commands.logs.size import read_without_total
from queuesplit.commands.output import Json, Plot, check_outputs, output_flag, show
from queuesplit.commands.progress import progress
from queuesplit.inputs.stored import write_json
from queuesplit.models.errors import InputError
from queuesplit.models.reporting.text import quoted
from queuesplit.planning.sweeps import MAX_POINTS, sweep
from queuesplit.plots import curves, style


def command(
    source: ProblemFile,
    points: Annotated[str, typer.Option(metavar="LIST", help="The values to try: 1,2,5 or FIRST:LAST:COUNT.")],
    solver: SolverFlags,
    vary: Annotated[
        int | None, typer.Option(metavar="N", help="Vary constraint N, counted from 0, and not the total capacity.")
    ] = None,
    field: Annotated[
        str | None, typer.Option(metavar="NAME", help="Which of its numbers, such as high. Without --vary: servers.")
    ] = None,
    output: Annotated[
        Path | None, output_flag("--output", "-o", metavar="F", help="Save the table as .json, .csv, .tsv or .xlsx.")
    ] = None,
    plot: Plot = None,
    as_json: Json = False,
) -> None:
    """Solve again as the total capacity, the number of servers, or one constraint's limit varies.

    Example: `queuesplit sweep types.csv --queues 2 --points 45000:60000:7 --plot sweep.png`
    """
    from queuesplit.inputs.export import TABLE_SUFFIXES, write_rows

    values = _points(points)
    check_outputs((output, (".json", *TABLE_SUFFIXES)), (plot, style.SUFFIXES), inputs=source.inputs)
    problem, notes = read_without_total(source) if vary is None and field is None else source.read()
    with progress() as report:
        result = sweep(problem, values, vary, field, **solver.options(), progress=report)
    rows = result.rows()
    try:
        if output and output.suffix.lower() == ".json":
            write_json(output, result.to_dict())
        elif output:
            write_rows(output, list(rows[0]), [list(row.values()) for row in rows])
        if plot:
            style.save(curves.sweep(result, style.figure().subplots()), plot)
    finally:
        show(result, as_json, notes)
    if all(row["value"] is None for row in rows):
        raise typer.Exit(1)


def _points(text: str) -> list[float]:
    try:
        if ":" not in text:
            return [float(point) for point in text.split(",")]
        first, last, count = text.split(":")
        if 2 <= int(count) <= MAX_POINTS and np.isfinite([float(first), float(last)]).all():
            return [float(f"{point:.12g}") for point in np.linspace(float(first), float(last), int(count))]
    except ValueError:
        pass
    raise InputError(
        f"--points is {quoted(text)}. Give numbers such as 1,2,5, or FIRST:LAST:COUNT with 2 to {MAX_POINTS:,} points."
    )
