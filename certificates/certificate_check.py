"""The proof checker. It runs no solver, and repeats the formulas on purpose, so that it shares no fault with one.

docs/background/proofs.md and branch-and-price.md derive each step.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from queuesplit.certificates.column_check import ColumnChecker
from queuesplit.certificates.plan_check import plan_value
from queuesplit.certificates.search_check import SearchChecker
from queuesplit.certificates.tree_check import ProblemChecker
from queuesplit.certificates.tree_walk import Flaw
from queuesplit.models.certificate import Certificate
from queuesplit.models.errors import InputError
from queuesplit.models.limits import MAX_PROOF_NODES
from queuesplit.models.reporting.text import Report, counted
from queuesplit.models.solution import finite

_AGREE = 1e-9  # how closely two computations of one number must agree
_SHORTFALL = 1e-11  # how far a valid proof may fall short of its claim, which is then lowered
_CHECKERS: dict[str, type[ProblemChecker]] = {"search": SearchChecker, "branch_and_price": ColumnChecker}


@dataclass(frozen=True)
class Verification(Report):
    """Whether a certificate's claims hold. It is true if they do; otherwise `reason` names the first flaw."""

    valid: bool
    value: float
    lower_bound: float
    leaves: int = 0
    reason: str = ""
    enclosure: tuple[float, float] = (-math.inf, math.inf)
    """The plan's exact value lies between these."""

    def __bool__(self) -> bool:
        return self.valid

    @property
    def gap(self) -> float:
        return max(0.0, 1 - self.lower_bound / self.value) if 0 < self.value < math.inf else math.inf

    def to_dict(self) -> dict[str, Any]:
        figures = {key: finite(getattr(self, key)) for key in ("value", "lower_bound", "gap")}
        return {
            "valid": self.valid,
            **figures,
            "enclosure": [*map(finite, self.enclosure)],
            "leaves": self.leaves,
            "reason": self.reason or None,
        }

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
    try:
        with np.errstate(all="ignore"):
            return _verified(certificate)
    except (Flaw, InputError) as flaw:
        reason = str(flaw)
    except (ArithmeticError, AttributeError, LookupError, TypeError, ValueError):
        reason = "a node of the tree is malformed."
    return Verification(False, certificate.value, certificate.lower_bound, reason=reason)


def _verified(certificate: Certificate) -> Verification:
    problem, value, claim = certificate.problem, certificate.value, certificate.lower_bound
    if len(certificate.tree) > MAX_PROOF_NODES:
        raise Flaw(f"the tree has over {MAX_PROOF_NODES:,} nodes, which is the limit.")
    # Near full load, rounding in the work is large beside the slack.
    rounding, low, high = 1e-14 / problem.loads.spare, math.inf, math.inf
    if certificate.routing is not None:
        enclosure = plan_value(problem, certificate.routing, certificate.capacities)
        low, high = float(enclosure.low), float(enclosure.high)
    if not low * (1 - _AGREE - rounding) <= value <= high * (1 + _AGREE + rounding):
        raise Flaw(f"the plan's value is {high:.12g}, not {value:.12g}.")
    if claim > value:
        raise Flaw("the lower bound is above the plan's value.")
    checker = _CHECKERS[certificate.method](problem, certificate.tree)
    proved = checker.check(claim * (1 - _SHORTFALL - rounding))
    return Verification(True, value, min(claim, proved), int((~checker.is_branch).sum()), enclosure=(low, high))
