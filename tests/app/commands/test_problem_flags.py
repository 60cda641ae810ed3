import json

import pytest

import queuesplit as qs
from queuesplit.commands.flags.problem_file import ProblemFile
from queuesplit.commands.flags.problems import QueueFlags
from queuesplit.commands.flags.reading import ReadFlags

STORED = {"rate": [1, 2], "mean": [2, 3], "second_moment": [8, 18]}  # work 8
FIXED = {"queues": ["main", "express"], "capacities": [12, 4], "total_capacity": 16}
COUNTS = {"queues": ["main", "express"], "servers": [6, 2], "total_capacity": 16}


@pytest.fixture
def posed(tmp_path):
    def read(stored, servers=None, extension=None, **flags):
        (tmp_path / "problem.json").write_text(json.dumps(STORED | stored))
        model = {"servers": servers, "extension": extension, "shape": QueueFlags(**flags)}
        return ProblemFile(file=tmp_path / "problem.json", reading=ReadFlags(), **model).read()[0]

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
        ({}, {"queues": 2, "servers": "10"}, {"queues": 2, "servers": 10, "total_capacity": 10}),
        ({}, {"queues": 2, "servers": "6, 2", "load": 0.5}, {"servers": [6, 2], "total_capacity": 16}),
        ({}, {"servers": "main=6,express=2", "total_capacity": 16}, COUNTS),
        ({}, {"servers": "8", "capacities": "main=12,express=4"}, COUNTS),
        (FIXED, {"servers": "8"}, COUNTS),
        (FIXED, {"servers": "6,2"}, COUNTS),
        (COUNTS, {}, COUNTS),
        (COUNTS, {"load": 0.25}, COUNTS | {"total_capacity": 32}),
        (COUNTS, {"queues": 3}, {"queues": 3, "servers": 8, "total_capacity": 16}),
        (COUNTS, {"servers": "10"}, COUNTS | {"servers": 10, "total_capacity": 20}),
        (COUNTS, {"servers": "4,1,1"}, {"servers": [4, 1, 1], "total_capacity": 12}),
        ({"servers": 9}, {"queues": 2, "servers": "10"}, {"queues": 2, "servers": 10}),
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
        ({}, {"servers": "10"}, "Add --queues 2"),
        ({}, {"queues": 2, "servers": "8"}, "At least 9 servers"),
        ({}, {"queues": 2, "servers": "0"}, "at least 1"),
        ({}, {"queues": 2, "servers": "9.5"}, "--servers is"),
        ({}, {"servers": "1,024"}, "--servers is"),
        ({}, {"queues": 3, "servers": "6,4"}, "fixes the queues"),
        (FIXED | {"extension": "edits.py:cap"}, {}, "--extension FILE.py:FUNCTION"),
        (FIXED, {"extension": "edits.py"}, "a file and a function"),
        (FIXED, {"extension": "absent.py:cap"}, "--extension.*cannot be loaded"),
        ({"queus": 2}, {}, 'Did you mean "queues"'),
    ],
)
def test_flags_that_pose_no_problem_are_refused(posed, stored, flags, message):
    with pytest.raises(qs.InputError, match=message):
        posed(stored, **flags)


def test_an_extension_comes_from_the_flag_and_allows_overload(posed, tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    (tmp_path / "edits.py").write_text("def cap(model):\n    model.capacity[0].setub(3)\n")
    problem = posed({"extension": "cap"}, extension=f"{tmp_path / 'edits.py'}:cap", queues=2, load=2)
    assert problem.total_capacity == 4 and qs.build_model(problem).capacity[0].ub == 3
