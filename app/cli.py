"""The `queuesplit` command. Each subcommand is the function `command` of a module in `commands`."""

import contextlib
import functools
import io
import os
import sys
from collections.abc import Callable, Sequence
from importlib import import_module
from typing import Annotated, Any, TextIO

import typer
from typer.core import TyperCommand, TyperGroup

import queuesplit
from queuesplit.commands.flags.groups import with_groups
from queuesplit.commands.output import say, warn
from queuesplit.inputs.stored import NO_ROOM
from queuesplit.models.errors import InputError
from queuesplit.models.reporting.text import plain

# Every one is imported for --help, so each imports its solvers inside `command`.
COMMANDS = {
    "Solve": ("demo", "solve", "crosscheck", "verify", "compile"),
    "Plan": ("explain", "logs.size", "sweep"),
    "Logs": ("logs.fit", "logs.advise", "logs.replay", "logs.simulate"),
    "Research": ("paper", "study", "export"),
    "Teach": ("course",),
}
_BAD_INPUT, _INTERRUPTED, _CLOSED_PIPE = 2, 130, 141


def main(arguments: Sequence[str] | None = None) -> None:
    """Run the command line and exit with its status."""
    for stream in (sys.stdout, sys.stderr):
        # A name that the terminal's encoding lacks must not cost the user a finished solve.
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    try:
        application()(arguments, prog_name="queuesplit")
    except OSError as error:
        # Files that the user named report their own failures. This is standard output, or a folder or cache.
        with contextlib.suppress(OSError):
            warn(_failure(error))
        for stream in (sys.stdout, sys.stderr):
            try:
                stream.flush()
            except OSError:
                _discard(stream)
        sys.exit(_BAD_INPUT)


def _failure(error: OSError) -> str:
    place = f"{plain(error.filename)} cannot be used" if error.filename else "Reading or writing failed"
    remedy = "Free some space, or write to another disk." if error.errno in NO_ROOM else "Mend that, and run again."
    return f"{place}: {error.strerror or error}. {remedy}"


def _discard(stream: TextIO) -> None:
    """Python flushes the standard streams again as it exits, which would fail again."""
    os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())


def _bare_switches(parameters: list[Any]) -> list[Any]:
    """Typer would show `<bool>` after a flag that takes no value."""
    for parameter in parameters:
        if getattr(parameter, "is_flag", False):
            parameter.metavar = ""
    return parameters


class _Command(TyperCommand):
    def get_params(self, ctx: Any) -> list[Any]:
        return _bare_switches(super().get_params(ctx))


class _Group(TyperGroup):
    def get_params(self, ctx: Any) -> list[Any]:
        return _bare_switches(super().get_params(ctx))


def application() -> typer.Typer:
    app = typer.Typer(
        cls=_Group,
        no_args_is_help=True,
        add_completion=False,
        pretty_exceptions_enable=False,
        rich_markup_mode="markdown",
        context_settings={"help_option_names": ["-h", "--help"]},
    )
    app.callback()(_root)
    for panel, modules in COMMANDS.items():
        for module in modules:
            name, command = module.rpartition(".")[2], import_module(f"queuesplit.commands.{module}").command
            app.command(name, cls=_Command, rich_help_panel=panel)(_guarded(with_groups(command)))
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
            _discard(sys.stdout)
            raise typer.Exit(_CLOSED_PIPE) from None

    return run
