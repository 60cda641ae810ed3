"""`queuesplit course`."""

import shlex
from importlib.resources import files
from pathlib import Path
from typing import Annotated

import typer

from queuesplit.commands.output import say
from queuesplit.course.extras import missing
from queuesplit.inputs.stored import replacing
from queuesplit.models.errors import InputError
from queuesplit.models.reporting.text import counted, plain


def command(
    folder: Annotated[Path, typer.Argument(metavar="FOLDER", help="Where the lessons go.", show_default=False)],
    solutions: Annotated[bool, typer.Option("--solutions", help="Copy the worked solutions too.")] = False,
) -> None:
    """Copy the lessons of a course in nonconvex optimisation into a folder. No file is replaced."""
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{plain(folder)} is a file. Name a folder, which need not exist yet.")
    shipped = Path(str(files("queuesplit.lessons")))
    patterns = ["README.md", "*.ipynb", *(["solutions/*.py"] if solutions else [])]
    names = [path.relative_to(shipped) for pattern in patterns for path in sorted(shipped.glob(pattern))]
    # A lesson that is already there may hold a student's answers.
    new = [name for name in names if not (folder / name).exists()]
    for name in new:
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        with replacing(folder / name) as temporary:
            temporary.write_bytes((shipped / name).read_bytes())

    say(f"Copied {counted(len(new), 'file')} into {folder}.")
    if kept := len(names) - len(new):
        say(f"Left {counted(kept, 'file')} as found there. For a fresh copy of one, delete it and run this again.")
    if remedies := missing():
        say("\n  ".join(["\nNot installed:", *remedies]))
    say(f"\nOpen the lessons with: jupyter lab {shlex.quote(str(folder))}")
