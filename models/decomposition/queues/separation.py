"""Rows as sums of parts that each belong to one queue, or are one shared variable."""

import math
from collections import deque
from collections.abc import Iterator, Sequence
from dataclasses import replace

from queuesplit.models.decomposition.algebra import intervals
from queuesplit.models.decomposition.algebra.graph import (
    UNKNOWN,
    VARIABLE,
    Combination,
    Node,
    Row,
    add,
    enclosure,
    multiple,
)
from queuesplit.models.decomposition.algebra.intervals import EVERYTHING, Interval
from queuesplit.models.decomposition.algebra.propagation import usable
from queuesplit.models.decomposition.algebra.trends import Trends, pressure
from queuesplit.models.decomposition.queues.features import MOST_SUMS, crowding, distributed
from queuesplit.models.decomposition.queues.ownership import assign_variables
from queuesplit.models.decomposition.queues.scaling import common_step
from queuesplit.models.decomposition.rows.definitions import Definitions
from queuesplit.models.decomposition.rows.ranges import KnownRanges
from queuesplit.models.decomposition.rows.simplification import simplified
from queuesplit.models.decomposition.rows.translation import Queue
from queuesplit.models.decomposition.tape import ABS, ERLANG_C, LINEAR, MAX, TIMES

_TIES = {1: (0.0, math.inf), -1: (-math.inf, 0.0), 0: (0.0, 0.0)}
"""The limits of stand-in minus original, by the pressure on the stand-in."""


class Separation:
    """In `rows`, each part of a body is a variable or has an `owner`. The objective comes first.

    A formula of several queues becomes a queue of its own, whose variables stand in for what the formula reads.
    One that cannot be read is relaxed to a shared variable.
    """

    def __init__(
        self, definitions: Definitions, rows: Sequence[Row], known: KnownRanges, implied: dict[Node, Interval]
    ) -> None:
        self._definitions, self._graph, self._known, self._implied = definitions, definitions.graph, known, implied
        self.queues = list(dict.fromkeys(definitions.home[node] for node in definitions.role))
        self.stands_for: dict[Node, Node] = {}
        self.relaxed: set[Node] = set()
        self.outside: list[str] = []
        self.unbounded: list[str] = []
        self.owner, rows = assign_variables(definitions, rows, self._is_bounded)
        for variable, queue in self.owner.items():
            queue.variables.append(variable)
        self._owners: dict[Node, frozenset[Queue | None]] = {}
        self._obstacles: dict[Node, str] = {}
        self._copies: dict[Node, dict[Queue, Node]] = {}
        self._twins: dict[tuple[Node, Node], Node] = {}
        self._crowding: dict[Node, bool] = {}
        self._pending: deque[Row] = deque()
        self.rows = self._separate(rows)
        for queue in definitions.blocks:
            formulas = [part for part, owner in self.owner.items() if owner is queue and part.operands]
            self._crowding |= crowding(definitions, queue, formulas)
        if self._crowding:
            self.rows = self._separate(self.rows)
        self.rows += self._ties_of_binaries()
        self._count_objective()

    def range(self, node: Node) -> Interval:
        if node not in self._implied:
            inferred = enclosure(node, [*map(self.range, node.operands)]) if node.operands else EVERYTHING
            self._implied[node] = usable(intervals.meet(self._known(node), intervals.widened(inferred)))
        return self._implied[node]

    def _is_bounded(self, node: Node) -> bool:
        return math.isfinite(intervals.size(self.range(node)))

    def _separate(self, rows: Sequence[Row]) -> list[Row]:
        """Placing a formula may add rows, which tie stand-ins to their originals."""
        separated, placed = [], dict[tuple[Node, int], Combination]()
        self._pending += rows
        while self._pending:
            row, total = self._pending.popleft(), Combination()
            if self._definitions.is_affine(row.body):
                separated.append(row)
                continue
            for part, weight in self._definitions.flat(row.body).items():
                if part is None or part.operation == VARIABLE:
                    add(total, {part: weight})
                    continue
                if (key := (part, pressure(row, (weight, weight)))) not in placed:
                    placed[key] = self._placed(*key, row.name)
                add(total, placed[key], weight)
            separated.append(Row(self._graph.linear(total), row.limits, row.name))
        return separated

    def _placed(self, formula: Node, push: int, place: str) -> Combination:
        """`push` is the row's pressure on the formula."""
        if formula in self._crowding:
            if self._crowding[formula]:
                return self._apart(formula, push, place)
            return self._relax(formula, f"a formula in {place} that takes its queue beyond {MOST_SUMS} sums")
        if formula in self.owner:
            return {formula: 1.0}
        if obstacle := self._obstacle(formula):
            return self._relax(formula, f"{obstacle} in {place}")
        queues = [queue for queue in self.queues if queue in self._owners_of(formula)]
        if len(queues) != 1 and (self._is_convex_kink(formula, push) or not self._wide(self._arguments(formula)[1])):
            return self._apart(formula, push, place)
        for queue in queues:
            foreign = list(dict.fromkeys(self._foreign(formula, queue, set())))
            if not self._wide(foreign):
                copies = {node: self._copy(node, queue, place) for node in foreign}
                return self._give(self._replaced(formula, copies) if copies else formula, queue)
        if self._is_convex_kink(formula, push):
            return self._apart(formula, push, place)
        wide = self._wide(foreign if len(queues) == 1 else self._arguments(formula)[1])
        self.unbounded += [node.name or f"a part of {place}" for node in wide]
        what = wide[0].name if wide[0].operation == VARIABLE else "the waits or sums of several queues"
        return self._relax(formula, f"a term of {place} that is nonlinear in {what}, for want of finite bounds")

    def _wide(self, nodes: Sequence[Node]) -> list[Node]:
        return [node for node in nodes if not self._is_bounded(node)]

    def _is_convex_kink(self, formula: Node, push: int) -> bool:
        return formula.operation in (MAX, ABS) and push > 0

    def _give(self, formula: Node, queue: Queue) -> Combination:
        parts = distributed(self._definitions, formula)
        self.owner |= {part: queue for part in parts if part is not None and part.operands}
        return parts

    def _apart(self, formula: Node, push: int, place: str) -> Combination:
        """A maximum that is pressed down is a variable above its parts. Any other formula gets a queue of its own."""
        if self._is_convex_kink(formula, push):
            variable = self._stand_in(formula, f"a maximum in {place}", None)
            self._tie(variable, 1, place)
            return {variable: 1.0}
        queue, (operands, arguments) = Queue(f"a term of {place}"), self._arguments(formula)
        self.queues.append(queue)
        new = {node: self._argument(node, queue, place) for node in arguments}
        formula = self._graph.rebuilt(formula, [self._replaced(operand, new) for operand in operands])
        trends = Trends(queue.variables, {}, self._known).of(formula)
        for variable in queue.variables:
            low, high = trends.get(variable, EVERYTHING)
            self._tie(variable, push if low >= 0 else -push if high <= 0 else 0, place)
        return self._give(formula, queue)

    def _argument(self, node: Node, queue: Queue, place: str) -> Node:
        """In d × (1 − d), one stand-in serves both factors."""
        parts = self._definitions.flat(node)
        for variable in queue.variables:
            known = self._definitions.flat(self.stands_for[variable])
            if factor := multiple(parts, known):
                constant = intervals.plus(parts.get(None, 0.0), -factor * known.get(None, 0.0))
                return self._graph.combine((variable, factor), constant=constant)
        return self._stand_in(node, node.name or f"a part of {place}", queue)

    def _arguments(self, formula: Node) -> tuple[list[Node], list[Node]]:
        """The formula's operands, with each queue's factors as one; and the nodes in them that need stand-ins."""
        groups: dict[object, list[Node]] = {}
        for position, operand in enumerate(formula.operands):
            joins = formula.operation == TIMES and formula not in self._crowding and self._is_of_one_queue(operand)
            groups.setdefault(self._owners_of(operand) if joins else position, []).append(operand)
        operands = [self._graph.product(*group) if group[1:] else group[0] for group in groups.values()]

        def inputs(node: Node) -> Iterator[Node]:
            whole = formula not in self._crowding and self._is_of_one_queue(node)
            if whole or node.operation in (VARIABLE, LINEAR, TIMES):
                yield from () if node.constant else (node,)
            else:
                yield from (each for operand in node.operands for each in inputs(operand))

        return operands, list(dict.fromkeys(each for operand in operands for each in inputs(operand)))

    def _is_of_one_queue(self, node: Node) -> bool:
        return len(owners := self._owners_of(node)) == 1 and None not in owners

    def _owners_of(self, node: Node) -> frozenset[Queue | None]:
        """None stands for shared variables."""
        if node not in self._owners:
            parts = self._below(node)
            own = [self.owner.get(node)] if node.operation == VARIABLE and not parts else []
            self._owners[node] = frozenset(own).union(*map(self._owners_of, parts))
        return self._owners[node]

    def _below(self, node: Node) -> Sequence[Node]:
        return (formula,) if (formula := self._definitions.formulas.get(node)) else node.operands

    def _foreign(self, node: Node, queue: Queue, seen: set[Node]) -> Iterator[Node]:
        """The nodes of which the queue needs a copy to compute this one."""
        others = self._owners_of(node) - {queue}
        if others and node not in seen:
            seen.add(node)
            affine, apart = self._definitions.is_affine(node), queue not in self._owners_of(node)
            whole = (affine or apart) if others != {None} else (affine and apart and len(node.operands) > 1)
            if whole or not self._below(node):
                yield node
            else:
                yield from (each for part in self._below(node) for each in self._foreign(part, queue, seen))

    def _obstacle(self, node: Node) -> str:
        """What in the node cannot be read, or nothing."""
        if node not in self._obstacles:
            definitions = self._definitions
            if node.operation == UNKNOWN:
                found = node.name
            elif node.operation == ERLANG_C and not definitions.is_whole(node.operands[0]):
                found = "erlang_c of servers that need not be whole"
            elif node in definitions.bases and self._known(definitions.bases[node])[0] < 0:
                found = "a variable power of what may be negative"
            else:
                found = next(filter(None, map(self._obstacle, self._below(node))), "")
            self._obstacles[node] = found
        return self._obstacles[node]

    def _relax(self, formula: Node, reason: str) -> Combination:
        self.outside.append(reason)
        self.relaxed.add(variable := self._stand_in(formula, f"the relaxed term {len(self.outside)}", None))
        return {variable: 1.0}

    def _stand_in(self, node: Node, name: str, queue: Queue | None) -> Node:
        whole = self._definitions.is_whole(node)
        bounds = intervals.whole(self.range(node)) if whole else self.range(node)
        variable = self._graph.leaf(VARIABLE, name, bounds, whole)
        self.stands_for[variable] = node
        if queue:
            self.owner[variable] = queue
            queue.variables.append(variable)
        return variable

    def _tie(self, stand_in: Node, push: int, place: str) -> None:
        body = self._graph.combine((stand_in, 1.0), (self.stands_for[stand_in], -1.0))
        self._pending += simplified(self._definitions, self._known, Row(body, _TIES[push], place))

    def _copy(self, node: Node, queue: Queue, place: str) -> Node:
        copies = self._copies.setdefault(node, {})
        if queue not in copies:
            copies[queue] = self._stand_in(node, f"{node.name or f'a part of {place}'} in {queue.name}", queue)
            if not node.binary:
                self._tie(copies[queue], 0, place)
        return copies[queue]

    def _ties_of_binaries(self) -> Iterator[Row]:
        """Copies of a binary all equal it if their mean does. Unlike a row for each, that keeps queues alike."""
        for node, copies in self._copies.items():
            if node.binary:
                body = self._graph.combine(*((copy, 1.0) for copy in copies.values()), (node, -len(copies)))
                yield Row(body, _TIES[0], f"the copies of {node.name}")

    def _count_objective(self) -> None:
        """An objective such as the price of whole servers moves in steps. As one integer, it can be branched on."""
        objective = self.rows[0]
        parts = dict(self._definitions.flat(objective.body))
        constant = parts.pop(None, 0.0)
        if len(parts) > 1 and all(node and node.integer for node in parts) and (step := common_step(parts.values())):
            steps = self._graph.linear({node: float(round(weight / step)) for node, weight in parts.items()})
            count = self._stand_in(steps, f"the steps of {objective.name}", None)
            self.rows[0] = replace(objective, body=self._graph.combine((count, step), constant=constant))
            self.rows.append(Row(self._graph.combine((count, 1.0), (steps, -1.0)), _TIES[0], count.name))

    def _replaced(self, node: Node, new: dict[Node, Node]) -> Node:
        if node not in new:
            if formula := self._definitions.formulas.get(node):
                changed = self._replaced(formula, new)
                new[node] = node if changed is formula else self._twin(node, changed)
            else:
                operands = tuple(self._replaced(operand, new) for operand in node.operands)
                new[node] = node if operands == node.operands else self._graph.rebuilt(node, operands)
        return new[node]

    def _twin(self, variable: Node, formula: Node) -> Node:
        """A defined variable again, with its bounds, on which formulas such as 1 / spare capacity rely."""
        definitions = self._definitions
        if (twin := self._twins.get((variable, formula))) is None:
            twin = self._graph.leaf(VARIABLE, variable.name, variable.range, variable.integer)
            self._twins[variable, formula], definitions.formulas[twin] = twin, formula
            definitions.role[twin] = definitions.role.get(variable, "")
            self._pending.append(Row(twin, twin.range, f"the bounds of {twin.name}"))
        return twin
