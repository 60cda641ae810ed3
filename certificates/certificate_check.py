"""The proof checker. It runs no solver, and repeats the formulas on purpose, so that it shares no fault with one.

docs/background/proofs.md and branch-and-price.md derive each step.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from queuesplit.certificates.column_check import ColumnChecker
from queuesplit.certificates.search_check import SearchChecker
from queuesplit.certificates.tree_check import Flaw, TreeChecker
from queuesplit.models.certificate import Certificate
from queuesplit.models.errors import InputError
from queuesplit.models.plan import evaluate
from queuesplit.models.reporting.text import Report, counted
from queuesplit.models.solution import finite

_AGREE = 1e-9  # how closely two computations of one number must agree
_CHECKERS: dict[str, type[TreeChecker]] = {"search": SearchChecker, "branch_and_price": ColumnChecker}


@dataclass(frozen=True)
class Verification(Report):
    """Whether a certificate's claims hold. It is true if they do; otherwise `reason` names the first flaw."""

    valid: bool
    value: float
    lower_bound: float
    leaves: int = 0
    reason: str = ""

    def __bool__(self) -> bool:
        return self.valid

    @property
    def gap(self) -> float:
        return max(0.0, 1 - self.lower_bound / self.value) if 0 < self.value < math.inf else math.inf

    def to_dict(self) -> dict[str, Any]:
        figures = {key: finite(getattr(self, key)) for key in ("value", "lower_bound", "gap")}
        return {"valid": self.valid, **figures, "leaves": self.leaves, "reason": self.reason or None}

    def parts(self) -> Sequence[str]:
        if not self.valid:
            return [f"Rejected: {self.reason}"]
        checked = f"Checked: {counted(self.leaves, 'region')}, in which every plan lies."
        if self.lower_bound == math.inf:
            return [f"Verified: the problem has no stable plan. {checked}"]
        plan = "It holds no plan" if self.value == math.inf else f"The plan has value {self.value:.10g}"
        gap = "" if self.value == math.inf else f", a gap of {self.gap:.1e}"
        return [f"Verified. {plan}, and no plan is below {self.lower_bound:.10g}{gap}. {checked}"]


def verify(certificate: Certificate | Mapping[str, Any]) -> Verification:
    """Check a certificate, or its JSON form: the plan, each leaf's bound, and that the leaves cover every plan."""
    if not isinstance(certificate, Certificate):
        certificate = Certificate.from_dict(certificate)
    claims = certificate.value, certificate.lower_bound
    try:
        with np.errstate(all="ignore"):
            _check_plan(certificate)
            leaves = _CHECKERS[certificate.method](certificate.problem).check(certificate.tree, certificate.lower_bound)
    except (Flaw, InputError) as flaw:
        return Verification(False, *claims, reason=str(flaw))
    except (ArithmeticError, AttributeError, LookupError, TypeError, ValueError):
        return Verification(False, *claims, reason="a node of the tree is malformed.")
    return Verification(True, *claims, leaves)


def _check_plan(certificate: Certificate) -> None:
    problem, types, value = certificate.problem, certificate.problem.types, math.inf
    if certificate.routing is not None:
        plan = evaluate(problem, certificate.routing, certificate.capacities)
        moved = problem.capacities is not None and not np.array_equal(plan.capacities, problem.capacities)
        if moved or not plan.feasible or np.abs(plan.routing.sum(axis=1) - 1).max() > 1e-12:
            raise Flaw("the plan is unstable, or breaks a constraint of the problem.")
        flow, capacity = (types.rate[:, None] * plan.routing)[:, plan.used], plan.capacities[plan.used]
        wait = types.second_moment @ flow / (2 * capacity * (capacity - types.mean @ flow))
        time = wait + problem.sojourn * types.mean[:, None] / capacity
        value = float((types.cost[:, None] * flow * time).sum() / types.rate.sum())
    if not math.isclose(value, certificate.value, rel_tol=_AGREE + 1e-14 / problem.loads.spare):
        raise Flaw(f"the plan's value is {value:.12g}, not {certificate.value:.12g}.")
    if certificate.lower_bound > certificate.value:
        raise Flaw("the lower bound is above the plan's value.")
