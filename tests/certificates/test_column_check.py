"""A certificate of branch and price is rejected once anything that it rests on is changed."""

import copy
import json
import math

import pytest
from support import ROOT

import queuesplit as qs
from queuesplit.models.certificate import Certificate

# Written by `solve(problem, "branch_and_price", certificate=True)` of that release. Never edit them.
STORED = {path.stem: json.loads(path.read_text()) for path in (ROOT / "tests/data/certificates_ff82800").glob("*.json")}


@pytest.fixture
def proved():
    return STORED["capacities"]


def leaves(data):
    return [node for node in data["tree"] if "multipliers" in node]


def each_leaf(change):
    return lambda data: [change(leaf) for leaf in leaves(data)]


def multiply(name, factor):
    def change(leaf):
        given = leaf["multipliers"][name]
        leaf["multipliers"][name] = [x * factor for x in given] if isinstance(given, list) else given * factor

    return each_leaf(change)


def each_box(change):
    return each_leaf(lambda leaf: leaf.update(boxes=[[change(box) for box in tree] for tree in leaf["boxes"]]))


def is_split(box):
    return isinstance(box[0], str)


TAMPERINGS = {
    "a higher bound": lambda data: data.update(lower_bound=data["value"]),
    "a looser limit": lambda data: [rule.update(limit=rule["limit"] * 1.1) for rule in data["problem"]["constraints"]],
    "a dropped limit": lambda data: data["problem"]["constraints"].pop(),
    "another queue": lambda data: data["problem"].update(queues=3),
    "a missing side": lambda data: data["tree"].pop(),
    "a leaf without multipliers": lambda data: leaves(data)[0].clear(),
    "the other checker": lambda data: data.pop("method"),
    "higher multipliers of types": multiply("types", 1.01),
    "no multipliers of limits": multiply("waits", 0),
    "a negative multiplier": multiply("waits", -1),
    "a multiplier that is no number": multiply("capacity", math.nan),
    "no objective": multiply("objective", 0),
    "a moved split": each_box(lambda box: [box[0], box[1] + 0.5] if is_split(box) else box),
    "a split that is no number": each_box(lambda box: [box[0], math.nan] if is_split(box) else box),
    "other multipliers in the boxes": each_box(lambda box: box if is_split(box) else [2 * x for x in box]),
    "a negative multiplier in a box": each_box(lambda box: box if is_split(box) else [-1e-9, *box[1:]]),
    "no box for the longest waits": each_leaf(lambda leaf: leaf["boxes"][0].pop()),
    "no boxes": each_leaf(lambda leaf: leaf["boxes"][0].clear()),
    "a queue left out": each_leaf(lambda leaf: leaf["queues"].pop()),
    "steps where there are none": lambda data: data["tree"][0].update(branch="steps", at=1),
}


def test_released_certificates_of_every_kind_of_branch_prove_their_whole_claims():
    kinds = {node["branch"] for data in STORED.values() for node in data["tree"] if "branch" in node}
    assert kinds == {"wait", "capacity", "share", "route", "steps"}
    for data in STORED.values():
        result = qs.verify(data)
        assert result and result.lower_bound == (data["lower_bound"] or math.inf)


@pytest.mark.parametrize("name", TAMPERINGS)
def test_tampering_is_rejected(proved, name):
    data = copy.deepcopy(proved)
    TAMPERINGS[name](data)
    assert not qs.verify(data)


def test_a_proof_that_no_plan_exists_fails_for_a_limit_that_can_be_met():
    problem = qs.Problem(qs.Types.exponential([0.5], [1]), queues=2, constraints=[qs.MaxWait(0.9, type=0)])
    data = qs.solve(problem, certificate=True).certificate.to_dict()
    assert qs.verify(data).lower_bound == math.inf and qs.verify(data)
    data["problem"]["constraints"][0]["limit"] = 1.001
    assert not qs.verify(data)


@pytest.mark.parametrize("size", [5e-324, 1e-320, 2e-308, 1.0, 1e308])
def test_no_size_of_multiplier_proves_that_a_feasible_problem_has_no_plan(size):
    problem = qs.Problem(qs.Types.exponential([0.6, 0.1], [1, 1]), capacities=[0.5, 0.5])
    prices = {"types": [size, 0], "objective": 0, "capacity": 0, "waits": []}
    leaf = {"multipliers": prices, "queues": [0, 0], "boxes": [[[0, *[size] * 4]]]}
    for method, tree in (("branch_and_price", leaf), ("search", {"prices": {"slack": [size, size]}})):
        assert "proves only" in qs.verify(Certificate.of(problem, None, math.inf, (tree,), method)).reason


@pytest.mark.parametrize(
    ("queues", "first", "reason"),
    [([0, 1], 2, ""), ([2], 1, ""), ([0, 2], 1, "not alike"), ([0, 0], 1, "not alike"), ([0, 1], 3, "malformed")],
)
def test_a_branch_sorts_only_alike_queues(queues, first, reason):
    problem = qs.Problem(qs.Types.exponential([0.6, 0.1], [1, 1]), capacities=[0.5, 0.5, 0.6])
    tree = {"branch": "wait", "queues": queues, "first": first, "at": 1.0}, {}, {}
    result = qs.verify(Certificate.of(problem, None, 0.0, tree, "branch_and_price"))
    assert result.valid == (not reason) and reason in result.reason
