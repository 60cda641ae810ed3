"""Which queue each built variable belongs to, and which variables one equation defines."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field

from queuesplit.models.decomposition.graph import VARIABLE, Combination, Node, add, below
from queuesplit.models.decomposition.tape import LINEAR
from queuesplit.models.decomposition.translation import Row, Translation
from queuesplit.models.formulation.parts import built

DERIVED = ("work", "moment_share", "spare_share", "weight_share", "service_share")
ROLES = ("routing", "servers", "capacity", *DERIVED)


@dataclass(eq=False)
class Queue:
    name: str
    among: int = 1
    """How many queues share the jobs."""
    variables: list[Node] = field(default_factory=list)


class Definitions:
    """`rows` are the model's other rows, and the bounds of the defined variables."""

    def __init__(self, translation: Translation) -> None:
        self.graph = translation.graph
        self.formulas: dict[Node, Node] = {}
        self.role: dict[Node, str] = {}
        self.home: dict[Node, Queue] = {}
        self.twins: dict[tuple[Node, Node], Node] = {}
        self._flat: dict[Node, Combination] = {}
        self._find_queues(translation)
        equations = [row for row in translation.rows if row.limits[0] == row.limits[1]]
        self._join_tied_queues(equations)
        bodies = [row.body for row in (translation.objective, *translation.rows)]
        self._in_formulas = set(below([node for body in bodies for node in body.parts() if node and node.operands], {}))
        used = {row for row in equations if self._define(row)}
        self.rows = [row for row in translation.rows if row not in used]
        self.bounds = [Row(node, node.range, f"the bounds of {node.name}") for node in self.formulas]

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
        return node.integer or any(map(_is_whole, (node.parts(), self.flat(node))))

    def _find_queues(self, translation: Translation) -> None:
        for block in translation.model.block_data_objects(active=None):
            if "_built" not in vars(block):
                continue
            prefix = "" if block is translation.model else f" of {block.local_name}"
            queues = [Queue(f"queue {j}{prefix}", len(built(block, "queues"))) for j in built(block, "queues")]
            for role in ROLES:
                for index, variable in ({} if (part := built(block, role)) is None else part).items():
                    if node := translation.variables.get(id(variable)):
                        self.role[node], self.home[node] = role, queues[index[1] if role == "routing" else index]

    def _join_tied_queues(self, equations: list[Row]) -> None:
        """Two queues become one if each share of one equals a share of the other."""
        shares = Counter(queue for node, queue in self.home.items() if self.role[node] == "routing")
        tied: dict[tuple[Queue, Queue], dict[Node, Node]] = {}
        for row in equations:
            pair, weights = row.body.operands, row.body.weights
            is_tie = len(weights) == 2 and weights[0] == -weights[1] and row.body.number == row.limits[0]
            if is_tie and all(self.role.get(node) == "routing" for node in pair):
                tied.setdefault((self.home[pair[0]], self.home[pair[1]]), {})[pair[1]] = pair[0]
        joined: dict[Queue, Queue] = {}
        for (first, second), equals in tied.items():
            if first is not second and len(equals) == shares[second] and second not in joined:
                joined[second] = first
                self.formulas |= equals
        for node in self.home:
            while self.home[node] in joined:
                self.home[node] = joined[self.home[node]]

    def _define(self, row: Row) -> bool:
        parts = dict(row.body.parts())
        add(parts, {None: -row.limits[0]})
        for variable in self._candidates(row):
            formula: Combination = {}
            add(formula, {node: -weight / parts[variable] for node, weight in parts.items() if node is not variable})
            circular = variable in below(filter(None, formula), self.formulas)
            if not circular and (not variable.integer or _is_whole(formula)):
                self.formulas[variable] = self.graph.linear(formula)
                return True
        return False

    def _candidates(self, row: Row) -> Iterator[Node]:
        """The variables that the equation may define, the best first."""
        nodes = [node for node in row.body.parts() if node is not None]
        free = [node for node in nodes if node.operation == VARIABLE and node not in self.formulas]
        yield from (node for node in free if self.role.get(node) in DERIVED)
        queues = {self.home[node] for node in below(nodes, self.formulas) if node in self.home}
        nonlinear = any(node.operation != VARIABLE for node in nodes)
        for node in reversed(free):
            if node not in self.role and (len(queues) <= 1 or nonlinear or node in self._in_formulas):
                yield node
        if len(queues) == 1:
            yield from (node for role in ("capacity", "servers") for node in free[::-1] if self.role.get(node) == role)


def _is_whole(parts: Combination) -> bool:
    return all(weight % 1 == 0 and (node is None or node.integer) for node, weight in parts.items())
