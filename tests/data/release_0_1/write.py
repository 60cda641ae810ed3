"""How this folder was written, by release 0.1 (commit 8511ca6). Its files stand for those of users: never edit them.

PYTHONPATH=tests RELEASE/.venv/bin/python tests/data/release_0_1/write.py RELEASE
"""

import inspect
import json
import os
import re
import sys
from pathlib import Path

from commands import run
from surface import flags, lookup, parameters

import queuesplit as qs

RELEASE = Path(sys.argv[1]).resolve()
assert Path(qs.__file__).is_relative_to(RELEASE)
os.chdir(Path(__file__).parent)


def store(name, data, indent=None):
    Path(name).parent.mkdir(exist_ok=True)
    Path(name).write_text(json.dumps(data, indent=indent, allow_nan=False) + "\n")


def command(*arguments):
    result = run(*arguments)
    assert result.status == 0, result.err
    return result


def problems_and_plans():
    types = qs.Types([4, 2, 0.1, 1], [0.05, 1, 20, 0.5], scv=[0.25, 1, 2.25, 1], cost=[1, 2, 1, 1], names=list("abcd"))
    provable = [
        qs.Forbid("c", "fast"),
        qs.Assign("a", "fast"),
        qs.Together(["a", "d"]),
        qs.Apart(["a", "c"]),
        qs.MaxTypes(3),
        qs.CapacityRange("fast", low=2, high=7),
        qs.CapacityStep(0.5),
        qs.MaxUtilization(0.8),
    ]
    limits = [qs.MaxWait(0.5, type="a"), qs.MaxWait(20, queue="slow")]
    problem = qs.Problem(types, ["fast", "slow"], total_capacity=10, constraints=provable + limits)
    store("problem.json", problem.to_dict())
    command("solve", "problem.json", "-o", "plan.json")
    three = qs.Types([13, 0.008, 0.006], [0.05, 10 / 3, 5], second_moment=[0.01, 60, 25.4])
    proved = {
        "fixed": qs.Problem(three, capacities=[0.95, 0.05]),
        "free_sojourn": qs.Problem(types, 2, total_capacity=10, objective="sojourn"),
        "whole_types": qs.Problem(types, capacities=[6, 4], split=False),
        "constraints": problem.replace(constraints=provable),
        "steps": qs.Problem(three, 2, total_capacity=1, constraints=[qs.CapacityStep(0.1)]),
        "infeasible": qs.Problem(qs.Types.exponential([0.4, 0.4], [1, 1]), capacities=[0.7, 0.3], split=False),
    }
    for name, each in proved.items():
        store(f"certificates/{name}.json", qs.solve(each, certificate=True, gap=1e-3).certificate.to_dict())


def advice():
    types = qs.Types([0.95, 0.05], [0.1, 18], scv=[0.5, 0.5], names=["short", "long"])
    qs.generate_log(2000, types=types, seed=0).round(2).to_csv("jobs.csv", index=False)
    means = {}
    for name, by in {"names": ["kind"], "bands": ["work", "--groups", 3]}.items():
        columns = "--time", "time", "--time-unit", "s", "--work", "work", "--by", *by
        advised = command("advise", "jobs.csv", *columns, "--load", 0.5, "-o", f"advice_{name}.json", "--json")
        assert advised.json["verdict"] == "split"
        means[name] = command("replay", "jobs.csv", f"advice_{name}.json", "--json").json["mean"]
    store("replayed.json", means)


def half_a_study():
    def stop(progress):
        if progress.done == 3:
            raise KeyboardInterrupt

    Path("study.toml").write_text('methods = ["search", "ipopt-1"]\ntypes = 4\ncapacities = "fixed"\nseeds = 2\n')
    try:
        qs.study("study.toml", "study", workers=1, progress=stop)
    except KeyboardInterrupt:
        Path("study/.lock").unlink()


def lessons():
    found = {}
    for path in sorted(RELEASE.glob("notebooks/*.ipynb")):
        cells = [
            "".join(cell["source"]) for cell in json.loads(path.read_text())["cells"] if cell["cell_type"] == "code"
        ]
        solutions = re.split(r"^(?=# %% )", (path.parent / f"solutions/{path.stem}.py").read_text(), flags=re.M)[1:]
        # The first cell only installs the package.
        found[path.stem] = {"cells": cells[1:], "solutions": solutions}
    return ["\n".join(lesson["cells"] + lesson["solutions"]) for lesson in found.values()]


def names(code):
    found = {f"queuesplit.{name}" for name in qs.__all__} | {f"queuesplit.plots.{name}" for name in qs.plots.__all__}
    found |= {"queuesplit.__version__", "queuesplit.cli.main"}
    for text in [*code, *(path.read_text() for path in [RELEASE / "README.md", *RELEASE.glob("docs/**/*.md")])]:
        found |= set(re.findall(r"\bqueuesplit(?:\.\w+)+", text))
        for module, imported in re.findall(r"^from (queuesplit\S*) import (.+)", text, flags=re.M):
            found |= {f"{module}.{name.split()[0]}" for name in imported.split(",")}
        for module in re.findall(r"from queuesplit.course import (\w+) as check", text):
            found |= {f"queuesplit.course.{module}.{name}" for name in re.findall(r"\bcheck\.(\w+)\(", text)}
    for name in qs.__all__:
        if inspect.isclass(kind := getattr(qs, name)) and not issubclass(kind, Exception):
            members = {*dir(kind), *getattr(kind, "__dataclass_fields__", ())}
            found |= {f"queuesplit.{name}.{member}" for member in members if not member.startswith("_")}
    store("names.json", {name: parameters(lookup(name)) for name in sorted(found)}, indent=1)
    store("flags.json", {name: ", ".join(words) for name, words in flags().items()}, indent=1)


if __name__ == "__main__":
    names(lessons())
    problems_and_plans()
    advice()
    half_a_study()
