"""The pricer's plane and interval of each operation hold its exact value, but for the last digits."""

import math

import numpy as np
import pytest
from exact_tapes import exact, random_tape, tape_of
from flint import ctx

from queuesplit.models.decomposition.tape import ABS, ERLANG_C, EXP, LINEAR, LOG, MAX, POWER, TIMES
from queuesplit.solvers.branch_and_price.pricing.formula.arrays import CENTRE, ERROR, HIGH, LOW, SLOPES, FormulaQueue
from queuesplit.solvers.branch_and_price.pricing.formula.enclosures import SPARE_ROWS, enclose

STEPS = [
    (LINEAR, 0, 1, 2, -3, 0.5),
    (TIMES, 0, 1),
    (TIMES, 1, 1),
    *((POWER, 1, 1, p) for p in (-3, -2, -1, -0.5, 0.3, 0.5, 1.5, 2, 3)),
    *((operation, 1, 1) for operation in (EXP, LOG, ABS)),
    (MAX, 0, 1),
]


@pytest.fixture(autouse=True)
def exact_and_quiet():
    with ctx.workprec(300), np.errstate(all="ignore"):
        yield


def enclosed(tape, box):
    """The forms, or None for a box without a point. It runs as plain Python."""
    unused = dict.fromkeys(FormulaQueue._fields)
    given = {"steps": tape.steps, "numbers": tape.numbers, "limits": tape.ranges, "sums": np.zeros((2, 1))}
    forms = np.zeros((len(tape.steps) + SPARE_ROWS, SLOPES + 2))
    return forms if enclose(FormulaQueue(**unused | given), box, forms) else None


def points_held(tape, box, points):
    """How many of the points the tape is defined at."""
    values = [(point, steps) for point in points if len(steps := exact(tape, point.tolist())) == len(tape.steps)]
    values = [(point, steps) for point, steps in values if all(abs(step) < 1e100 for step in steps)]
    forms = enclosed(tape, box) if values else None
    for point, steps in values:
        eps = np.nan_to_num((2 * point - box[0] - box[1]) / (box[1] - box[0])).clip(-1, 1)
        for form, value in zip(forms, map(float, steps), strict=False):
            rounding = 1e-11 * abs(value) + 1e-14
            assert form[LOW] - rounding <= value <= form[HIGH] + rounding
            assert not abs(value - form[CENTRE] - form[SLOPES:] @ eps) > form[ERROR] + rounding
    return len(values)


def box_and_points(rng):
    scale = rng.choice([1, 1, 1, 1e-9, 30], 2)
    low = rng.choice([-1, 0, 1, 1, 1], 2) * rng.uniform(0, 2, 2) * scale
    box = np.array([low, low + scale * rng.choice([0, 1e-8, 1e-3, 0.3, 3], 2)])
    return box, (box[0] + rng.uniform(-0.3, 1.3, (8, 2)).clip(0, 1) * (box[1] - box[0])).clip(*box)


@pytest.mark.parametrize("step", STEPS)
def test_each_operation_lies_within_its_enclosure(step):
    rng = np.random.default_rng(0)
    assert sum(points_held(tape_of(step), *box_and_points(rng)) for _ in range(60)) > 200


@pytest.mark.parametrize("seeds", [[*range(150), 1056], pytest.param(range(150, 6000), marks=pytest.mark.sweep)])
def test_random_formulas_lie_within_their_enclosures(seeds):
    generators = map(np.random.default_rng, seeds)
    assert sum(points_held(random_tape(rng), *box_and_points(rng)) for rng in generators) > 2 * len(seeds)


def test_erlang_c_lies_within_its_enclosure():
    rng, tape = np.random.default_rng(0), tape_of((ERLANG_C, 0, 1))
    for _ in range(300):
        servers = rng.choice([0, 1, 2, 5, 24, 60])
        low = np.array([servers, (servers + 0.5) * rng.choice([0, 1e-5, 0.3, 0.7, 0.9, 1])])
        box = np.array([low, low + np.array([rng.choice([0, 0, 1, 2, 3, 10]), rng.choice([0, 1e-3, 0.1, 2])])])
        inside = np.column_stack([rng.integers(box[0, 0], box[1, 0] + 1, 4), rng.uniform(*box[:, 1], 4)])
        assert points_held(tape, box, [*box, *inside]) == 6


@pytest.mark.parametrize("step", [(TIMES, 0, 1), (POWER, 1, 1, -1), (EXP, 1, 1), (LOG, 1, 1), (ERLANG_C, 0, 1)])
def test_the_error_is_of_second_order(step):
    sides = np.array([step[0] != ERLANG_C, 1.0])
    boxes = (np.array([[4.0, 3.0], np.array([4.0, 3.0]) + width * sides]) for width in (1e-2, 1e-3))
    wide, narrow = (enclosed(tape_of(step), box)[2, ERROR] for box in boxes)
    assert 90 < wide / narrow < 110


def test_a_box_outside_a_steps_range_has_no_point():
    tape = tape_of((TIMES, 0, 1))
    tape.ranges[:, 2] = 5, math.inf
    assert enclosed(tape, np.array([[1.0, 1.0], [2.0, 2.0]])) is None
