"""Which queue each variable belongs to, and which variables one equation defines."""

import math
from collections import Counter
from collections.abc import Iterator, Sequence

from queuesplit.models.decomposition.algebra import intervals
from queuesplit.models.decomposition.algebra.graph import VARIABLE, Combination, Node, Row, add, below, is_whole
from queuesplit.models.decomposition.rows.homes import user_homes
from queuesplit.models.decomposition.rows.translation import DEEPEST, DERIVED, Queue, Translation
from queuesplit.models.decomposition.tape import LINEAR


class Definitions:
    """`rows` are the model's rows that define nothing. The bounds of a defined variable become a row of `bounds`."""

    def __init__(self, translation: Translation) -> None:
        self.graph, self.role, self.home = translation.graph, translation.role, translation.home
        self.bases, self._jumps = translation.bases, translation.jumps
        self.formulas: dict[Node, Node] = {}
        self.bounds: list[Row] = []
        self.blocks: Counter[Queue] = Counter(set(self.home.values()))
        """How many queues of tied blocks each queue stands for."""
        self._flat: dict[Node, Combination] = {}
        self._depth: dict[Node, int] = {}
        equations = [row for row in translation.rows if row.limits[0] == row.limits[1]]
        self._join_tied_queues(equations)
        bodies = [row.body for row in (translation.objective, *translation.rows)]
        self.home |= user_homes(bodies, self.home)
        self._in_formulas = set(below([node for body in bodies for node in body.parts() if node and node.operands], {}))
        used = set(self._define_by(equations))
        self.rows = [row for row in translation.rows if row not in used]

    def define(self, variable: Node, formula: Node) -> bool:
        """Returns False if the formula reads the variable itself, or is nested too deeply."""
        read = list(below([formula], self.formulas))
        depth = formula.depth + 1 + max(self._depth.get(node, 0) for node in read)
        if variable in read or depth > DEEPEST:
            return False
        self.formulas[variable], self._depth[variable] = formula, depth
        self.bounds.append(Row(variable, variable.range, f"the bounds of {variable.name}"))
        self._flat.clear()
        return True

    def equations(self) -> Iterator[Row]:
        for variable, formula in self.formulas.items():
            yield Row(self.graph.combine((variable, 1.0), (formula, -1.0)), (0.0, 0.0), variable.name)

    def flat(self, node: Node) -> Combination:
        """The node as a combination of nonlinear nodes, and of variables that nothing defines."""
        if node in self.formulas:
            return self.flat(self.formulas[node])
        if node.operation != LINEAR:
            return {node: 1.0}
        if node not in self._flat:
            total: Combination = {}
            for part, weight in node.parts().items():
                add(total, {None: 1.0} if part is None else self.flat(part), weight)
            self._flat[node] = total
        return self._flat[node]

    def is_affine(self, node: Node) -> bool:
        return all(part is None or part.operation == VARIABLE for part in self.flat(node))

    def is_whole(self, node: Node) -> bool:
        return is_whole(node.parts()) or is_whole(self.flat(node))

    def variables_in(self, node: Node) -> list[Node]:
        """Those that nothing defines."""
        return [each for each in below([node], self.formulas) if self._is_free(each)]

    def homes_of(self, node: Node) -> set[Queue | None]:
        """None stands for the variables that belong to no queue."""
        return {self.home.get(variable) for variable in self.variables_in(node)}

    def _is_free(self, node: Node) -> bool:
        return node.operation == VARIABLE and node not in self.formulas

    def _join_tied_queues(self, equations: list[Row]) -> None:
        """Two queues become one if each share of one equals a share of the other."""
        shares = Counter(queue for node, queue in self.home.items() if self.role[node] == "routing")
        tied: dict[tuple[Queue, Queue], dict[Node, Node]] = {}
        for row in filter(self._ties_two_shares, equations):
            first, second = row.body.operands
            tied.setdefault((self.home[first], self.home[second]), {})[second] = first
        joined: dict[Queue, Queue] = {}
        for (kept, other), equals in tied.items():
            if kept is not other and len(equals) == shares[other] and other not in joined:
                joined[other] = kept
                for share, equal in equals.items():
                    if equal.integer or not share.integer:
                        self.define(share, equal)
        for node in self.home:
            while self.home[node] in joined:
                self.home[node] = joined[self.home[node]]
        for other, kept in joined.items():
            while kept in joined:
                kept = joined[kept]
            self.blocks[kept] += self.blocks.pop(other)

    def _ties_two_shares(self, row: Row) -> bool:
        weights, shares = row.body.weights, all(self.role.get(node) == "routing" for node in row.body.operands)
        return shares and len(weights) == 2 and weights[0] == -weights[1] and row.body.number == row.limits[0]

    def _define_by(self, equations: Sequence[Row]) -> Iterator[Row]:
        """The equations that define a variable. As in substitution by hand, those with one unknown go first."""
        while equations:
            waiting = []
            for row in equations:
                if len(self._unknowns(row)) > 1:
                    waiting.append(row)
                elif self._solve(row):
                    yield row
            if len(waiting) == len(equations) and self._solve(row := waiting.pop(0)):
                yield row
            equations = waiting

    def _unknowns(self, row: Row) -> list[Node]:
        """The sums and the user's variables that the equation may still define."""
        free = (node for node in row.body.parts() if node and self._is_free(node) and node not in self._jumps)
        return [node for node in free if self.role.get(node) in (*DERIVED, None)]

    def _solve(self, row: Row) -> bool:
        parts = dict(row.body.parts())
        add(parts, {None: -row.limits[0]})
        for variable in self._candidates(row):
            formula: Combination = {}
            add(formula, {node: -weight / parts[variable] for node, weight in parts.items() if node is not variable})
            if (is_whole(formula) or not variable.integer) and self.define(variable, self.graph.linear(formula)):
                return True
        return False

    def _candidates(self, row: Row) -> Iterator[Node]:
        """The variables that the equation may define, the best first. No queue comes to read another's variables."""
        nodes, unknowns = [node for node in row.body.parts() if node is not None], self._unknowns(row)
        yield from (node for node in unknowns if node in self.role)
        queues = {self.home[node] for node in below(nodes, self.formulas) if node in self.home}
        nonlinear = any(node.operation != VARIABLE for node in nodes)
        for node in sorted(unknowns, key=lambda node: (math.isfinite(intervals.size(node.range)), -node.position)):
            if node in self.home:
                suits = len(queues) == 1
            else:
                suits = not queues or (len(queues) > 1 and (nonlinear or node in self._in_formulas))
            if suits and node not in self.role:
                yield node
        roles = ("capacity", "servers", "routing") if self._ties_two_shares(row) else ("capacity", "servers")
        for role in roles if len(queues) == 1 else ():
            yield from (node for node in nodes[::-1] if self.role.get(node) == role and self._is_free(node))
