"""`queuesplit paper`."""

from pathlib import Path
from typing import Annotated

import typer

from queuesplit.commands.output import Json, check_outputs, output_flag, show, warn
from queuesplit.commands.progress import progress
from queuesplit.models.errors import InputError
from queuesplit.models.reporting.text import counted, plain


def command(
    full: Annotated[bool, typer.Option("--full", help="Repeat the experiment 1,000 times, as the paper does.")] = False,
    seed: Annotated[int, typer.Option(help="Seeds the experiment.")] = 0,
    plots: Annotated[Path | None, output_flag("--plots", metavar="DIR", help="Draw the figures into a folder.")] = None,
    as_json: Json = False,
) -> None:
    """Recompute the paper's numbers, and show where it needs correcting.

    A known correction is no failure. The exit status is 1 only if a check comes out otherwise than expected.
    """
    from queuesplit.plots.paper import FIGURES, save_figures
    from queuesplit.studies.paper import reproduction

    if plots is not None:
        try:
            plots.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(
                f"The folder {plain(plots)} cannot be made: {error.strerror}. Name a folder you can write to."
            ) from None
        check_outputs(*((plots / name, ()) for name in FIGURES))
    with progress("the paper's examples") as report:
        result = reproduction.reproduce(reproduction.FULL if full else reproduction.QUICK, seed, report)
    show(result, as_json)
    if plots is not None:
        save_figures(result, plots)
        warn(f"Drew {counted(len(FIGURES), 'figure')} in {plain(plots)}.")
    if not result.as_expected:
        raise typer.Exit(1)
