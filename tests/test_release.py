"""What release 0.1 stored still opens, and what was written against it still runs. Additions are free."""

import json
import shutil

import pytest
from commands import run
from support import ROOT
from surface import breaks, flags, lookup, parameters

import queuesplit as qs

FOLDER = ROOT / "tests/data/release_0_1"
CERTIFICATES = sorted(FOLDER.glob("certificates/*.json"))
WITHDRAWN = ("queuesplit.course.", "queuesplit.Solution.interrupted")
"""CHANGELOG.md has their upgrade steps."""


def stored(name):
    return json.loads((FOLDER / name).read_text(encoding="utf-8"))


def test_every_released_name_loads_and_takes_the_released_calls():
    faults = {}
    for name, old in stored("names.json").items():
        if name.startswith(WITHDRAWN):
            continue
        try:
            new = parameters(lookup(name))
        except (AttributeError, ImportError) as error:
            faults[name] = [str(error)]
        else:
            faults[name] = [] if old is None else ["it is not callable"] if new is None else breaks(old, new)
    assert {name: found for name, found in faults.items() if found} == {}


@pytest.mark.parametrize("new", ["b= a * c=", "a b * c=", "a * b= c=", "a b=", "a b= * c= d", "a x= b= * c="])
def test_a_broken_signature_is_noticed_but_not_an_addition(new):
    assert breaks("a b= * c=", new)
    assert not breaks("a b= * c=", "a= b= c= d= * e=")


def test_every_released_command_has_its_released_flags():
    now = flags()
    released = [(command, flag) for command, words in stored("flags.json").items() for flag in words.split(", ")]
    assert [(command, flag) for command, flag in released if flag not in now.get(command, ())] == []


def test_every_released_method_is_still_listed():
    released = {"auto", "search", "chain", "structured", "multistart", "rule_of_thumb", "scip"}
    assert released <= set(lookup("queuesplit.solvers.methods.METHODS"))


def test_a_problem_with_every_kind_of_constraint_opens_whole():
    data = stored("problem.json")
    again = qs.Problem.from_dict(data).to_dict()
    assert len({constraint["kind"] for constraint in data["constraints"]}) == 9
    assert {key: again[key] for key in data if key != "format"} == {key: data[key] for key in data if key != "format"}


def test_a_stored_problem_solves_to_its_released_optimum():
    result = run("solve", FOLDER / "problem.json", "--json")
    assert (result.status, result.json["status"]) == (0, "optimal")
    assert result.json["value"] == pytest.approx(stored("plan.json")["value"], rel=1e-6)


def test_a_stored_plan_keeps_its_value_and_simulates():
    data = stored("plan.json")
    plan = qs.evaluate(qs.Problem.from_dict(data["problem"]), data["routing"], data["capacities"])
    assert plan.feasible and plan.value == pytest.approx(data["value"], rel=1e-12)
    result = run("simulate", FOLDER / "plan.json", "--jobs", 1000, "--json")
    assert (result.status, result.json["predicted"]) == (0, pytest.approx(data["value"], rel=1e-12))


def test_the_stored_certificates_have_every_kind_of_branch():
    kinds = {node["branch"] for path in CERTIFICATES for node in stored(path)["tree"] if "branch" in node}
    assert kinds == {"theta", "size", "service", "capacity", "route"}


@pytest.mark.parametrize("path", CERTIFICATES, ids=lambda path: path.stem)
def test_a_stored_certificate_verifies_and_a_cut_one_does_not(path):
    data, result = stored(path), run("verify", path, "--json")
    assert (result.status, result.json["valid"], result.json["lower_bound"]) == (0, True, data["lower_bound"])
    assert not qs.verify(data | {"tree": data["tree"][:-1]})


@pytest.mark.parametrize("rule", ["names", "bands"])
def test_a_plan_from_advise_replays_to_its_released_mean(rule):
    result = run("replay", FOLDER / "jobs.csv", FOLDER / f"advice_{rule}.json", "--json")
    assert (result.status, result.json["mean"]) == (0, pytest.approx(stored("replayed.json")[rule], rel=1e-9))


@pytest.mark.slow
def test_a_half_finished_study_resumes_and_keeps_its_runs(tmp_path):
    folder = shutil.copytree(FOLDER / "study", tmp_path / "study")
    finished, counts = {path: path.read_bytes() for path in folder.glob("runs/*.json")}, []
    qs.study(FOLDER / "study.toml", folder, workers=1, progress=lambda progress: counts.append(progress.done))
    assert counts == [3, 4, 5, 6]
    assert {path: path.read_bytes() for path in finished} == finished
    assert [stored(path)["outcome"] for path in folder.glob("runs/*.json")] == ["finished"] * 6
    assert (folder / "report.md").exists()
