"""`decompose`: a Pyomo model, however it was edited, as a `Decomposition`."""

import math
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np
from pyomo.common.gc_manager import PauseGC
from scipy import sparse

from queuesplit.models.arrays import Floats
from queuesplit.models.decomposition.algebra import intervals
from queuesplit.models.decomposition.algebra.graph import VARIABLE, Node, Row, apply
from queuesplit.models.decomposition.algebra.intervals import Interval
from queuesplit.models.decomposition.algebra.propagation import implied_ranges
from queuesplit.models.decomposition.form import Decomposition, Values
from queuesplit.models.decomposition.queues import scaling
from queuesplit.models.decomposition.queues.kinds import QueueReading, merged, scaled_variables, sparse_rows
from queuesplit.models.decomposition.queues.separation import Separation
from queuesplit.models.decomposition.rows.definitions import Definitions
from queuesplit.models.decomposition.rows.implied import single_shares, totals
from queuesplit.models.decomposition.rows.ranges import KnownRanges
from queuesplit.models.decomposition.rows.simplification import simplified
from queuesplit.models.decomposition.rows.solving import define_settled
from queuesplit.models.decomposition.rows.translation import Queue, Translation
from queuesplit.models.decomposition.tape import LINEAR, TIMES
from queuesplit.models.formulation.rounding import Evaluator

_CANCELLED = 1e-13
"""A sum this small beside its terms is 0, since a row such as `part <= 0` leaves no room for rounding."""
_NUDGES = (1e-14, -1e-14, 3e-9, -3e-9)
"""By what fractions a variable may move to get to the intended side of a jump. Rows hold to 1e-8."""


def decompose(model: Any, cutoff: float | None = None) -> "Reading":
    """`cutoff` is the objective of a known plan. The ranges may then leave out worse plans."""
    with PauseGC():
        return Reading(model, cutoff)


class Reading:
    """A decomposition, and the way between its values and the model's. It does not depend on the model's values."""

    decomposition: Decomposition
    outside: tuple[str, ...]
    """What was relaxed, in the user's words. Bounds still hold. Without any, the decomposition is exact."""
    unbounded: tuple[str, ...]
    """The variables without a finite range, which a cutoff may give them."""

    def __init__(self, model: Any, cutoff: float | None) -> None:
        translation = self._translation = Translation(model)
        definitions = self._definitions = Definitions(translation)
        worst = math.inf if cutoff is None else translation.sign * cutoff
        objective = replace(translation.objective, limits=(-math.inf, worst + intervals.TOLERANCE * abs(worst)))
        define_settled(definitions, objective)
        known = self._known = KnownRanges(definitions)
        rows = [each for row in definitions.rows for each in simplified(definitions, known, row)]
        rows = [row for row in rows if not intervals.within(known(row.body), row.limits)]
        hints = [*totals(definitions, known, rows), *(() if cutoff is None else single_shares(definitions, known))]
        implied = implied_ranges([objective, *translation.rows, *rows, *definitions.equations(), *hints], known)
        separation = self._separation = Separation(definitions, [objective, *rows, *definitions.bounds], known, implied)
        variables = [node for node in definitions.graph.nodes if node.operation == VARIABLE]
        self._ranges = implied | {node: self._range(node) for node in variables}
        self._assemble(separation.rows[0], [row for row in separation.rows[1:] if not self._absorb(row)])
        self.outside = tuple(dict.fromkeys([*translation.outside, *separation.outside]))
        shared = (node for node in self._shared if node not in separation.relaxed)
        wide = [node.name for node in shared if intervals.size(self._ranges[node]) == math.inf]
        self.unbounded = tuple(dict.fromkeys([*wide, *separation.unbounded]))

    def load(self, values: Values) -> None:
        """Write every variable of the model that is not fixed."""
        given = dict(zip(self._shared, (values.shared * self._shared_units).tolist(), strict=True))
        for group, points in zip(self._groups, values.queues, strict=True):
            for reading, point in zip(group, points, strict=True):
                given |= zip(reading.queue.variables, (point * reading.units).tolist(), strict=True)
        for node in self._translation.variables.values():
            if node not in self._definitions.formulas:
                given[node] = _nearest(node, given.get(node, node.source.value or 0.0), self._ranges[node])
        self._write(given)
        for jump in self._translation.jumps:
            if jump in given:
                self._settle(jump, given)

    def _write(self, given: dict[Node, float]) -> None:
        known = dict(given)
        for node in self._translation.variables.values():
            if node in given:
                node.source.set_value(given[node], skip_validation=True)
        for node in self._translation.variables.values():
            if node not in given:
                node.source.set_value(self._value(node, known), skip_validation=True)

    def _settle(self, jump: Node, given: dict[Node, float]) -> None:
        """An optimum often lies just at a jump. If rounding puts it on the wrong side, move a variable across."""

        def agrees() -> bool:
            return self._value(jump, {}) == round(given[jump])

        if agrees():
            return
        for node in self._definitions.variables_in(self._translation.jumps[jump]):
            if node in given and not node.integer and self._definitions.role.get(node) != "routing":
                before = given[node]
                for nudge in (*_NUDGES, 0.0):
                    given[node] = before * (1 + nudge)
                    self._write(given)
                    if agrees():
                        return

    def values(self) -> Values:
        """The model's values. Those of the variables that an equation defines are not read."""
        free = (node for node in self._translation.variables.values() if node not in self._definitions.formulas)
        known = {node: float(node.source.value or 0.0) for node in free}

        def read(nodes: Iterable[Node]) -> Floats:
            return np.array([self._value(node, known) for node in nodes])

        queues = (np.array([read(each.queue.variables) / each.units for each in group]) for group in self._groups)
        return Values(tuple(queues), read(self._shared) / self._shared_units)

    def _value(self, root: Node, known: dict[Node, float]) -> float:
        if root in known:
            return known[root]
        if formula := self._definitions.formulas.get(root) or self._separation.stands_for.get(root):
            value = _nearest(root, self._value(formula, known), root.range)
        elif root.source is not None:
            value = Evaluator({}).value_and_size(root.source)[0]
        else:
            operands = [self._value(operand, known) for operand in root.operands]
            if root.operation == LINEAR:
                terms = [root.number, *map(math.prod, zip(operands, root.weights, strict=True))]
                value = 0.0 if abs(sum(terms)) < _CANCELLED * max(map(abs, terms)) else sum(terms)
            else:
                value = math.prod(operands) if root.operation == TIMES else apply(root.operation, operands, root.number)
        known[root] = value
        return value

    def _range(self, variable: Node) -> Interval:
        """A share keeps its own bounds, which propagation would only blur, unless its route is closed."""
        is_share = self._definitions.role.get(variable) == "routing" and not variable.integer
        implied = self._separation.range(variable)
        return variable.range if is_share and intervals.size(variable.range) <= 1 and any(implied) else implied

    def _absorb(self, row: Row) -> bool:
        """Whether the row says nothing, or no more than a variable's range, which then takes it over."""
        parts = self._definitions.flat(row.body)
        nodes, constant = [node for node in parts if node is not None], parts.get(None, 0.0)
        if not nodes:
            low, high = intervals.meet((constant, constant), row.limits)
            return low <= high
        if len(nodes) > 1 or (variable := nodes[0]).operation != VARIABLE:
            return False
        allowed = intervals.solved(row.limits, parts[variable], constant)
        allowed = intervals.whole(allowed) if variable.integer else allowed
        low, high = intervals.meet(self._ranges[variable], allowed)
        if low <= high:  # A row that leaves no value stays, so that the solver shows that.
            self._ranges[variable] = low, high
        return low <= high

    def _assemble(self, objective: Row, rows: list[Row]) -> None:
        readings = self._read_queues(objective, rows)
        limits_of_queues = {row for reading in readings for row in reading.limits}
        rows = _distinct(self._definitions, objective, [row for row in rows if row not in limits_of_queues])
        owner, bodies = self._separation.owner, [self._definitions.flat(row.body) for row in rows]
        parts: dict[Queue | None, list[dict[Node, float]]] = {
            queue: [{} for _ in rows] for queue in (None, *(reading.queue for reading in readings))
        }
        for position, body in enumerate(bodies):
            for node, weight in body.items():
                if node is not None:
                    parts[owner.get(node)][position][node] = weight
        kinds = [reading.kind(parts[reading.queue]) for reading in readings]
        activity = np.zeros(len(rows))
        for reading, kind in zip(readings, kinds, strict=True):
            activity += abs(kind.entries) @ reading.typical_features(kind)
        constants = [body.get(None, 0.0) for body in bodies]
        limits = np.array([intervals.solved(row.limits, 1.0, c) for row, c in zip(rows, constants, strict=True)]).T
        limits[:, 0] = intervals.EVERYTHING

        entries = self._shared_entries(parts[None])
        shared = scaled_variables(self._shared, self._ranges, np.ones(len(self._shared)))
        sizes = np.maximum(activity, scaling.limit_sizes(limits))
        self._shared_units = scaling.shared_units(entries, shared.ranges, shared.integer, sizes)
        entries = entries @ sparse.diags_array(self._shared_units, shape=(len(self._shared),) * 2)
        units = scaling.row_units(activity + abs(entries).sum(axis=1), limits)

        def rescaled(matrix: Any) -> Any:
            return sparse.csr_array(sparse.diags_array(1 / units) @ matrix).sorted_indices()

        distinct, groups = merged(kinds)
        self._groups = [[readings[position] for position in group] for group in groups]
        self.decomposition = Decomposition(
            kinds=tuple(replace(kind, entries=rescaled(kind.entries)) for kind in distinct),
            shared=replace(shared, ranges=shared.ranges / self._shared_units),
            entries=rescaled(entries),
            limits=limits / units,
            row_names=tuple(row.name for row in rows),
            scale=float(self._translation.sign * units[0]),
            offset=float(constants[0] / units[0]),
            cutoff=float(objective.limits[1] / units[0]),
        )

    def _read_queues(self, objective: Row, rows: list[Row]) -> list[QueueReading]:
        owner, queues = self._separation.owner, [queue for queue in self._separation.queues if queue.variables]
        formulas: dict[Queue, dict[Node, None]] = {queue: {} for queue in queues}
        own_rows: dict[Queue | None, list[Row]] = {queue: [] for queue in (None, *queues)}
        for row in (objective, *rows):
            nodes = [node for node in self._definitions.flat(row.body) if node is not None]
            for node in nodes:
                if node.operation != VARIABLE:
                    formulas[owner[node]][node] = None
            if row is not objective and len(owners := {owner.get(node) for node in nodes}) == 1:
                own_rows[owners.pop()].append(row)
        definitions, known = self._definitions, self._known
        return [QueueReading(definitions, known, q, self._ranges, list(formulas[q]), own_rows[q]) for q in queues]

    def _shared_entries(self, rows: list[dict[Node, float]]) -> Any:
        """A variable that is in no row is left out, unless it has no value to take."""
        used = {node for row in rows for node in row}
        empty = {node for node, (low, high) in self._ranges.items() if low > high and node.operation == VARIABLE}
        shared = (used | empty) - {*self._separation.owner, *self._definitions.formulas}
        self._shared = sorted(shared, key=lambda node: node.position)
        column = {node: position for position, node in enumerate(self._shared)}
        return sparse_rows([{column[node]: weight for node, weight in row.items()} for row in rows], len(column))


def _distinct(definitions: Definitions, objective: Row, rows: list[Row]) -> list[Row]:
    """Blocks with one routing each say that every job is routed."""
    first: dict[object, Row] = {}
    for row in rows:
        first.setdefault((frozenset(definitions.flat(row.body).items()), row.limits), row)
    return [objective, *first.values()]


def _nearest(variable: Node, value: float, bounds: Interval) -> float:
    value = min(max(value, bounds[0]), bounds[1])
    return float(round(value)) if variable.integer and math.isfinite(value) else value
