"""Rows that the model implies, and that help propagation to finite ranges. They enter no decomposition."""

from collections.abc import Iterator, Sequence

from queuesplit.models.decomposition.algebra import intervals
from queuesplit.models.decomposition.algebra.graph import VARIABLE, Node, Row, add, multiple
from queuesplit.models.decomposition.rows.definitions import Definitions
from queuesplit.models.decomposition.rows.ranges import KnownRanges
from queuesplit.models.decomposition.tape import LINEAR, TIMES


def totals(definitions: Definitions, ranges: KnownRanges, rows: Sequence[Row]) -> Iterator[Row]:
    """The range of a sum over all queues, such as their arrivals, from the rows that it holds multiples of."""
    linear = [(row, definitions.flat(row.body)) for row in rows if definitions.is_affine(row.body)]
    arguments = (each for node in definitions.graph.nodes if node.operation != LINEAR for each in node.operands)
    for node in dict.fromkeys(arguments):
        if definitions.is_affine(node) and len(definitions.homes_of(node)) > 1:
            rest, pieces = dict(definitions.flat(node)), []
            for row, parts in linear:
                if factor := multiple({part: rest[part] for part in parts if part in rest}, parts):
                    pieces.append((row.limits, factor))
                    add(rest, {None: parts.get(None, 0.0)}, -factor)
                    rest = {part: weight for part, weight in rest.items() if part is None or part not in parts}
            pieces += [(ranges(part), weight) for part, weight in rest.items() if part is not None]
            yield Row(node, intervals.linear(pieces, rest.get(None, 0.0)), "")


def single_shares(definitions: Definitions, ranges: KnownRanges) -> Iterator[Row]:
    """Rows by which a limit on (Σ weight × share) × g, such as a cutoff, bounds each share × g."""
    singles, sums = [], dict[tuple[Node, ...], list[tuple[Node, Node]]]()
    for product in [node for node in definitions.graph.nodes if node.operation == TIMES]:
        for factor in product.operands:
            rest = tuple(each for each in product.operands if each is not factor)
            if definitions.role.get(factor) == "routing":
                singles.append((product, factor, rest))
            elif _adds_up_shares(definitions, factor) and all(ranges(each)[0] >= 0 for each in rest):
                sums.setdefault(rest, []).append((product, factor))
    for single, share, rest in singles:
        for product, factor in sums.get(rest, ()):
            if weight := definitions.flat(factor).get(share):
                yield Row(definitions.graph.combine((product, 1.0), (single, -weight)), intervals.NONNEGATIVE, "")


def _adds_up_shares(definitions: Definitions, node: Node) -> bool:
    parts = definitions.flat(node).items()
    return all(part and part.operation == VARIABLE and part.range[0] >= 0 and weight > 0 for part, weight in parts)
