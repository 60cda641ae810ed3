"""`queuesplit verify`."""

import os
from pathlib import Path
from typing import Annotated

import typer

from queuesplit.certificates.certificate_check import verify
from queuesplit.commands.output import Json, show
from queuesplit.inputs.stored import read_json
from queuesplit.models.errors import InputError
from queuesplit.models.limits import MAX_PROOF_BYTES
from queuesplit.models.reporting.text import plain


def command(
    certificate: Annotated[Path, typer.Argument(help="A file from `solve --certificate`.", show_default=False)],
    as_json: Json = False,
) -> None:
    """Check a proof of optimality, with no solver, and show the model that it is about.

    Example: `queuesplit verify proof.json`
    """
    if os.path.isfile(certificate) and certificate.stat().st_size > MAX_PROOF_BYTES:
        raise InputError(f"{plain(certificate)} has over {MAX_PROOF_BYTES:,} bytes, the limit. Solve to a wider gap.")
    stored = read_json(certificate)
    try:
        result = verify(stored)
    except InputError as error:
        raise InputError(f"{plain(certificate)}: {error}") from None
    show(result, as_json)
    if not result:
        raise typer.Exit(1)
