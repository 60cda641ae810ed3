"""One queue's formulas written onto a tape, with the range of every step."""

import math
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from queuesplit.models.arrays import Floats
from queuesplit.models.decomposition.algebra import intervals
from queuesplit.models.decomposition.algebra.graph import VARIABLE, Node, Row, function_range
from queuesplit.models.decomposition.algebra.intervals import Interval
from queuesplit.models.decomposition.algebra.propagation import usable
from queuesplit.models.decomposition.queues.sums import Forms, affine_part, combination, forms_read
from queuesplit.models.decomposition.rows.definitions import Definitions
from queuesplit.models.decomposition.rows.ranges import KnownRanges
from queuesplit.models.decomposition.tape import ABS, LINEAR, MAX, POWER, SUM, TIMES, Tape

_LARGEST_STEP = 1e4
"""A sum with larger weights is scaled even if it is whole, as every huge float is."""


class Scaled(NamedTuple):
    """A node's value is factor × step. The units go into the factor, so a tape does not depend on them."""

    step: int
    factor: float


class Recorder:
    """`limits` are rows of this queue alone. `limited` are the steps, sums apart, that hold one."""

    def __init__(
        self,
        definitions: Definitions,
        known: KnownRanges,
        forms: Forms,
        box: Floats,
        terms: Sequence[Node],
        limits: Sequence[Row],
    ) -> None:
        self._definitions, self._known, self._forms, self._box = definitions, known, forms, box
        self._steps: dict[tuple[int, int, int, float, float, float], int] = {}
        self._ranges: list[Interval] = []
        self._reaches: list[Interval] = []
        """What each step's operands allow. Its range may know more, even from the limit that it is to hold."""
        self._recorded: dict[Node, Scaled] = {}
        self.sums: list[Floats] = []
        self._units: list[float] = []
        self.limited: list[int] = []
        affine = [row for row in limits if definitions.is_affine(row.body)]
        others = [row for row in limits if row not in affine]
        read = list(forms_read(definitions, [*terms, *(row.body for row in others)]))
        # Even a constant step names an earlier one, so formulas of constants alone need a sum too.
        basis = self._basis(read) or list(forms.variables[: len(read) > 0])
        self._weights = self._combinations(basis, read)
        for row in (*self._record_sums(basis, affine), *others):
            self._limit(self.record(row.body), row.limits)

    def tape(self) -> Tape:
        steps = np.array(list(self._steps), dtype=float).reshape(-1, 6)
        ranges = np.array([intervals.widened(each) for each in self._ranges]).reshape(-1, 2)
        return Tape(steps[:, :3].astype(np.int64), steps[:, 3:].copy(), ranges.T.copy())

    def record(self, node: Node) -> Scaled:
        if node not in self._recorded:
            step, factor = self._recorded[node] = self._new(node)
            if step >= len(self.sums) and factor and node.operation != VARIABLE:
                known = intervals.solved(usable(self._known(node)), factor, 0.0)
                self._ranges[step] = intervals.meet(self._ranges[step], known)
        return self._recorded[node]

    def narrow(self, term: Node, implied: Interval) -> None:
        """Keep a term within what rows of the master imply, if that is much less than it could reach."""
        step, factor = self.record(term)
        if step < len(self.sums) or not factor:
            return
        low, high = intervals.meet(self._ranges[step], intervals.solved(implied, factor, 0.0))
        if 0 <= high - low < 0.5 * (self._ranges[step][1] - self._ranges[step][0]):
            self._ranges[step] = low, high

    def _basis(self, read: list[Node]) -> list[Node]:
        """Few forms that span those read. Integers come first, since the pricer must keep them whole.

        The forms themselves give the tightest enclosures. If they are too many, named sums such as work and spare
        capacity are next best, because the others then add up from them without cancelling.
        """
        definitions, forms = self._definitions, self._forms
        needed = forms.independent(read)
        variables = dict.fromkeys(part for node in read for part in definitions.flat(node) if part)
        integers = [node for node in variables if node.integer and definitions.role.get(node) != "routing"]
        integers = [node for node in integers if forms.spanned(needed, node)]
        direct: list[Node] = []
        for node in (*integers, *read):
            if len(direct) <= len(needed) and not any(forms.spanned(each, node) for each in ([], *zip(direct))):
                direct.append(node)
        if len(direct) == len(needed):
            return direct
        named = [node for node in definitions.formulas if forms.covers(node) and forms.spanned(needed, node)]
        named.sort(key=lambda node: (forms.constant(node) != 0, definitions.role.get(node) == "capacity"))
        return forms.independent([*integers, *named, *read])

    def _combinations(self, basis: list[Node], read: list[Node]) -> dict[Node, Floats]:
        """Each form's weights on a start of the basis, which grows if rounding leaves none."""
        weights = {}
        for node in read:
            vector, vectors = self._forms.vector(node), [self._forms.vector(each) for each in basis]
            tries = (combination(vectors[:count], vector) for count in range(len(basis), -1, -1))
            found = None if node in basis else next((each for each in tries if each is not None), None)
            if found is None:
                basis += [node] if node not in basis else []
                found = np.eye(len(basis))[basis.index(node)]
            weights[node] = found
        return weights

    def _record_sums(self, basis: list[Node], limits: list[Row]) -> list[Row]:
        """The sums that terms read come first, then those that only hold a limit. Returns the limits left for steps."""
        forms = self._forms
        vectors = [forms.vector(node) for node in basis]
        ranges = [self._reach(vector) for vector in vectors]
        whole = [
            self._definitions.is_whole(node) and node.operation == VARIABLE and np.abs(vector).max() < _LARGEST_STEP
            for node, vector in zip(basis, vectors, strict=True)
        ]
        on_steps = []
        for row in limits:
            vector, allowed = forms.vector(row.body), intervals.solved(row.limits, 1.0, forms.constant(row.body))
            (low, high), noise = self._reach(vector), self._noise(vector)
            if intervals.within((low, high), (allowed[0] - noise, allowed[1] + noise)):
                continue
            if 0 < low - allowed[1] <= noise or 0 < allowed[0] - high <= noise:  # Met only at one end, and just so.
                allowed = min(allowed[0], high), max(allowed[1], low)
            ratios = ((position, combination([each], vector)) for position, each in enumerate(vectors))
            position, ratio = next(((at, r[0]) for at, r in ratios if r is not None and r[0]), (None, 1.0))
            if position is not None:
                ranges[position] = intervals.meet(ranges[position], intervals.solved(allowed, ratio, 0.0))
            elif row.body in self._weights:
                on_steps.append(row)
            else:
                vectors.append(vector)
                ranges.append(intervals.meet(self._reach(vector), allowed))
                whole.append(False)
        for vector, allowed, integer in zip(vectors, ranges, whole, strict=True):
            unit = 1.0 if integer else intervals.size(allowed) or intervals.size(self._reach(vector)) or 1.0
            if len(self.sums) >= len(basis):  # A limit is checked in this unit, so rounding must be small in it.
                unit = max(unit, 1e8 * self._noise(vector))
            unit *= -1 if allowed[1] <= 0 and allowed[0] < 0 and not integer else 1
            self.sums.append(vector / unit)
            self._units.append(unit)
            self._step(SUM, len(self._ranges), len(self._ranges), intervals.solved(allowed, unit, 0.0))
        return on_steps

    def _reach(self, vector: Floats) -> Interval:
        ends = self._box * vector
        return float(ends.min(axis=0).sum()), float(ends.max(axis=0).sum())

    def _noise(self, vector: Floats) -> float:
        """What rounding may leave of a sum whose parts cancel."""
        return 10 * intervals.ROUNDING * float(np.abs(self._box * vector).max(axis=0).sum())

    def _limit(self, value: Scaled, limits: Interval) -> None:
        allowed = intervals.solved(limits, value.factor or 1.0, 0.0)
        if not intervals.within(self._reaches[value.step], allowed):
            self._ranges[value.step] = intervals.meet(self._ranges[value.step], allowed)
            self.limited += [value.step] if value.step >= len(self.sums) else []

    def _new(self, node: Node) -> Scaled:
        definitions = self._definitions
        if node.operation == LINEAR and len(node.operands) == 1:  # Apart from its operand, a guard survives rounding.
            return self._linear([(self.record(node.operands[0]), node.weights[0])], node.number)
        if definitions.is_affine(node):
            return self._affine(node)
        if node.operation == VARIABLE:
            return self.record(definitions.formulas[node])
        if node.operation == LINEAR:
            affine, others = affine_part(definitions, node)
            weights = others if affine.constant else {affine: 1.0} | others
            return self._linear([(self.record(each), weight) for each, weight in weights.items()], node.number)
        if node.operation == TIMES:
            return self._product(node)
        return self._function(node.operation, [self.record(operand) for operand in node.operands], node.number)

    def _affine(self, node: Node) -> Scaled:
        parts = [(Scaled(step, self._units[step]), float(w)) for step, w in enumerate(self._weights[node]) if w]
        return self._linear(parts, self._forms.constant(node))

    def _linear(self, parts: Sequence[tuple[Scaled, float]], constant: float) -> Scaled:
        weights = [(value.step, value.factor * weight) for value, weight in parts]
        if len(weights) == 1 and not constant:
            return Scaled(*weights[0])
        if not (unit := max([abs(constant), *(abs(weight) for _, weight in weights)])):
            return Scaled(self._linear_step(0, 0.0, 0, 0.0, 0.0), 0.0)
        (a, p), *others = [(step, weight / unit) for step, weight in weights] or [(0, 0.0)]
        for b, q in others[:-1]:
            a, p = self._linear_step(a, p, b, q, 0.0), 1.0
        b, q = others[-1] if others else (a, 0.0)
        if others and abs(constant) < intervals.TOLERANCE**0.5 * unit and constant:
            a, p, q = (b := self._linear_step(a, p, b, q, 0.0)), 1.0, 0.0
        return Scaled(self._linear_step(a, p, b, q, constant / unit), unit)

    def _linear_step(self, a: int, p: float, b: int, q: float, r: float) -> int:
        p, q = _rounded(p), _rounded(q)
        return self._step(LINEAR, a, b, intervals.linear([(self._ranges[a], p), (self._ranges[b], q)], r), (p, q, r))

    def _plain(self, value: Scaled, unit: float = 1.0) -> int:
        """A step with the value itself, in the given unit."""
        factor = _rounded(value.factor / unit)
        return value.step if factor == 1 else self._linear_step(value.step, factor, value.step, 0.0, 0.0)

    def _function(self, operation: int, operands: Sequence[Scaled], exponent: float = 0.0) -> Scaled:
        unit = (operation in (POWER, ABS, MAX) and max(abs(operand.factor) for operand in operands)) or 1.0
        steps = [self._plain(operand, unit) for operand in operands]
        reach = function_range(operation, [self._ranges[step] for step in steps], exponent)
        step = self._step(operation, steps[0], steps[-1], reach, (exponent, 0.0, 0.0))
        return Scaled(step, intervals.raised(unit, exponent) if operation == POWER else unit)

    def _product(self, node: Node) -> Scaled:
        """Quotients are multiplied out as they were written, so a wait or a utilisation is one step everywhere."""
        left, values = list(node.operands), list[Scaled]()
        for reciprocal in node.operands:
            written = self._definitions.graph.numerators.get(reciprocal, [])
            above = next((each for each in written if not Counter([*each, reciprocal]) - Counter(left)), None)
            if above is not None:
                for factor in (*above, reciprocal):
                    left.remove(factor)
                whole = not left and not values
                values.append(self._quotient(above, reciprocal, whole))
        return self._times([*values, *map(self.record, left)])

    def _quotient(self, above: Sequence[Node], reciprocal: Node, whole: bool) -> Scaled:
        if not whole:
            return self.record(self._definitions.graph.product(*above, reciprocal))
        return self._times([self._times([self.record(factor) for factor in above]), self.record(reciprocal)])

    def _times(self, values: Sequence[Scaled]) -> Scaled:
        counts = Counter(value.step for value in values)
        product, *others = (
            step if count == 1 else self._function(POWER, [Scaled(step, 1.0)], count).step
            for step, count in counts.items()
        )
        for step in others:
            product = self._step(TIMES, product, step, intervals.times(self._ranges[product], self._ranges[step]))
        return Scaled(product, math.prod(value.factor for value in values))

    def _step(
        self, operation: int, a: int, b: int, reach: Interval, numbers: tuple[float, float, float] = (0.0, 0.0, 0.0)
    ) -> int:
        step = self._steps.setdefault((operation, a, b, *numbers), len(self._steps))
        if step == len(self._ranges):
            self._ranges.append(reach)
            self._reaches.append(reach)
        return step


def _rounded(factor: float) -> float:
    """A whole number that scaling and unscaling have blurred is whole again, as a count of servers must be."""
    return float(round(factor)) if math.isclose(factor, round(factor), rel_tol=4 * intervals.ROUNDING) else factor
