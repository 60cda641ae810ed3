"""The time that a run may take, and why it ended: the time was up, or the user pressed Ctrl-C.

Ctrl-C only sets a flag, which every `Budget` reads. An exception at an arbitrary line could leave a search tree half
updated, and one inside a callback of Ipopt crashes the process.
"""

import signal
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from types import FrameType

from queuesplit.models.solution import Stop


@dataclass
class _Call:
    """The state of the outermost `interruptible` block."""

    interrupted: bool = False
    noticed: bool = False
    """Whether any code has read the flag since it was set."""
    raises: bool | None = None
    """Whether Ctrl-C raises KeyboardInterrupt too. By default a second one does, as the way out of a hang."""


_CALL: ContextVar[_Call | None] = ContextVar("call", default=None)


@contextmanager
def interruptible() -> Iterator[None]:
    """Within this block Ctrl-C ends every budget. Blocks nest, and the flag lasts until the outermost one ends.

    If nothing has read the flag by then, or an error ends the block, it raises KeyboardInterrupt, so that none is lost.
    """
    if _CALL.get() is not None:
        yield
        return
    call = _Call()
    usual = signal.getsignal(signal.SIGINT) if threading.current_thread() is threading.main_thread() else None

    def on_signal(number: int, frame: FrameType | None) -> None:
        try:
            if callable(usual):
                usual(number, frame)  # A program's own handler still decides what the signal means.
        except KeyboardInterrupt:
            again, call.interrupted = call.interrupted, True
            if again if call.raises is None else call.raises:
                raise

    token = _CALL.set(call)
    try:
        if callable(usual):
            signal.signal(signal.SIGINT, on_signal)
        yield
    except Exception:
        call.noticed = False  # There is no result that could tell of it.
        raise
    finally:
        _CALL.reset(token)
        if callable(usual):
            signal.signal(signal.SIGINT, usual)
        if call.interrupted and not call.noticed:
            raise KeyboardInterrupt


@contextmanager
def ctrl_c_raises(raises: bool) -> Iterator[None]:
    """True suits code that reads no budget, such as a user's method. False suits code that survives no exception."""
    outermost = _CALL.get() is None
    with interruptible():
        call = _CALL.get() or _Call()
        before, call.raises = call.raises, raises
        try:
            yield
        finally:
            call.raises = before
    if outermost and call.interrupted:
        raise KeyboardInterrupt  # No caller would read the flag.


def interrupted() -> bool:
    if (call := _CALL.get()) is None or not call.interrupted:
        return False
    call.noticed = True
    return True


def interrupt() -> None:
    """Act as Ctrl-C does, for code that learns of it in another way."""
    if (call := _CALL.get()) is None:
        raise KeyboardInterrupt
    call.interrupted = call.noticed = True


class Budget:
    """Time spent against a limit. Start it after imports and compilation, which do not count, or pause it for them."""

    def __init__(self, limit: float) -> None:
        self.limit, self._began = limit, time.perf_counter()

    @property
    def seconds(self) -> float:
        return time.perf_counter() - self._began

    @property
    def left(self) -> float:
        return 0.0 if interrupted() else max(0.0, self.limit - self.seconds)

    @property
    def stopped_by(self) -> Stop | None:
        return "interrupt" if interrupted() else "time" if self.seconds >= self.limit else None

    @property
    def expired(self) -> bool:
        return self.stopped_by is not None

    @contextmanager
    def paused(self) -> Iterator[None]:
        spent = self.seconds
        try:
            yield
        finally:
            self._began += self.seconds - spent
