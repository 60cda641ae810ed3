"""The cookbook's extensions and whole servers, by `auto` to a gap of 1e-4, beside SCIP and 20 Ipopt starts.

The types are the general family's, with seed 0. Each solve has a process of its own, and is warm.
A cell has the time of a proof, or else the gap at the limit; and for a rival, how much worse its plan is.
"""

import json
import math
from collections.abc import Iterator
from statistics import median
from typing import NamedTuple

from benchmarks.harness import Row, at_most, child
from queuesplit.models.reporting.report import duration, percent
from queuesplit.studies.recipes import RECIPES

LIMIT, RIVAL_LIMIT = 20, 5
GROWTH = ("energy", "speeds", "refusal", "tail", "servers")

_SOLVE = """
import json, queuesplit as qs
from benchmarks.harness import problems
from queuesplit.studies.recipes import RECIPES

def posed(types, queues):
    problem = problems(types, queues, free=True, seeds=1)[0]
    return problem.replace(servers=2 * types) if "{name}" == "servers" else problem.replace(extension=RECIPES["{name}"])

qs.solve(posed(3, 2), "{method}", gap=1e-4, time_limit=0.2, starts=1)
found = qs.solve(posed({types}, {queues}), "{method}", gap=1e-4, time_limit={limit})
print(json.dumps([found.status == "optimal", found.seconds, found.gap, found.value]))
"""


class Run(NamedTuple):
    proved: bool
    seconds: float
    gap: float
    value: float
    megabytes: float

    def __str__(self) -> str:
        return duration(self.seconds) if self.proved else f"gap {percent(self.gap) if self.gap < 1 else '100%'}"


def rows() -> Iterator[Row]:
    ratios, ours = [], {}
    for types, queues, most in ((12, 3, 10), (30, 4, LIMIT)):
        for name in (*RECIPES, "servers"):
            auto = ours[name, types] = _run(name, types, queues, "auto", LIMIT)
            ipopt = _run(name, types, queues, "multistart", RIVAL_LIMIT)
            cells = [f"{auto}, {auto.megabytes:.0f} MB", f"Ipopt {duration(ipopt.seconds)}, {_loss(ipopt, auto)}"]
            if name != "servers":  # SCIP has no Erlang C.
                scip = _run(name, types, queues, "scip", RIVAL_LIMIT)
                cells.append(f"SCIP {scip}, {_loss(scip, auto)}, {scip.megabytes:.0f} MB")
            ratios += [auto.seconds / ipopt.seconds] * (types == 12)
            met = auto.proved and auto.seconds <= most and auto.value <= ipopt.value * (1 + 1e-4)
            yield Row(f"{name}, {types} types, {queues} queues", "; ".join(cells), f"proved in {most} s", met)
    yield at_most("12 types: median time, per that of 20 Ipopt starts", median(ratios), 1)
    for name in GROWTH:
        runs = [ours[name, 12], *(_run(name, types, 3, "auto", LIMIT) for types in (30, 60, 120))]
        yield Row(
            f"{name}, 3 queues: 12, 30, 60 and 120 types", f"{'; '.join(map(str, runs))}; {runs[-1].megabytes:.0f} MB"
        )


def _run(name: str, types: int, queues: int, method: str, limit: float) -> Run:
    run = child(_SOLVE.format(name=name, types=types, queues=queues, method=method, limit=limit))
    return Run(*json.loads(run.output), run.megabytes)


def _loss(rival: Run, ours: Run) -> str:
    loss = rival.value / ours.value - 1
    return "no plan" if loss == math.inf else f"{loss:+.1%}"
