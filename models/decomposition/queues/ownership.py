"""The variables that each queue's columns hold. All others are shared."""

from collections.abc import Callable, Sequence

from queuesplit.models.decomposition.algebra.graph import VARIABLE, Node, Row, below
from queuesplit.models.decomposition.rows.definitions import Definitions
from queuesplit.models.decomposition.rows.simplification import aggregated
from queuesplit.models.decomposition.rows.translation import Queue

_MOST_ROWS = 6


def assign_variables(
    definitions: Definitions, rows: Sequence[Row], is_bounded: Callable[[Node], bool]
) -> tuple[dict[Node, Queue], list[Row]]:
    """Each variable's queue, and the rows. The objective comes first.

    A queue takes the user's variables that its formulas read. If they have few rows it takes all that belong to it,
    so that those rows are its own limits, and alike queues stay alike.
    """
    home, role = definitions.home, definitions.role
    free = sorted((node for node in home if node not in definitions.formulas), key=lambda node: node.position)
    taken = {node for node in free if node in role}
    if len(taken) < len(free):
        own: dict[Queue | None, list[Row]] = {}
        for row in rows[1:]:
            variables = definitions.variables_in(row.body)
            if len(homes := {home.get(node) for node in variables}) == 1 and not taken.issuperset(variables):
                own.setdefault(homes.pop(), []).append(row)
        parts = dict.fromkeys(part for row in rows for part in definitions.flat(row.body) if part and part.operands)
        read = below((part for part in parts if any(node in role for node in below([part], {}))), definitions.formulas)
        taken |= {node for node in read if node.operation == VARIABLE}
        for queue in definitions.blocks:
            old, variables = own.get(queue, []), [node for node in free if home[node] is queue and node not in role]
            new = aggregated(definitions, old)
            if len(new) <= _MOST_ROWS and len(variables) <= _MOST_ROWS and all(map(is_bounded, variables)):
                taken.update(variables)
                rows = [*(row for row in rows if row not in old), *new]
    return {node: home[node] for node in free if node in taken and is_bounded(node)}, list(rows)
