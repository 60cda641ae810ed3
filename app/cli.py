"""The `queuesplit` command. Each subcommand is the function `command` of a module in `commands`."""

import functools
import io
import os
import sys
from collections.abc import Callable, Sequence
from importlib import import_module
from typing import Annotated, Any

import typer

import queuesplit
from queuesplit.commands.flag_groups import with_groups
from queuesplit.commands.output import say, warn
from queuesplit.models.errors import InputError

# Every one is imported for --help, so each imports its solvers inside `command`.
COMMANDS = {
    "Solve": ("demo", "solve", "crosscheck", "verify"),
    "Plan": ("explain", "size", "sweep"),
    "Logs": ("fit", "advise", "replay", "simulate"),
    "Research": ("paper", "study", "export"),
}
_BAD_INPUT, _INTERRUPTED, _CLOSED_PIPE = 2, 130, 141


def main(arguments: Sequence[str] | None = None) -> None:
    """Run the command line and exit with its status."""
    for stream in (sys.stdout, sys.stderr):
        # A name that the terminal's encoding lacks must not cost the user a finished solve.
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    application()(arguments, prog_name="queuesplit")


def application() -> typer.Typer:
    app = typer.Typer(
        no_args_is_help=True,
        add_completion=False,
        pretty_exceptions_enable=False,
        rich_markup_mode="markdown",
        context_settings={"help_option_names": ["-h", "--help"]},
    )
    app.callback()(_root)
    for panel, names in COMMANDS.items():
        for name in names:
            command = import_module(f"queuesplit.commands.{name}").command
            app.command(name, rich_help_panel=panel)(_guarded(with_groups(command)))
    return app


def _version(asked: bool) -> None:
    if asked:
        say(f"queuesplit {queuesplit.__version__}")
        raise typer.Exit


def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_version, is_eager=True, help="Show the version and exit.")
    ] = False,
) -> None:
    """Should a divisible server be cut into queues, how large is each, and who goes where?

    Start with `queuesplit demo`.
    """


def _guarded(command: Callable[..., Any]) -> Callable[..., None]:
    """The command with an exit status, and no traceback, for what is no fault of the program."""

    @functools.wraps(command)
    def run(**flags: Any) -> None:
        try:
            command(**flags)
        except InputError as error:
            warn(str(error))
            raise typer.Exit(_BAD_INPUT) from None
        except MemoryError:
            warn("Out of memory. Use fewer types, queues or rows, or a larger machine.")
            raise typer.Exit(_BAD_INPUT) from None
        except KeyboardInterrupt:
            warn("Interrupted.")
            raise typer.Exit(_INTERRUPTED) from None
        except BrokenPipeError:
            # Python flushes standard output again as it exits.
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            raise typer.Exit(_CLOSED_PIPE) from None

    return run
