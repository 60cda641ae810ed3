"""The certificate of an edited model, an extension or whole servers. docs/background/proofs.md has its format."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

from queuesplit.models import checks
from queuesplit.models.arrays import Floats, Integers
from queuesplit.models.decomposition.form import Decomposition, Values
from queuesplit.models.limits import FORMAT, MAX_PROOF_NUMBERS
from queuesplit.models.proofs.stored_arrays import damaged, numbers, packed, packed_shape, unpacked
from queuesplit.models.proofs.stored_form import fields, form_to_dict, listed, names, read_form
from queuesplit.models.reporting.text import counted

METHOD = "decomposition"
EMPTY, BOUNDED = -1, -2
TINY_SUM, NARROWINGS = 1e-5, 3
"""In a box with a sum below this, the sums narrow the variables so many times. Else rounding would drown the bound."""
_KEYS = ("method", "value", "plan", "model", "left_out", "known_value", "tree", "multipliers", "boxes")
_BOX_TYPES = {"ends": "<i1", "at": "<f8", "omega": "<f4", "multipliers": "<f8", "cornered": "<i4"}


class BoxTrees(NamedTuple):
    """Trees of boxes of a queue's sums, one after another. Each is in preorder, the lower side first."""

    ends: Integers
    """Per box: the sum that splits it, EMPTY if no point of it is within all ranges, or BOUNDED."""
    at: Floats
    """Per split. A whole sum is at most this, or at least one more."""
    omega: Floats
    """Bounded boxes × terms."""
    multipliers: Floats
    """Bounded boxes × corners × (sums + terms)."""
    cornered: Integers
    """Trees × bits. Bit b of a corner's number puts the b-th of these terms at the top of its interval."""


@dataclass(frozen=True, eq=False, repr=False)
class ModelCertificate:
    """Claims, not facts: `verify` says whether they hold. The numbers are in the model's units and sense."""

    model: Decomposition
    plan: Values | None
    value: float
    """It is inf if there is no plan."""
    bound: float
    """No plan is better. It is infinite if the claim is that no plan exists."""
    tree: tuple[Any, ...]
    multipliers: Floats
    """Leaves that have groups × rows."""
    boxes: tuple[BoxTrees, ...]
    """Per kind, with one tree for each of its groups at each leaf."""
    left_out: tuple[str, ...] = ()
    """The parts of the user's model that `model` relaxes."""
    known_value: float | None = None
    """The objective that gave `model` its cutoff."""

    method = METHOD

    @property
    def maximises(self) -> bool:
        return self.model.scale < 0

    @property
    def lower_bound(self) -> float:
        return -math.inf if self.maximises else self.bound

    @property
    def upper_bound(self) -> float:
        return self.bound if self.maximises else math.inf

    def to_dict(self) -> dict[str, Any]:
        plan = self.plan and {"queues": [y.tolist() for y in self.plan.queues], "shared": self.plan.shared.tolist()}
        return {
            "format": FORMAT,
            "method": METHOD,
            "value": self.value if plan else None,
            _bound_key(self.model): self.bound if math.isfinite(self.bound) else None,
            "plan": plan,
            "model": form_to_dict(self.model),
            "left_out": list(self.left_out),
            "known_value": self.known_value,
            "tree": list(self.tree),
            "multipliers": packed(self.multipliers, "<f8"),
            "boxes": [{key: packed(getattr(each, key), _BOX_TYPES[key]) for key in _BOX_TYPES} for each in self.boxes],
        }

    @classmethod
    def from_dict(cls, data: Mapping[str, Any]) -> Self:
        checks.readable_format("the certificate", data)
        checks.known_keys("The certificate", data, (*_KEYS, "format", "lower_bound", "upper_bound"), required=_KEYS)
        model = read_form(data["model"])
        bound_key = _bound_key(model)
        checks.known_keys("The certificate", data, (*_KEYS, "format", bound_key), required=[bound_key])

        def number(key: str, if_null: Any) -> Any:
            return if_null if data[key] is None else float(numbers(key, data[key], ()))

        multipliers, boxes = _unpacked(data, len(model.kinds))
        return cls(
            model,
            None if data["plan"] is None else _read_plan(data["plan"], model),
            number("value", math.inf),
            number(bound_key, math.copysign(math.inf, model.scale)),
            tuple(listed("tree", data["tree"])),
            multipliers,
            boxes,
            names("left_out", data["left_out"]),
            number("known_value", None),
        )

    def __repr__(self) -> str:
        bound = f"{'upper' if self.maximises else 'lower'} bound {self.bound:.10g}"
        return f"<ModelCertificate: {bound}, {counted(len(self.tree), 'node')}>"


def _bound_key(model: Decomposition) -> str:
    return "upper_bound" if model.scale < 0 else "lower_bound"


def _read_plan(given: object, model: Decomposition) -> Values:
    data = fields("plan", given, ("queues", "shared"))
    pairs = zip(listed("plan.queues", data["queues"], len(model.kinds)), model.kinds, strict=True)
    queues = tuple(numbers("plan.queues", y, (kind.count, len(kind.variables.names))) for y, kind in pairs)
    return Values(queues, numbers("plan.shared", data["shared"], (len(model.shared.names),)))


def _unpacked(data: Mapping[str, Any], kinds: int) -> tuple[Floats, tuple[BoxTrees, ...]]:
    """The stated sizes are held to the limit before anything is unpacked."""
    boxes = [fields("boxes", each, tuple(_BOX_TYPES)) for each in listed("boxes", data["boxes"], kinds)]
    arrays = [("multipliers", data["multipliers"]), *((f"boxes.{key}", each[key]) for each in boxes for key in each)]
    if sum(math.prod(max(length, 1) for length in packed_shape(*array)) for array in arrays) > MAX_PROOF_NUMBERS:
        raise damaged("arrays", f"pass the limit of {MAX_PROOF_NUMBERS:,} numbers")
    trees = (BoxTrees(*(unpacked(f"boxes.{key}", each[key], _BOX_TYPES[key]) for key in _BOX_TYPES)) for each in boxes)
    return unpacked("multipliers", data["multipliers"], "<f8"), tuple(trees)
