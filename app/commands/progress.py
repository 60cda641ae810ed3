"""Progress on standard error: one live line in a terminal, and an occasional line in a log."""

import math
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from queuesplit.commands.output import warn
from queuesplit.models.reporting.report import percent
from queuesplit.models.reporting.text import figure, plain
from queuesplit.solvers.runtime.settings import Progress

_FIRST_LINE_SECONDS, _LINE_SECONDS = 3.0, 10.0


@contextmanager
def progress(stage: str = "loading") -> Iterator[Callable[[Progress], None]]:
    """A callback for `progress=`. Print results after the block, when the line is gone."""
    latest, began = Progress(stage), time.monotonic()

    def note(report: Progress) -> None:
        nonlocal latest
        latest = report

    def line() -> str:
        return f"{describe(latest)} ({time.monotonic() - began:.0f} s)"

    with (_live if sys.stderr.isatty() else _logged)(line):
        yield note


def describe(report: Progress) -> str:
    facts = []
    if report.total is not None:
        facts.append(f"{report.done:,} of {report.total:,}")
    elif report.done:
        facts.append(f"{report.done:,} done")
    if math.isfinite(report.value):
        facts.append(f"best {figure(report.value, 7)}")
    if 0 < report.lower_bound <= report.value < math.inf:
        facts.append(f"gap {percent(1 - report.lower_bound / report.value)}")
    return f"{plain(report.stage)}: {', '.join(facts)}" if facts else plain(report.stage)


@contextmanager
def _live(line: Callable[[], str]) -> Iterator[None]:
    from rich.console import Console
    from rich.live import Live
    from rich.text import Text

    with Live(console=Console(stderr=True), get_renderable=lambda: Text(line()), transient=True, redirect_stdout=False):
        yield


@contextmanager
def _logged(line: Callable[[], str]) -> Iterator[None]:
    # A thread, because a solver that compiles or factorises cannot report for a long while.
    ended = threading.Event()

    def watch() -> None:
        pause = _FIRST_LINE_SECONDS
        while not ended.wait(pause):
            warn(line())
            pause = _LINE_SECONDS

    watcher = threading.Thread(target=watch, daemon=True)
    watcher.start()
    try:
        yield
    finally:
        ended.set()
        watcher.join()
