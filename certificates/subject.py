"""Whether a certificate is about a given problem or Pyomo model. Only this step trusts the reading of a model."""

import math
from dataclasses import replace
from typing import Any

from queuesplit.certificates.tree_walk import Flaw
from queuesplit.models.certificate import Certificate
from queuesplit.models.errors import InputError
from queuesplit.models.problem import Problem
from queuesplit.models.proofs.model_certificate import ModelCertificate
from queuesplit.models.proofs.stored_form import form_to_dict

_ROUNDING = 1e-10  # by which two readings of one model may differ, as on two machines
_NAMES = ("names", "name", "rows")


def check_subject(subject: Any) -> None:
    if isinstance(subject, Problem):
        return
    if not hasattr(subject, "block_data_objects"):
        raise InputError(f"verify got a {type(subject).__name__} as the model. Give a Problem, or a Pyomo model.")
    from queuesplit.models.formulation.refusals import check_model

    check_model(subject)


def require_problem(certificate: Certificate, subject: Any) -> None:
    if subject == certificate.problem:
        return
    if not isinstance(subject, Problem) or subject.extension or subject.servers or subject.restrictions.opaque:
        from queuesplit.models.formulation.edits import edits_of

        if edits := edits_of(_as_model(subject)):
            raise Flaw(f"the proof is of another model: in the one given, {edits.summary}.")
        subject = edits.problem
    stored, given = certificate.problem, subject
    same_rules = set(stored.constraints) == set(given.constraints)
    first, second = (problem.replace(constraints=()).to_dict() for problem in (stored, given))
    if place := _difference(first, second, 0.0) or ("" if same_rules else ".constraints"):
        raise Flaw(f"the proof is of another problem: the two differ in {place[1:]}.")


def about_model(certificate: ModelCertificate, subject: Any) -> ModelCertificate:
    """The certificate with the subject's own numbers, so that rounding in the stored ones proves nothing."""
    from queuesplit.models.decomposition.reading import decompose

    model = _as_model(subject)
    reading = decompose(model, certificate.known_value)
    if place := _difference(form_to_dict(certificate.model), form_to_dict(reading.decomposition), _ROUNDING):
        raise Flaw(f"the proof is of another model: the two differ in {place[1:]}.")
    if reading.outside and certificate.plan:
        _check_left_out(certificate, model.clone())
    return replace(certificate, model=reading.decomposition, left_out=reading.outside)


def _check_left_out(certificate: ModelCertificate, copy: Any) -> None:
    """What the decomposition relaxes, only the model itself can tell."""
    from queuesplit.models.decomposition.reading import decompose
    from queuesplit.models.formulation.check import admit
    from queuesplit.models.formulation.edits import edits_of

    decompose(copy, certificate.known_value).load(certificate.plan)  # type: ignore[arg-type]
    value = -certificate.value if certificate.maximises else certificate.value
    if not math.isclose(admit(copy, edits_of(copy)), value, rel_tol=1e-6, abs_tol=1e-9 * abs(certificate.model.scale)):
        raise Flaw("the proof is of another model: its plan is none of the one given, or has another value there.")


def _as_model(subject: Any) -> Any:
    from queuesplit.models.formulation.build import build_model

    return build_model(subject) if isinstance(subject, Problem) else subject


def _difference(first: Any, second: Any, tolerance: float) -> str | None:
    """The first place at which two JSON values differ, names apart, or None."""
    if isinstance(first, dict) and isinstance(second, dict):
        pairs = [(f".{key}", first.get(key), second.get(key)) for key in first | second if key not in _NAMES]
    elif isinstance(first, list) and isinstance(second, list) and len(first) == len(second):
        pairs = [(f"[{position}]", *pair) for position, pair in enumerate(zip(first, second, strict=True))]
    elif isinstance(first, float) and isinstance(second, float):
        return None if math.isclose(first, second, rel_tol=tolerance) else ""
    else:
        return None if first == second else ""
    return next((key + rest for key, a, b in pairs if (rest := _difference(a, b, tolerance)) is not None), None)
