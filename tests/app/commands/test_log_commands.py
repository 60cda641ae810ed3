import base64
import json
import re
import subprocess
import sys
from html.parser import HTMLParser

import numpy as np
import openpyxl
import pandas as pd
import pytest
from commands import run
from made_logs import ODD_NAMES

import queuesplit as qs

COLUMNS = ("--time", "time", "--time-unit", "s", "--work", "work", "--by", "kind")
MOONCAKE = ("mooncake_log.jsonl", "--time", "timestamp", "--time-unit", "ms", "--work", "input_length")
AZURE = ("azure_code_log.csv", "--time", "TIMESTAMP", "--work", "GeneratedTokens")
SUBWAY = ("subway_log.csv", "--time", "Date,Time", "--per", "minute", "--work", "Min Delay")


@pytest.fixture(scope="module")
def log(tmp_path_factory):
    types = qs.Types([0.7, 0.25, 0.05], [0.1, 0.2, 18], scv=[1, 1, 0.5], names=ODD_NAMES)
    path = tmp_path_factory.mktemp("logs") / "<i>$log.csv"
    qs.generate_log(8000, types=types).to_csv(path, index=False)
    return path


@pytest.mark.parametrize(
    ("name", "reading", "grouping"),
    [
        ("mooncake", MOONCAKE, ("--by", "input_length", "--edges", "1024,2048,4096,8192,16384,32768,65536")),
        ("azure_code", AZURE, ("--by", "ContextTokens", "--edges", "64,128,256,512,1024,2048,4096")),
        ("subway", SUBWAY, ("--by", "Code", "--min-count", 30)),
    ],
)
def test_fit_reproduces_the_example_tables(name, reading, grouping, public_log, tmp_path):
    assert run("fit", public_log(reading[0]), *reading[1:], *grouping, "-o", tmp_path / "types.csv").status == 0
    fitted, expected = qs.read_types(tmp_path / "types.csv"), qs.example(name)
    order = [fitted.index(each) for each in expected.names] if name == "subway" else slice(None)
    assert len(fitted) == len(expected)
    for key in ("rate", "mean", "second_moment"):
        assert getattr(fitted, key)[order] == pytest.approx(getattr(expected, key), rel=1e-9)


@pytest.mark.parametrize(
    ("reading", "capacity", "types", "predicted", "replayed", "small"),
    [
        (MOONCAKE, 50000, 4793, (1.567528, 1.463702), (2.125701, 1.954892), (2700, 2038.737)),
        (AZURE, 90, 281, (3.372962, 2.072935), (118.4758, 139.0977), (92, 55.79778)),
        (SUBWAY, 0.16, 108, (429.7873, 303.8665), (750.2144, 554.0356), (52, 0.1344813)),
    ],
)
def test_advice_on_the_public_logs_shows_the_known_figures(
    reading, capacity, types, predicted, replayed, small, public_log
):
    flags = ("--by", reading[-1], "--groups", "all", "--queues", 2, "--total-capacity", capacity, "--json")
    data = run("advise", public_log(reading[0]), *reading[1:], *flags).json
    assert data["types"] == types
    assert (data["pooled"]["predicted"], data["model"]["predicted"]) == pytest.approx(predicted, rel=1e-6)
    assert data["pooled"]["replayed"] == pytest.approx(replayed[0], rel=1e-6)
    assert data["model"]["replayed"] == pytest.approx(replayed[1], rel=1e-3)
    assert data["recommended"]["replayed"] <= data["pooled"]["replayed"]
    plan = data["model"]["plan"]
    edge = plan["edges"][np.argmax(plan["routing"], axis=1).tolist().index(1) - 1]
    assert (edge, plan["capacities"][0]) == pytest.approx(small, rel=1e-6)


def test_an_advised_plan_replays_with_no_flags(log, tmp_path):
    advice = run("advise", log, *COLUMNS, "--load", 0.6, "-o", tmp_path / "plan.json", "--json").json
    replayed = run("replay", log, tmp_path / "plan.json", "--json", "--plot", tmp_path / "types.png").json
    assert (advice["verdict"], json.loads((tmp_path / "plan.json").read_text())["format"]) == ("split", 1)
    assert replayed["mean"] == advice["recommended"]["replayed"]
    assert sorted(entry["name"] for entry in replayed["types"]) == sorted(ODD_NAMES)
    assert (tmp_path / "types.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize("suffix", [".csv", ".xlsx", ".json"])
def test_a_plan_from_fit_and_solve_replays_and_simulates(log, tmp_path, suffix):
    table, plan = tmp_path / f"types{suffix}", tmp_path / "plan.json"
    run("fit", log, *COLUMNS, "-o", table)
    value = run("solve", table, "--queues", 2, "--load", 0.6, "-o", plan, "--json").json["value"]
    assert run("replay", log, plan, *COLUMNS, "--json").json["predicted"] == pytest.approx(value)
    simulated = run("simulate", plan, "--jobs", 200_000, "--json").json
    assert simulated["low"] < value < simulated["high"]
    assert run("simulate", table, "--queues", 2, "--load", 0.6, "--jobs", 200_000, "--json").json == simulated
    if suffix == ".xlsx":
        assert all(cell.data_type != "f" for row in openpyxl.load_workbook(table).active for cell in row)


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.links, self.text = set(), [], ""
        self.feed(html)

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.links += [value for key, value in attributes if key in ("src", "href")]

    def handle_data(self, data):
        self.text += data


def test_the_page_is_self_contained_and_names_stay_text(log, tmp_path):
    printed = run("advise", log, *COLUMNS, "--load", 0.6, "--report", tmp_path / "page.html").out
    page = Page((tmp_path / "page.html").read_text(encoding="utf-8"))
    assert all(name in page.text and name in printed for name in ODD_NAMES)
    assert "<i>$log.csv" in page.text
    assert not page.tags & {"b", "i", "script", "link"}
    assert [link.split(",")[0] for link in page.links] == ["data:image/svg+xml;base64"] * 3
    drawn = "".join(base64.b64decode(link.split(",")[1]).decode() for link in page.links)
    assert "$x$" in drawn.replace("\\", "")
    assert not re.search("Oblique|Italic", drawn), "mathtext sets x in italics"


def test_a_pooled_verdict_has_a_page_a_plot_and_a_plan(log, tmp_path):
    files = {"--report": tmp_path / "page.html", "--plot": tmp_path / "plot.svg", "-o": tmp_path / "plan.json"}
    advice = run("advise", log, *COLUMNS, "--load", 0.6, "--groups", 1, "--json", *np.ravel(list(files.items()))).json
    assert "Pool all jobs" in files["--report"].read_text(encoding="utf-8")
    assert run("replay", log, files["-o"], "--json").json["mean"] == advice["pooled"]["replayed"]


@pytest.mark.parametrize(
    ("command", "flags", "message"),
    [
        ("fit", ("--edges", "1,024"), "thousands"),
        ("fit", ("--edges", "1,2"), "row 2"),
        ("fit", ("--groups", "many"), "a number of groups"),
        ("fit", ("-o", "types.txt"), "no known format"),
        ("advise", ("--total-capacity", 0.1), "overloaded"),
        ("advise", ("--load", 0.5, "--method", "serch"), "search"),
        ("advise", ("--load", 0.5, "--constraints", "rules.json"), "takes no --constraints"),
        ("advise", ("--servers", 0), "whole number"),
        ("advise", ("--load", 0.5, "--where", "kind = 1"), "cannot be read"),
        ("size", ("--target", 1, "--servers", "many"), "Give auto"),
        ("size", ("--target", 1, "--confidence", 90), "such as 0.9"),
        ("size", ("--target", 1, "--load", 0.5), "Drop --total-capacity"),
        ("replay", ("missing.json",), "cannot be read"),
    ],
)
def test_bad_input_gets_one_message(log, command, flags, message):
    result = run(command, log, *COLUMNS, *flags)
    assert (result.status, result.out) == (2, "")
    assert message in result.err


def test_the_log_is_never_overwritten(log):
    assert "also an input" in run("fit", log, *COLUMNS, "-o", log).err


def test_a_saved_plan_remembers_how_its_log_was_read(tmp_path):
    for seed, name in enumerate(["this", "next"]):
        jobs = qs.generate_log(3000, types=qs.Types([0.95, 0.05], [0.1, 18], scv=[1, 1], names=["a", "b"]), seed=seed)
        jobs = jobs.assign(time=jobs.time.diff() * 1000, cpus=jobs.index % 3 + 1)
        jobs.to_csv(tmp_path / name, header=False, index=False, sep="^", decimal=",")
    flags = ("--columns", "gap,kind,w,cpus", "--delimiter", "^", "--time", "gap", "--gaps", "--time-unit", "ms")
    flags += ("--work", "w * cpus", "--by", "kind,cpus", "--where", "cpus < 3", "--width", "1")
    run("advise", tmp_path / "this", *flags, "--load", 0.7, "--servers", 6, "--candidate", tmp_path / "plan.json")
    bare, told = (
        run("replay", tmp_path / "next", tmp_path / "plan.json", *more, "--json").json for more in ((), flags)
    )
    assert bare == told and (bare["jobs"], len(bare["types"]), sum(bare["servers"])) == (2000, 4, 6)
    assert qs.replay(tmp_path / "next", tmp_path / "plan.json").mean == bare["mean"]


def test_the_order_of_day_and_month_is_remembered_for_a_week_that_leaves_it_open(tmp_path):
    for name, days in (("this", (12, 13)), ("next", (1, 2))):
        (tmp_path / name).write_text("time,work\n" + "".join(f"{day:02}/03/2024 10:00,172800\n" for day in days))
    run("advise", tmp_path / "this", "--total-capacity", 5, "-o", tmp_path / "plan.json")
    assert (
        run("replay", tmp_path / "next", tmp_path / "plan.json", "--total-capacity", 1, "--json").json["mean"] == 43200
    )


def test_the_page_has_dates_every_member_and_no_flags_or_jargon(tmp_path):
    names = [f"a rather long name for the jobs of team {i}" for i in range(30)]
    types = qs.Types(
        np.r_[np.full(20, 0.048), np.full(10, 0.004)],
        np.r_[np.full(20, 0.1), np.full(10, 20)],
        scv=np.ones(30),
        names=names,
    )
    jobs = qs.generate_log(12_000, types=types)
    jobs["time"] = pd.Timestamp("2024-03-01") + pd.to_timedelta(jobs.time * 1000, unit="s")
    jobs.assign(work=jobs.work * 1000).to_csv(tmp_path / "log.csv", index=False)
    run("advise", tmp_path / "log.csv", "--by", "kind", "--load", 0.6, "--report", tmp_path / "page.html")
    page = Page((tmp_path / "page.html").read_text(encoding="utf-8"))
    members = re.findall(r"In full, queue \d takes: (.*?)\.", page.text)
    assert sorted(", ".join(members).split(", ")) == sorted(names)
    assert "from 1 Mar 2024 to" in page.text and " hours" in page.text
    assert "Mar 2024" in base64.b64decode(page.links[-1].split(",")[1]).decode()
    assert not re.search(r"--\w|SCV|Poisson|[Cc]ross-valid|sojourn|moment", page.text)


def test_size_tells_a_log_from_a_table(log, tmp_path):
    found = run("size", log, *COLUMNS, "--target", 5, "--json")
    (tmp_path / "size.json").write_text(found.out)
    assert run("replay", log, tmp_path / "size.json", "--json").json["mean"] == found.json["replayed"] < 5
    assert run("size", log, "--target", 5, "--json").json["capacity"] == found.json["pooled_capacity"]
    run("fit", log, *COLUMNS, "-o", tmp_path / "types.csv")
    assert "proof are for Poisson arrivals" in run("size", tmp_path / "types.csv", "--queues", 2, "--target", 5).out


PRESSED = """
import os, signal, sys
from queuesplit.cli import main
from queuesplit.logs.advice import tuning
signal.signal(signal.SIGINT, signal.default_int_handler)
real = tuning.total_wait
def pressed(*arguments):
    tuning.total_wait = real
    os.kill(os.getpid(), signal.SIGINT)
    return real(*arguments)
tuning.total_wait = pressed
main(sys.argv[1:])
"""


@pytest.mark.slow
@pytest.mark.parametrize("flags", [("advise", "--load", "0.6", "-o", "plan.json"), ("size", "--target", "5")])
def test_ctrl_c_ends_a_command_with_what_is_finished_and_keeps_the_old_plan(log, flags, tmp_path):
    (tmp_path / "plan.json").write_text("old")
    command = [sys.executable, "-c", PRESSED, flags[0], log, *COLUMNS, *flags[1:], "--json"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert (done.returncode, json.loads(done.stdout)["stopped_by"]) == (0, "interrupt")
    assert (tmp_path / "plan.json").read_text() == "old"
