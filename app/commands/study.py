"""`queuesplit study`"""

from dataclasses import replace
from pathlib import Path
from typing import Annotated

import typer

from queuesplit.commands.output import Json, show, warn
from queuesplit.commands.progress import progress
from queuesplit.models import checks
from queuesplit.models.errors import InputError
from queuesplit.models.reporting.text import plain


def command(
    file: Annotated[
        Path | None,
        typer.Argument(metavar="[FILE]", help="A study as TOML, or the folder of one; by default the full study."),
    ] = None,
    output: Annotated[
        Path, typer.Option("--output", "-o", metavar="DIR", help="The folder for the runs and the report.")
    ] = Path("study"),
    quick: Annotated[bool, typer.Option("--quick", help="A small study, of one or two minutes on two cores.")] = False,
    suite: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="A built-in study: quick, full, hard (side constraints) or extensions."),
    ] = None,
    by: Annotated[
        list[str] | None,
        typer.Option(metavar="A,B", help="Also break the report down by these columns of runs.csv. May be repeated."),
    ] = None,
    workers: Annotated[
        int | None, typer.Option(metavar="N", help="Local processes side by side; by default one per core.")
    ] = None,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Run on the workers of this Dask scheduler.")
    ] = None,
    as_json: Json = False,
) -> None:
    """Compare methods over families of instances, and write a report with tables and plots.

    Each run is saved as it ends, and the same command resumes a study that was stopped.
    The status is 1 if a plan beats a claimed bound.
    """
    from queuesplit.plots.comparison import save_study
    from queuesplit.studies.comparison.design import PRESETS
    from queuesplit.studies.comparison.report.breakdown import columns_of
    from queuesplit.studies.comparison.run import study

    named = [name for name in (file and plain(file), quick and "--quick", suite and f"--suite {suite}") if name]
    if len(named) > 1:
        raise InputError(f"{named[1]} is a study of its own, and {named[0]} is another. Give one of them.")
    design = file or checks.choice("The suite", "quick" if quick else suite or "full", PRESETS)
    breakdowns = tuple(",".join(columns_of(columns)) for columns in by or ())
    try:
        with progress() as report:
            result = study(design, output, workers=workers, scheduler=scheduler, progress=report)
            save_study(replace(result, by=breakdowns))
    except KeyboardInterrupt:
        warn(f"The finished runs are in {plain(output)}. The same command resumes the study.")
        raise
    show(result, as_json)
    if not result.consistent:
        raise typer.Exit(1)
