"""`auto` on the hard cases of tests/data, against 20 Ipopt starts and SCIP.

A rival that stops at its limit counts with that limit, so the true ratio is larger. SCIP's time leaves out its model.
"""

import json
import math
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from statistics import mean

import queuesplit as qs
from benchmarks.hard_proofs import beside_ipopt
from benchmarks.harness import Row, at_least, at_most, measured, paired
from queuesplit.models.problem import Problem
from queuesplit.models.solution import Solution

CASES = Path(__file__).parent.parent / "tests/data/hard_cases.jsonl"
RIVAL_LIMIT = 10
SHIFT = 0.1
"""Seconds added to each time before the geometric mean is taken, so that the shortest do not decide it."""


def rows() -> Iterator[Row]:
    known, problems = _family("many_free")
    ipopt = partial(qs.solve, method="multistart", starts=20, time_limit=RIVAL_LIMIT)
    timings = paired({"auto": qs.solve, "ipopt": ipopt}, problems)
    yield _proved("many_free: proved to 1e-6", timings.results["auto"], known)
    yield at_least("many_free: faster than 20 Ipopt starts", timings.ratio("ipopt", "auto"), 20)
    yield measured("many_free: median time", timings.seconds("auto"), "s")
    yield measured("many_free: longest time", max(timings.times["auto"]), "s")

    known, problems = _family("wait_limits")
    scip = partial(qs.solve, method="scip", gap=1e-4, time_limit=RIVAL_LIMIT)
    timings = paired({"auto": partial(qs.solve, gap=1e-4), "scip": scip}, problems)
    theirs = [found.seconds - found.setup_seconds for found in timings.results["scip"]]
    yield _proved("wait_limits: proved to 1e-4", timings.results["auto"], known)
    yield at_least("wait_limits: faster than SCIP", _shifted_mean(theirs) / _shifted_mean(timings.times["auto"]), 3)
    yield measured("wait_limits: shifted geometric mean", _shifted_mean(timings.times["auto"]), "s")
    yield measured("wait_limits: longest time", max(timings.times["auto"]), "s")
    yield measured("wait_limits: proved by SCIP", sum(found.status == "optimal" for found in timings.results["scip"]))

    known, problems = _family("mixed")
    yield _proved("mixed: proved to 1e-4", [qs.solve(problem, gap=1e-4) for problem in problems], known)
    for family, gap in (("many_fixed", 1e-6), ("discrete", 1e-2)):
        for number, (value, problem) in enumerate(zip(*_family(family), strict=True)):
            found = qs.solve(problem, time_limit=10)
            figures = f"gap {found.gap:.1e}, {found.seconds:.1f} s; {beside_ipopt(problem, found)}"
            yield Row(f"{family} {number}", figures, f"{gap:g} in 10 s", found.gap <= gap)
            yield at_most(f"{family} {number}: value, per best known", found.value / value, 1)


def _family(name: str) -> tuple[list[float], list[Problem]]:
    cases = [case for case in map(json.loads, CASES.read_text().splitlines()) if case.pop("name").startswith(name)]
    return [case.pop("value") for case in cases], [Problem.from_dict(case) for case in cases]


def _proved(what: str, solutions: list[Solution], known: list[float]) -> Row:
    pairs = zip(solutions, known, strict=True)
    count = sum(found.status == "optimal" and found.lower_bound <= value for found, value in pairs)
    return Row(what, f"{count} of {len(known)}", "all", count == len(known))


def _shifted_mean(seconds: list[float]) -> float:
    return math.exp(mean(math.log(time + SHIFT) for time in seconds)) - SHIFT
