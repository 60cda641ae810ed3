"""Ctrl-C, as a real signal at each moment at which progress is reported."""

import json
import signal
from functools import partial

import pytest
from made_logs import UNLIKE, made_log

import queuesplit as qs


@pytest.fixture(autouse=True)
def usual_handler():
    """A test runner in the background starts with SIGINT ignored."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)


def pressed_at(call, moment):
    """The result, and the stages that were reported."""
    stages = []

    def report(progress):
        stages.append(progress.stage)
        if len(stages) == moment:
            signal.raise_signal(signal.SIGINT)

    return call(progress=report), stages


def test_advise_ends_with_the_trials_that_are_finished():
    call = partial(qs.advise, made_log(UNLIKE, 3000, by="work"), load=0.6, groups=4)
    whole, stages = pressed_at(call, None)
    assert (whole.verdict, whole.stopped_by) == ("split", None)
    counts = set()
    for moment in range(1, len(stages) + 1):
        advice, seen = pressed_at(call, moment)
        data = json.loads(json.dumps(advice.to_dict(), allow_nan=False))
        assert (data["stopped_by"], data["pooled"]) == ("interrupt", whole.to_dict()["pooled"])
        assert data["folds"] == whole.to_dict()["folds"][: len(advice.folds)]
        assert str(advice).startswith("Split" if len(advice.folds) == 5 else "Stopped")
        assert seen[moment:].count("tuning on earlier jobs") <= 1
        counts.add(len(advice.folds))
    assert counts == set(range(6))


def test_advise_ends_while_it_chooses_types():
    advice, stages = pressed_at(partial(qs.advise, made_log(jobs=2000, by="work"), load=0.6), 2)
    assert (advice.unseen.outcome, stages.count("choosing types")) == ("interrupted", 2)


def test_size_ends_with_a_capacity_that_meets_the_target():
    call = partial(qs.size_log, made_log(UNLIKE, 1500), 5, confidence=0.6)
    whole, stages = pressed_at(call, None)
    for moment in range(1, len(stages) + 1, len(stages) // 3):
        found = pressed_at(call, moment)[0]
        assert (found.stopped_by, found.pooled_capacity) == ("interrupt", whole.pooled_capacity)
        assert whole.capacity <= found.capacity <= whole.pooled_capacity and found.replay.mean <= 5
