"""Kernels: inner loops that numba compiles and keeps on disk.

Compiling takes seconds, so it is decided before a stage starts. A small stage runs the kernels that are not on disk as
plain Python. If that takes `PATIENCE` seconds, its budget ends it, and it is run again compiled. A kernel that is
called outside any stage, such as a replay, is a stage of its own, and small if its arrays are.

Plain Python raises an error for 1 / 0.0, math.log(0) or math.exp(1000), where compiled code goes on with inf or NaN.
NumPy's floats and functions behave as compiled ones do, so kernels use those wherever that can happen.
"""

import gc
import hashlib
import logging
import os
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache, cached_property, wraps
from inspect import get_annotations, ismodule, unwrap
from operator import itemgetter, setitem
from pathlib import Path
from types import FunctionType
from typing import Any, ClassVar, TypeVar, cast

import numba
import numpy as np
from numba.core import cpu
from numba.extending import is_jitted, overload

from queuesplit.models.arrays import Floats
from queuesplit.models.errors import InputError
from queuesplit.models.queues import allocation
from queuesplit.models.queues import pollaczek_khinchine as formula
from queuesplit.models.solution import Stop
from queuesplit.solvers.runtime.budget import Budget, interrupted
from queuesplit.solvers.runtime.settings import Progress, Settings

F = TypeVar("F", bound=Callable[..., Any])
T = TypeVar("T")

PATIENCE = 2.0
"""CPU seconds of plain Python in one process. Less than compiling takes, because that also serves later processes."""
LARGE = 250_000
"""Elements in the arrays of one call: about 80,000 jobs."""

mode = os.environ.get("QUEUESPLIT_COMPILE") or "auto"
"""When to compile: "auto", "always" (for timings) or "never" (for a debugger)."""

# Kernels allocate nothing, so they go without reference counts (`_nrt`), which halves the time to compile and to run.
# They hold no array expressions either, so numba's rewriting of those is only lost time.
# These options are not public, and only save time, so those that numba lacks are left out.
_SHORTCUTS = {"_nrt": False, "no_cfunc_wrapper": True, "no_rewrites": True}
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "fastmath": {"contract"}} | {
    name: value for name, value in _SHORTCUTS.items() if hasattr(getattr(cpu, "CPUTargetOptions", None), name)
}
_COMPILING = "Compiling the inner loops; this happens once and takes some seconds"


class _Thread(threading.local):
    spent = 0.0
    """Seconds for loading and compiling kernels, and for running them as plain Python to put that off."""
    plain = 0.0
    """CPU seconds for the last of these."""
    small: bool | None = None
    """Whether the present stage puts compiling off. None outside a stage."""
    settings = Settings()


_thread = _Thread()
_registered: set[Callable[..., Any]] = set()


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
    _register(function, function)
    return function


def summing(function: F) -> F:
    """As `inner`, but its sums may be taken in any order, so that its loops use vector instructions.

    A loop that sums must not also write to another array: its order would then depend on where the arrays lie.
    """
    _register(function, function, fastmath={"contract", "reassoc", "nsz"})
    return function


def _register(name: Callable[..., Any], function: Callable[..., Any], **options: Any) -> None:
    _registered.add(name)
    overload(name, jit_options=cast(Any, _OPTIONS | options), strict=False)(lambda *arguments, **keywords: function)


# Kernels call the same formulas as Python code does.
for _module in (formula, allocation):
    for _function in vars(_module).values():
        if isinstance(_function, FunctionType) and _function.__module__ == _module.__name__:
            inner(_function)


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


def run_stage(work: Callable[[], T], settings: Settings, small: bool) -> T:
    """Do work that calls kernels and keeps to a `KernelBudget`. If it is `small`, it may be called a second time."""
    outer = _thread.settings, _thread.small
    _thread.settings, _thread.small = settings, small and mode == "auto" and _thread.plain < PATIENCE
    try:
        result = work()
        if _out_of_patience() and not interrupted():
            _thread.small = False
            result = work()
        return result
    finally:
        _thread.settings, _thread.small = outer


def uses_kernels(warm_up: Callable[[], object], small: Callable[[Any], bool] = lambda _: False) -> Callable[[F], F]:
    """Make a method's `solve` a stage. `small` says which problems are worth a try as plain Python.

    `warm_up` calls each of the method's kernels. In the mode "always" it runs once, so no later solve compiles.
    """
    warm_up_once = cache(warm_up)

    def decorate(solve: F) -> F:
        @wraps(solve)
        def stage(problem: Any, settings: Settings, *arguments: Any, **keywords: Any) -> Any:
            if mode == "always":
                run_stage(warm_up_once, settings, small=False)
            return run_stage(lambda: solve(problem, settings, *arguments, **keywords), settings, small(problem))

        return cast(F, stage)

    return decorate


def seconds_spent() -> float:
    """This thread's time for loading and compiling kernels, and for running them uncompiled to put that off."""
    return _thread.spent


def _out_of_patience() -> bool:
    return bool(_thread.small) and _thread.plain >= PATIENCE


class KernelBudget(Budget):
    """A budget that leaves out `seconds_spent`, so that a time limit buys the same work whatever the cache holds."""

    def __init__(self, limit: float) -> None:
        super().__init__(limit)
        self._spent = seconds_spent()

    @property
    def seconds(self) -> float:
        return super().seconds - (seconds_spent() - self._spent)

    @property
    def stopped_by(self) -> Stop | None:
        return super().stopped_by or ("time" if _out_of_patience() else None)


class _Kernel:
    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = function
        self.compiled: Any = None
        self.ready = False

    def call(self, arguments: tuple[Any, ...]) -> Any:
        if mode not in ("auto", "always", "never"):
            raise InputError(f'QUEUESPLIT_COMPILE is "{mode}". Set it to auto, always or never.')
        if self.compiled is None:
            self.compiled = _dispatcher(self._function, arguments)
        if mode == "never" or not is_jitted(self.compiled):
            return self._run_plain(arguments)
        began, cpu_began = time.perf_counter(), time.thread_time()
        try:
            if not self._on_disk and _puts_off_compiling(arguments):
                result = self._run_plain(arguments)
                _thread.plain += time.thread_time() - cpu_began
                return result
            if not self._on_disk:
                _announce(Path(self._function.__code__.co_filename).parent)
            # A cache that cannot be written, as on a full disk, leaves the compiled code in memory.
            with _without_collecting(), suppress(OSError):
                self.compiled.compile(tuple(map(numba.typeof, arguments)))
            self.ready = True
        finally:
            _thread.spent += time.perf_counter() - began
        return self.compiled(*arguments)

    @cached_property
    def _on_disk(self) -> bool:
        folder = self.compiled.stats.cache_path
        return folder is not None and any(Path(folder).glob(f"*.{self._function.__qualname__}-*.nbi"))

    def _run_plain(self, arguments: tuple[Any, ...]) -> Any:
        with np.errstate(all="ignore"):
            return _to_python(self._function(*(np.float64(x) if isinstance(x, float) else x for x in arguments)))


def _to_python(value: Any) -> Any:
    if isinstance(value, tuple):
        return tuple.__new__(type(value), map(_to_python, value))
    return value.item() if isinstance(value, np.generic) else value


def _puts_off_compiling(arguments: tuple[Any, ...]) -> bool:
    if _thread.small:
        return True
    if sum(part.size for part in _parts(arguments) if isinstance(part, np.ndarray)) > LARGE:
        return False
    # After Ctrl-C the caller needs only this last call.
    return interrupted() or (_thread.small is None and mode == "auto" and _thread.plain < PATIENCE)


def _dispatcher(function: Callable[..., Any], arguments: tuple[Any, ...]) -> Any:
    """numba watches only the kernel's own file, so the name in the cache holds a digest of all else that it reads."""
    fields = [getattr(part, "_fields", None) for part in _parts(arguments)]
    facts = [numba.__version__, _OPTIONS, fields, _sources_and_constants(function)]
    function.__qualname__ = f"{function.__name__}_{hashlib.sha256(repr(facts).encode()).hexdigest()[:12]}"
    try:
        return numba.njit(cache=True, **_OPTIONS)(function)
    except RuntimeError:  # neither the package's folder nor the user's cache can be written
        return numba.njit(**_OPTIONS)(function)


def _sources_and_constants(function: Callable[..., Any]) -> list[object]:
    """The files of the functions that this one calls, at any remove, and the constants and tuples that they name."""
    facts: list[object] = []
    called = [function]
    for caller in called:
        facts += [_file_digest(caller.__code__.co_filename), caller.__defaults__]
        names, scope = caller.__code__.co_names, caller.__globals__
        scopes = [scope, *(vars(scope[name]) for name in names if ismodule(scope.get(name)))]
        for value in (scope[name] for scope in scopes for name in names if name in scope):
            if isinstance(value, FunctionType) and value in _registered and unwrap(value) not in called:
                called.append(unwrap(value))
            elif isinstance(value, int | float | str | tuple | np.generic | np.ndarray):
                facts.append(value.tolist() if isinstance(value, np.ndarray) else value)
            elif isinstance(value, type):
                facts += [getattr(value, "_fields", None), getattr(value, "_field_defaults", None)]
    return facts


@cache
def _file_digest(path: str) -> str:
    return hashlib.sha256(Path(path).read_bytes()).hexdigest()


def _parts(value: Any) -> Iterator[Any]:
    """The value, and all that its nested tuples hold."""
    yield value
    for item in value if isinstance(value, tuple) else ():
        yield from _parts(item)


@cache  # once for each folder
def _announce(folder: Path) -> None:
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
