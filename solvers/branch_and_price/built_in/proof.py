"""The tree as a certificate's nodes. docs/background/proofs.md has the format."""

import math
from typing import Any

from queuesplit.models.arrays import Floats
from queuesplit.solvers.branch_and_price.built_in.form import BuiltInForm
from queuesplit.solvers.branch_and_price.master.generation import Bound
from queuesplit.solvers.branch_and_price.master.region import Branch
from queuesplit.solvers.branch_and_price.pricing.knapsack.box_search import LEAF, SPLIT_WAIT
from queuesplit.solvers.branch_and_price.pricing.knapsack.pricer import SERVED


def certificate_tree(form: BuiltInForm, nodes: list[Branch | Bound | None]) -> tuple[dict[str, Any], ...]:
    return tuple(
        {} if node is None else _branch(form, node) if isinstance(node, Branch) else _leaf(form, node) for node in nodes
    )


def _branch(form: BuiltInForm, branch: Branch) -> dict[str, Any]:
    queues = {"queues": [form.instance.kinds[branch.kind][j] for j in branch.queues], "first": branch.below}
    if branch.coordinate >= form.capacity:
        kind = "wait" if branch.coordinate == form.wait else "steps" if branch.integer else "capacity"
        return {"branch": kind, **queues, "at": branch.at}
    place = {**queues, "type": int(form.instance.first[branch.coordinate])}
    if branch.integer or branch.at == SERVED:
        return {"branch": "route", **place}
    return {"branch": "share", **place, "at": branch.at}


def _leaf(form: BuiltInForm, bound: Bound) -> dict[str, Any]:
    instance, given = form.instance, bound.multipliers
    group_of = {instance.kinds[kind][j]: g for g, (kind, queues, _) in enumerate(bound.groups) for j in queues}
    multipliers = {
        "types": (-given[form.types]).tolist(),
        "objective": float(given[0] / form.typical),
        "capacity": float(given[form.types.stop]) if instance.problem.free else 0.0,
        "waits": given[form.limits].tolist(),
    }
    return {
        "multipliers": multipliers,
        "queues": [group_of[j] for j in sorted(group_of)],
        "ranges": [[end if end < math.inf else None for end in boxes.ranges] for boxes in bound.evidence],
        "boxes": [_boxes(boxes.record) for boxes in bound.evidence],
    }


def _boxes(record: Floats) -> list[list[Any]]:
    return [
        values if kind == LEAF else ["wait" if kind == SPLIT_WAIT else "capacity", values[0]]
        for kind, *values in record.tolist()
    ]
