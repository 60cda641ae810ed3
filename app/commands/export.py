"""`queuesplit export`"""

from pathlib import Path
from typing import Annotated

import typer

from queuesplit.commands.flags.problem_file import ProblemFile
from queuesplit.commands.output import check_outputs, say


def command(
    source: ProblemFile,
    output: Annotated[Path, typer.Option("--output", "-o", metavar="F", help="The file to write, ending in .nl.")],
) -> None:
    """Write the problem's model as an AMPL .nl file, for any other solver.

    The names of its rows and variables go beside it, in a .row and a .col file.
    """
    from queuesplit.studies.nl_file import write_nl

    check_outputs((output, (".nl",)), inputs=source.inputs)
    rows, columns = output.with_suffix(".row"), output.with_suffix(".col")
    check_outputs((rows, ()), (columns, ()), inputs=source.inputs)
    problem, notes = source.read()
    write_nl(problem, output)
    say("\n".join([f"Wrote {output}, with its names in {rows.name} and {columns.name}.", *notes]))
