import json

import pytest
from commands import run
from support import ROOT

TABLE = ROOT / "app/data/mooncake_types.csv"


def test_json_holds_each_method_and_each_start(tmp_path):
    shape = "--queues", 2, "--total-capacity", 50_000
    result = run("crosscheck", TABLE, *shape, "--starts", 3, "--json", "-o", tmp_path / "check.json")
    assert (result.status, result.json["consistent"]) == (0, True)
    assert result.json["methods"]["structured"]["value"] == pytest.approx(1.469619949, rel=1e-9)
    assert len(result.json["methods"]["multistart"]["values"]) == 3
    assert json.loads((tmp_path / "check.json").read_text())["methods"] == result.json["methods"]


def test_an_inconsistency_exits_with_1(monkeypatch):
    monkeypatch.setattr("queuesplit.studies.cross_check.CrossCheck.conflicts", ("a bound is beaten.",))
    result = run("crosscheck", TABLE, "--queues", 2, "--load", 0.8, "--starts", 1)
    assert result.status == 1
    assert result.out.startswith("INCONSISTENT: a bound is beaten.")


def test_no_plan_exits_with_1_and_is_consistent(tmp_path):
    flags = "--capacities", "1,1,1,1,1,1", "--load", 0.9, "--no-split", "--plot", tmp_path / "none.png"
    result = run("crosscheck", TABLE, *flags, "--json")
    assert (result.status, result.json["consistent"], result.json["value"]) == (1, True, None)


@pytest.mark.ipopt
def test_the_demo_shows_the_proof_beside_the_other_methods_on_one_screen(tmp_path):
    result = run("demo", "--plot", tmp_path / "demo.png")
    lines = result.out.splitlines()
    rows = {line.split()[0]: line.split() for line in lines if line}
    assert result.status == 0 and "Proved optimal" in result.out
    assert rows["search"][1:4] == rows["structured"][1:4] == ["1.469619949", "0%", "optimal"]
    assert "Ipopt" in rows["multistart"]
    assert len(lines) <= 40 and max(map(len, lines)) <= 120
    assert (tmp_path / "demo.png").read_bytes().startswith(b"\x89PNG")
