"""How kernels are compiled: once, to a cache on disk, with a word to the user while it takes."""

import gc
import hashlib
import logging
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

from numba import njit
from numba.core import event
from numba.extending import register_jitable

from queuesplit.models import allocation, formula
from queuesplit.solvers.settings import Progress

F = TypeVar("F", bound=Callable[..., Any])

# Kernels allocate nothing, so they go without reference counts (`_nrt`), which halves the time to compile and to run.
# They hold no array expressions either, so numba's rewriting of those is only lost time.
_OPTIONS: dict[str, Any] = {
    "error_model": "numpy",
    "fastmath": {"contract"},
    "_nrt": False,
    "no_cfunc_wrapper": True,
    "no_rewrites": True,
}
_COMPILING = "Compiling kernels; this happens once and takes up to a minute"

# Kernels call the same formulas as Python code does.
for _formula in (formula.queue_wait, formula.queue_cost, allocation.slack_at_price, allocation.allocate):
    register_jitable(**_OPTIONS)(_formula)


def kernel(function: F) -> F:
    """Compile a function that Python calls. It must not allocate: pass in the arrays that it fills."""
    # numba watches only the kernel's own file, so the cache's name also tracks the files that it may call into.
    function.__qualname__ += "_" + _digest(Path(function.__code__.co_filename).parent)
    try:
        return cast(F, njit(cache=True, **_OPTIONS)(function))
    except RuntimeError:  # neither the package's folder nor the user's cache can be written
        return cast(F, njit(**_OPTIONS)(function))


def inner(function: F) -> F:
    """Compile a function that only kernels call. It is cached as a part of them."""
    options: dict[str, Any] = {**_OPTIONS, "no_cpython_wrapper": True}
    return cast(F, njit(**options)(function))


def loader(load: Callable[[], None]) -> Callable[[Callable[[Progress], None] | None], None]:
    """Wrap a function that runs some kernels once, so that no time limit pays for compiling or loading them.

    The result takes a `progress` callback, which is told if there is something to compile.
    """
    loaded = False

    def load_once(progress: Callable[[Progress], None] | None) -> None:
        nonlocal loaded
        if loaded:
            return
        # The compiler makes many objects and little garbage, and collecting would add a sixth to its time.
        collecting = gc.isenabled()
        gc.disable()
        try:
            with event.install_listener("numba:compile", _Announcer(progress)):
                load()
            loaded = True
        finally:
            if collecting:
                gc.enable()

    return load_once


class _Announcer(event.Listener):
    def __init__(self, progress: Callable[[Progress], None] | None) -> None:
        self._progress, self._told = progress, False

    def on_start(self, started: event.Event) -> None:
        if not self._told:
            self._told = True
            logging.getLogger("queuesplit").info(_COMPILING)
            if self._progress is not None:
                self._progress(Progress(_COMPILING))

    def on_end(self, ended: event.Event) -> None:
        pass


@cache
def _digest(folder: Path) -> str:
    files = [*sorted(folder.glob("*.py")), *(Path(name) for name in (allocation.__file__, formula.__file__, __file__))]
    return hashlib.sha256(b"".join(file.read_bytes() for file in files)).hexdigest()[:8]
