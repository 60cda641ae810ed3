"""The user's own problems, generators, tables, loads and constraints, as a study's instances."""

import json
import shutil

import numpy as np
import pytest
from support import ROOT

import queuesplit as qs
from queuesplit.studies.comparison.design import read_design
from queuesplit.studies.comparison.instances.families import Instance
from queuesplit.studies.comparison.trials.records import claimed

TYPES = qs.Types([4, 1], [0.5, 3], scv=[1, 2], names=["a", "b"])
PROBLEM = qs.Problem(TYPES, capacities={"x": 7, "y": 3}, objective="sojourn", constraints=[qs.Forbid("b", "y")])
ONE = {"methods": "search", "capacities": "free", "seeds": 1}
CODE = """
import queuesplit as qs
def drawn(n, seed): return qs.Types.exponential([1 + seed] * n, range(1, n + 1))
def limits(problem, seed): yield qs.MaxWait(2 * problem.pooled_value, type=seed)
def row(model): return model.capacity[0] <= 0.7
"""
TOML = """
methods = "search"
families = ["mine.py:drawn", "mooncake_types.csv"]
types = 3
capacities = "free"
loads = [0.5, 0.9]
split = [true, false]
seeds = 2
[constraints]
none = []
listed = [{kind = "max_utilization", limit = 0.95}]
"a/b: 5%" = "mine.py:limits"
"""


def heavy(n, seed):
    return qs.Types.exponential([1] * n, [1] * n)


def problems(**keys):
    return [instance.problem() for instance in read_design(keys).instances]


@pytest.fixture
def file(tmp_path):
    shutil.copy(ROOT / "app/data/mooncake_types.csv", tmp_path)
    (tmp_path / "mine.py").write_text(CODE)
    (tmp_path / "mine.toml").write_text(TOML)
    return tmp_path / "mine.toml"


def begun(design, folder):
    with claimed(folder, read_design(design, folder)):
        return folder


def test_each_key_makes_a_grid_and_each_problem_is_what_its_columns_say(file):
    instances = read_design(file).instances
    assert len({instance.name for instance in instances}) == 2 * 2 * 2 * 3 * 2
    for instance in instances:
        problem, columns = instance.problem(), instance.columns()
        assert problem.types.work / problem.total_capacity == pytest.approx(columns["load"])
        assert (len(problem.types), problem.split) == (columns["types"], columns["split"])
        assert (
            problem.constraints
            == {
                "none": (),
                "listed": (qs.MaxUtilization(0.95),),
                "a/b: 5%": (qs.MaxWait(2 * problem.pooled_value, type=instance.seed),),
            }[columns["constraints"]]
        )
    assert instances[-1].problem().types == qs.example("mooncake")


def test_a_load_gives_a_built_in_family_its_rates():
    (problem,) = problems(**ONE, loads=0.99)
    assert problem.types.rate == pytest.approx(Instance("heavy_traffic", 10, 2).problem().types.rate)


def test_a_problem_stays_as_it_is_unless_the_change_stands_beside_it():
    assert problems(queues=5, capacities="free", instances={"problems": [PROBLEM]}) == [PROBLEM]
    (changed,) = problems(problems=PROBLEM, capacities="free", loads=0.25, constraints={"c": [qs.MaxTypes(2)]})
    assert (changed.free, changed.total_capacity, changed.types.work, changed.objective) == (True, 10, 2.5, "sojourn")
    assert changed.constraints == (qs.Forbid("b", "y"), qs.MaxTypes(2))


def test_problem_files_come_by_glob_and_keep_their_names(tmp_path):
    for name in ("a/one", "a/two", "b/one"):
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / f"{name}.json").write_text(json.dumps(PROBLEM.to_dict()))
    instances = read_design({"problems": str(tmp_path / "*/*.json")}).instances
    assert [instance.columns()["problem"] for instance in instances] == ["a/one", "two", "b/one"]
    assert [instance.problem() for instance in instances] == [PROBLEM] * 3


def test_the_folder_gives_the_same_instances_without_the_code_and_the_table(file, tmp_path):
    first, folder = read_design(file), begun(file, tmp_path / "out")
    for name in ("mine.py", "mooncake_types.csv"):
        (tmp_path / name).unlink()
    for again in (read_design(folder), read_design(file, folder), read_design({"instances": folder, **ONE})):
        assert again.identity() == first.identity()
        assert [one.problem() for one in again.instances] == [one.problem() for one in first.instances]
    file.write_text(TOML.replace("0.9]", "0.8]"))
    with pytest.raises(qs.InputError, match="cannot be loaded"):
        read_design(file, folder)


def test_a_changed_generator_or_instance_file_is_noticed(file, tmp_path):
    folder = begun(file, tmp_path / "out")
    (tmp_path / "mine.py").write_text(CODE.replace("n + 1)", "2 * n, 2)"))
    with pytest.raises(qs.InputError, match=r"different study: the data of drawn-n3"):
        begun(file, folder)
    stored = next(folder.glob("instances/*.json"))
    stored.write_text(stored.read_text().replace('"wait"', '"sojourn"'))
    with pytest.raises(qs.InputError, match="was changed"):
        read_design(folder)


def test_a_constraint_that_is_a_function_needs_its_code(file, tmp_path):
    design = {**ONE, "constraints": {"own": [f"{tmp_path / 'mine.py'}:row"]}}
    (problem,) = problems(**design)
    assert qs.evaluate(problem, np.eye(2)[[0] * 10]).broken
    folder = begun(design, tmp_path / "out")
    with pytest.raises(qs.InputError, match="needs the code of function row"):
        qs.study(folder, folder)
    with pytest.raises(qs.InputError, match="kind"):
        qs.Problem.from_dict(json.loads(next(folder.glob("instances/*.json")).read_text()))


@pytest.mark.parametrize("name", ["..", ".hidden", "a/b", "é" * 300, "\\&%_"])
def test_any_name_gets_a_file_inside_the_folder(tmp_path, name):
    folder = begun({"problems": {name: PROBLEM}}, tmp_path / "out")
    begun(folder, folder)
    assert len(list(folder.glob("instances/[!.]*.json"))) == 1
    assert read_design(folder).instances[0].columns()["problem"] == name


@pytest.mark.parametrize("design", ["full", {"seeds": 1}])
def test_a_study_that_began_with_the_released_defaults_keeps_them(tmp_path, design):
    now = read_design(design).to_dict()
    released = {key: now[key] for key in ("format", "instances", "time_limit", "kill_after", "gap")}
    released["methods"] = {name: "built in" for name in now["methods"] if name not in ("paper", "rule_of_thumb+ipopt")}
    released |= {"time_limit": 5.0, "kill_after": 30.0} if design == "full" else {}
    (tmp_path / "study.json").write_text(json.dumps(released))
    assert read_design(design, begun(design, tmp_path)).identity()["methods"] == released["methods"]


def test_the_hard_suite_has_many_queues_and_constraints_that_bind():
    design = read_design("hard")
    assert max(instance.queues for instance in design.instances) > 8
    assert not all(instance.split for instance in design.instances)
    first = {instance.constraints: instance.problem() for instance in design.instances[::-1] if instance.constraints}
    assert len(first) == 3
    for problem in first.values():
        free = qs.solve(problem.replace(constraints=()), gap=1e-3)
        assert qs.evaluate(problem, free.routing, free.capacities).broken


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"loads": 1}, "fraction below 1"),
        ({"split": "no"}, "true or false"),
        ({"families": heavy}, "Give loads"),
        ({"families": lambda n: None}, "two arguments"),
        ({"families": lambda n, seed: [1]}, r"\(10, 0\) returned a list"),
        ({"families": lambda n, seed: 1 / seed}, "ZeroDivisionError in line"),
        ({"families": "absent.csv"}, "neither built in nor a file"),
        ({"families": [TYPES, heavy(2, 0)]}, "two different instances are named"),
        ({"problems": "absent/*.json"}, "no problem file matches"),
        ({"problems": str(ROOT / "app/data/subway_types.csv")}, "under families"),
        ({"problems": [TYPES]}, "Give Problems"),
        ({"problems": []}, "is empty"),
        ({"constraints": [qs.MaxTypes(2)]}, "named sets"),
        ({"constraints": {"kind": "max_types", "limit": 2}}, "named sets"),
        ({"constraints": {"c": [{"kind": "forbid", "type": 99, "queue": 0}]}}, "general-n10.*-c-s0: Constraint 0"),
        ({"baseline": "scip"}, "the baseline"),
        ({"instances": "absent"}, "holds no study.json"),
    ],
)
def test_a_faulty_source_is_refused_with_its_place(keys, message):
    with pytest.raises(qs.InputError, match=message):
        read_design(ONE | keys)
