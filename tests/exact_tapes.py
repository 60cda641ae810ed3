"""Tapes of two sums, and their exact values by python-flint."""

import math

import numpy as np
from flint import arb

from queuesplit.models.decomposition.tape import ABS, ERLANG_C, EXP, LINEAR, LOG, MAX, POWER, SUM, TIMES, Tape

UNDEFINED = arb("nan")


def erlang_c(servers, work):
    """By the recursion for Erlang's B."""
    if not (servers >= 0 and work >= 0 and servers.is_integer()):
        return UNDEFINED
    if work == 0 or work >= servers:
        return arb(work != 0)
    blocked = arb(1)
    for count in range(1, int(float(servers)) + 1):
        blocked = 1 / (1 + count / (work * blocked))
    return blocked / (1 - work / servers * (1 - blocked))


def exact(tape, point):
    """The steps at a point, as far as they are defined and of a size that flint can raise to a power."""
    values = [arb(x) for x in point]
    for (operation, first, second), (p, q, r) in zip(tape.steps[2:].tolist(), tape.numbers[2:].tolist(), strict=True):
        a, b = values[first], values[second]
        value = {
            LINEAR: lambda a, b, p=p, q=q, r=r: p * a + q * b + r,
            TIMES: lambda a, b: a * b,
            POWER: lambda a, _, p=p: a ** (int(p) if p % 1 == 0 else arb(p)),
            EXP: lambda a, _: a.exp() if abs(a) < 1e4 else UNDEFINED,
            LOG: lambda a, _: a.log(),
            ABS: lambda a, _: abs(a),
            MAX: arb.max,
            ERLANG_C: erlang_c,
        }[operation](a, b)
        if not value.is_finite():
            break
        values.append(value)
    return values


def tape_of(*steps):
    rows = [(SUM, 0, 0), (SUM, 1, 1), *(step[:3] for step in steps)]
    numbers = [(0, 0, 0)] * 2 + [(*step[3:], 0, 0, 0)[:3] for step in steps]
    return Tape(np.array(rows), np.array(numbers, dtype=float), np.outer([-math.inf, math.inf], np.ones(len(rows))))


def random_tape(rng):
    steps = []
    for position in range(2, 7):
        operation = rng.choice([LINEAR, LINEAR, TIMES, TIMES, POWER, POWER, EXP, LOG, ABS, MAX])
        a, b = rng.integers(max(0, position - 3), position, 2)
        numbers = [rng.choice([-3, -2, -1, -0.5, 0.3, 0.5, 1, 1.5, 2, 3])] if operation == POWER else rng.normal(size=3)
        steps.append((operation, a, b if operation in (LINEAR, TIMES, MAX) else a, *numbers))
    return tape_of(*steps)
