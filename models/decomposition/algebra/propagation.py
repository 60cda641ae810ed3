"""The ranges that rows imply for the nodes of a graph: feasibility-based bound tightening."""

import math
from collections.abc import Callable, Iterator, Sequence

from queuesplit.models.decomposition.algebra import intervals
from queuesplit.models.decomposition.algebra.graph import Node, Row, below, enclosure
from queuesplit.models.decomposition.algebra.intervals import EVERYTHING, MARGIN, NONNEGATIVE, Interval
from queuesplit.models.decomposition.tape import ABS, EXP, LINEAR, LOG, MAX, POWER, TIMES

ROUNDS = 12
HUGE = 1e40
"""A range this wide comes from a guard such as 1e-80, and is as good as none."""


def implied_ranges(rows: Sequence[Row], known: Callable[[Node], Interval]) -> dict[Node, Interval]:
    """Each round reads only the ranges of the round before, so alike queues get the same ranges in any order."""
    nodes = sorted(below([row.body for row in rows], {}), key=lambda node: node.position)
    ranges = {node: known(node) for node in nodes}
    for _ in range(ROUNDS):
        before = dict(ranges)
        for row in rows:
            _narrow(ranges, row.body, intervals.widened(row.limits))
        for node in reversed(nodes):
            if node.operands and ranges[node] != node.range:
                allowed = operand_ranges(node, ranges[node], [before[operand] for operand in node.operands])
                for operand, interval in zip(node.operands, allowed, strict=False):
                    _narrow(ranges, operand, intervals.widened(interval))
        for node in nodes:
            if node.operands:
                _narrow(ranges, node, intervals.widened(enclosure(node, [ranges[each] for each in node.operands])))
        if not any(_much_narrower(ranges[node], before[node]) for node in nodes):
            break
    return {node: usable(interval) for node, interval in ranges.items()}


def usable(a: Interval) -> Interval:
    return -math.inf if a[0] < -HUGE else a[0], math.inf if a[1] > HUGE else a[1]


def _narrow(ranges: dict[Node, Interval], node: Node, allowed: Interval) -> None:
    """A range is never made empty here: if no plan exists, the solver shows it in a way that can be checked."""
    low, high = intervals.meet(ranges[node], intervals.whole(allowed) if node.integer else allowed)
    if low <= high and low < HUGE and high > -HUGE:
        ranges[node] = low, high


def _much_narrower(new: Interval, old: Interval) -> bool:
    return new[1] - new[0] < 0.5 * (old[1] - old[0]) or sum(map(math.isinf, new)) < sum(map(math.isinf, old))


def operand_ranges(node: Node, result: Interval, operands: list[Interval]) -> Iterator[Interval]:
    """Where each operand must be for the node to be within `result`."""
    low, high = result
    if node.operation == LINEAR:
        parts = [intervals.scaled(each, weight) for each, weight in zip(operands, node.weights, strict=True)]
        most = _left_for_each([part[0] for part in parts], node.number, high)
        least = _left_for_each([-part[1] for part in parts], -node.number, -low)
        for weight, lower, upper in zip(node.weights, least, most, strict=True):
            yield intervals.scaled((-lower, upper), 1 / weight)
    elif node.operation == TIMES:
        for position in range(len(operands)):
            others = (1.0, 1.0)
            for other in operands[:position] + operands[position + 1 :]:
                others = intervals.times(others, other)
            may_vanish = others[0] <= 0 <= others[1] and low <= 0 <= high
            yield EVERYTHING if may_vanish else intervals.times(result, intervals.power(others, -1.0))
    elif node.operation == POWER:
        if operands[0][0] >= 0 or node.number % 1:
            yield intervals.meet(NONNEGATIVE, intervals.power((max(low, 0.0), high), 1 / node.number))
        elif node.number > 0:
            reach = intervals.raised(intervals.size(result), 1 / node.number)
            yield -reach, reach
    elif node.operation == EXP:
        yield intervals.log((low * (1 - MARGIN) if low > 1e-300 else 0.0, high * (1 + MARGIN) + 1e-300))
    elif node.operation == LOG:
        yield intervals.exp(result)
    elif node.operation == ABS:
        yield -high, high
    elif node.operation == MAX:
        yield from [(-math.inf, high)] * 2


def _left_for_each(least: list[float], constant: float, limit: float) -> list[float]:
    """The most that each part of a sum can be, when the others are at their least."""
    finite = [part for part in least if part > -HUGE]
    missing = len(least) - len(finite)
    if missing > 1 or limit > HUGE:
        return [math.inf] * len(least)
    left = limit - constant - sum(finite) + MARGIN * (abs(limit) + abs(constant) + sum(map(abs, finite)))
    return [left if part <= -HUGE else math.inf if missing else left + part for part in least]
