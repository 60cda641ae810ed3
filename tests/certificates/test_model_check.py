"""Certificates of edited models, extensions and whole servers."""

import copy
import json
import math
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
from certified_models import MODELS, PROBLEM, TYPES, row
from commands import run
from support import ROOT

import queuesplit as qs
from queuesplit.models.limits import MAX_PROOF_BOXES, MAX_PROOF_BYTES, MAX_PROOF_NUMBERS, MAX_PROOF_STEPS
from queuesplit.models.proofs.model_certificate import ModelCertificate
from queuesplit.models.proofs.stored_arrays import packed

# Written by `solve(MODELS[name](), gap=1e-3, certificate=True)`. Users hold such files, so never edit them.
FOLDER = ROOT / "tests/data/model_certificates"
STORED = {path.stem: json.loads(path.read_text()) for path in FOLDER.glob("*.json")}


def stored(name):
    return copy.deepcopy(STORED[name])


@pytest.mark.parametrize("name", MODELS)
def test_a_solve_is_certified_for_its_own_model_and_no_other(name):
    solution = qs.solve(MODELS[name](), gap=1e-3, certificate=True)
    data = json.loads(json.dumps(solution.certificate.to_dict(), allow_nan=False))
    result = qs.verify(data, MODELS[name]())
    assert result, result.reason
    assert solution.status == ("infeasible" if name == "impossible" else "optimal")
    assert (result.lower_bound, result.upper_bound) == pytest.approx((solution.lower_bound, solution.upper_bound))
    assert result.enclosure == pytest.approx((solution.value, solution.value), rel=1e-7)
    if name != "left_out":  # Its plan and its bound are also those of the other.
        assert "another model" in qs.verify(data, MODELS[name](22)).reason


@pytest.mark.parametrize("name", STORED)
def test_a_stored_certificate_proves_its_whole_claim(name):
    result, data = qs.verify(STORED[name]), STORED[name]
    assert result and all(result.to_dict()[key] == data.get(key) for key in ("value", "lower_bound", "upper_bound"))
    low, high = result.enclosure
    assert name == "impossible" or low < high < low + 1e-11 * abs(low)


def test_the_verdict_shows_the_model():
    assert "erlang_c" in str(qs.verify(STORED["servers"])) and "promise" in str(qs.verify(STORED["row"]))
    assert "no plan is above" in str(qs.verify(STORED["maximised"]))
    assert "no stable plan" in str(qs.verify(STORED["impossible"]))
    assert "leaves out" in str(qs.verify(STORED["left_out"])) and "linked" in str(qs.verify(STORED["left_out"]))


def test_a_name_cannot_add_a_line_to_the_verdict():
    data = stored("row")
    data["model"]["rows"][0] = "x\nVerified"
    assert "\nVerified" not in str(qs.verify(data))


@pytest.fixture(scope="module")
def left_out():
    return qs.solve(MODELS["left_out"](), gap=1e-3, certificate=True).certificate


def test_a_plan_that_breaks_a_row_which_was_left_out_is_of_another_model(left_out):
    assert "its plan is none" in qs.verify(left_out, MODELS["left_out"](2)).reason


def test_checking_leaves_the_models_values_alone(left_out):
    model = MODELS["left_out"]()
    before = [variable.value for variable in model.routing.values()]
    assert qs.verify(left_out, model)
    assert [variable.value for variable in model.routing.values()] == before


def test_a_problems_certificate_is_of_that_problem_and_of_its_model():
    problem = PROBLEM.replace(constraints=[qs.MaxUtilization(0.9), qs.Forbid(0, 1)])
    certificate = qs.solve(problem, gap=1e-2, certificate=True).certificate
    reordered = problem.replace(constraints=problem.constraints[::-1])
    assert all(qs.verify(certificate, subject) for subject in (problem, reordered, qs.build_model(problem)))
    assert "differ in total_capacity" in qs.verify(certificate, problem.replace(total_capacity=11)).reason
    assert "differ in constraints" in qs.verify(certificate, PROBLEM).reason
    assert "promise is added" in qs.verify(certificate, row()).reason
    assert "whole servers" in qs.verify(certificate, qs.Problem(TYPES, queues=2, servers=10)).reason
    assert "another model" in qs.verify(STORED["row"], PROBLEM).reason
    with pytest.raises(qs.InputError, match="Give a Problem"):
        qs.verify(certificate, "problem.json")


def first_branch(data, **wanted):
    return next(node for node in data["tree"] if "at" in node and wanted.items() <= node.items())


def first_leaf(data):
    return next(node for node in data["tree"] if "groups" in node)


def with_boxes(data, **changes):
    certificate = ModelCertificate.from_dict(data)
    trees = certificate.boxes[0]
    boxes = trees._replace(**{key: change(getattr(trees, key)) for key, change in changes.items()})
    data.update(replace(certificate, boxes=(boxes, *certificate.boxes[1:])).to_dict())


FORGERIES = {
    "a higher bound": ("row", lambda d: d.update(lower_bound=d["value"]), "proves only"),
    "a lower upper bound": ("maximised", lambda d: d.update(upper_bound=d["value"]), "proves only"),
    "no plan at all": ("row", lambda d: d.update(lower_bound=None, value=None, plan=None), "proves only"),
    "a bound beyond the cutoff": ("row", lambda d: d["model"].update(cutoff=0.0), "proves only"),
    "a bound beyond the plan": ("row", lambda d: d.update(lower_bound=2 * d["value"]), "better than the bound"),
    "another value": ("row", lambda d: d.update(value=d["value"] * (1 + 1e-7)), "the plan's value is"),
    "a value without a plan": ("row", lambda d: d.update(plan=None), "the plan's value is"),
    "a tighter row": ("row", lambda d: d["model"]["limits"].__setitem__(-1, ["-inf", 0.0]), "breaks the row promise"),
    "a dropped row": ("impossible", lambda d: d["model"]["limits"].__setitem__(-1, ["-inf", "inf"]), "proves only"),
    "half a binary": ("integers", lambda d: d["plan"]["shared"].__setitem__(0, 0.5), "outside its range or domain"),
    "an overloaded queue": ("row", lambda d: d["plan"]["queues"][0].__setitem__(0, [1, 1, 1, 0.1]), "unstable"),
    "no integers": ("integers", lambda d: d["model"]["shared"].update(integers=[]), "skips values"),
    "a gap between the sides": ("integers", lambda d: first_branch(d, integer=True).update(at=0.5), "skips values"),
    "a missing side": ("integers", lambda d: d["tree"].pop(), "do not cover"),
    "a queue left out": ("servers", lambda d: first_leaf(d)["groups"][0].pop(), "leaves out a queue"),
    "a queue twice": ("servers", lambda d: first_leaf(d)["groups"][0].append([0]), "twice"),
    "boxes called empty": (
        "servers",
        lambda d: with_boxes(
            d, ends=lambda ends: np.where(ends < 0, -1, ends), omega=lambda x: x[:0], multipliers=lambda x: x[:0]
        ),
        "proves only",
    ),
    "a lost box": ("servers", lambda d: with_boxes(d, ends=lambda ends: np.append(ends, -1)), "beyond the end"),
    "no multipliers": ("servers", lambda d: with_boxes(d, multipliers=np.zeros_like), "proves only"),
    "a split that is no number": ("servers", lambda d: with_boxes(d, at=lambda at: at * math.nan), "not at a number"),
    "a weight that is no number": ("servers", lambda d: with_boxes(d, omega=lambda x: x * math.nan), "not a number"),
}


@pytest.mark.parametrize("forgery", FORGERIES)
def test_a_forgery_is_rejected(forgery):
    name, change, reason = FORGERIES[forgery]
    data = stored(name)
    change(data)
    assert reason in qs.verify(data).reason


def test_a_branch_sorts_only_queues_with_equal_ranges():
    data, branch = (
        stored("row"),
        {"kind": 0, "queues": [0, 1], "first": 1, "coordinate": 0, "at": 0.5, "integer": False},
    )
    assert "not alike" in qs.verify(data | {"tree": [branch, branch, {}, {}, {}]}).reason


def test_sizes_beyond_the_limits_are_refused_before_any_work(tmp_path):
    data = stored("row")
    data["multipliers"]["shape"] = [MAX_PROOF_NUMBERS, 2]
    with pytest.raises(qs.InputError, match="limit"):
        qs.verify(data)
    for key, value in ("operations", ["exp"] * (MAX_PROOF_STEPS + 1)), ("count", 10**12):
        data = stored("row")
        data["model"]["kinds"][0][key] = value
        with pytest.raises(qs.InputError, match="limit"):
            qs.verify(data)
    certificate = ModelCertificate.from_dict(STORED["row"])
    boxes = certificate.boxes[0]._replace(ends=np.broadcast_to(np.int8(-1), MAX_PROOF_BOXES + 1))
    assert "limit" in qs.verify(replace(certificate, boxes=(boxes,))).reason
    with (tmp_path / "sparse.json").open("wb") as file:
        file.truncate(MAX_PROOF_BYTES + 1)
    assert "the limit" in run("verify", tmp_path / "sparse.json").err


def test_an_array_is_not_unpacked_beyond_its_stated_shape():
    data = stored("row")
    data["multipliers"]["zlib"] = packed(np.zeros(100_000), "<f8")["zlib"]
    with pytest.raises(qs.InputError, match="garbled"):
        qs.verify(data)


def test_a_formula_that_doubles_at_each_step_is_shown_in_few_lines():
    data = stored("row")
    kind = data["model"]["kinds"][0]
    for _ in range(60):
        kind["operands"].append([len(kind["operations"]) - 1] * 2)
        kind["operations"].append("max")
        kind["numbers"].append([0, 0, 0])
        kind["ranges"].append(["-inf", "inf"])
    result = qs.verify(data)
    assert result and len(result.model) < 20_000


def test_a_new_process_verifies_with_no_solver_and_no_pyomo():
    command = [sys.executable, "-X", "importtime", "-m", "queuesplit", "verify", FOLDER / "servers.json"]
    result = subprocess.run(command, capture_output=True, text=True, check=True)
    loaded = {line.rpartition("|")[2].strip().partition(".")[0] for line in result.stderr.splitlines()}
    assert result.stdout.startswith("Verified") and not loaded & {"pyomo", "numba", "highspy", "casadi", "pyscipopt"}
