"""A queue's formulas as data: a list of steps, each an operation on earlier ones."""

from dataclasses import dataclass

from queuesplit.models.arrays import Floats, Integers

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
