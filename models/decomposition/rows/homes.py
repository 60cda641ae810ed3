"""The queue that each of the user's variables belongs to, if any."""

from collections.abc import Mapping, Sequence
from functools import cache

from queuesplit.models.decomposition.algebra.graph import VARIABLE, Node
from queuesplit.models.decomposition.rows.translation import Queue


def user_homes(bodies: Sequence[Node], built: Mapping[Node, Queue]) -> dict[Node, Queue]:
    """A variable belongs to a queue if it shares a row or a term with that queue alone, and none with another alone."""

    @cache
    def reads(node: Node) -> frozenset[Node | Queue]:
        if node.operation == VARIABLE:
            return frozenset([built.get(node, node)])
        return frozenset().union(*map(reads, node.operands))

    groups = {reads(node) for body in bodies for node in (body, *body.parts()) if node is not None}
    homes: dict[Node, set[Queue]] = {}
    while True:
        found: dict[Node, set[Queue]] = {}
        for group in groups:
            variables = [each for each in group if isinstance(each, Node)]
            queues = {each for each in group if isinstance(each, Queue)}
            queues.update(*(homes[each] for each in variables if len(homes.get(each, ())) == 1))
            for variable in variables if len(queues) == 1 else ():
                if variable not in homes:
                    found.setdefault(variable, set()).update(queues)
        if not found:
            return {variable: queues.pop() for variable, queues in homes.items() if len(queues) == 1}
        homes |= found
