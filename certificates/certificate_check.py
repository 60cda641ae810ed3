"""The proof checker. It runs no solver, and repeats the formulas on purpose, so that it shares no fault with one.

docs/background/proofs.md and branch-and-price.md derive each step.
"""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from queuesplit.certificates.column_check import ColumnChecker
from queuesplit.certificates.intervals import Intervals
from queuesplit.certificates.model_check import ModelChecker
from queuesplit.certificates.plan_check import model_value, plan_value
from queuesplit.certificates.search_check import SearchChecker
from queuesplit.certificates.subject import about_model, check_subject, require_problem
from queuesplit.certificates.tree_check import ProblemChecker
from queuesplit.certificates.tree_walk import Flaw
from queuesplit.certificates.verification import Verification
from queuesplit.models.certificate import Certificate
from queuesplit.models.decomposition.description import describe
from queuesplit.models.errors import InputError
from queuesplit.models.limits import MAX_PROOF_NODES
from queuesplit.models.proofs.model_certificate import METHOD, ModelCertificate
from queuesplit.models.reporting.text import listing

_AGREE = 1e-9  # how closely two computations of one number must agree
_SHORTFALL = 1e-11  # how far a valid proof may fall short of its claim, which is then lowered
_CHECKERS: dict[str, type[ProblemChecker]] = {"search": SearchChecker, "branch_and_price": ColumnChecker}


def verify(certificate: Certificate | ModelCertificate | Mapping[str, Any], model: Any = None) -> Verification:
    """Check a certificate: the plan, each leaf's bound, and that the leaves cover every plan.

    Args:
        certificate: `solution.certificate`, or its JSON form.
        model: A `Problem` or a Pyomo model. If it is given, the proof must be of this one.
    """
    if isinstance(certificate, Mapping) and certificate.get("method") == METHOD:
        certificate = ModelCertificate.from_dict(certificate)
    elif not isinstance(certificate, Certificate | ModelCertificate):
        certificate = Certificate.from_dict(certificate)
    if model is not None:
        check_subject(model)
    try:
        if len(certificate.tree) > MAX_PROOF_NODES:
            raise Flaw(f"the tree has over {MAX_PROOF_NODES:,} nodes, which is the limit.")
        with np.errstate(all="ignore"):
            if isinstance(certificate, ModelCertificate):
                return _of_model(certificate if model is None else about_model(certificate, model))
            if model is not None:
                require_problem(certificate, model)
            return _of_problem(certificate)
    except (Flaw, InputError) as flaw:
        reason = str(flaw)
    except (ArithmeticError, AttributeError, LookupError, TypeError, ValueError):
        reason = "a node of the tree is malformed."
    return Verification(False, certificate.value, certificate.lower_bound, reason=reason)


def _of_problem(certificate: Certificate) -> Verification:
    problem, value, claim = certificate.problem, certificate.value, certificate.lower_bound
    # Near full load, rounding in the work is large beside the slack.
    rounding = 1e-14 / problem.loads.spare
    exact = None if certificate.routing is None else plan_value(problem, certificate.routing, certificate.capacities)
    enclosure = _agreed(value, exact, _AGREE + rounding)
    if claim > value:
        raise Flaw("the lower bound is above the plan's value.")
    checker = _CHECKERS[certificate.method](problem, certificate.tree)
    proved = min(claim, checker.check(claim * (1 - _SHORTFALL - rounding)))
    rules = f"\nConstraints: {listing(problem.constraints)}." if problem.constraints else ""
    text = f"{repr(problem)[1:-1]}.{rules}"
    return Verification(True, value, proved, int((~checker.is_branch).sum()), enclosure=enclosure, model=text)


def _of_model(certificate: ModelCertificate) -> Verification:
    checker, value, sign = ModelChecker(certificate), certificate.value, -1 if certificate.maximises else 1
    enclosure = _agreed(value, certificate.plan and model_value(certificate.model, certificate.plan), _AGREE)
    claim = sign * certificate.bound
    if certificate.plan and claim > sign * value:
        raise Flaw("the plan's value is better than the bound.")
    proved = sign * min(claim, checker.check(claim * (1 - math.copysign(_AGREE, claim))))
    lower, upper = (proved, math.inf) if sign > 0 else (-math.inf, proved)
    text = describe(certificate.model)
    if certificate.left_out:
        text += f"\nThis is a relaxation, which leaves out {listing(certificate.left_out)}."
    return Verification(True, value, lower, int((~checker.is_branch).sum()), "", upper, enclosure, text)


def _agreed(value: float, exact: Intervals | None, tolerance: float) -> tuple[float, float]:
    """The enclosure of the plan's value, which is inf if there is no plan."""
    low, high = (math.inf, math.inf) if exact is None else (float(exact.low), float(exact.high))
    room = 0.0 if exact is None else tolerance * abs(value)
    if not (low - room <= value <= high + room and (exact is None or math.isfinite(high - low + value))):
        raise Flaw(f"the plan's value is {high:.12g}, not {value:.12g}.")
    return low, high
