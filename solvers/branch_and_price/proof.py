"""The tree as a certificate's nodes. docs/background/branch-and-price.md has the format."""

from typing import Any

from queuesplit.models.arrays import Floats
from queuesplit.solvers.branch_and_price.generation import Bound
from queuesplit.solvers.branch_and_price.instance import MasterProblem
from queuesplit.solvers.branch_and_price.pricing.knapsack.workspace import LEAF, SPLIT_WAIT
from queuesplit.solvers.branch_and_price.tree import Node


def flattened(instance: MasterProblem, root: Node | None, claim: float) -> tuple[Any, ...]:
    """In preorder. A node whose own bound suffices is a leaf, and one that needs no multipliers has none."""
    nodes: list[dict[str, Any]] = []
    waiting = [root if claim > 0 else None]
    while waiting:
        node = waiting.pop()
        if node is None:
            nodes.append({})
        elif node.branch is not None and (node.bound is None or node.bound.value < claim):
            kind, queue, at, row = node.branch
            place = {"type": int(instance.first[row])} if kind in ("share", "route") else {}
            nodes.append({"branch": kind, "queue": queue, **place} | ({} if kind == "route" else {"at": float(at)}))
            waiting += reversed(node.sides)
        else:
            nodes.append({} if node.bound is None else _leaf(instance, node.bound))
    return tuple(nodes)


def _leaf(instance: MasterProblem, bound: Bound) -> dict[str, Any]:
    n, values = len(instance.count), bound.multipliers.tolist()
    capacity, *waits = values[n + 1 :] if instance.problem.free else [0.0, *values[n + 1 :]]
    return {
        "multipliers": {"types": values[:n], "objective": values[n], "capacity": capacity, "waits": waits},
        "queues": [] if bound.group_of is None else bound.group_of.tolist(),
        "boxes": [_boxes(record) for record in bound.boxes or ()],
    }


def _boxes(record: Floats) -> list[list[Any]]:
    return [
        values if kind == LEAF else ["wait" if kind == SPLIT_WAIT else "capacity", values[0]]
        for kind, *values in record.tolist()
    ]
