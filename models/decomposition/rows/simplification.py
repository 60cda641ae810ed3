"""Rows rewritten as simpler ones that allow the same plans."""

import math
from collections.abc import Iterator, Sequence

from queuesplit.models.decomposition.algebra import intervals
from queuesplit.models.decomposition.algebra.graph import VARIABLE, Combination, Node, Row, add
from queuesplit.models.decomposition.algebra.intervals import Interval
from queuesplit.models.decomposition.algebra.propagation import operand_ranges
from queuesplit.models.decomposition.algebra.trends import pressure
from queuesplit.models.decomposition.rows.definitions import Definitions
from queuesplit.models.decomposition.rows.ranges import KnownRanges
from queuesplit.models.decomposition.tape import ABS, EXP, LOG, MAX, POWER, TIMES


def simplified(definitions: Definitions, ranges: KnownRanges, row: Row) -> Iterator[Row]:
    """A limit on a maximum is one on each part. One on a function or a quotient of several queues is inverted."""
    graph, rest = definitions.graph, dict(definitions.flat(row.body))
    formulas = [part for part in rest if part is not None and part.operation != VARIABLE]
    rewritten: list[tuple[Node, Interval]] = []
    if len(formulas) == 1:
        (formula,), weight = formulas, rest.pop(formulas[0])
        across = formula.operands and len(definitions.homes_of(formula)) > 1
        if formula.operation in (MAX, ABS) and pressure(row, (weight, weight)) > 0:
            signs = (1.0, -1.0 if formula.operation == ABS else 1.0)
            pieces = zip((formula.operands[0], formula.operands[-1]), signs, strict=True)
            rewritten = [(graph.combine((graph.linear(rest), 1.0), (x, s * weight)), row.limits) for x, s in pieces]
        elif across and not any(rest):
            allowed = intervals.solved(row.limits, weight, rest.get(None, 0.0))
            rewritten = _multiplied_out(definitions, ranges, formula, allowed) or _inverted(ranges, formula, allowed)
    if not rewritten:
        yield row
    for body, limits in rewritten:
        yield from simplified(definitions, ranges, Row(body, limits, row.name))


def _inverted(ranges: KnownRanges, formula: Node, allowed: Interval) -> list[tuple[Node, Interval]]:
    argument = formula.operands[0]
    monotone = formula.operation in (EXP, LOG) or (formula.operation == POWER and ranges(argument)[0] >= 0)
    if not monotone or (formula.operation != LOG and allowed[1] <= 0):
        return []
    ((low, high),), (least, most) = operand_ranges(formula, allowed, [ranges(argument)]), ranges(argument)
    return [(argument, (low if low > least else -math.inf, high if high < most else math.inf))]


def _multiplied_out(
    definitions: Definitions, ranges: KnownRanges, formula: Node, allowed: Interval
) -> list[tuple[Node, Interval]]:
    graph, operands = definitions.graph, list(formula.operands if formula.operation == TIMES else ())
    inverses = [factor for factor in operands if factor.operation == POWER and factor.number == -1]
    inverse = next((factor for factor in inverses if len(definitions.homes_of(factor)) > 1), None)
    if inverse is None or ranges(denominator := inverse.operands[0])[0] < 0:
        return []
    operands.remove(inverse)
    sides = zip(allowed, ((0.0, math.inf), (-math.inf, 0.0)), strict=True)
    numerator = graph.product(*operands)
    return [(graph.combine((numerator, 1.0), (denominator, -end)), side) for end, side in sides if math.isfinite(end)]


def aggregated(definitions: Definitions, rows: Sequence[Row]) -> list[Row]:
    """Rows such as share ≤ open, by which one binary either allows a whole range or closes it, as their sum."""
    kept, groups = [], dict[tuple[Node, int], list[tuple[Row, Combination]]]()
    for row in rows:
        if switch := _switch(definitions, row):
            groups.setdefault(switch[0], []).append((row, switch[1]))
        else:
            kept.append(row)
    for members in groups.values():
        total: Combination = {}
        for _, excess in members:
            add(total, excess)
        first = members[0][0]
        kept.append(Row(definitions.graph.linear(total), (-math.inf, 0.0), first.name) if members[1:] else first)
    return kept


def _switch(definitions: Definitions, row: Row) -> tuple[tuple[Node, int], Combination] | None:
    """The binary and its value at which the row always holds, with the row as an excess that must be at most 0."""
    side = pressure(row, (1.0, 1.0))
    nodes = [part for part in definitions.flat(row.body) if part is not None]
    binary = next((node for node in nodes if node.binary and node not in definitions.role), None)
    if not side or binary is None or not definitions.is_affine(row.body):
        return None
    excess: Combination = {None: -side * row.limits[side > 0]}
    add(excess, definitions.flat(row.body), side)
    weight, others = excess[binary], [(node.range, excess[node]) for node in nodes if node is not binary]
    least = intervals.linear(others, intervals.plus(excess.get(None, 0.0), max(weight, 0.0)))[0]
    most = intervals.linear(others, intervals.plus(excess.get(None, 0.0), min(weight, 0.0)))[1]
    if not most <= 0 <= least:
        return None
    return (binary, int(weight < 0)), {part: each / abs(weight) for part, each in excess.items()}
