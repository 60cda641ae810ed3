"""The user's variables that rows settle although no equation has them on one side.

In `w × spare == moments` the variable has a factor. With `late >= wait - 5`, `late >= 0` and a price on `late`, it is
a maximum. As formulas they need no bounds and no side of the pricer's box, and alike queues stay alike.
"""

import math
from collections import Counter
from functools import partial, reduce
from typing import NamedTuple

from queuesplit.models.decomposition.algebra.graph import VARIABLE, Node, Row, below
from queuesplit.models.decomposition.algebra.trends import Trends, pressure
from queuesplit.models.decomposition.rows.definitions import Definitions
from queuesplit.models.decomposition.rows.ranges import KnownRanges
from queuesplit.models.decomposition.tape import LINEAR, MAX, TIMES
from queuesplit.models.formulation.core import TINY

_MOST_ON_SHARES = 3
"""More variables of a queue that follow single shares would each become a side of the box."""


class _Solved(NamedTuple):
    """A row as factor × variable ≥ rest, or = rest. The factor is not negative."""

    factor: Node
    rest: Node
    may_vanish: bool


def define_settled(definitions: Definitions, objective: Row) -> None:
    """Each plan keeps a counterpart that is no worse, so every bound still holds."""
    free = [node for node in definitions.home if node not in definitions.role and node not in definitions.formulas]
    if variables := sorted((node for node in free if not node.integer), key=lambda node: node.position):
        _Solver(definitions, objective, variables).run()


class _Solver:
    def __init__(self, definitions: Definitions, objective: Row, variables: list[Node]) -> None:
        self._definitions, self._graph, self._ranges = definitions, definitions.graph, KnownRanges(definitions)
        self._trends = Trends(variables, definitions.formulas, self._ranges)
        self._rows: dict[Node, list[Row]] = {variable: [] for variable in variables}
        self._unused = set(definitions.rows)
        for row in (objective, *definitions.rows, *map(self._needed_bounds, definitions.bounds)):
            if row is objective or min(map(abs, row.limits)) < math.inf:
                for variable in self._trends.of(row.body):
                    self._rows[variable].append(row)
        self._slopes = {row: self._trends.of(row.body) for rows in self._rows.values() for row in rows}

    def run(self) -> None:
        definitions = self._definitions
        on_shares = [variable for variable, rows in self._rows.items() if self._follows_shares(variable, rows)]
        counts = Counter(definitions.home[variable] for variable in on_shares)
        many = {variable for variable in on_shares if counts[definitions.home[variable]] > _MOST_ON_SHARES}
        # All are judged before any is defined. Moving one the way that harms no row leaves that so for the others.
        found = [(variable, self._settling(variable)) for variable in self._rows if variable not in many]
        for variable, settling in found:
            if settling and self._unused.issuperset(settling[1]) and definitions.define(variable, settling[0]):
                self._unused.difference_update(settling[1])
        definitions.rows = [row for row in definitions.rows if row in self._unused]

    def _needed_bounds(self, row: Row) -> Row:
        (low, high), (least, most) = row.limits, self._definitions.formulas[row.body].range
        return Row(row.body, (low if least < low else -math.inf, high if most > high else math.inf), row.name)

    def _follows_shares(self, variable: Node, rows: list[Row]) -> bool:
        own = [row.body for row in rows if self._is_own(row, variable)]
        return any(self._definitions.role.get(node) == "routing" for node in below(own, {}))

    def _is_own(self, row: Row, variable: Node) -> bool:
        return row in self._unused and self._definitions.homes_of(row.body) == {self._definitions.home[variable]}

    def _settling(self, variable: Node) -> tuple[Node, list[Row]] | None:
        """The variable's formula, and the rows that it replaces."""
        rows = self._rows[variable]
        for row in rows:
            solved = self._solved(row, variable, 1) if row.limits[0] == row.limits[1] else None
            if solved and not solved.may_vanish:
                return self._graph.quotient(solved.rest, solved.factor), [row]
        for sign in (1, -1):
            holding = [row for row in rows if pressure(row, self._slopes[row][variable]) != sign]
            if holding and (least := self._least(variable, sign, holding)):
                return self._graph.combine((least, sign)), holding
        return None

    def _least(self, variable: Node, sign: int, rows: list[Row]) -> Node | None:
        """The least value of sign × variable that the rows and its bound allow."""
        graph, low, floors = self._graph, min(sign * end for end in variable.range), []
        for row in rows:
            solved = self._solved(row, variable, sign)
            # Where the factor is 0 the row says nothing, and the guard gives 0, which must not be too much.
            if solved is None or (solved.may_vanish and low < 0):
                return None
            floors.append(
                graph.quotient(solved.rest, graph.combine((solved.factor, 1.0), constant=TINY * solved.may_vanish))
            )
            if row.limits[0] == row.limits[1]:
                return floors[0] if len(rows) == 1 and low == 0 <= self._ranges(solved.rest)[0] else None
        if all(self._ranges(floor)[0] < low for floor in floors):
            floors.append(graph.combine(constant=low))
        return reduce(partial(graph.function, MAX), floors)

    def _solved(self, row: Row, variable: Node, sign: int) -> _Solved | None:
        """For sign × variable, if the row is of its queue alone and holds it from below or is an equation."""
        graph, (low, high) = self._graph, row.limits
        if not self._is_own(row, variable) or (pair := self._split(row.body, variable)) is None:
            return None
        side = sign if self._ranges(pair[0])[0] >= 0 else -sign
        factor = graph.combine((pair[0], sign * side))
        limit, other = (low, high) if side > 0 else (high, low)
        if self._ranges(factor)[0] < 0 or math.isinf(limit) or (math.isfinite(other) and other != limit):
            return None
        rest = graph.combine((pair[1], -side), constant=side * limit)
        return _Solved(factor, rest, self._ranges(factor)[0] == 0)

    def _split(self, node: Node, variable: Node) -> tuple[Node, Node] | None:
        """The node as factor × variable + rest, where neither reads the variable."""
        graph = self._graph
        if variable not in self._trends.of(node):
            return graph.combine(), node
        if node.operation == VARIABLE:
            return (graph.combine(constant=1.0), graph.combine()) if node is variable else None
        reading = [operand for operand in node.operands if variable in self._trends.of(operand)]
        if node.operation == TIMES and len(reading) == 1 and (pair := self._split(reading[0], variable)):
            others = [operand for operand in node.operands if operand is not reading[0]]
            return graph.product(pair[0], *others), graph.product(pair[1], *others)
        if node.operation == LINEAR:
            pairs = [pair for operand in node.operands if (pair := self._split(operand, variable))]
            if len(pairs) == len(node.operands):
                factors, rests = (zip(half, node.weights, strict=True) for half in zip(*pairs, strict=True))
                return graph.combine(*factors), graph.combine(*rests, constant=node.number)
        return None
