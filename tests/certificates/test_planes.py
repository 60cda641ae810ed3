"""Each step's plane and interval hold its exact value, as python-flint computes it."""

import math

import numpy as np
import pytest
from exact_tapes import erlang_c, exact, random_tape, tape_of
from flint import arb, ctx, fmpq

from queuesplit.certificates.erlang import log_waiting
from queuesplit.certificates.intervals import Intervals
from queuesplit.certificates.planes import enclose
from queuesplit.models.decomposition.tape import ERLANG_C, EXP, LOG, POWER, TIMES, Tape


@pytest.fixture(autouse=True)
def exact_and_quiet():
    with ctx.workprec(300), np.errstate(all="ignore"):
        yield


def enclosed(tape, low, high, count=None):
    part = Tape(tape.steps[:count], tape.numbers[:count], tape.ranges[:, :count])
    return enclose(part, Intervals(low, high), lambda _: (-math.inf, math.inf))


def assert_holds(tape, low, high, points):
    """Boxes and points are 2 × boxes."""
    steps, middle, half = enclosed(tape, low, high)[0], *Intervals(low, high).halves()
    empty = {len(tape.steps): enclosed(tape, low, high)[1]}
    for point in points:
        for box in range(low.shape[1]):
            values = exact(tape, point[:, box].tolist())
            if len(values) not in empty:
                empty[len(values)] = enclosed(tape, low, high, len(values))[1]
            assert not empty[len(values)][box]
            eps = [(values[k] - middle[k, box].item()) / (half[k, box].item() or 1) for k in range(2)]
            for step, value in zip(steps, values, strict=False):
                plane = step.centre[box].item() + sum(
                    e * s for e, s in zip(eps, step.slopes[:, box].tolist(), strict=True)
                )
                assert not abs(value - plane) > step.error[box].item()
                assert not value < step.range.low[box].item() and not value > step.range.high[box].item()


@pytest.mark.parametrize("seeds", [range(40), pytest.param(range(40, 1500), marks=pytest.mark.sweep)])
def test_random_formulas_lie_within_their_planes(seeds):
    for seed in seeds:
        rng, shape = np.random.default_rng(seed), (2, 16)
        scale = rng.choice([1, 1, 1, 1, 1, 1e-310, 1e-160, 1e-9, 300, 1e160, 1e300], shape)
        low = rng.choice([-1, 0, 1, 1, 1], shape) * rng.uniform(0, 2, shape) * scale
        high = low + scale * rng.choice([0, 1e-15, 1e-8, 1e-3, 0.3, 3], shape)
        inside = (
            np.clip(low + rng.choice([0, 0.5, 1, rng.random()], shape) * (high - low), low, high) for _ in range(4)
        )
        assert_holds(random_tape(rng), low, high, [low, high, *inside])


def test_erlang_c_lies_within_its_plane():
    rng, count = np.random.default_rng(0), 150
    servers = rng.choice([0, 1, 2, 5, 24, 60], count)
    work = (servers + 0.5) * rng.choice([0, 1e-300, 1e-5, 0.3, 0.7, 0.9, 1], count)
    low = np.array([servers, work])
    high = low + np.array([rng.choice([0, 0, 1, 2, 3, 10], count), rng.choice([0, 1e-8, 1e-3, 0.1, 2], count)])
    inside = [np.array([rng.integers(low[0], high[0] + 1), rng.uniform(low[1], high[1])]) for _ in range(4)]
    assert_holds(tape_of((ERLANG_C, 0, 1)), low, high, [low, high, *inside])


@pytest.mark.parametrize(
    "step", [(TIMES, 0, 1), (POWER, 1, 1, -1), (POWER, 1, 1, 0.3), (EXP, 1, 1), (LOG, 1, 1), (ERLANG_C, 0, 1)]
)
def test_a_planes_error_is_of_second_order(step):
    low = np.array([[4.0, 4.0], [3.0, 3.0]])
    widths = np.array([1e-2, 1e-3]) * [[step[0] != ERLANG_C], [1]]
    wide, narrow = enclosed(tape_of(step), low, low + widths)[0][2].error
    assert 90 < wide / narrow < 110


@pytest.mark.parametrize(("servers", "work"), [(1, 0.5), (3, 2), (14, 10), (200, 1e-3), (3000, 2950), (5, 1e-280)])
def test_the_enclosure_of_erlang_c_is_tight(servers, work):
    found, truth = (
        log_waiting(np.array([servers], float), np.array([work], float))[0],
        erlang_c(arb(servers), arb(work)).log(),
    )
    assert float(found.low) < truth < float(found.high) < float(found.low) + 1e-11


def test_the_reference_for_erlang_c_gives_a_published_value():
    """Gross and Harris, Example 2.2, where 8/9 wait on average."""
    assert erlang_c(arb(3), arb(2)).contains(fmpq(4, 9))
