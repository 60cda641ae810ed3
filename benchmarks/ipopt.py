"""Ipopt through the bridge: how many starts end well, and what one costs.

The first row runs 20 starts on each reference case that Ipopt can take, and the second 10 starts on random tables
at loads from 0.99 to 0.9999. The third counts the seeds whose 20 starts reach the optimum of the Mooncake table, in
which one queue has 3% of the capacity. The others use the general family, 3 seeds
and the same starts for both set-ups. CasADi compiles the same formulation and runs no Python between iterations.
Both times include building the model.
"""

import json
from collections.abc import Iterator
from functools import partial
from itertools import product
from pathlib import Path

from benchmarks.harness import Row, at_least, at_most, measured, paired, problems
from queuesplit.inputs.examples import example
from queuesplit.models.formulation.build import build_model
from queuesplit.models.problem import Problem
from queuesplit.solvers.methods import solve
from queuesplit.solvers.nlp import multistart
from queuesplit.solvers.runtime.settings import Settings
from queuesplit.studies.comparison.rivals import compiled_ipopt

CASES = Path(__file__).parent.parent / "tests/data/cases.jsonl"
DESCRIPTION = {"name", "source", "note", "routing", "best_capacities", "value"}
# Types, queues and starts.
SIZES = ((10, 2, 20), (100, 3, 10), (1000, 3, 2))


def rows() -> Iterator[Row]:
    for what, cases, count in (("on the cases", _cases(), 20), ("under heavy load", _heavily_loaded(), 10)):
        starts = [start for problem in cases for start in multistart.solve(problem, Settings(starts=count)).starts]
        good = sum(start.converged and start.plan is not None and start.plan.feasible for start in starts)
        yield at_least(f"of {len(starts):,} starts {what}, feasible and converged", 100 * good / len(starts), 99, "%")
    mooncake = Problem(example("mooncake"), queues=2, total_capacity=50_000)
    optimum = solve(mooncake).value
    reached = sum(multistart.solve(mooncake, Settings(seed=seed)).value <= optimum * (1 + 1e-6) for seed in range(10))
    yield at_least("of 10 seeds, those that reach Mooncake's optimum", reached, 9, "")
    for n, k, count in SIZES:
        settings = Settings(starts=count)
        calls = {
            "bridge": partial(multistart.solve, settings=settings),
            "CasADi": partial(compiled_ipopt.solve, settings=settings),
            "build": build_model,
        }
        for free in (False, True):
            timings = paired(calls, problems(n, k, free=free, seeds=3), warm=problems(3, 2, free=free)[0])
            shape = f"{n:,} types, {k} {'free' if free else 'fixed'} queues"
            yield measured(f"{shape}: one start", 1000 * timings.seconds("bridge") / count, "ms")
            yield measured(f"{shape}: building the model", 1000 * timings.seconds("build"), "ms")
            yield at_most(f"{shape}: time against CasADi", timings.ratio("bridge", "CasADi"), 2)


def _heavily_loaded() -> Iterator[Problem]:
    for load, free, objective in product((0.99, 0.999, 0.9999), (False, True), ("wait", "sojourn")):
        for problem in problems(10, 3, free=free, objective=objective, seeds=3):
            yield problem.replace(total_capacity=problem.types.work / load)


def _cases() -> Iterator[Problem]:
    for case in map(json.loads, CASES.read_text().splitlines()):
        problem = Problem.from_dict({key: value for key, value in case.items() if key not in DESCRIPTION})
        if multistart.obstacle(problem, Settings()) is None:
            yield problem
