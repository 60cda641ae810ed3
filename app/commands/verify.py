"""`queuesplit verify`."""

from pathlib import Path
from typing import Annotated

import typer

from queuesplit.certificates.certificate_check import verify
from queuesplit.commands.output import Json, show
from queuesplit.inputs.stored import read_json
from queuesplit.models.errors import InputError
from queuesplit.models.reporting.text import plain


def command(
    certificate: Annotated[Path, typer.Argument(help="A file from `solve --certificate`.", show_default=False)],
    as_json: Json = False,
) -> None:
    """Check a proof of optimality, with no solver.

    Example: `queuesplit verify proof.json`
    """
    stored = read_json(certificate)
    try:
        result = verify(stored)
    except InputError as error:
        raise InputError(f"{plain(certificate)}: {error}") from None
    show(result, as_json)
    if not result:
        raise typer.Exit(1)
