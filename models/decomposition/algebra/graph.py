"""Expressions as a graph in which equal subexpressions are one node, and constant factors stand outside."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from queuesplit.models.decomposition.algebra import intervals
from queuesplit.models.decomposition.algebra.intervals import EVERYTHING, Interval
from queuesplit.models.decomposition.tape import ABS, ERLANG_C, EXP, LINEAR, LOG, MAX, POWER, TIMES, operate

VARIABLE, UNKNOWN = -1, -2
"""The operations beside those of a tape. An unknown node stands for an expression that cannot be read."""
EXTREME = 1e60
"""No factor beyond this, or its reciprocal, is taken out of a power, since products of such factors overflow."""


@dataclass(eq=False, slots=True)
class Node:
    """A linear node has a weight for each operand, and its constant is `number`. A power's exponent is `number`."""

    operation: int
    operands: tuple["Node", ...] = field(repr=False)
    weights: tuple[float, ...]
    number: float
    position: int
    """In the order of creation, so operands come first."""
    range: Interval = EVERYTHING
    """What the bounds of the variables imply."""
    integer: bool = False
    name: str = ""
    source: Any = None
    """For a node without operands, what Pyomo can evaluate it from."""
    depth: int = 0

    @property
    def constant(self) -> bool:
        return self.operation == LINEAR and not self.operands

    @property
    def binary(self) -> bool:
        return self.integer and intervals.within(self.range, (0.0, 1.0))

    def parts(self) -> "Combination":
        if self.operation != LINEAR:
            return {self: 1.0}
        parts: Combination = dict(zip(self.operands, self.weights, strict=True))
        return parts | {None: self.number} if self.number else parts


@dataclass(frozen=True, eq=False)
class Row:
    body: Node
    limits: Interval
    name: str


Combination = dict[Node | None, float]
"""Nodes with their weights. The constant is under None."""


def add(total: dict[Any, float], parts: Mapping[Any, float], factor: float = 1.0) -> None:
    """Add factor × parts to the total, without what cancels."""
    for key, weight in parts.items():
        if value := intervals.plus(total.get(key, 0.0), factor * weight):
            total[key] = value
        else:
            total.pop(key, None)


def multiple(parts: Combination, of: Combination) -> float:
    """The factor that makes the parts from the others, constants aside. It is 0 if there is none."""
    nodes = [node for node in of if node is not None]
    if not nodes or parts.keys() - {None} != {*nodes}:
        return 0.0
    factor = parts[nodes[0]] / of[nodes[0]]
    return factor if all(math.isclose(parts[node], factor * of[node], rel_tol=1e-14) for node in nodes) else 0.0


def enclosure(node: Node, operands: Sequence[Interval]) -> Interval:
    """The values of a node that is no variable, given those of its operands."""
    if node.operation == LINEAR:
        return intervals.linear(zip(operands, node.weights, strict=True), node.number)
    if node.operation == TIMES:
        product = operands[0]
        for factor in operands[1:]:
            product = intervals.times(product, factor)
        return product
    return EVERYTHING if node.operation == UNKNOWN else function_range(node.operation, operands, node.number)


def function_range(operation: int, operands: Sequence[Interval], exponent: float) -> Interval:
    if operation == POWER:
        return intervals.power(operands[0], exponent)
    if operation == MAX:
        return intervals.greater(*operands)
    if operation == ERLANG_C:
        return 0.0, 1.0
    return {EXP: intervals.exp, LOG: intervals.log, ABS: intervals.absolute}[operation](operands[0])


def is_defined(node: Node, operands: Sequence[Interval]) -> bool:
    """Whether the node's own operation has a value wherever its operands are in these ranges."""
    if node.operation == LOG or (node.operation == POWER and node.number < 0):
        return operands[0][0] > 0 or (node.operation == POWER and node.number % 1 == 0 and operands[0][1] < 0)
    return operands[0][0] >= 0 if node.operation == POWER and node.number % 1 else node.operation != UNKNOWN


def is_whole(parts: Combination) -> bool:
    return all(weight % 1 == 0 and (node is None or node.integer) for node, weight in parts.items())


def apply(operation: int, operands: Sequence[float], exponent: float = 0.0) -> float:
    """A function of numbers: nan where it is undefined."""
    return float(operate(operation, np.float64(operands[0]), np.float64(operands[-1]), (exponent, 0.0, 0.0)))


def below(roots: Iterable[Node], definitions: Mapping[Node, Node]) -> Iterator[Node]:
    """Every node that the roots read, themselves included, also through the definitions of variables."""
    pending = list(roots)
    seen = set(pending)
    while pending:
        yield (node := pending.pop())
        for operand in (definitions[node],) if node in definitions else node.operands:
            if operand not in seen:
                seen.add(operand)
                pending.append(operand)


class ExpressionGraph:
    def __init__(self) -> None:
        self.nodes: list[Node] = []
        self.numerators: dict[Node, list[tuple[Node, ...]]] = {}
        """For a reciprocal, the factors that were divided. A quotient has a tighter range than its parts show."""
        self.linear_factors: dict[tuple[Node, ...], list[Node]] = {}
        """The linear nodes that are factors or bases, by their operands. None is a multiple of another."""
        self._known: dict[tuple[Any, ...], Node] = {}

    def leaf(self, operation: int, name: str, bounds: Interval, integer: bool = False, source: Any = None) -> Node:
        self.nodes.append(Node(operation, (), (), 0.0, len(self.nodes), bounds, integer, name, source))
        return self.nodes[-1]

    def linear(self, parts: Mapping[Node | None, float]) -> Node:
        """No part may itself be linear."""
        nodes = sorted((node for node in parts if node is not None), key=lambda node: node.position)
        weights, constant = tuple(parts[node] for node in nodes), parts.get(None, 0.0)
        return nodes[0] if weights == (1.0,) and not constant else self._node(LINEAR, tuple(nodes), weights, constant)

    def combine(self, *parts: tuple[Node, float], constant: float = 0.0) -> Node:
        total: Combination = {None: constant}
        for node, factor in parts:
            add(total, node.parts(), factor)
        return self.linear(total)

    def product(self, *nodes: Node) -> Node:
        pairs = [self._factored(node) for node in nodes]
        weights, cores = [weight for weight, _ in pairs], [core for _, core in pairs if core is not None]
        if (factor := math.prod(weights)) == 0 and all(weights):
            raise ArithmeticError("a number underflows")
        if not cores:
            return self.combine(constant=factor)
        if len(set(cores)) == 1:
            return self.combine((self.power(cores[0], len(cores)), factor))
        flat = sorted((each for core in cores for each in factors(core)), key=lambda node: node.position)
        once = tuple(each for at, each in enumerate(flat) if not (each.binary and each in flat[:at]))
        return self.combine((self._node(TIMES, once), factor))

    def quotient(self, numerator: Node, denominator: Node) -> Node:
        reciprocal = self.power(denominator, -1.0)
        above, beneath = self._factored(numerator)[1], self._factored(reciprocal)[1]
        if above is not None and beneath is not None:
            self.numerators.setdefault(beneath, []).append(factors(above))
        return self.product(numerator, reciprocal)

    def power(self, base: Node, exponent: float) -> Node:
        if exponent == 0:
            return self.combine(constant=1.0)
        if exponent == 1 or (base.binary and exponent > 0):
            return base
        factor, core = self._factored(base)
        if core is None or not 1 / EXTREME < abs(raised := apply(POWER, [factor], exponent)) < EXTREME:
            return self.function(POWER, base, exponent=exponent)
        return self.combine((self._node(POWER, (core,), (), exponent), raised))

    def function(self, operation: int, *operands: Node, exponent: float = 0.0) -> Node:
        if all(operand.constant for operand in operands):
            if math.isnan(value := apply(operation, [operand.number for operand in operands], exponent)):
                raise ValueError("a number is undefined")
            return self.combine(constant=value)
        first, last = operands[0], operands[-1]
        if operation == ABS and not first.range[0] < 0 < first.range[1]:
            return self.combine((first, 1.0 if first.range[0] >= 0 else -1.0))
        if operation == MAX and (first.range[0] >= last.range[1] or last.range[0] >= first.range[1]):
            return first if first.range[0] >= last.range[1] else last
        return self._node(operation, operands, (), exponent)

    def rebuilt(self, node: Node, operands: Sequence[Node]) -> Node:
        """The node's operation on other operands."""
        if node.operation == LINEAR:
            return self.combine(*zip(operands, node.weights, strict=True), constant=node.number)
        if node.operation == TIMES:
            return self.product(*operands)
        return self.function(node.operation, *operands, exponent=node.number)

    def _node(
        self, operation: int, operands: tuple[Node, ...], weights: tuple[float, ...] = (), number: float = 0.0
    ) -> Node:
        if not all(map(math.isfinite, (*weights, number))):
            raise ArithmeticError("a number overflows")
        key = (operation, operands, weights, number)
        if key not in self._known:
            node = self._known[key] = Node(operation, operands, weights, number, len(self.nodes))
            node.range = enclosure(node, [operand.range for operand in operands])
            node.depth = 1 + max((operand.depth for operand in operands), default=0)
            self.nodes.append(node)
        return self._known[key]

    def _factored(self, node: Node) -> tuple[float, Node | None]:
        """The node as a number times a node, or times nothing. Multiples of one sum get the same node."""
        if node.operation != LINEAR:
            return 1.0, node
        if node.constant:
            return node.number, None
        if len(node.operands) == 1 and not node.number:
            return node.weights[0], node.operands[0]
        known = self.linear_factors.setdefault(node.operands, [])
        for other in known:
            ratio = node.weights[0] / other.weights[0]
            pairs = zip((*node.weights, node.number), (*other.weights, other.number), strict=True)
            if ratio > 0 and not any(intervals.plus(mine, -ratio * its) for mine, its in pairs):
                return ratio, other
        known.append(node)
        return 1.0, node


def factors(node: Node) -> tuple[Node, ...]:
    return node.operands if node.operation == TIMES else (node,)
