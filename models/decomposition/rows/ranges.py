"""Ranges that plain intervals miss, such as that a utilisation is at most 1, so that 1 − utilisation has a sign."""

import math
from collections.abc import Callable, Iterator, Sequence

from queuesplit.models.decomposition.algebra import intervals
from queuesplit.models.decomposition.algebra.graph import Combination, Node, add, enclosure, multiple
from queuesplit.models.decomposition.algebra.intervals import EVERYTHING, Interval
from queuesplit.models.decomposition.rows.definitions import Definitions
from queuesplit.models.decomposition.tape import LINEAR, MAX, POWER, TIMES

_MOST_FACTORS = 8  # for which every pairing of a numerator and a denominator is tried


class KnownRanges:
    """What the bounds of the variables imply, those of the defined ones included: above all, spare capacity ≥ 0."""

    def __init__(self, definitions: Definitions) -> None:
        self._definitions = definitions
        self._known: dict[Node, Interval] = {}
        self._ratios: dict[tuple[Node, Node], float] = {}
        self._slacks: dict[Node | None, list[Combination]] = {}
        """Combinations that a bound keeps from being negative, under each of their parts."""
        for row in definitions.bounds:
            for sign, end in zip((1.0, -1.0), row.limits, strict=True):
                slack: Combination = {None: -sign * end} if end else {}
                add(slack, definitions.flat(row.body), sign)
                says_more = math.isfinite(end) and _least(slack, lambda part: part.range) < 0
                for part in slack if says_more else ():
                    self._slacks.setdefault(part, []).append(slack)

    def __call__(self, node: Node) -> Interval:
        if node not in self._known:
            self._known[node] = node.range  # A slack may lead back here.
            self._known[node] = intervals.meet(node.range, self._new(node))
        return self._known[node]

    def _new(self, node: Node) -> Interval:
        if formula := self._definitions.formulas.get(node):
            return self(formula)
        if not node.operands:
            return node.range
        if node.operation == TIMES and len(node.operands) <= _MOST_FACTORS:
            return self._product(node.operands)
        plain = enclosure(node, [self(operand) for operand in node.operands])
        if node.operation == MAX:
            first, second = map(self._definitions.flat, node.operands)
            if (ratio := multiple(first, second)) < 0:  # One rises as the other falls, so it is least where they cross.
                crossing = intervals.plus(first.get(None, 0.0), -ratio * second.get(None, 0.0)) / (1 - ratio)
                return intervals.meet(plain, (crossing, math.inf))
        if node.operation != LINEAR:
            return plain
        parts = self._definitions.flat(node)
        negated = {part: -weight for part, weight in parts.items()}
        low, high = (max(_least(rest, self) for rest in self._remainders(each)) for each in (parts, negated))
        return intervals.meet(plain, (low, -high))

    def _remainders(self, parts: Combination) -> Iterator[Combination]:
        """Combinations that are never above this one: itself, and what is left without a multiple of a slack."""
        yield parts
        slacks = {id(slack): slack for part in parts if part for slack in self._slacks.get(part, ())}
        for slack in slacks.values():
            most = min((parts.get(part, 0.0) / w for part, w in slack.items() if w > 0 and part), default=0.0)
            needed = max((parts.get(part, 0.0) / w for part, w in slack.items() if w < 0 and part), default=0.0)
            for factor in {most, needed}:
                if factor > 0:
                    add(rest := dict(parts), slack, -factor)
                    yield rest

    def _product(self, factors: Sequence[Node]) -> Interval:
        """Each denominator is taken alone, and with each numerator."""
        inverse = next((factor for factor in factors if factor.operation == POWER and factor.number < 0), None)
        if inverse is None:
            product = (1.0, 1.0)
            for factor in factors:
                product = intervals.times(product, self(factor))
            return product
        (others := list(factors)).remove(inverse)
        best, exponent = intervals.times(self(inverse), self._product(others)), -inverse.number
        for at, factor in enumerate(others):
            base, power = (factor.operands[0], factor.number) if factor.operation == POWER else (factor, 1.0)
            if power == exponent and (ratio := self._ratio(base, inverse.operands[0])) != EVERYTHING:
                rest = self._product(others[:at] + others[at + 1 :])
                best = intervals.meet(best, intervals.times(intervals.power(ratio, exponent), rest))
        return best

    def _ratio(self, numerator: Node, denominator: Node) -> Interval:
        if self(numerator)[0] < 0 or self(denominator)[0] < 0:
            return EVERYTHING
        times = self._times_within(numerator, denominator)
        return self._times_within(denominator, numerator), 1 / times if times else math.inf

    def _times_within(self, small: Node, large: Node) -> float:
        """A number t ≥ 0 for which large ≥ t × small."""
        if (small, large) not in self._ratios:
            parts, best = self._definitions.flat(small), 0.0
            for rest in self._remainders(self._definitions.flat(large)):
                t = min((rest.get(part, 0.0) / weight for part, weight in parts.items() if weight > 0), default=0.0)
                if t > best:
                    add(left := dict(rest), parts, -t)
                    best = t if _least(left, self) >= 0 else best
            self._ratios[small, large] = best
        return self._ratios[small, large]


def _least(parts: Combination, ranges: Callable[[Node], Interval]) -> float:
    return intervals.linear(((ranges(part), w) for part, w in parts.items() if part), parts.get(None, 0.0))[0]
