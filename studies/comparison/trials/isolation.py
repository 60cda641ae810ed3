"""Calls in a process of their own, so that a solver that hangs or crashes takes nothing else with it.

`multiprocessing` does not serve: it cannot stop one call, Dask's workers may not use it, and its children outlive
a parent that is killed.
"""

import os
import pickle
import queue
import signal
import subprocess
import sys
import tempfile
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import IO, Any

from queuesplit.studies.comparison.trials.timing import TIMED_ENVIRONMENT

_START_LIMIT = 120.0

_SERVER = f"import sys; sys.path[:] = sys.argv[1:]; from {__name__} import serve; serve()"

# A hung solver may hold Python's lock for good, so no thread of its own could end it. This process does, and ends
# the solver's children too, as soon as its input brings a byte or closes, as it does when the parent dies.
_WATCHDOG = """
import os, signal, subprocess, sys
sys.stdin.buffer.read(1)
if os.name == "posix":
    os.killpg(int(sys.argv[1]), signal.SIGKILL)
else:
    subprocess.call(["taskkill", "/F", "/T", "/PID", sys.argv[1]])
"""


class Hung(Exception):
    """The call did not return in time, and its process was ended."""


class Crashed(Exception):
    """The process died during the call."""


class Worker:
    """One process that takes calls in turn, and so stays warm between them."""

    def __init__(self) -> None:
        self.alive = True
        self.warmed: set[object] = set()
        """What the owner has already loaded in this process."""
        self._closing = threading.Lock()
        self._replies: queue.SimpleQueue[tuple[Any, ...]] = queue.SimpleQueue()
        self._log = tempfile.TemporaryFile("a+b")  # noqa: SIM115
        # Sessions of their own keep both from the terminal's Ctrl-C, which is the parent's to handle.
        self._process: Any = subprocess.Popen(
            [sys.executable, "-c", _SERVER, *map(str, sys.path)],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=self._log,
            env=os.environ | TIMED_ENVIRONMENT,
            start_new_session=True,
        )
        self._watchdog = subprocess.Popen(
            [sys.executable, "-I", "-S", "-c", _WATCHDOG, str(self._process.pid)],
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            start_new_session=True,
        )
        self._started = False
        threading.Thread(target=self._listen, args=[self._process.stdout], daemon=True).start()

    def call(self, function: Callable[..., Any], *arguments: Any, limit: float) -> Any:
        """The function's result. It must catch its own exceptions: one that escapes counts as a crash."""
        if not self._started:
            self._started = True
            self.call(os.getpid, limit=_START_LIMIT)
        with suppress(OSError, ValueError):  # A process that is gone has already left its empty reply.
            self._log.truncate(0)
            self._process.stdin.write(pickle.dumps((function, arguments)))
            self._process.stdin.flush()
        try:
            reply = self._replies.get(timeout=min(limit, threading.TIMEOUT_MAX))
        except queue.Empty:
            self.close()
            raise Hung(f"No answer after {limit:g} s, so the process was ended.") from None
        if reply:
            return reply[0]
        raise Crashed(self._post_mortem())

    def close(self) -> None:
        with self._closing:
            if self.alive:
                self.alive = False
                self._watchdog.communicate(b"x")
                self._process.kill()
                self._process.wait()
                with suppress(OSError):
                    self._process.stdin.close()
                self._log.close()

    def _listen(self, pipe: IO[bytes]) -> None:
        with pipe, suppress(Exception):
            while True:
                self._replies.put((pickle.load(pipe),))
        self._replies.put(())

    def _post_mortem(self) -> str:
        last = ""
        with suppress(ValueError):
            self._log.seek(max(0, self._log.seek(0, os.SEEK_END) - 300))
            last = self._log.read().decode(errors="replace").strip().rpartition("\n")[2]
        self.close()
        status = self._process.returncode
        cause = f"signal {-status} ({signal.strsignal(-status)})" if status < 0 else f"status {status}"
        return f"The process ended with {cause}. {last}".strip()


class Workers:
    """Lends each thread a worker. One that is idle for `idle_seconds` is ended."""

    def __init__(self, idle_seconds: float = 10.0) -> None:
        self._idle_seconds = idle_seconds
        self._lock = threading.Lock()
        self._idle: dict[Worker, threading.Timer] = {}
        self._busy: set[Worker] = set()
        self._closed = False

    @contextmanager
    def lend(self) -> Iterator[Worker]:
        with self._lock:
            if self._closed:
                raise RuntimeError("The workers are closed.")
            if self._idle:
                worker, timer = self._idle.popitem()
                timer.cancel()
            else:
                worker = Worker()
            self._busy.add(worker)
        try:
            yield worker
        finally:
            with self._lock:
                self._busy.discard(worker)
                if worker.alive and not self._closed:
                    timer = self._idle[worker] = threading.Timer(self._idle_seconds, self._retire, [worker])
                    timer.daemon = True
                    timer.start()

    def close(self) -> None:
        """End every worker, also in the middle of a call."""
        with self._lock:
            self._closed = True
            for timer in self._idle.values():
                timer.cancel()
            workers = [*self._idle, *self._busy]
        for worker in workers:
            worker.close()

    def _retire(self, worker: Worker) -> None:
        with self._lock:
            if self._idle.pop(worker, None):
                worker.close()


def serve() -> None:
    """The worker's loop. The pipes move aside first, since solvers print, and some read."""
    requests, replies = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    while requests.peek(1):
        function, arguments = pickle.load(requests)
        replies.write(pickle.dumps(function(*arguments)))
        replies.flush()
