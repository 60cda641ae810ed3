import copy
import json
from fractions import Fraction

import pytest
from commands import run
from support import problem_of, random_types

import queuesplit as qs
from queuesplit.models.certificate import Certificate
from queuesplit.models.limits import MAX_PROOF_DEPTH, MAX_PROOF_NODES

PROBLEMS = {
    "fixed": lambda: qs.Problem(random_types(6, 1), capacities=[0.6, 0.4]),
    "free sojourn": lambda: qs.Problem(qs.example("mooncake"), 2, total_capacity=50_000, objective="sojourn"),
    "whole": lambda: qs.Problem(random_types(6, 1), capacities=[0.6, 0.4], split=False),
    "steps": lambda: qs.Problem(qs.example("mooncake"), 2, total_capacity=50_000, constraints=[qs.CapacityStep(1000)]),
}


@pytest.fixture(scope="module", params=PROBLEMS)
def stored(request):
    return json.loads(json.dumps(qs.solve(PROBLEMS[request.param](), certificate=True).certificate.to_dict()))


@pytest.fixture
def proof(stored):
    return copy.deepcopy(stored)


def leaves(proof):
    return [position for position, node in enumerate(proof["tree"]) if "prices" in node]


def test_a_stored_certificate_verifies(proof):
    result = qs.verify(proof)
    assert result and result.gap <= 1e-6 and result.leaves == len(leaves(proof)) > 1


def test_the_enclosure_holds_the_exact_value_of_the_plan(stored):
    problem, exact = stored["problem"], 0
    rate, mean, moment = ([*map(Fraction, problem[key])] for key in ("rate", "mean", "second_moment"))
    for j, size in enumerate(map(Fraction, stored["capacities"])):
        if not size:
            continue
        flow = [r * Fraction(row[j]) / sum(map(Fraction, row)) for r, row in zip(rate, stored["routing"], strict=True)]
        work, moments = (sum(map(Fraction.__mul__, flow, values)) for values in (mean, moment))
        exact += sum(flow) * moments / (2 * size * (size - work)) + (problem["objective"] == "sojourn") * work / size
    low, high = qs.verify(stored).enclosure
    assert low <= exact / sum(rate) <= high < low * (1 + 1e-12)


def test_the_verdict_gives_no_more_than_was_proved():
    problem = qs.Problem(qs.Types.exponential([0.5], [1]), capacities=[1])  # its only plan waits exactly 1
    claimed = Certificate(problem, 1 + 5e-12, 1 + 5e-12, [[1]], [1], ({"prices": {"slack": [4]}},))
    result = qs.verify(claimed)
    assert result and 1 - 1e-13 < result.lower_bound <= 1


def test_a_tree_beyond_the_limits_is_refused():
    problem, branch, leaf = PROBLEMS["fixed"](), {"branch": "theta", "queue": 0, "at": 0.0}, {"prices": {}}
    deep = (branch, leaf) * (MAX_PROOF_DEPTH + 1) + (leaf,)
    for tree in deep, (leaf,) * (MAX_PROOF_NODES + 1):
        assert "limit" in qs.verify(Certificate.of(problem, None, 0.0, tree)).reason


def test_a_proof_for_a_divisible_server_is_none_for_whole_servers():
    proof = qs.solve(qs.Problem(random_types(3, 1), 2), "search", certificate=True).certificate.to_dict()
    proof |= {"problem": proof["problem"] | {"servers": 4}, "value": None, "routing": None}
    assert "whole servers" in qs.verify(proof).reason


def test_no_capacity_passes_for_a_multiple_of_a_far_larger_step():
    problem = qs.Problem(qs.Types.exponential([0.5], [1]), queues=2, constraints=[qs.CapacityStep(1e9)])
    assert (
        "breaks a constraint" in qs.verify(Certificate(problem, 1.0, 0.0, [[1, 0]], [1, 0], ({"prices": {}},))).reason
    )


def test_a_raised_bound_is_rejected(proof):
    proof["lower_bound"] = (proof["lower_bound"] + proof["value"]) / 2
    assert "proves only" in qs.verify(proof).reason


def test_a_worse_plan_cannot_be_passed_off_as_optimal(proof):
    problem = qs.Problem.from_dict(proof["problem"])
    rows = proof["routing"]
    moved = ([*rows[:i], rows[i][::-1], *rows[i + 1 :]] for i in range(len(rows)))
    plans = (qs.evaluate(problem, routing, proof["capacities"] if problem.constraints else None) for routing in moved)
    worse = next(plan for plan in plans if plan.feasible and plan.value > proof["value"] * 1.0001)
    proof |= {"routing": worse.routing.tolist(), "capacities": worse.capacities.tolist()}
    assert "proves only" in qs.verify(proof | {"value": worse.value, "lower_bound": worse.value}).reason


@pytest.mark.parametrize("factor", [1 - 1e-7, 1 + 1e-7])
def test_a_changed_value_is_rejected(proof, factor):
    proof["value"] *= factor
    assert "the plan's value is" in qs.verify(proof).reason


@pytest.mark.parametrize("which", [0, 3, -1])
def test_a_dropped_leaf_is_rejected(proof, which):
    del proof["tree"][leaves(proof)[which]]
    assert not qs.verify(proof)


def test_a_tree_that_leaves_a_side_out_is_rejected(proof):
    assert "do not cover" in qs.verify(proof | {"tree": proof["tree"][:-1]}).reason
    assert "do not cover" in qs.verify(proof | {"tree": []}).reason


@pytest.mark.parametrize("key", ["rate", "mean", "second_moment"])
def test_changed_data_is_rejected_even_with_the_value_made_to_fit(proof, key):
    proof["problem"][key][2] *= 0.99
    assert "the plan's value is" in qs.verify(proof).reason
    value = qs.evaluate(qs.Problem.from_dict(proof["problem"]), proof["routing"], proof["capacities"]).value
    assert "proves only" in qs.verify(proof | {"value": value, "lower_bound": value * (1 - 1e-9)}).reason


@pytest.mark.parametrize("price", [-1.0, float("nan"), float("inf"), "1", None, [1.0]])
def test_a_price_that_is_no_price_is_rejected(proof, price):
    node = next(node for node in proof["tree"] if node.get("prices"))
    node["prices"] = {"slack": [price, price]}
    assert not qs.verify(proof)


@pytest.mark.parametrize("change", [{"at": float("nan")}, {"queue": -1}, {"queue": 9}, {"branch": "capacity"}])
def test_a_malformed_branch_is_rejected(proof, change):
    next(node for node in proof["tree"] if node.get("branch") == "theta").update(change)
    assert not qs.verify(proof)


def test_a_proof_under_a_rule_is_no_proof_without_it():
    proof = qs.solve(PROBLEMS["whole"](), certificate=True).certificate.to_dict()
    proof["problem"]["split"] = True
    assert not qs.verify(proof)


def test_a_proof_that_no_plan_exists_fails_once_one_does():
    problem = qs.Problem(qs.Types.exponential([0.4, 0.4], [1, 1]), capacities=[0.7, 0.3], split=False)
    proof = qs.solve(problem, certificate=True).certificate.to_dict()
    assert "no stable plan" in str(qs.verify(proof))
    proof["problem"]["capacities"] = [0.55, 0.45]
    assert not qs.verify(proof)


def test_the_command_exits_0_for_a_proof_1_for_a_flaw_and_2_for_another_file(tmp_path):
    problem, path = tmp_path / "problem.json", tmp_path / "proof.json"
    problem.write_text(json.dumps(problem_of("three_way_split").to_dict()))
    solved = run("solve", problem, "--certificate", path, "--json")
    checked = run("verify", path, "--json")
    assert (checked.status, checked.json["valid"], checked.json["value"]) == (0, True, solved.json["value"])

    proof = json.loads(path.read_text())
    path.write_text(json.dumps(proof | {"tree": proof["tree"][:-1]}))
    assert (run("verify", path).status, run("verify", path).out[:8]) == (1, "Rejected")
    path.write_text(json.dumps(proof | {"format": 2}))
    assert run("verify", path).status == 2 and "Upgrade" in run("verify", path).err
    assert run("verify", problem).status == 2 and "no certificate" in run("verify", problem).err
