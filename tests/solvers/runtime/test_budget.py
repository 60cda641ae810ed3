"""Stopping, with real signals."""

import os
import random
import signal
import subprocess
import sys
import time
import types
from concurrent.futures import BrokenExecutor, Future, ThreadPoolExecutor

import pytest

import queuesplit as qs
from queuesplit.solvers.methods import METHODS
from queuesplit.solvers.nlp.callbacks import Callbacks
from queuesplit.solvers.runtime.budget import Budget, interrupted, interruptible

MOONCAKE = qs.Problem(qs.example("mooncake"), queues=3, total_capacity=50_000)
pytestmark = pytest.mark.usefixtures("ctrl_c")


def press(*_):
    signal.raise_signal(signal.SIGINT)


@pytest.mark.parametrize("fails", [False, True])
def test_ctrl_c_that_no_result_tells_of_is_raised(fails):
    with pytest.raises(KeyboardInterrupt), interruptible():
        press()
        if fails and interrupted():
            raise qs.NotApplicable("too large")


def test_a_budget_knows_why_it_ended():
    assert (Budget(60).stopped_by, Budget(0).stopped_by) == (None, "time")
    with interruptible():
        with interruptible():
            press()
        assert (Budget(60).stopped_by, Budget(60).left) == ("interrupt", 0)
    assert not interrupted()


def test_a_second_ctrl_c_raises():
    with pytest.raises(KeyboardInterrupt), interruptible():
        press()
        press()


def test_a_programs_own_handler_keeps_its_meaning():
    seen = []
    signal.signal(signal.SIGINT, lambda *_: seen.append(1))
    found = qs.solve(MOONCAKE, "multistart", starts=2, progress=press)
    signal.signal(signal.SIGINT, signal.default_int_handler)
    assert len(seen) == 2 and found.stopped_by is None


def test_the_time_limit_is_recorded():
    found = qs.solve(MOONCAKE, "multistart", time_limit=0)
    assert (found.status, found.stopped_by, found.to_dict()["stopped_by"]) == ("limit", "time", "time")
    assert qs.solve(MOONCAKE).to_dict()["stopped_by"] is None


@pytest.mark.ipopt
@pytest.mark.parametrize("callback", ["jacobianstructure", "hessianstructure", "hessian", "objective"])
def test_ctrl_c_in_a_callback_of_ipopt_ends_the_run(callback, monkeypatch):
    real, calls = getattr(Callbacks, callback), []

    def pressed(self, *arguments):
        calls.append(1)
        if len(calls) == 4:
            press()
            press()
        return real(self, *arguments)

    monkeypatch.setattr(Callbacks, callback, pressed)
    try:
        found = qs.solve(MOONCAKE, "multistart", starts=25)
    except KeyboardInterrupt:  # The structures are worked out before Ipopt runs, where a second Ctrl-C is safe.
        assert callback.endswith("structure")
    else:
        assert (found.status, found.stopped_by) == ("limit", "interrupt") and len(found.starts) <= 4


@pytest.mark.ipopt
@pytest.mark.parametrize("callback", ["jacobianstructure", "hessianstructure", "hessian"])
def test_an_error_in_a_callback_of_ipopt_reaches_the_caller(callback, monkeypatch):
    monkeypatch.setattr(Callbacks, callback, lambda *_: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        qs.solve(MOONCAKE, "multistart", starts=1)


def test_a_users_method_that_reads_no_budget_is_still_interrupted(monkeypatch):
    module = types.SimpleNamespace(obstacle=lambda *_: None, solve=press)
    monkeypatch.setitem(sys.modules, "my_method", module)
    monkeypatch.setitem(METHODS, "mine", "my_method")
    with pytest.raises(KeyboardInterrupt):
        qs.solve(MOONCAKE, "mine")


def test_a_lost_worker_keeps_the_finished_starts():
    class Fragile(ThreadPoolExecutor):
        def submit(self, function, *arguments):
            if arguments[-1] < 2:
                return super().submit(function, *arguments)
            if arguments[-1] > 3:
                raise BrokenExecutor("killed")
            future = Future()
            future.set_exception(BrokenExecutor("killed"))
            return future

    with Fragile(1) as pool:
        found = qs.solve(MOONCAKE, "multistart", starts=6, executor=pool)
    assert found.values == qs.solve(MOONCAKE, "multistart", starts=2).values
    assert found.status == "local" and "only 2 of 6 starts finished: killed" in found.notes[-1]


ENDLESS = """
import signal, sys, queuesplit as qs
signal.signal(signal.SIGINT, signal.default_int_handler)
many = qs.Problem(qs.example("subway"), capacities=[0.0036 * j for j in range(1, 10)])
limited = many.replace(constraints=[qs.MaxWait(0.8 * float(qs.solve(many, time_limit=1).plan.type_wait[0]), type=0)])
edited = qs.build_model(many)
edited.objective.expr += edited.wait[0] ** 2
calls = [(many, method) for method in qs.solvers.methods.METHODS if method != "chain"]
calls += [(limited, "auto"), (edited, "auto"), (qs.Problem(many.types, queues=30, total_capacity=0.16), "auto")]
while sys.stdin.readline():
    what, method = calls[0]
    calls = calls[1:] + calls[:1]
    try:
        print(method, what.__class__.__name__, file=sys.stderr)
        print("started", flush=True)
        while True:
            try:
                if qs.solve(what, method, time_limit=None, starts=10**6).stopped_by == "interrupt":
                    break
            except qs.NotApplicable:
                pass
    except KeyboardInterrupt:
        pass
    print("stopped", flush=True)
"""


@pytest.mark.ipopt
@pytest.mark.parametrize(
    "count", [pytest.param(10, marks=pytest.mark.slow), pytest.param(200, marks=pytest.mark.sweep)]
)
def test_ctrl_c_at_random_moments_is_never_lost_and_never_crashes(count):
    draw = random.Random(count)
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True, "bufsize": 1}
    with subprocess.Popen([sys.executable, "-c", ENDLESS], **pipes) as child, ThreadPoolExecutor(1) as reader:

        def said():
            return next((line for line in child.stdout if line in ("started\n", "stopped\n")), "crashed")

        try:
            for _ in range(count):
                child.stdin.write("\n")
                assert reader.submit(said).result(300) == "started\n"
                time.sleep(0.01 + draw.random() ** 2)
                os.kill(child.pid, signal.SIGINT)
                assert reader.submit(said).result(60) == "stopped\n"
        finally:
            child.kill()
