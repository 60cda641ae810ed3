"""The tree of a decomposed model as a certificate. docs/background/proofs.md has the format."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from queuesplit.models.decomposition.form import Decomposition, Values
from queuesplit.models.decomposition.reading import Reading
from queuesplit.models.proofs.model_certificate import BoxTrees, ModelCertificate
from queuesplit.solvers.branch_and_price.master.generation import Bound
from queuesplit.solvers.branch_and_price.master.region import SHARED, Branch


def model_certificate(
    reading: Reading, nodes: Sequence[Branch | Bound | None], bound: float, value: float, cutoff: float
) -> ModelCertificate:
    """The bound, the value and the reading's cutoff are for minimising. The model holds the plan, if there is one."""
    form, plan = reading.decomposition, reading.values() if value < math.inf else None
    sign = math.copysign(1, form.scale)
    value = _stored_value(form, plan, sign * value) if plan else math.inf
    leaves = [node for node in nodes if isinstance(node, Bound)]
    return ModelCertificate(
        form,
        plan,
        value,
        sign * (min(bound, sign * value) if plan else bound),
        tuple(_node(node, len(form.kinds)) for node in nodes),
        np.array([leaf.multipliers for leaf in leaves]).reshape(-1, len(form.row_names)),
        tuple(_boxes(leaves, kind) for kind in range(len(form.kinds))),
        reading.outside,
        sign * cutoff if cutoff < math.inf else None,
    )


def _stored_value(form: Decomposition, plan: Values, value: float) -> float:
    """The model's sums meet their equations only within a tolerance, and the certificate's exactly."""
    exact = form.objective(plan)
    return value if math.isclose(value, exact, rel_tol=1e-10) else exact


def _node(node: Branch | Bound | None, kinds: int) -> dict[str, Any]:
    if node is None:
        return {}
    if isinstance(node, Bound):
        return {"groups": [[list(group.queues) for group in node.groups if group.kind == k] for k in range(kinds)]}
    shared = node.kind == SHARED
    return {
        "kind": None if shared else int(node.kind),
        "queues": [0] if shared else list(map(int, node.queues)),
        "first": 1 if shared else int(node.below),
        "coordinate": int(node.coordinate),
        "at": float(node.at),
        "integer": bool(node.integer),
    }


def _boxes(leaves: Sequence[Bound], kind: int) -> BoxTrees:
    trees = [
        boxes for leaf in leaves for group, boxes in zip(leaf.groups, leaf.evidence, strict=True) if group.kind == kind
    ]
    if not trees:
        return BoxTrees(*np.zeros((5, 0), dtype=np.int64))
    return BoxTrees(*map(np.concatenate, zip(*trees, strict=True)))
