"""`queuesplit crosscheck`."""

from pathlib import Path
from typing import Annotated

import typer

from queuesplit.commands.flags.problem_file import ProblemFile
from queuesplit.commands.flags.problems import SolverFlags, TheoremFlags
from queuesplit.commands.output import Json, Plot, check_outputs, output_flag, show
from queuesplit.commands.progress import progress
from queuesplit.inputs.stored import write_json
from queuesplit.plots import style
from queuesplit.studies.cross_check import CrossCheck, crosscheck


def command(
    source: ProblemFile,
    solver: SolverFlags,
    structured: TheoremFlags,
    output: Annotated[
        Path | None, output_flag("--output", "-o", metavar="F", help="Save the results as .json.")
    ] = None,
    plot: Plot = None,
    as_json: Json = False,
) -> None:
    """Solve by every method that applies, and hold their answers against each other.

    Example: `queuesplit crosscheck types.csv --queues 2 --load 0.8`
    """
    check_outputs((output, [".json"]), (plot, style.SUFFIXES), inputs=source.inputs)
    problem, notes = source.read()
    with progress() as report:
        check = crosscheck(problem, **solver.options(), **structured.options(), progress=report)
    try:
        if output:
            write_json(output, check.to_dict() | {"problem": problem.to_dict()})
        save_plot(check, plot)
    finally:
        show(check, as_json, notes)
    raise typer.Exit(exit_status(check))


def save_plot(check: CrossCheck, path: Path | None) -> None:
    if path:
        from queuesplit.plots.sheets import sheet

        style.save(sheet(check), path)


def exit_status(check: CrossCheck) -> int:
    return 0 if check.consistent and check.best.plan is not None else 1
