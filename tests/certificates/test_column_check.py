"""A certificate of branch and price is rejected once anything that it rests on is changed."""

import copy
import json
import math

import pytest
from support import hard_case

import queuesplit as qs


@pytest.fixture(scope="module")
def proved():
    found = qs.solve(hard_case("wait_limits_2")[1], "branch_and_price", gap=1e-4, certificate=True)
    return json.loads(json.dumps(found.certificate.to_dict()))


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


def test_the_certificate_has_branches_and_verifies(proved):
    assert len(leaves(proved)) > 1 and qs.verify(proved)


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
