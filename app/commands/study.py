"""`queuesplit study`"""

from pathlib import Path
from typing import Annotated

import typer

from queuesplit.commands.output import Json, show, warn
from queuesplit.commands.progress import progress
from queuesplit.models.errors import InputError
from queuesplit.models.reporting.text import plain


def command(
    file: Annotated[
        Path | None, typer.Argument(metavar="[FILE]", help="A study as TOML; by default the full study.")
    ] = None,
    output: Annotated[
        Path, typer.Option("--output", "-o", metavar="DIR", help="The folder for the runs and the report.")
    ] = Path("study"),
    quick: Annotated[bool, typer.Option("--quick", help="A small study, of one or two minutes on two cores.")] = False,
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
    if quick and file is not None:
        raise InputError(f"--quick is a study of its own, and {plain(file)} is another. Give one of them.")
    from queuesplit.plots.comparison import save_study
    from queuesplit.studies.comparison.run import study

    design = file or ("quick" if quick else "full")
    try:
        with progress() as report:
            result = study(design, output, workers=workers, scheduler=scheduler, progress=report)
            save_study(result)
    except KeyboardInterrupt:
        warn(f"The finished runs are in {plain(output)}. The same command resumes the study.")
        raise
    show(result, as_json)
    if not result.consistent:
        raise typer.Exit(1)
