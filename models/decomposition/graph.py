"""Expressions as a graph in which equal subexpressions are one node, and constant factors stand outside."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from queuesplit.models.decomposition import intervals
from queuesplit.models.decomposition.intervals import EVERYTHING, Interval
from queuesplit.models.decomposition.tape import ABS, ERLANG_C, EXP, LINEAR, LOG, MAX, POWER, TIMES, operate

VARIABLE, UNKNOWN = -1, -2
"""The operations beside those of a tape. An unknown node stands for an expression that cannot be read."""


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
    """The Pyomo variable, or the Pyomo expression of an unknown node."""

    @property
    def constant(self) -> bool:
        return self.operation == LINEAR and not self.operands

    def parts(self) -> "Combination":
        if self.operation != LINEAR:
            return {self: 1.0}
        parts: Combination = dict(zip(self.operands, self.weights, strict=True))
        return parts | {None: self.number} if self.number else parts


Combination = dict[Node | None, float]
"""Nodes with their weights. The constant is under None."""


def add(total: dict[Any, float], parts: Mapping[Any, float], factor: float = 1.0) -> None:
    """Add factor × parts to the total, without what cancels."""
    for key, weight in parts.items():
        if value := intervals.plus(total.get(key, 0.0), factor * weight):
            total[key] = value
        else:
            total.pop(key, None)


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


class Graph:
    def __init__(self) -> None:
        self.nodes: list[Node] = []
        self.numerators: dict[Node, list[tuple[Node, ...]]] = {}
        """For a reciprocal, the factors that were divided. A quotient has a tighter range than its parts show."""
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
        pairs = [_factored(node) for node in nodes]
        factor, cores = math.prod(weight for weight, _ in pairs), [core for _, core in pairs if core is not None]
        if not cores:
            return self.combine(constant=factor)
        if len(cores) == 1:
            return self.combine((cores[0], factor))
        if len(set(cores)) == 1:
            return self.combine((self.power(cores[0], len(cores)), factor))
        flat = sorted((each for core in cores for each in factors(core)), key=lambda node: node.position)
        return self.combine((self._node(TIMES, tuple(flat)), factor))

    def quotient(self, numerator: Node, denominator: Node) -> Node:
        reciprocal = self.power(denominator, -1.0)
        above, beneath = _factored(numerator)[1], _factored(reciprocal)[1]
        if above is not None and beneath is not None:
            self.numerators.setdefault(beneath, []).append(factors(above))
        return self.product(numerator, reciprocal)

    def power(self, base: Node, exponent: float) -> Node:
        if exponent in (0, 1):
            return base if exponent else self.combine(constant=1.0)
        factor, core = _factored(base)
        if core is None or (factor < 0 and exponent % 1):
            return self.function(POWER, base, exponent=exponent)
        return self.combine((self._node(POWER, (core,), (), exponent), apply(POWER, [factor], exponent)))

    def function(self, operation: int, *operands: Node, exponent: float = 0.0) -> Node:
        if all(operand.constant for operand in operands):
            return self.combine(constant=apply(operation, [operand.number for operand in operands], exponent))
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
            raise ArithmeticError("a number is undefined or infinite")
        key = (operation, operands, weights, number)
        if key not in self._known:
            node = self._known[key] = Node(operation, operands, weights, number, len(self.nodes))
            node.range = enclosure(node, [operand.range for operand in operands])
            self.nodes.append(node)
        return self._known[key]


def factors(node: Node) -> tuple[Node, ...]:
    return node.operands if node.operation == TIMES else (node,)


def _factored(node: Node) -> tuple[float, Node | None]:
    """The node as a number times a node, or times nothing."""
    if node.constant:
        return node.number, None
    if node.operation == LINEAR and len(node.operands) == 1 and not node.number:
        return node.weights[0], node.operands[0]
    return 1.0, node
