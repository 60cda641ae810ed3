import threading

import pytest

import queuesplit as qs
from queuesplit.studies.comparison.design import read_design
from queuesplit.studies.comparison.instances.families import FAMILIES
from queuesplit.studies.comparison.rivals import catalogue

TOML = """# café
methods = ["search", "mine.py:even"]
seeds = [4]
capacities = "free"

[[instances]]
types = [5, 6]

[[instances]]
families = ["mooncake", "general"]
types = [6, 7]
"""


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_blocks_share_the_top_keys_and_no_instance_comes_twice(tmp_path, encoding):
    (tmp_path / "mine.py").write_text("def even(problem, time_limit, seed):\n    return None\n")
    (tmp_path / "study.toml").write_text(TOML, encoding=encoding, newline="\r\n")
    design = read_design(tmp_path / "study.toml")
    assert [method.name for method in design.methods] == ["search", "even"]
    sizes = [("general", 5), ("general", 6), ("mooncake", 8), ("general", 7)]
    assert [instance.name for instance in design.instances] == [f"{f}-n{n}-k2-free-wait-s4" for f, n in sizes]


@pytest.mark.parametrize("preset", ["quick", "full"])
def test_a_preset_has_every_family_and_every_rival(preset):
    design = read_design(preset)
    assert {instance.family for instance in design.instances} == set(FAMILIES)
    assert {method.kind for method in design.methods} == {method.kind for method in read_design({}).methods}


def test_a_missing_extra_is_left_out_by_default_and_refused_by_name(monkeypatch):
    monkeypatch.setattr(catalogue, "find_spec", lambda name: name != "casadi")
    design = read_design({})
    assert not [method for method in design.methods if "casadi" in method.name]
    assert len(design.left_out) == 1 and "queuesplit[casadi]" in design.left_out[0]
    with pytest.raises(qs.InputError, match=r"queuesplit\[casadi\]"):
        read_design({"methods": ["casadi-3"]})


def one_argument(problem):
    return None


def search(problem, time_limit, seed):
    return None


def holding(thing):
    def holder(problem, time_limit, seed):
        return thing

    return holder


@pytest.mark.parametrize(
    ("design", "message"),
    [
        ({"time_limt": 1}, 'Did you mean "time_limit"'),
        ({"instances": [{}, {"family": "general"}]}, 'block 2.*Did you mean "families"'),
        ({"instances": 3}, "Give an object"),
        ({"families": ["generl"]}, 'Did you mean "general"'),
        ({"types": [2.5]}, "whole number"),
        ({"queues": 65}, "limit of 64"),
        ({"seeds": 10**30}, "limit of 1,000,000 runs"),
        ({"seeds": [-1]}, "at least 0"),
        ({"time_limit": 0}, "above 0"),
        ({"time_limit": 5, "kill_after": 4}, "more than the time_limit"),
        ({"gap": 2}, "below 1"),
        ({"format": 2}, "Upgrade"),
        ({"methods": []}, "is empty"),
        ({"methods": ["serch"]}, 'Did you mean "search"'),
        ({"methods": ["multistart"]}, 'Did you mean "ipopt-20"'),
        ({"methods": ["ipopt-0"]}, "unknown"),
        ({"methods": ["search", "search"]}, "two methods"),
        ({"methods": [7]}, "neither a name nor a function"),
        ({"methods": ["absent.py:f"]}, "cannot be loaded"),
        ({"methods": ["math:nothing"]}, "has no function"),
        ({"methods": ["pyomo:no_such_solver"]}, "Pyomo finds no solver"),
        ({"methods": [lambda problem, time_limit, seed: None]}, "with def"),
        ({"methods": [one_argument]}, "three arguments"),
        ({"methods": [search]}, "is taken"),
        ({"methods": [holding(threading.Lock())]}, "cannot be sent"),
    ],
)
def test_a_faulty_design_is_refused_with_a_remedy(design, message):
    with pytest.raises(qs.InputError, match=message):
        read_design(design)


@pytest.mark.parametrize(
    ("content", "message"), [(None, "cannot be read"), (b"a = ", "not valid TOML"), (b"\x80", "UTF-8")]
)
def test_a_faulty_file_is_refused_by_name(tmp_path, content, message):
    if content:
        (tmp_path / "study.toml").write_bytes(content)
    with pytest.raises(qs.InputError, match=f"study.toml.*{message}"):
        read_design(tmp_path / "study.toml")


def test_an_empty_file_starts_no_study(tmp_path):
    (tmp_path / "study.toml").touch()
    with pytest.raises(qs.InputError, match="is empty"):
        read_design(tmp_path / "study.toml")
