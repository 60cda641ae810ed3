"""No change to a certificate proves a false claim, and no damage to one gives more than a clear error."""

import copy
import json
import math
from collections import Counter
from dataclasses import replace

import numpy as np
import pytest
from support import ROOT

import queuesplit as qs
from queuesplit.models.decomposition.tape import OPERATIONS
from queuesplit.models.proofs.model_certificate import ModelCertificate
from queuesplit.models.proofs.stored_form import read_form

FOLDERS = ("release_0_1/certificates", "certificates_ff82800", "model_certificates")
PATHS = [path for folder in FOLDERS for path in sorted((ROOT / "tests/data" / folder).glob("*.json"))]
STORED = [data for path in PATHS if path.stat().st_size < 120_000 and (data := json.loads(path.read_text()))["value"]]
JUNK = [None, True, -1, 0, 2, 10**30, 10**400, 0.5, 1e308, 5e-324, math.nan, math.inf, "", "inf", "exp", "\x1b[2J"]
JUNK += [[], {}, [[]], [0], [[0, 0]], [None], [1, [2]], {"shape": [3], "zlib": "AAAA"}, {"at": 1}]


def places(data):
    """Each container within, with each of its keys."""
    for key in data if isinstance(data, dict) else range(len(data)):
        yield data, key
        if isinstance(data[key], dict | list):
            yield from places(data[key])


def pick(rng, choices):
    return choices[rng.integers(len(choices))]


def factor(rng):
    return pick(
        rng, [0.0, -1.0, 1 + 1e-3 * rng.normal(), rng.uniform(0, 2), 5e-324, 1e308, 10 ** rng.uniform(-323, 308)]
    )


def scaled(rng, values):
    """One number, a tenth of them, or all."""
    values, chosen = np.array(values, dtype=float), rng.random(np.shape(values)) < pick(rng, [0, 0.1, 1, 1])
    chosen.flat[rng.integers(max(values.size, 1), size=min(values.size, 1))] = True
    return np.nan_to_num(np.where(chosen, values * factor(rng), values))


def scale_within(rng, data):
    found = [(holder, key) for holder, key in places(data) if isinstance(holder[key], float)]
    for (holder, key), value in zip(found, scaled(rng, [holder[key] for holder, key in found]).tolist(), strict=True):
        holder[key] = value


def tampered_problem(rng, original):
    """The certificate with the least claim that its old plan refutes, or None if that is no longer a plan."""
    data, what = copy.deepcopy(original), pick(rng, ["tree", "leaf", "multipliers", "boxes", "problem"])
    if what in ("tree", "leaf", "problem"):
        scale_within(rng, pick(rng, data["tree"]) if what == "leaf" else data[what])
    else:
        scale_within(rng, [node.get(what, node.get("prices", {})) for node in data["tree"]])
    try:
        plan = qs.evaluate(qs.Problem.from_dict(data["problem"]), data["routing"], data["capacities"])
    except qs.InputError:
        return what, None
    known = plan.feasible and plan.capacities.tolist() == (data["problem"].get("capacities") or data["capacities"])
    claim = {"lower_bound": plan.value * (1 + 1e-6), "value": None, "routing": None, "capacities": None}
    return what, data | claim if known else None


def tampered_model(rng, original):
    certificate = ModelCertificate.from_dict(original)
    what = pick(rng, ["multipliers", "every multiplier", "boxes", "branches", "rows", "formulas", "scale"])
    data, number = copy.deepcopy(original), rng.integers(len(certificate.boxes))
    kind, boxes = data["model"]["kinds"][number], list(certificate.boxes)
    if what == "multipliers":
        certificate = replace(certificate, multipliers=scaled(rng, certificate.multipliers))
    elif (
        what == "every multiplier"
    ):  # In exact arithmetic this leaves the proof as it is, unless it drops the objective.
        by = abs(factor(rng))
        boxes = [
            each._replace(omega=each.omega.astype(float) * by, multipliers=each.multipliers * by) for each in boxes
        ]
        prices = certificate.multipliers * by
        prices[:, 0] *= rng.integers(2)
        certificate = replace(certificate, multipliers=prices)
    elif what == "boxes":
        key = pick(rng, ["at", "omega", "multipliers"])
        boxes[number] = boxes[number]._replace(**{key: scaled(rng, getattr(boxes[number], key))})
    elif what == "branches":
        node = pick(rng, data["tree"])
        node |= (
            {"at": node["at"] * factor(rng), "integer": bool(rng.integers(2))} if "at" in node else {"groups": [[[0]]]}
        )
    elif what == "rows":
        scale_within(
            rng, pick(rng, [data["model"]["limits"], kind["entries"], [e for e in kind["entries"] if not e[0]]])
        )
    elif what == "scale":
        data["model"]["scale"] *= factor(rng)
    elif rng.integers(3):
        scale_within(rng, kind[pick(rng, ["numbers", "sums", "ranges"])])
    else:
        kind["operations"][rng.integers(len(kind["sums"]), len(kind["operations"]))] = pick(rng, OPERATIONS[1:-1])
    try:
        model, plan = read_form(data["model"]), certificate.plan
    except qs.InputError:
        return what, None
    value = model.objective(plan)
    if not (is_plan(model, plan) and 1e-300 < abs(value) < 1e300):
        return what, None
    claim = value + math.copysign(1e-6 * abs(value), model.scale)
    tree = tuple(data["tree"])
    return what, replace(
        certificate, model=model, plan=None, value=math.inf, bound=claim, tree=tree, boxes=tuple(boxes)
    )


def is_plan(model, plan):
    rows, (low, high) = model.rows(plan), model.limits
    room = 1e-9 * np.minimum(abs(rows), 1)
    for kind, y in zip(model.kinds, plan.queues, strict=True):
        # Without ranges, no step is moved onto one.
        free = replace(kind.tape, ranges=np.full_like(kind.tape.ranges, np.inf) * [[-1], [1]])
        if not kind.tape.allows(free.evaluate(y @ kind.sums.T)).all():
            return False
    return ((low - room <= rows) & (rows <= high + room)).all()


@pytest.mark.parametrize("count", [60, pytest.param(5000, marks=pytest.mark.sweep)])
def test_no_tampering_proves_a_claim_that_a_plan_refutes(count):
    rng, tried, reasons = np.random.default_rng(count), Counter(), Counter()
    while tried.total() < count:
        original = pick(rng, STORED)
        with np.errstate(all="ignore"):
            what, forged = (tampered_model if "model" in original else tampered_problem)(rng, original)
        if forged:
            result = qs.verify(forged)
            assert not result, (what, tried.total())
            tried[what] += 1
            reasons["proves only" in result.reason] += 1
    # Most must get as far as the bounds.
    assert len(tried) >= 8 and reasons[True] > count / 2


@pytest.mark.parametrize("count", [150, pytest.param(5000, marks=pytest.mark.sweep)])
def test_a_damaged_certificate_gives_a_verdict_or_a_clear_error(count):
    rng, outcomes = np.random.default_rng(count), Counter()
    for _ in range(count):
        data = holder = json.loads(json.dumps(pick(rng, STORED)))
        # A walk down from the top reaches the few keys as often as the many numbers.
        while isinstance(
            holder[key := pick(rng, [*holder] if isinstance(holder, dict) else range(len(holder)))], dict | list
        ):
            if not holder[key] or rng.random() < 0.2:
                break
            holder = holder[key]
        if rng.random() < 0.2:
            del holder[key]
        elif isinstance(holder[key], str | list) and rng.random() < 0.4:
            holder[key] = pick(rng, [holder[key][: len(holder[key]) // 2], holder[key] * 2, holder[key][::-1]])
        else:
            holder[key] = pick(rng, JUNK)
        try:
            result = qs.verify(data)
            text, outcome = str(result), result.valid
            json.dumps(result.to_dict(), allow_nan=False)
        except qs.InputError as error:
            text, outcome = str(error), "error"
        assert "\x1b" not in text and (outcome is True or (len(text) < 1000 and text.endswith((".", "?")))), text
        outcomes[outcome] += 1
    assert min(outcomes["error"], outcomes[False]) > count / 10
