import csv
import json

import pytest
from commands import run
from support import ROOT

TABLE = ROOT / "app/data/mooncake_types.csv"
PROBLEM = (TABLE, "--queues", 2, "--total-capacity", 50_000)
APART = {"kind": "apart", "types": ["prompt_0_1023", 1]}


@pytest.fixture
def rules(tmp_path):
    def flags(*constraints):
        (tmp_path / "rules.json").write_text(json.dumps(constraints))
        return "--constraints", tmp_path / "rules.json"

    return flags


def test_explain_gives_the_cost_of_what_solve_keeps(rules):
    solved, explained = (run(command, *PROBLEM, *rules(APART), "--json") for command in ("solve", "explain"))
    assert explained.status == 0 and explained.json["value"] == solved.json["value"]
    assert explained.json["unconstrained_value"] == pytest.approx(1.469619949, rel=1e-6)
    assert explained.json["rules"][0]["binds"] and explained.json["capacity_price"] < 0


def test_an_infeasible_solve_points_to_explain_which_names_the_conflict(rules):
    flags = rules(APART, {"kind": "max_utilization", "limit": 0.7})
    solved, explained = run("solve", *PROBLEM, *flags), run("explain", *PROBLEM, *flags)
    assert solved.status == explained.status == 1 and "queuesplit explain" in solved.out
    assert "max_utilization(limit=0.7)" in explained.out and "apart" not in explained.out


@pytest.mark.parametrize(
    ("constraints", "message"),
    [
        ([{"kind": "forbid", "type": "prompt_0_1024", "queue": 0}], 'Did you mean "prompt_0_1023"'),
        ([{"kind": "forbid", "type": 0, "queue": 2}], "no queue 2"),
        ([{"kind": "max_wait", "limit": "soon", "type": 0}], "limit"),
        ([APART, {"kind": "together", "types": [0, 1]}], "contradict each other"),
    ],
)
def test_a_bad_constraint_is_refused(rules, constraints, message):
    result = run("solve", *PROBLEM, *rules(*constraints))
    assert (result.status, result.out) == (2, "") and message in result.err


@pytest.mark.parametrize(
    ("queues", "target"), [(("--queues", 2), 1.469619949), (("--capacities", "70,30"), 1.735402227)]
)
def test_size_needs_no_total_capacity(queues, target):
    result = run("size", TABLE, *queues, "--target", target, "--json")
    assert result.status == 0 and result.json["capacity"] == pytest.approx(50_000, rel=1e-6)
    assert "load of" not in result.err


def test_size_refuses_a_total_capacity():
    result = run("size", *PROBLEM, "--target", 1)
    assert result.status == 2 and "Drop --total-capacity" in result.err


def test_sweep_saves_a_table_and_a_plot(tmp_path):
    files = "-o", tmp_path / "s.csv", "--plot", tmp_path / "s.png"
    assert run("sweep", TABLE, "--queues", 2, "--points", "40000:60000:3", *files).status == 0
    rows = list(csv.DictReader((tmp_path / "s.csv").read_text("utf-8-sig").splitlines()))
    assert [row["status"] for row in rows] == ["infeasible", "optimal", "optimal"]
    assert float(rows[1]["value"]) == pytest.approx(1.469619949, rel=1e-6)
    assert (tmp_path / "s.png").read_bytes().startswith(b"\x89PNG")


def test_sweep_varies_a_constraint_and_fails_without_any_plan(rules):
    flags = (*PROBLEM, *rules(APART, {"kind": "max_utilization", "limit": 0.9}), "--vary", 1, "--json")
    assert [row["status"] for row in run("sweep", *flags, "--points", "0.7,0.9").json["rows"]] == [
        "infeasible",
        "optimal",
    ]
    assert run("sweep", *flags, "--points", "0.7").status == 1


@pytest.mark.parametrize("points", ["", "a,b", "1:2", "1:2:1", "1:inf:3", "1:2:100000"])
def test_bad_points_are_refused(points):
    result = run("sweep", TABLE, "--queues", 2, "--points", points)
    assert result.status == 2 and "--points" in result.err
