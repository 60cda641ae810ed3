import json

import pytest

import queuesplit as qs
from queuesplit.commands.flags.problem_file import ProblemFile
from queuesplit.commands.flags.problems import QueueFlags
from queuesplit.commands.flags.reading import ReadFlags

STORED = {"rate": [1, 2], "mean": [2, 3], "second_moment": [8, 18]}  # work 8
FIXED = {"queues": ["main", "express"], "capacities": [12, 4], "total_capacity": 16}


@pytest.fixture
def posed(tmp_path):
    def read(stored, **flags):
        (tmp_path / "problem.json").write_text(json.dumps(STORED | stored))
        return ProblemFile(file=tmp_path / "problem.json", shape=QueueFlags(**flags), reading=ReadFlags()).read()[0]

    return read


@pytest.mark.parametrize(
    ("stored", "flags", "expected"),
    [
        ({}, {"queues": 3, "load": 0.8}, {"queues": 3, "total_capacity": 10}),
        ({}, {"capacities": "12, 4"}, {"capacities": [12, 4]}),
        ({}, {"capacities": "main=12,express=4", "queues": 2}, FIXED),
        ({}, {"capacities": "75,25", "load": 0.5}, {"capacities": [12, 4]}),
        ({"queues": 2}, {"total_capacity": 9}, {"queues": 2, "total_capacity": 9}),
        (FIXED, {}, FIXED),
        (FIXED, {"queues": 3}, {"queues": 3, "total_capacity": 16}),
        (FIXED, {"queues": 2}, {"queues": ["main", "express"], "total_capacity": 16}),
        (FIXED, {"total_capacity": 32}, {"capacities": {"main": 24, "express": 8}}),
        (FIXED, {"capacities": "5,5"}, {"capacities": {"main": 5, "express": 5}}),
        (FIXED, {"capacities": "5,5,5"}, {"capacities": [5, 5, 5]}),
        ({"capacities": {"main": 12, "express": 4}}, {}, FIXED),
        (FIXED | {"objective": "sojourn", "split": False}, {}, FIXED | {"objective": "sojourn", "split": False}),
        (FIXED | {"objective": "sojourn"}, {"objective": "wait", "no_split": True}, FIXED | {"split": False}),
    ],
)
def test_flags_override_the_file(posed, stored, flags, expected):
    assert posed(stored, **flags) == qs.Problem.from_dict(STORED | expected)


def test_constraints_are_added_to_the_files_own(posed, tmp_path):
    (tmp_path / "rules.json").write_text('[{"kind": "forbid", "type": 1, "queue": "express"}]')
    problem = posed(FIXED | {"constraints": [{"kind": "max_types", "limit": 2}]}, constraints=tmp_path / "rules.json")
    assert problem.constraints == (qs.MaxTypes(2), qs.Forbid(1, "express"))


@pytest.mark.parametrize(
    ("stored", "flags", "message"),
    [
        ({}, {"load": 0.8}, "Add --queues 2"),
        ({}, {"queues": 2}, "--total-capacity above 8"),
        ({}, {"queues": 2, "total_capacity": 8}, "above 8 is needed"),
        ({}, {"queues": 2, "total_capacity": 0}, "--total-capacity is 0"),
        ({}, {"queues": 0, "load": 0.5}, "--queues is 0"),
        ({}, {"queues": 2, "load": 80}, "fraction such as 0.8"),
        ({}, {"queues": 2, "load": float("nan")}, "--load is nan"),
        ({}, {"queues": 2, "load": 0.5, "total_capacity": 20}, "Give one of them"),
        ({}, {"queues": 3, "capacities": "9,9"}, "lists 2"),
        ({}, {"capacities": "9,9", "total_capacity": 20}, "sum to 18"),
        ({}, {"capacities": "35,000,15,000"}, "thousands separators"),
        ({}, {"capacities": "9;9"}, "one number per queue"),
        ({}, {"capacities": "a=9,9"}, "one number per queue"),
        ({}, {"capacities": ""}, "one number per queue"),
        ({}, {"capacities": "9,inf"}, "is inf"),
        ({}, {"capacities": "0,0", "load": 0.5}, "overloaded"),
        ({"capacities": 9}, {"load": 0.5}, "one number per queue"),
        (FIXED | {"total_capacity": 20}, {}, "sum to 16"),
        ({"queus": 2}, {}, 'Did you mean "queues"'),
    ],
)
def test_flags_that_pose_no_problem_are_refused(posed, stored, flags, message):
    with pytest.raises(qs.InputError, match=message):
        posed(stored, **flags)
