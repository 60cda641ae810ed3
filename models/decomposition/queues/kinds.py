"""One queue as a `Kind`, and alike queues as one."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from queuesplit.models.arrays import Floats
from queuesplit.models.decomposition.algebra import intervals
from queuesplit.models.decomposition.algebra.graph import VARIABLE, Node, Row, add
from queuesplit.models.decomposition.algebra.intervals import Interval
from queuesplit.models.decomposition.form import Kind, Variables
from queuesplit.models.decomposition.queues.features import MOST_SWITCHES, split_products
from queuesplit.models.decomposition.queues.recording import Recorder
from queuesplit.models.decomposition.queues.sums import Forms
from queuesplit.models.decomposition.rows.definitions import Definitions
from queuesplit.models.decomposition.rows.ranges import KnownRanges
from queuesplit.models.decomposition.rows.translation import Queue

ALIKE = 1e-13
"""Data that differ by this fraction are equal but for rounding."""
MOST_LIMITS = 12
"""A queue with more linear rows leaves them to the master, since each is a row of the pricer's linear programs."""


def scaled_variables(nodes: Sequence[Node], ranges: dict[Node, Interval], units: Floats) -> Variables:
    box = np.array([ranges[node] for node in nodes]).reshape(-1, 2).T / units
    return Variables(box, np.array([node.integer for node in nodes], dtype=bool), tuple(node.name for node in nodes))


class QueueReading:
    """What one queue has in the rows. `limits` are the rows that it can keep by itself."""

    def __init__(
        self,
        definitions: Definitions,
        known: KnownRanges,
        queue: Queue,
        ranges: dict[Node, Interval],
        formulas: Sequence[Node],
        own_rows: Sequence[Row],
    ) -> None:
        self._definitions, self._known, self._ranges, self.queue = definitions, known, ranges, queue
        self._shares = np.array([definitions.role.get(node) == "routing" for node in queue.variables])
        sizes = [1.0 if node.integer else intervals.size(ranges[node]) or 1.0 for node in queue.variables]
        self.units = np.where(self._shares, 1.0, sizes)
        self._variables = scaled_variables(queue.variables, ranges, self.units)
        self._forms = Forms(definitions, queue.variables, self.units)
        self._split = split_products(definitions, self._forms, formulas)
        self.limits = self._limits(own_rows)

    def _limits(self, rows: Sequence[Row]) -> list[Row]:
        """A row with a multiplier stays in the master, since as a limit it would need one more sum."""
        definitions = self._definitions
        linear = [row for row in rows if definitions.is_affine(row.body) and row.body not in definitions.formulas]
        many = set(linear if len(linear) > MOST_LIMITS else ())
        multiplied = {formula for formula, (multiplier, _) in self._split.items() if multiplier is not None}
        return [row for row in rows if row not in many and multiplied.isdisjoint(definitions.flat(row.body))]

    def kind(self, rows: Sequence[dict[Node, float]]) -> Kind:
        """Given the queue's parts of each row."""
        formulas = dict.fromkeys(part for row in rows for part in row if part.operation != VARIABLE)
        terms = list(dict.fromkeys(self._split[formula][1] for formula in formulas))
        terms += self._integers_in_limits()
        recorder = Recorder(self._definitions, self._known, self._forms, self._variables.ranges, terms, self.limits)
        for term in terms:
            recorder.narrow(term, self._ranges.get(term, intervals.EVERYTHING))
        steps = list(dict.fromkeys([*(recorder.record(term).step for term in terms), *recorder.limited]))
        count, tape = len(self.units), recorder.tape()
        position: dict[Node | None, int] = {node: at for at, node in enumerate(self.queue.variables)} | {None: count}
        units = [*self.units.tolist(), 1.0]
        features = {node: {position[node]: units[position[node]]} for node in self.queue.variables}
        for formula in formulas:
            multiplier, term = self._split[formula]
            step, factor = recorder.record(term)
            factor *= bool(tape.ranges[:, step].any())  # In a queue without capacity it would be 1 / guard.
            first = count + steps.index(step) * (count + 1)
            weights = {None: 1.0} if multiplier is None else self._definitions.flat(multiplier)
            features[formula] = {first + position[y]: factor * w * units[position[y]] for y, w in weights.items()}
        totals: list[dict[int, float]] = [{} for _ in rows]
        for total, row in zip(totals, rows, strict=True):
            for part, weight in row.items():
                add(total, features[part], weight)
        entries = sparse_rows(totals, count + len(steps) * (count + 1))
        sums = np.array(recorder.sums).reshape(-1, count)
        return Kind(1, self._variables, sums, tape, np.array(steps, dtype=np.int64), entries, self.queue.name)

    def _integers_in_limits(self) -> list[Node]:
        """The pricer keeps an integer whole only if it is a term, or a term reads it. That pays for one or two."""
        parts = (part for row in self.limits for part in self._definitions.flat(row.body) if part and part.integer)
        integers = [node for node in dict.fromkeys(parts) if node not in self._definitions.role]
        return integers if len(integers) <= MOST_SWITCHES else []

    def typical_features(self, kind: Kind) -> Floats:
        """The size of each feature when the queue has its even part of everything, or as much as it can serve."""
        low, high = kind.variables.ranges
        even = low + (high - low) / max(self.queue.among, 2 - self._shares.any())
        points = np.array(
            [np.where(self._shares, low + (even - low) * part, even) for part in (1, 0.9, 0.5, 0.1, 0.01)]
        )
        steps = kind.tape.evaluate(points @ kind.sums.T)
        terms = np.abs(steps[:, kind.terms])
        usable = kind.tape.allows(steps) & (terms < 1e9).all(axis=1)
        sizes = np.maximum(terms[usable.argmax()], 1e-2) if usable.any() else np.ones(len(kind.terms))
        variables = np.maximum(np.abs(even), np.abs(kind.variables.ranges).max(axis=0) / max(self.queue.among, 2))
        return np.concatenate([variables, np.outer(sizes, [*variables, 1.0]).ravel()])


def sparse_rows(rows: Sequence[dict[int, float]], width: int) -> Any:
    starts = np.cumsum([0, *map(len, rows)])
    columns = np.array([column for row in rows for column in row], dtype=np.int64)
    entries = np.array([entry for row in rows for entry in row.values()], dtype=float)
    return sparse.csr_array((entries, columns, starts), shape=(len(rows), width)).sorted_indices()


def merged(kinds: Sequence[Kind]) -> tuple[list[Kind], list[list[int]]]:
    """The distinct kinds, and for each the positions of its queues."""
    groups: list[list[int]] = []
    by_rows: dict[bytes, list[list[int]]] = {}
    for position, kind in enumerate(kinds):
        similar = by_rows.setdefault(kind.entries.indptr.tobytes(), [])
        if group := next((group for group in similar if _alike(kinds[group[0]], kind)), None):
            group.append(position)
        else:
            groups.append([position])
            similar.append(groups[-1])
    names = [", ".join(kinds[position].name for position in group) for group in groups]
    return [replace(kinds[g[0]], count=len(g), name=name) for g, name in zip(groups, names, strict=True)], groups


def _alike(first: Kind, second: Kind) -> bool:
    return all(
        a.shape == b.shape and np.allclose(a, b, rtol=ALIKE, atol=0)
        for a, b in zip(_data(first), _data(second), strict=True)
    )


def _data(kind: Kind) -> list[Any]:
    entries, tape, variables = kind.entries, kind.tape, kind.variables
    pattern = [entries.indptr, entries.indices, tape.steps, kind.terms, variables.integer]
    return [*pattern, entries.data, variables.ranges, kind.sums, tape.numbers, tape.ranges]
