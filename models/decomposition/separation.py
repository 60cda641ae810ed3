"""Rows as sums of parts that each belong to one queue, or are one shared variable."""

import math
from collections.abc import Iterable, Iterator

from queuesplit.models.decomposition import intervals
from queuesplit.models.decomposition.definitions import Definitions, Queue
from queuesplit.models.decomposition.graph import UNKNOWN, VARIABLE, Combination, Node, add, below
from queuesplit.models.decomposition.intervals import Interval
from queuesplit.models.decomposition.propagation import usable
from queuesplit.models.decomposition.tape import ERLANG_C, LINEAR, TIMES
from queuesplit.models.decomposition.translation import Row


class Separation:
    """In `rows`, each part of a body is a variable or has an `owner`. The objective comes first.

    A formula of several queues becomes a queue of its own, whose variables stand in for what the formula reads.
    One that cannot be read is relaxed to a shared variable.
    """

    def __init__(self, definitions: Definitions, rows: Iterable[Row], ranges: dict[Node, Interval]) -> None:
        self._definitions, self._graph, self._ranges = definitions, definitions.graph, ranges
        self.queues = list(dict.fromkeys(definitions.home.values()))
        self.owner: dict[Node, Queue] = {}
        self.stands_for: dict[Node, Node] = {}
        self.outside: list[str] = []
        self.unbounded: list[str] = []
        self._pending = list(rows)
        self._parts: dict[Node, Combination] = {}
        self._stand_ins: dict[tuple[Node, Queue], Node] = {}
        self._assign_variables()
        self.rows = [Row(self._separated(row), row.limits, row.name) for row in self._pending]  # Ties join the list.

    def range(self, node: Node) -> Interval:
        return self._ranges.get(node) or usable(node.range)

    def _is_bounded(self, node: Node) -> bool:
        return math.isfinite(intervals.size(self.range(node)))

    def _assign_variables(self) -> None:
        """A user's variable belongs to a queue if that queue's formulas read it, and no other's do."""
        definitions = self._definitions
        homes = {node: {queue} for node, queue in definitions.home.items()}
        parts = dict.fromkeys(part for row in self._pending for part in definitions.flat(row.body) if part)
        for formula in (part for part in parts if part.operands):
            read = [node for node in below([formula], definitions.formulas) if node.operation == VARIABLE]
            if len(queues := {definitions.home[node] for node in read if node in definitions.home}) == 1:
                for node in read:
                    if node not in definitions.home:
                        homes.setdefault(node, set()).update(queues)
        for node in sorted(homes, key=lambda node: node.position):
            if node not in definitions.formulas and len(homes[node]) == 1 and self._is_bounded(node):
                self._give(node, *homes[node])

    def _give(self, variable: Node, queue: Queue) -> None:
        self.owner[variable] = queue
        queue.variables.append(variable)

    def _separated(self, row: Row) -> Node:
        if self._definitions.is_affine(row.body):
            return row.body
        total: Combination = {}
        for part, weight in self._definitions.flat(row.body).items():
            if part is None or part.operation == VARIABLE:
                add(total, {part: weight})
            else:
                if part not in self._parts:
                    self._parts[part] = self._placed(part, row.name)
                add(total, self._parts[part], weight)
        return self._graph.linear(total)

    def _placed(self, formula: Node, place: str) -> Combination:
        read = list(below([formula], self._definitions.formulas))
        if obstacle := next(filter(None, map(self._obstacle, read)), None):
            return self._relaxed(formula, f"{place} has {obstacle}")
        free = [node for node in read if node.operation == VARIABLE and node not in self._definitions.formulas]
        queues = {self.owner[node] for node in free if node in self.owner}
        if len(queues) == 1:
            (queue,), foreign = queues, [node for node in free if node not in self.owner]
        else:
            queue, foreign = Queue(f"a term of {place}"), list(dict.fromkeys(_arguments(formula)))
        if wide := [self._name(node, place) for node in foreign if not self._is_bounded(node)]:
            self.unbounded += wide
            return self._relaxed(formula, f"{place} is nonlinear in {wide[0]}, which has no finite bounds")
        if len(queues) != 1:
            self.queues.append(queue)
        if foreign:
            formula = self._replaced(formula, {node: self._stand_in(node, queue, place) for node in foreign})
        parts = self._distributed(formula)
        self.owner |= {part: queue for part in parts if part is not None}
        return parts

    def _obstacle(self, node: Node) -> str | None:
        if node.operation == ERLANG_C and not self._definitions.is_whole(node.operands[0]):
            return "erlang_c of servers that need not be whole"
        return f"{node.name}, which has no known bounds" if node.operation == UNKNOWN else None

    def _relaxed(self, formula: Node, reason: str) -> Combination:
        self.outside.append(reason)
        variable = self._graph.leaf(VARIABLE, f"the relaxed term {len(self.outside)}", self.range(formula))
        self.stands_for[variable] = formula
        return {variable: 1.0}

    def _name(self, node: Node, place: str) -> str:
        return node.name or f"a part of {place}"

    def _stand_in(self, node: Node, queue: Queue, place: str) -> Node:
        if (node, queue) not in self._stand_ins:
            name, whole = f"{self._name(node, place)} in {queue.name}", self._definitions.is_whole(node)
            bounds = intervals.whole(self.range(node)) if whole else self.range(node)
            variable = self._stand_ins[node, queue] = self._graph.leaf(VARIABLE, name, bounds, whole)
            self.stands_for[variable] = node
            self._give(variable, queue)
            self._pending.append(Row(self._graph.combine((variable, 1.0), (node, -1.0)), (0.0, 0.0), place))
        return self._stand_ins[node, queue]

    def _replaced(self, node: Node, new: dict[Node, Node]) -> Node:
        if node not in new:
            if formula := self._definitions.formulas.get(node):
                changed = self._replaced(formula, new)
                new[node] = node if changed is formula else self._redefined(node, changed)
            else:
                operands = tuple(self._replaced(operand, new) for operand in node.operands)
                new[node] = node if operands == node.operands else self._graph.rebuilt(node, operands)
        return new[node]

    def _redefined(self, variable: Node, formula: Node) -> Node:
        """A twin of a defined variable, with its bounds, on which formulas such as 1 / spare capacity rely."""
        definitions = self._definitions
        if (twin := definitions.twins.get((variable, formula))) is None:
            twin = self._graph.leaf(VARIABLE, variable.name, variable.range, variable.integer)
            definitions.twins[variable, formula], definitions.formulas[twin] = twin, formula
            definitions.role[twin] = definitions.role.get(variable, "")
            self._pending.append(Row(twin, twin.range, f"the bounds of {twin.name}"))
        return twin

    def _distributed(self, formula: Node) -> Combination:
        """x·(wait + service) as x·wait + x·service, so that all types share the same few terms."""
        definitions = self._definitions
        sums = [factor for factor in formula.operands if self._is_worth_distributing(factor, formula)]
        if formula.operation != TIMES or len(sums) != 1:
            return dict(definitions.flat(formula))
        others = list(formula.operands)
        others.remove(sums[0])
        total: Combination = {}
        for part, weight in definitions.flat(sums[0]).items():
            for product, factor in self._graph.product(*others, *filter(None, [part])).parts().items():
                add(total, {None: 1.0} if product is None else self._distributed(product), weight * factor)
        return total

    def _is_worth_distributing(self, factor: Node, product: Node) -> bool:
        definitions = self._definitions
        if (
            product.operation != TIMES
            or (factor.operands
            and factor.operation != LINEAR)
            or definitions.is_affine(factor)
        ):
            return False
        inner = (
            each for part in definitions.flat(factor) if part and part.operation == TIMES for each in part.operands
        )
        if any(definitions.role.get(each) in ("routing", "weight_share") for each in inner):
            return True
        return len(product.operands) == 2 and any(map(definitions.is_affine, product.operands))


def _arguments(formula: Node) -> Iterator[Node]:
    """The variables and linear nodes that a formula reads first. A product inside a function stays whole."""
    for operand in formula.operands:
        if operand.operation in (VARIABLE, LINEAR, TIMES):
            yield from () if operand.constant else (operand,)
        else:
            yield from _arguments(operand)
