"""Kernels: functions that run as plain Python until compiling them pays, and from then on from a cache on disk.

The kernels of one folder are a family. A family is compiled, each kernel at its next call, once it has run uncompiled
for `PATIENCE` seconds in this process or is given `LARGE` arrays. A call that runs out of patience is undone and made
again, so callers see no switch. A kernel that is in the cache is loaded at its first call.
"""

import ast
import gc
import hashlib
import logging
import math
import os
import sys
import threading
import time
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from functools import cache, wraps
from importlib.util import resolve_name
from inspect import get_annotations
from operator import itemgetter, setitem
from pathlib import Path
from typing import Any, ClassVar, TypeVar, cast

import numba
import numpy as np
from numba.core import cpu, event
from numba.extending import is_jitted, overload

from queuesplit.models.arrays import Floats
from queuesplit.models.errors import InputError
from queuesplit.models.queues import allocation
from queuesplit.models.queues import pollaczek_khinchine as formula
from queuesplit.solvers.runtime import uncompiled
from queuesplit.solvers.runtime.budget import Budget, interrupted
from queuesplit.solvers.runtime.settings import Progress, Settings

F = TypeVar("F", bound=Callable[..., Any])

PATIENCE = 5.0
"""Seconds of CPU time. Less than compiling takes, because the cache also serves later processes."""
LARGE = 250_000
"""Elements in the arrays of one call: about 20,000 types, or 80,000 jobs."""

mode = os.environ.get("QUEUESPLIT_COMPILE") or "auto"
"""When to compile: "auto", "always" (for timings) or "never" (for a debugger)."""

# Kernels allocate nothing, so they go without reference counts (`_nrt`), which halves the time to compile and to run.
# They hold no array expressions either, so numba's rewriting of those is only lost time.
# These options are not public, and only save time, so those that numba lacks are left out.
_SHORTCUTS = {"_nrt": False, "no_cfunc_wrapper": True, "no_rewrites": True}
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "fastmath": {"contract"}} | {
    name: value for name, value in _SHORTCUTS.items() if hasattr(getattr(cpu, "CPUTargetOptions", None), name)
}
_COMPILING = "Compiling the inner loops; this happens once and takes up to a minute"

_inner: set[Callable[..., Any]] = set()
_uncompiled_seconds: defaultdict[Path, float] = defaultdict(float)  # per family


class _Thread(threading.local):
    spent = 0.0
    settings = Settings()


_thread = _Thread()


def kernel(function: F) -> F:
    """A function that Python calls, by position. It must not allocate: pass in the arrays that it fills."""
    state = _Kernel(function)

    @wraps(function)
    def call(*arguments: Any) -> Any:
        return state.compiled(*arguments) if state.ready and mode != "never" else state.call(arguments)

    _register(call, function)
    return cast(F, call)


def inner(function: F) -> F:
    """A function that kernels call, and that is compiled as a part of them. To other callers it is plain Python."""
    _register(function, function, forceinline=True)
    return function


def summing(function: F) -> F:
    """As `inner`, but its sums may be taken in any order, so that its loops use vector instructions."""
    _register(function, function, fastmath={"contract", "reassoc", "nsz"})
    return function


def _register(name: Callable[..., Any], function: Callable[..., Any], **options: Any) -> None:
    _inner.add(name)
    overload(name, jit_options=cast(Any, _OPTIONS | options), strict=False)(lambda *arguments, **keywords: function)


# Kernels call the same formulas as Python code does.
for _formula in (formula.least_slack, formula.queue_wait, formula.queue_cost):
    inner(_formula)
for _step in (allocation.slack_at_price, allocation.allocate):
    inner(_step)


_Void: Any = np.void  # NumPy takes a subclass as an array's element type, but its stubs call it final.


class Record(_Void):
    """An array's element with named fields, which a subclass annotates as `float` or `int`.

    Compiled, a field costs no more than an index. Uncompiled, it is ten times as quick as one of `numpy.record`.
    """

    _layout: ClassVar[np.dtype[Any]]

    def __init_subclass__(cls) -> None:
        fields = get_annotations(cls)
        for name in fields:
            setattr(cls, name, _field(name))
        cls._layout = np.dtype((cls, list(fields.items())), align=True)

    @classmethod
    def array(cls, *shape: int) -> Any:
        return np.zeros(shape, cls._layout)


def _field(name: str) -> property:
    return property(itemgetter(name), lambda record, value: setitem(record, name, value))


def column(records: Any, field: str) -> Floats:
    """One field of an array of records, for NumPy's arithmetic outside kernels."""
    return records[field]


def uses_kernels(warm_up: Callable[[], object]) -> Callable[[F], F]:
    """Decorate a method's `solve`, so that its `progress` hears of compiling.

    `warm_up` calls each of the method's kernels. In the mode "always" it runs once, so no later solve compiles.
    """
    warm_up_once = cache(warm_up)

    def decorate(solve: F) -> F:
        @wraps(solve)
        def announced(problem: Any, settings: Settings, *arguments: Any, **keywords: Any) -> Any:
            outer, _thread.settings = _thread.settings, settings
            try:
                if mode == "always":
                    warm_up_once()
                return solve(problem, settings, *arguments, **keywords)
            finally:
                _thread.settings = outer

        return cast(F, announced)

    return decorate


def seconds_spent() -> float:
    """This thread's time for loading and compiling kernels, and for running them uncompiled to put that off."""
    return _thread.spent


class KernelBudget(Budget):
    """A budget that leaves out `seconds_spent`, so that a time limit buys the same work whatever the cache holds."""

    def __init__(self, limit: float) -> None:
        super().__init__(limit)
        self._spent = seconds_spent()

    @property
    def seconds(self) -> float:
        return super().seconds - (seconds_spent() - self._spent)


class _Kernel:
    def __init__(self, function: Callable[..., Any]) -> None:
        self._function, self._family = function, Path(function.__code__.co_filename).parent
        self.ready = self._asked = False
        # numba watches only the kernel's own file, so the cache's name also tracks the files that it may call into.
        function.__qualname__ += "_" + _digest(function.__module__)
        try:
            self.compiled: Any = numba.njit(cache=True, **_OPTIONS)(function)
        except RuntimeError:  # neither the package's folder nor the user's cache can be written
            self.compiled = numba.njit(**_OPTIONS)(function)

    def call(self, arguments: tuple[Any, ...]) -> Any:
        if mode not in ("auto", "always", "never"):
            raise InputError(f'QUEUESPLIT_COMPILE is "{mode}". Set it to auto, always or never.')
        if mode == "never" or not is_jitted(self.compiled):
            return uncompiled.run(self._function, arguments, _inner, math.inf)
        began = time.perf_counter()
        try:
            large = sum(array.size for array in uncompiled.arrays(arguments)) > LARGE
            patience = 0.0 if large or mode == "always" else PATIENCE - _uncompiled_seconds[self._family]
            if patience > 0 and not self._loaded(arguments):
                with suppress(uncompiled.Overdue):
                    return self._run(arguments, patience)
            # After Ctrl-C the caller needs only this last call, which is quicker uncompiled unless it is large.
            with _without_collecting(), _before("numba:run_pass", lambda _: not large and interrupted() and _refuse()):
                self._load(arguments, lambda: _announce(self._family))
            if not self.ready:
                return self._run(arguments, math.inf)
        finally:
            _thread.spent += time.perf_counter() - began
        return self.compiled(*arguments)

    def _run(self, arguments: tuple[Any, ...], patience: float) -> Any:
        began = time.thread_time()
        try:
            return uncompiled.run(self._function, arguments, _inner, patience)
        finally:
            _uncompiled_seconds[self._family] += time.thread_time() - began

    def _loaded(self, arguments: tuple[Any, ...]) -> bool:
        """Load the kernel if the cache has it. The cache is asked once."""
        if not self._asked:
            self._load(arguments, _refuse)
            self._asked = True
        return self.ready

    def _load(self, arguments: tuple[Any, ...], if_not_cached: Callable[[], object]) -> None:
        with _before("numba:compile", lambda data: data["dispatcher"] is self.compiled and if_not_cached()):
            # A cache that cannot be written, as on a full disk, leaves the compiled code in memory.
            with suppress(_Refused, OSError):
                self.compiled.compile(tuple(map(numba.typeof, arguments)))
            self.ready = bool(self.compiled.signatures)


def _before(kind: str, call: Callable[[Any], object]) -> AbstractContextManager[None]:
    """Within this block, make the call at the start of each of this thread's numba events of that kind."""
    thread = threading.get_ident()

    class Listener(event.Listener):
        def on_start(self, started: event.Event) -> None:
            if threading.get_ident() == thread:
                call(started.data)

        def on_end(self, ended: event.Event) -> None:
            pass

    return cast(AbstractContextManager[None], event.install_listener(kind, Listener()))


class _Refused(BaseException):
    """Stops the compiler, which would take an `Exception` for a fault in the kernel."""


def _refuse() -> bool:
    raise _Refused


@cache  # once for each family
def _announce(family: Path) -> None:
    logging.getLogger("queuesplit").info(_COMPILING)
    _thread.settings.report(Progress(_COMPILING))


@contextmanager
def _without_collecting() -> Iterator[None]:
    """The compiler makes many objects and little garbage, and collecting would add a sixth to its time."""
    collecting = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if collecting:
            gc.enable()


def _digest(module: str) -> str:
    """Of the sources of the module, of the formulas, and of all that it imports from its folder, at any remove."""
    folders = (module.rpartition(".")[0], "queuesplit.models.queues", "queuesplit.models.decomposition.tape")
    sources, waiting = {}, [module, __name__]
    while waiting:
        name = waiting.pop()
        if name not in sources and name in sys.modules:
            sources[name], imports = _read(name)
            waiting += [other for other in imports if other.startswith(folders) or other == "queuesplit.solvers.sizing"]
    return hashlib.sha256(repr(sorted(sources.items())).encode()).hexdigest()[:12]


@cache
def _read(module: str) -> tuple[str, list[str]]:
    """The hash of a module's source, and the names that it imports outside its functions and classes."""
    file = getattr(sys.modules[module], "__file__", None)
    source, imports = Path(file).read_bytes() if file else b"", []
    for statement in ast.parse(source).body:
        for node in () if isinstance(statement, ast.FunctionDef | ast.ClassDef) else ast.walk(statement):
            if isinstance(node, ast.Import):
                imports += [alias.name for alias in node.names]
            elif isinstance(node, ast.ImportFrom):
                base = resolve_name("." * node.level + (node.module or ""), sys.modules[module].__package__)
                imports += [base, *(f"{base}.{alias.name}" for alias in node.names)]
    return hashlib.sha256(source).hexdigest(), imports
