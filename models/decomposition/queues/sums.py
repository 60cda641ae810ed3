"""Linear forms in a queue's variables, and a small set of sums that spans them."""

from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from queuesplit.models.arrays import Floats
from queuesplit.models.decomposition.algebra.graph import Node
from queuesplit.models.decomposition.rows.definitions import Definitions
from queuesplit.models.decomposition.tape import LINEAR

DEPENDENT = 1e-13
MOST_CANCELLED = 1e3
"""A form that is the difference of parts so much larger would be lost in their rounding."""


def combination(basis: Sequence[Floats], vector: Floats) -> Floats | None:
    """The factors that make the vector from the basis, or None.

    Each variable is judged at its own scale, since a type with a tiny second moment may have a queue to itself.
    """
    if not vector.any():
        return np.zeros(len(basis))
    if not basis:
        return None
    rows = np.array([*basis, vector])
    if (vector.astype(bool) & ~rows[:-1].any(axis=0)).any():
        return None
    sizes = np.abs(rows).max(axis=1)
    rows = rows[:, rows.any(axis=0)] / sizes[:, None]
    rows /= np.abs(rows).max(axis=0)
    factors = np.linalg.lstsq(rows[:-1].T, rows[-1], rcond=None)[0]
    factors[np.abs(factors) < DEPENDENT] = 0.0
    error, parts = np.abs(factors @ rows[:-1] - rows[-1]), np.abs(factors) @ np.abs(rows[:-1])
    cancels = (parts > MOST_CANCELLED * np.abs(rows[-1])) & (rows[-1] != 0)
    if (error > DEPENDENT * parts).any() or cancels.any() or np.abs(factors).max() > MOST_CANCELLED:
        return None
    return np.asarray(factors * sizes[-1] / sizes[:-1])


class Forms:
    """The affine nodes of one queue, as vectors over its variables in the given units."""

    def __init__(self, definitions: Definitions, variables: Sequence[Node], units: Floats) -> None:
        self._definitions, self._units, self.variables = definitions, units, variables
        self._position = {variable: position for position, variable in enumerate(variables)}

    def vector(self, node: Node) -> Floats:
        vector = np.zeros(len(self._units))
        for variable, weight in self._definitions.flat(node).items():
            if variable is not None:
                vector[self._position[variable]] = weight
        return vector * self._units

    def constant(self, node: Node) -> float:
        return self._definitions.flat(node).get(None, 0.0)

    def covers(self, node: Node) -> bool:
        return all(part is None or part in self._position for part in self._definitions.flat(node))

    def spanned(self, basis: Iterable[Node], node: Node) -> bool:
        return combination([self.vector(each) for each in basis], self.vector(node)) is not None

    def independent(self, nodes: Iterable[Node]) -> list[Node]:
        """Each node that those before it do not span."""
        basis: dict[Node, Floats] = {}
        for node in dict.fromkeys(nodes):
            if combination(list(basis.values()), vector := self.vector(node)) is None:
                basis[node] = vector
        return list(basis)


def affine_part(definitions: Definitions, node: Node) -> tuple[Node, dict[Node, float]]:
    """A linear node, without its constant, as an affine node and weighted nonlinear ones."""
    weights = dict(zip(node.operands, node.weights, strict=True))
    others = {operand: weight for operand, weight in weights.items() if not definitions.is_affine(operand)}
    return definitions.graph.linear({each: weight for each, weight in weights.items() if each not in others}), others


def forms_read(definitions: Definitions, formulas: Iterable[Node]) -> Iterator[Node]:
    """The largest affine nodes inside the formulas."""
    pending, seen = list(formulas)[::-1], set()
    while pending:
        if (node := pending.pop()) in seen:
            continue
        seen.add(node)
        if node.operation == LINEAR and len(node.operands) == 1:
            pending.append(node.operands[0])
        elif definitions.is_affine(node):
            yield node
        elif node.operation == LINEAR:
            affine, others = affine_part(definitions, node)
            pending += [*others, affine]
        else:
            pending += [definitions.formulas[node]] if node in definitions.formulas else node.operands
