"""Whether an expression rises or falls with a variable."""

import math
from collections.abc import Callable, Collection, Mapping
from functools import reduce

from queuesplit.models.decomposition.algebra import intervals
from queuesplit.models.decomposition.algebra.graph import Node, Row, is_defined
from queuesplit.models.decomposition.algebra.intervals import EVERYTHING, NONNEGATIVE, Interval
from queuesplit.models.decomposition.tape import ABS, EXP, LINEAR, LOG, MAX, POWER, TIMES


class Trends:
    """A trend is the range of a slope, of which only the signs count. `ranges` must hold all along the way."""

    def __init__(
        self, variables: Collection[Node], formulas: Mapping[Node, Node], ranges: Callable[[Node], Interval]
    ) -> None:
        self._formulas, self._ranges = formulas, ranges
        self._known = {variable: {variable: NONNEGATIVE} for variable in variables}

    def of(self, node: Node) -> dict[Node, Interval]:
        """For each of the variables that the node reads."""
        if node in self._formulas:
            return self.of(self._formulas[node])
        if node not in self._known:
            total: dict[Node, Interval] = {}
            for position, operand in enumerate(node.operands):
                for variable, trend in self.of(operand).items():
                    through = intervals.times(trend, self._slope(node, position))
                    total[variable] = intervals.linear([(total.get(variable, (0.0, 0.0)), 1.0), (through, 1.0)], 0.0)
            self._known[node] = total
        return self._known[node]

    def _slope(self, node: Node, position: int) -> Interval:
        if node.operation == LINEAR:
            return node.weights[position], node.weights[position]
        ranges = [self._ranges(operand) for operand in node.operands]
        if node.operation == TIMES:
            return reduce(intervals.times, ranges[:position] + ranges[position + 1 :])
        if node.operation == ABS:
            return ranges[0]
        if node.operation == POWER and is_defined(node, ranges):
            return intervals.scaled(intervals.power(ranges[0], node.number - 1), node.number)
        rises = node.operation in (EXP, MAX) or (node.operation == LOG and is_defined(node, ranges))
        return NONNEGATIVE if rises else EVERYTHING


def pressure(row: Row, trend: Interval) -> int:
    """1 if a smaller value never harms the row, -1 if a greater one never does, and else 0.

    `trend` is that of the row's body in the value. The objective counts as a row with an upper limit.
    """
    low, high = row.limits
    side = 1 if low == -math.inf else -1 if high == math.inf else 0
    return side if trend[0] >= 0 else -side if trend[1] <= 0 else 0
