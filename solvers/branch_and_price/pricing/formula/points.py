"""A queue's formulas at one point."""

import math

import numpy as np

from queuesplit.models.arrays import Floats
from queuesplit.models.decomposition.tape import ABS, EXP, LINEAR, LOG, MAX, POWER, TIMES
from queuesplit.models.queues.whole_servers import log_erlang_c
from queuesplit.solvers.branch_and_price.pricing.formula.arrays import FormulaQueue
from queuesplit.solvers.runtime.compiling import inner, kernel, summing

TOLERANCE = 1e-7
"""By what fraction a column may pass a range. No bound rests on columns."""

inner(log_erlang_c)


@summing
def dot(first: Floats, second: Floats, count: int) -> float:
    total = 0.0
    for i in range(count):
        total += first[i] * second[i]
    return total


@inner
def product(a: float, b: float) -> float:
    """Infinity stands for a large number, so 0 times it is 0."""
    return 0.0 if a == 0 or b == 0 else a * b


@inner
def power(a: float, p: float) -> float:
    return 1 / a if p == -1 else a * a if p == 2 else np.sqrt(a) if p == 0.5 else a**p


@inner
def erlang(servers: float, work: float) -> float:
    return 0.0 if work <= 0 else 1.0 if work >= servers else np.exp(log_erlang_c(round(servers), work))


@summing
def run_tape(queue: FormulaQueue, values: Floats) -> float:
    """Fill in the steps after the sums. Returns the greatest fraction by which one passes its range.

    That is inf where a step is undefined or has the wrong sign, since what follows from it then means nothing.
    """
    excess = 0.0
    for t in range(len(queue.steps)):
        value = values[t]
        if t >= len(queue.sums):
            operation, a, b = queue.steps[t, 0], values[queue.steps[t, 1]], values[queue.steps[t, 2]]
            p = queue.numbers[t, 0]
            if operation == LINEAR:
                value = product(p, a) + product(queue.numbers[t, 1], b) + queue.numbers[t, 2]
            elif operation == TIMES:
                value = product(a, b)
            elif operation == POWER:
                value = power(a, p)
            elif operation == EXP:
                value = np.exp(a)
            elif operation == LOG:
                value = np.log(a)
            elif operation == ABS:
                value = abs(a)
            elif operation == MAX:
                value = max(a, b)
            else:
                value = erlang(a, b)
        nearest = min(max(value, queue.limits[0, t]), queue.limits[1, t])
        if not abs(value) < math.inf or (nearest == 0 and abs(value) > 1e-12):
            excess = math.inf
        elif nearest == 0:
            value = 0.0
        elif nearest != value:
            excess = max(excess, abs(value / nearest - 1))
        values[t] = value
    return excess


@summing
def evaluate(queue: FormulaQueue, y: Floats, values: Floats) -> tuple[float, float]:
    """The cost of the column with these variables, and the excess over its ranges."""
    m = len(queue.linear)
    for k in range(len(queue.sums)):
        values[k] = dot(queue.sums[k], y, m)
    excess, cost = run_tape(queue, values), dot(queue.linear, y, m)
    for t in range(len(queue.terms)):
        cost += factor(queue, t, y) * values[queue.terms[t]]
    return cost, excess


@inner
def factor(queue: FormulaQueue, t: int, y: Floats) -> float:
    m = len(queue.linear)
    return dot(queue.factors[t], y, m) + queue.factors[t, m]


@summing
def differentiate(queue: FormulaQueue, sums: Floats, values: Floats, slopes: Floats) -> None:
    """Fill in the terms' slopes along the sums (terms × sums), by central differences, and leave the values there."""
    d = len(queue.sums)
    for k in range(d):
        step = 1e-6 * max(abs(sums[k]), 1e-9)
        for t in range(len(queue.terms)):
            slopes[t, k] = 0.0
        if not queue.read[k] or queue.whole[k]:
            continue
        below = sums[k] - step if sums[k] - step > 0 or sums[k] < 0 else sums[k]
        for side in range(2):
            for other in range(d):
                values[other] = sums[other]
            values[k] = sums[k] + step if side else below
            run_tape(queue, values)
            for t in range(len(queue.terms)):
                slopes[t, k] += (2 * side - 1) * values[queue.terms[t]] / (sums[k] + step - below)
    for k in range(d):
        values[k] = sums[k]
    run_tape(queue, values)


@kernel
def complete(queue: FormulaQueue, columns: Floats, excesses: Floats, slopes: Floats, values: Floats) -> None:
    """Fill in the sums and terms of columns from their variables, and their slopes if `slopes` has room for them."""
    m, d = len(queue.linear), len(queue.sums)
    for p in range(len(columns)):
        excesses[p] = evaluate(queue, columns[p], values)[1]
        write_column(queue, columns[p], values, columns[p])
        if len(slopes):
            differentiate(queue, columns[p, m : m + d], values, slopes[p])


@summing
def write_column(queue: FormulaQueue, y: Floats, values: Floats, column: Floats) -> None:
    m, d = len(queue.linear), len(queue.sums)
    for i in range(m):
        column[i] = y[i]
    for k in range(d):
        column[m + k] = values[k]
    for t in range(len(queue.terms)):
        column[m + d + t] = values[queue.terms[t]]
