import json
import math
import pickle

import numpy as np
import pytest
from support import each_case, problem_of

import queuesplit as qs

TYPES = qs.Types([0.1, 0.2], [1, 2], [2, 8], names=["text", "video"])
STORED = {"rate": [0.1, 0.2], "mean": [1, 2], "second_moment": [2, 8], "queues": 2}


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({}, "no queues"),
        ({"queues": 0}, "at least 1"),
        ({"queues": 2.5}, "whole number"),
        ({"queues": True}, "whole number"),
        ({"queues": 65}, "limit of 64"),
        ({"queues": 10**12}, "limit of 64"),
        ({"queues": ["a", "a"]}, "distinct names"),
        ({"queues": 3, "capacities": [1, 1]}, "queues is 3, but capacities has 2"),
        ({"capacities": [1, -1]}, "capacity of queue 1 is -1"),
        ({"capacities": [1, math.nan]}, "capacity of queue 1 is nan"),
        ({"capacities": "1,1"}, "one number per queue"),
        ({"capacities": {1, 2}}, "one number per queue"),
        ({"capacities": np.array(1.0)}, "one number per queue"),
        ({"queues": ["a", "b"], "capacities": {"a": 1, "c": 2}}, "but capacities names"),
        ({"queues": 3, "capacities": {"a": 1, "c": 2}}, "queues is 3, but capacities has 2"),
        ({"capacities": []}, "at least 1"),
        ({"capacities": [1, 1], "total_capacity": 3}, "sum to 2, but total_capacity is 3"),
        ({"queues": 2, "total_capacity": math.inf}, "total_capacity is inf"),
        ({"queues": 2, "objective": "sojurn"}, 'Did you mean "sojourn"'),
        ({"queues": 2, "split": "no"}, "true or false"),
    ],
)
def test_bad_arguments_are_refused_with_their_cause(arguments, message):
    with pytest.raises(qs.InputError, match=message):
        qs.Problem(TYPES, **arguments)


@pytest.mark.parametrize(
    "arguments", [{"queues": 2, "total_capacity": 0.4}, {"queues": 1, "total_capacity": 0.5}, {"capacities": [0, 0]}]
)
def test_overload_names_the_capacity_needed(arguments):
    with pytest.raises(qs.InputError, match=r"capacity above 0\.5 is needed"):
        qs.Problem(TYPES, **arguments)


def test_a_table_in_place_of_types_is_sent_to_the_readers():
    with pytest.raises(qs.InputError, match="from_frame"):
        qs.Problem({"rate": [1]}, queues=2)


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (STORED | {"capacites": [1, 1]}, 'Did you mean "capacities"'),
        ({key: value for key, value in STORED.items() if key != "mean"}, 'lacks the key "mean"'),
        (STORED | {"format": 2, "new_key": 1}, "Upgrade queuesplit"),
        (STORED | {"format": "one"}, "whole number"),
        ([STORED], "Give an object"),
    ],
)
def test_bad_stored_problems_are_refused(data, message):
    with pytest.raises(qs.InputError, match=message):
        qs.Problem.from_dict(data)


@pytest.mark.parametrize("key", [*STORED, "cost", "names", "objective", "capacities", "total_capacity", "constraints"])
@pytest.mark.parametrize("junk", ["text", -1, {"a": None}, [[], [1]], [None, None]], ids=repr)
def test_junk_under_any_key_is_an_input_error(key, junk):
    if key == "names" and junk == [[], [1]]:
        junk = [[], []]  # anything distinct can be spelt as a name
    with pytest.raises(qs.InputError):
        qs.Problem.from_dict(STORED | {key: junk})


@each_case()
def test_a_problem_survives_json_and_pickle(case):
    problem = problem_of(case)
    assert qs.Problem.from_dict(json.loads(json.dumps(problem.to_dict(), allow_nan=False))) == problem
    assert pickle.loads(pickle.dumps(problem)) == problem


def test_a_problem_cannot_be_changed():
    problem = qs.Problem(TYPES, capacities=[0.7, 0.3])
    with pytest.raises(AttributeError):
        problem.queues = 3
    with pytest.raises(ValueError, match="read-only"):
        problem.capacities[0] = 1


def test_a_new_total_scales_fixed_capacities_and_keeps_their_names():
    problem = qs.Problem(TYPES, capacities={"main": 0.7, "express": 0.3}).replace(total_capacity=10)
    assert problem.capacities == pytest.approx([7, 3])
    assert problem.queue_names == ("main", "express")


def test_the_pooled_value_is_pollaczek_khinchine():
    wait = (0.1 * 2 + 0.2 * 8) / (2 * 2 * (2 - 0.5))
    assert qs.Problem(TYPES, 2, total_capacity=2).pooled_value == pytest.approx(wait)
    sojourn = qs.Problem(TYPES, 2, total_capacity=2, objective="sojourn")
    assert sojourn.pooled_value == pytest.approx(wait + 0.5 / 0.3 / 2)


@pytest.mark.parametrize(("queues", "order"), [(None, "ba"), (2, "ba"), (["a", "b"], "ab")])
def test_a_named_capacity_stays_with_its_name(queues, order):
    sizes = {"b": 2, "a": 1}
    problem = qs.Problem(TYPES, queues, sizes)
    assert problem.queue_names == tuple(order)
    assert problem.capacities.tolist() == [sizes[name] for name in order]


def test_none_is_no_constraints():
    assert qs.Problem(TYPES, 2, constraints=None) == qs.Problem(TYPES, 2)


def test_an_unpickled_problem_is_still_immutable():
    problem = pickle.loads(pickle.dumps(qs.Problem(TYPES, capacities=[1, 2])))
    for column in (problem.capacities, problem.types.rate):
        with pytest.raises(ValueError, match="read-only"):
            column[0] = 5


SIX = qs.Types.exponential(rate=[4, 1], mean=[1, 2])


@pytest.mark.parametrize(
    "given",
    [
        {"servers": [6, 2], "total_capacity": 80},
        {"servers": np.array([6.0, 2.0]), "capacities": [60, 20]},
        {"servers": 8, "capacities": [60, 20]},
        {"servers": {"queue 0": 6, "queue 1": 2}, "total_capacity": 80},
    ],
)
def test_fixed_counts_have_one_stored_form(given):
    problem = qs.Problem(SIX, **given)
    assert (problem.servers, problem.speed, problem.capacities.tolist()) == (8, 10, [60, 20])
    assert problem.to_dict()["servers"] == [6, 2] and qs.Problem.from_dict(problem.to_dict()) == problem


def test_new_servers_keep_their_speed_and_a_new_total_keeps_the_counts():
    free, fixed = qs.Problem(SIX, queues=2, servers=8), qs.Problem(SIX, servers=[6, 2], total_capacity=80)
    assert free.replace(servers=11).total_capacity == 11
    assert free.replace(servers=[3, 3, 1]).capacities.tolist() == [3, 3, 1]
    assert free.replace(total_capacity=16).speed == 2
    assert fixed.replace(total_capacity=16).capacities.tolist() == [12, 4]
    assert fixed.replace(servers=None) == qs.Problem(SIX, capacities=[60, 20])
    assert fixed.replace(capacities=None) == fixed.replace(servers=8) == free.replace(total_capacity=80)


@pytest.mark.parametrize(
    ("given", "words"),
    [
        ({"queues": 2, "servers": 6}, "At least 7 servers"),
        ({"queues": 2, "servers": 7.5}, "whole number"),
        ({"queues": 2, "servers": 10**7}, "limit"),
        ({"servers": [0, 0]}, "at least 1"),
        ({"servers": [9, -1]}, "queue 1"),
        ({"servers": [6, 2], "queues": 3}, "servers has 2 entries"),
        ({"servers": 8, "capacities": [5.5, 2.5]}, "not whole numbers"),
        ({"servers": [6, 2], "capacities": [4, 4]}, "proportions"),
        ({"queues": 2, "total_capacity": 9, "extension": "edits.py:run"}, "Give a function"),
    ],
)
def test_bad_servers_and_extensions_are_refused(given, words):
    with pytest.raises(qs.InputError, match=words):
        qs.Problem(SIX, **given)
