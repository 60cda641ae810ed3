"""A kernel as plain Python, with the arithmetic of compiled code.

Python raises an error for 1 / 0.0, log(0) or exp(1000), where compiled code goes on with inf or NaN. NumPy's floats
behave as compiled ones do, so a kernel is copied with those in place of its own, and with NumPy in place of `math`.
"""

import math
import time
from collections.abc import Callable, Container, Iterator
from types import FunctionType, SimpleNamespace
from typing import Any

import numpy as np

_UFUNCS = ("sqrt", "exp", "expm1", "log", "log1p", "log2", "log10", "cosh", "sinh", "tanh", "hypot")
_MATH = SimpleNamespace(
    **vars(math) | {name: getattr(np, name) for name in _UFUNCS} | {"inf": np.float64("inf"), "nan": np.float64("nan")}
)


class Overdue(Exception):
    """The call ran out of time. Its arrays are as they were before it."""


def run(function: Callable[..., Any], arguments: tuple[Any, ...], inner: Container[Any], seconds: float) -> Any:
    """Call the function, and through it those of `inner`. A loop that starts after `seconds` raises `Overdue`."""
    deadline, cpu_deadline = time.perf_counter() + seconds, time.thread_time() + seconds

    def timed_range(*ends: int) -> range:
        # A busy machine makes compiling slower too, so CPU time decides. The other clock is cheaper to read.
        if time.perf_counter() > deadline and time.thread_time() > cpu_deadline:
            raise Overdue
        return range(*ends)

    copy = _copy(function, inner, {"range": timed_range, "float": np.float64}, {})
    saved = [(array, array.copy()) for array in arrays(arguments) if array.flags.writeable]
    try:
        with np.errstate(all="ignore"):
            return _to_python(copy(*_to_numpy(arguments)))
    except Overdue:
        for array, before in saved:
            array[...] = before
        raise


def arrays(value: Any) -> Iterator[np.ndarray[Any, Any]]:
    """The arrays in nested tuples."""
    if isinstance(value, np.ndarray):
        yield value
    elif isinstance(value, tuple):
        for item in value:
            yield from arrays(item)


def _copy(function: Any, inner: Container[Any], builtins: dict[str, Any], copies: dict[Any, Any]) -> Any:
    function = getattr(function, "__wrapped__", function)
    if function not in copies:
        names, code = dict(builtins), function.__code__
        code = code.replace(co_consts=_to_numpy(code.co_consts))
        copies[function] = FunctionType(code, names, None, _to_numpy(function.__defaults__), function.__closure__)
        for name in function.__globals__.keys() & code.co_names:
            value = function.__globals__[name]
            is_inner = isinstance(value, FunctionType) and value in inner
            names[name] = _copy(value, inner, builtins, copies) if is_inner else _to_numpy(value)
    return copies[function]


def _to_numpy(value: Any) -> Any:
    if isinstance(value, tuple):
        return tuple.__new__(type(value), map(_to_numpy, value))
    return np.float64(value) if isinstance(value, float) else _MATH if value is math else value


def _to_python(value: Any) -> Any:
    if isinstance(value, tuple):
        return tuple.__new__(type(value), map(_to_python, value))
    return value.item() if isinstance(value, np.generic) else value
