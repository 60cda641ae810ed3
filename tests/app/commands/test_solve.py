import csv
import json

import pytest
from commands import run
from support import ROOT

import queuesplit as qs

MOONCAKE = (ROOT / "app/data/mooncake_types.csv", "--total-capacity", 50_000, "--queues", 2)
# Whole types of work 0.6 and 0.1 fit no halves.
NO_PLAN = {"rate": [0.6, 0.1], "mean": [1, 1], "second_moment": [2, 2], "capacities": [0.5, 0.5], "split": False}


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize(
    ("name", "total", "free", "fixed"),
    [
        ("mooncake", 50_000, 1.469619949, 1.735402227),
        ("azure_code", 90, 3.372962301, 6.094253213),
        ("subway", 0.16, 429.7873035, 594.1828395),
    ],
)
def test_the_real_tables_have_their_known_optima(name, total, free, fixed):
    table = ROOT / f"app/data/{name}_types.csv"
    shapes = {free: ("--queues", 2, "--total-capacity", total), fixed: ("--capacities", f"{0.7 * total},{0.3 * total}")}
    for value, shape in shapes.items():
        result = run("solve", table, *shape, "--json")
        assert (result.status, result.json["status"]) == (0, "optimal")
        assert result.json["value"] == pytest.approx(value, rel=1e-6)


def test_the_report_leads_with_the_answer_and_says_how_columns_were_read():
    out = run("solve", *MOONCAKE).out
    assert out.startswith("Split into 2 queues: mean wait 1.470, 6.2% below one pooled queue (1.568). Proved optimal.")
    assert '"second_moment"' in out


def test_saved_files_hold_the_plan_its_problem_and_its_proof(tmp_path):
    result = run("solve", *MOONCAKE, "-o", "plan.json", "--certificate", "proof.json", "--plot", "plan.svg")
    assert result.status == 0
    saved = json.loads((tmp_path / "plan.json").read_text())
    plan = qs.evaluate(qs.Problem.from_dict(saved["problem"]), saved["routing"], saved["capacities"])
    assert plan.value == pytest.approx(1.469619949, rel=1e-6)
    assert run("verify", "proof.json").status == 0
    assert "prompt_0_1023" in (tmp_path / "plan.svg").read_text()


def test_a_plan_is_saved_as_a_table(tmp_path):
    assert run("solve", *MOONCAKE, "-o", "plan.CSV").status == 0
    assert "prompt_65536_up" in (tmp_path / "plan.CSV").read_text(encoding="utf-8-sig")


def test_without_a_plan_the_status_is_1_and_no_table_is_written(tmp_path):
    (tmp_path / "problem.json").write_text(json.dumps(NO_PLAN))
    result = run("solve", "problem.json", "--json", "-o", "plan.csv", "--plot", "plan.png")
    assert (result.status, result.json["status"], result.json["value"]) == (1, "infeasible", None)
    assert "plan.csv was not written: there is no plan" in result.err
    assert [path.name for path in tmp_path.iterdir()] == ["problem.json"]


def test_candidates_are_listed_with_their_values():
    listed = run("solve", *MOONCAKE, "--candidates", "--no-prune", "--json").json["candidates"]
    assert len(listed) == 8  # seven cuts, and pooling
    assert min(entry["value"] for entry in listed) == pytest.approx(1.469619949, rel=1e-6)
    assert "1.5675" in run("solve", *MOONCAKE, "--candidates", "--no-prune").out


def test_gains_go_from_one_queue_to_all(tmp_path):
    assert run("solve", *MOONCAKE, "--gains", "-o", "gains.csv", "--plot", "gains.png").status == 0
    rows = csv.DictReader((tmp_path / "gains.csv").read_text(encoding="utf-8-sig").splitlines())
    assert [float(row["value"]) for row in rows] == pytest.approx([1.567527972, 1.469619949], rel=1e-6)
    assert (tmp_path / "gains.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["-o", "absent/plan.json"], "folder does not exist"),
        (["-o", "."], "not a regular file"),
        (["-o", "plan.doc"], ".json"),
        (["--plot", "plan.gif"], ".png"),
        (["-o", MOONCAKE[0]], "also an input"),
        (["-o", "a.json", "--certificate", "./a.json"], "also another output"),
        (["--gap", "nan"], "gap is nan"),
        (["--starts", 0], "starts is 0"),
        (["--gains", "--method", "chain"], "--gains takes no"),
        (["--candidates", "--method", "search"], "Only --method structured"),
    ],
)
def test_bad_flags_are_refused_before_the_solve(monkeypatch, flags, message):
    monkeypatch.setattr("queuesplit.commands.solve.solve", None)
    result = run("solve", *MOONCAKE, *flags)
    assert (result.status, result.out) == (2, "")
    assert message in result.err


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("type,rate,mean\na,0.1,1", "second_moment"),
        ("type,rate,mean,second_moment\na,NaN,1,2", "rate"),
        ("type,rate,mean,second_moment\na,-1,1,2", "rate is -1"),
        ("type,rate,mean,second_moment\nvideo,0.1,5,9", "below mean²"),
        ("type,rate,mean,second_moment\na,0.1,1,2\na,0.1,1,2", "duplicate"),
        ("type,rate,mean,second_moment\na,3,1,2", "above 3"),
    ],
)
def test_a_bad_table_gets_one_message_that_names_the_file(tmp_path, rows, message):
    (tmp_path / "types.csv").write_text(rows + "\n")
    result = run("solve", "types.csv", "--queues", 2, "--json")
    assert (result.status, result.out) == (2, "")
    assert result.err.startswith("types.csv") and message in result.err


def test_names_are_printed_as_they_are(tmp_path):
    (tmp_path / "types.csv").write_text("type,rate,mean,scv\n[bold]a[/],1,0.1,1\n:smile:\x1b[2J,0.01,50,1\n")
    out = run("solve", "types.csv", "--queues", 2).out
    assert "[bold]a[/]" in out and ":smile:" in out and "\x1b" not in out
