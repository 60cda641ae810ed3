import json

import pytest

import queuesplit as qs
from queuesplit.inputs.problem_files import read_constraints, read_problem_or_types

COLUMNS = {"rate": [0.1, 0.2], "mean": [1, 2], "second_moment": [2, 8]}
FORBID = {"kind": "forbid", "type": 1, "queue": 0}


@pytest.fixture
def saved(tmp_path):
    def saved(data):
        (tmp_path / "file.json").write_text(json.dumps(data))
        return tmp_path / "file.json"

    return saved


@pytest.mark.parametrize("more", [{"queues": 2}, {"queus": 2}, {"capacites": [1, 2]}, {"constraints": [FORBID]}])
def test_a_problem_is_handed_on_whole_so_that_a_misspelt_key_is_caught(saved, more):
    assert read_problem_or_types(saved(COLUMNS | more)) == COLUMNS | more


def test_columns_alone_are_a_table(saved):
    assert read_problem_or_types(saved(COLUMNS | {"type": ["a", "b"]})) == qs.Types(**COLUMNS, names=["a", "b"])


def test_the_types_of_a_stored_problem_read_back(saved):
    problem = qs.Problem(qs.Types(**COLUMNS, cost=[1, 3], names=["Total", " b"]), queues=2)
    assert qs.read_types(saved(problem.to_dict())) == problem.types


def test_a_newer_format_is_refused(saved):
    with pytest.raises(qs.InputError, match="Upgrade"):
        qs.read_types(saved(COLUMNS | {"format": 2}))


@pytest.mark.parametrize("data", [[FORBID], FORBID, {"format": 1, "constraints": [FORBID]}])
def test_constraints_come_as_a_list_alone_or_under_their_key(saved, data):
    assert read_constraints(saved(data)) == (qs.Forbid(type=1, queue=0),)


def test_a_faulty_constraint_is_placed(saved):
    with pytest.raises(qs.InputError, match=r'file.json, constraint 1: .*Did you mean "forbid"'):
        read_constraints(saved([FORBID, {"kind": "forbit"}]))


def test_a_rule_typed_on_another_system_still_finds_its_type_and_queue(tmp_path):
    (tmp_path / "rules.json").write_text('{"kind": "forbid", "type": "Bu\u0308ro", "queue": 1.0}', encoding="utf-8")
    types = qs.Types(**COLUMNS, names=["chat", "Büro"])
    problem = qs.Problem(types, queues=2, constraints=read_constraints(tmp_path / "rules.json"))
    assert problem.restrictions.allowed.tolist() == [[True, True], [True, False]]


def test_a_saved_plan_or_certificate_gives_its_problem(saved):
    problem = qs.Problem(qs.Types(**COLUMNS), queues=2)
    solution = qs.solve(problem, certificate=True)
    for stored in (solution.to_dict() | {"problem": problem.to_dict()}, solution.certificate.to_dict()):
        assert read_problem_or_types(saved(stored)) == problem.to_dict()
