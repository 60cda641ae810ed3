"""A queue's formulas as data: a list of steps, each an operation on earlier ones."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from queuesplit.models.arrays import Floats, Integers, Mask
from queuesplit.models.queues.whole_servers import erlang_c

OPERATIONS = ("sum", "linear", "times", "power", "exp", "log", "abs", "max", "erlang_c")
SUM, LINEAR, TIMES, POWER, EXP, LOG, ABS, MAX, ERLANG_C = range(len(OPERATIONS))


@dataclass(frozen=True, eq=False)
class Tape:
    """With the values a and b of its operands, and its numbers p, q and r, a step is one of these.

    | Operation | Value | Defined where |
    |---|---|---|
    | sum | The queue's sum of the step's own position. These steps come first. | |
    | linear | p·a + q·b + r. An operand with the factor 0 is not read. | |
    | times | a·b | |
    | power | a to the power p | a ≥ 0 unless p is whole, and a ≠ 0 if p < 0 |
    | exp, log, abs | Of a | a > 0 for log |
    | max | The greater of a and b | |
    | erlang_c | Erlang's C for a servers and work b: 0 if b = 0, else 1 if b ≥ a | a is whole, a ≥ 0, b ≥ 0 |

    A queue is feasible only if every step is defined and within its range.
    """

    steps: Integers
    """Steps × 3: the operation, and the positions of a and b. An operation of one operand repeats it."""
    numbers: Floats
    """Steps × 3: p, q and r."""
    ranges: Floats
    """2 × steps: the model's limits, such as one on a wait, and what it implies, such as a utilisation of at most 1."""

    def evaluate(self, sums: Floats) -> Floats:
        """Points × steps, from points × sums. An undefined step is nan.

        A step that rounding puts just outside its range is moved onto it, so that 1 − utilisation is not −1e-16.
        """
        values = np.empty((len(self.steps), *sums.shape[:-1]))
        for step, ((operation, a, b), numbers) in enumerate(zip(self.steps, self.numbers, strict=True)):
            value = sums[..., step] if operation == SUM else operate(operation, values[a], values[b], numbers)
            nearest = np.clip(value, *self.ranges[:, step])
            with np.errstate(invalid="ignore"):
                values[step] = np.where(np.abs(value - nearest) <= 1e-14, nearest, value)
        return np.moveaxis(values, 0, -1)

    def allows(self, steps: Floats, tolerance: float = 1e-9) -> Mask:
        """For each point, whether its steps are defined and within their ranges, to a relative tolerance."""
        low, high = self.ranges
        slack = tolerance * np.abs(np.where(np.isfinite(steps), steps, 0.0))
        return np.asarray((np.isfinite(steps) & (steps >= low - slack) & (steps <= high + slack)).all(axis=-1))


def operate(operation: int, a: Any, b: Any, numbers: Sequence[float]) -> Any:
    """A step other than a sum, on NumPy's numbers or arrays. It is nan where it is undefined."""
    p, q, r = numbers
    with np.errstate(all="ignore"):
        if operation == LINEAR:
            return (p * a if p else 0.0) + (q * b if q else 0.0) + r
        if operation == POWER:
            return np.where((a == 0) & (p < 0), np.nan, a**p)
        if operation == LOG:
            return np.where(a > 0, np.log(a), np.nan)
        if operation == ERLANG_C:
            defined = (a >= 0) & (b >= 0) & (a + b <= 1e12)
            return np.where(defined, erlang_c(np.where(defined, a, 0.0), np.where(defined, b, 0.0)), np.nan)
        if operation in (EXP, ABS):
            return np.exp(a) if operation == EXP else np.abs(a)
        return a * b if operation == TIMES else np.maximum(a, b)
