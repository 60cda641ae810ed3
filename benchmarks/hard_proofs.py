"""`auto` with many types, many limits or heavy load, beside Ipopt given the same time, for up to 20 starts.

Ipopt runs through CasADi where there is no constraint, and else on the Pyomo model. It is left out above 1,000 types,
where one start takes longer than the proof. A wait limit is 70% of what that type waits without limits.
"""

import math
from collections.abc import Iterator
from statistics import median

import numpy as np

import queuesplit as qs
from benchmarks.harness import Row, at_least, at_most, child, measured, problems
from queuesplit.models.problem import Problem
from queuesplit.models.solution import Solution
from queuesplit.solvers.methods import obstacle
from queuesplit.solvers.runtime.settings import Settings
from queuesplit.studies.comparison.rivals import compiled_ipopt

SMALL, SMALL_FOR_SCIP = 200, 15

_LARGE = """
import queuesplit as qs
from benchmarks.hard_proofs import limited
qs.solve(limited(8, 8, 1, 0), gap=0.1)
problem = limited({types}, {queues}, {limits}, 0)
found = qs.solve(problem, gap={gap}, time_limit={limit})
print(found.gap, found.seconds, found.value)
"""


def rows() -> Iterator[Row]:
    qs.solve(limited(8, 8, 1, 0), gap=0.1)
    for types, queues, limits, gap, most in ((100, 4, 10, 1e-4, 3), (300, 64, 0, 1e-6, 0.5)):
        for seed in range(3):
            problem = limited(types, queues, limits, seed)
            found = qs.solve(problem, gap=gap)
            figures = f"{found.status}, {found.seconds:.2f} s; {beside_ipopt(problem, found)}"
            what = f"{types} types, {queues} free queues, {limits} wait limits, seed {seed}"
            yield Row(what, figures, f"{gap:g} in {most} s", found.status == "optimal" and found.seconds <= most)

    (_, few, _, _), (gap, many, _, megabytes) = (_large(types, 32, 0, 1e-4, 120) for types in (300, 3000))
    what = "3,000 types, 32 free queues"
    yield Row(
        what, f"gap {gap:.1e}, {many:.1f} s, {megabytes:.0f} MB", "1e-4 in 1 GB", gap <= 1e-4 and megabytes < 1000
    )
    yield at_most(f"{what}: time, per that for 300", many / few, 15)

    what = "10,000 types, 16 free queues, 2 wait limits"
    (_, hasty, first, _), (gap, seconds, best, megabytes) = (_large(10_000, 16, 2, 0.01, limit) for limit in (2, 60))
    figures = f"{hasty:.1f} s, a plan {first / best - 1:.1%} above the best" if first < math.inf else "no plan"
    yield Row(f"{what}, limit 2 s", figures, "a plan within 5%, on time", first < 1.05 * best and hasty < 3)
    yield Row(what, f"gap {gap:.1%}, {seconds:.1f} s, {megabytes:.0f} MB", "1% in 60 s", gap <= 0.01)

    posed = [*map(small_and_hard, range(SMALL))]
    small = [qs.solve(problem, gap=1e-4, time_limit=10) for problem in posed]
    proved = sum(found.status in ("optimal", "infeasible") for found in small)
    yield at_least(f"of {SMALL} small, hard problems, proved to 1e-4 in 10 s", 100 * proved / SMALL, 99, "%")
    yield Row("their median time", f"{median(found.seconds for found in small):.3f} s")
    beaten = sum(_by_ipopt(*pair) < pair[1].value * (1 - 1e-4) for pair in zip(posed, small, strict=True))
    yield at_most("those on which Ipopt finds a better plan", beaten, 0, "")
    by_scip = [qs.solve(problem, "scip", gap=1e-4, time_limit=10) for problem in posed[:SMALL_FOR_SCIP]]
    yield measured(f"of the first {SMALL_FOR_SCIP}, proved by SCIP", sum(each.status == "optimal" for each in by_scip))


def limited(types: int, queues: int, limits: int, seed: int) -> Problem:
    problem = problems(types, queues, free=True, seeds=seed + 1)[-1]
    return _with_limits(problem, limits, np.random.default_rng(seed)) if limits else problem


def small_and_hard(seed: int) -> Problem:
    """Up to 10 types and 5 queues, at a load up to 0.999, with wait limits, an equation or `max_types`."""
    rng = np.random.default_rng([seed, 27])
    n, k, load = int(rng.integers(4, 11)), int(rng.integers(2, 6)), 1 - 10 ** rng.uniform(-3, -0.7)
    types = problems(n, k, seeds=seed + 1)[-1].types
    problem = Problem(types, queues=k, total_capacity=types.work / load)
    if seed % 3 == 0:
        return _with_limits(problem, 3, rng)
    if seed % 3 == 1:
        return problem.replace(constraints=[qs.MaxTypes(math.ceil(n / k))])
    return problem.replace(extension=_equal_capacities)


def _equal_capacities(model: object) -> None:
    import pyomo.environ as pyo

    model.equal = pyo.Constraint(expr=model.capacity[0] == model.capacity[1])


def _with_limits(problem: Problem, count: int, rng: np.random.Generator) -> Problem:
    wait = qs.solve(problem, gap=1e-2).plan.type_wait
    slow = np.flatnonzero(wait > 1.01 * wait.min())
    chosen = rng.choice(slow, min(count, len(slow)), replace=False)
    return problem.replace(constraints=[qs.MaxWait(0.7 * wait[i], type=int(i)) for i in chosen])


def _large(types: int, queues: int, limits: int, gap: float, limit: float) -> tuple[float, float, float, float]:
    """The gap, the seconds, the value and the megabytes."""
    run = child(_LARGE.format(types=types, queues=queues, limits=limits, gap=gap, limit=limit))
    left, seconds, value = map(float, run.output.split())
    return left, seconds, value, run.megabytes


def beside_ipopt(problem: Problem, found: Solution) -> str:
    value = _by_ipopt(problem, found)
    return f"Ipopt {value / found.value - 1:+.2%}" if value < math.inf else "Ipopt has no plan"


def _by_ipopt(problem: Problem, found: Solution) -> float:
    settings = Settings(time_limit=found.seconds)
    if obstacle("multistart", problem, settings):
        return math.inf
    if problem.constraints or problem.extension:
        return qs.solve(problem, "multistart", time_limit=found.seconds).value
    routing = compiled_ipopt.solve(problem, settings).routing
    return math.inf if routing is None else qs.evaluate(problem, routing).value
