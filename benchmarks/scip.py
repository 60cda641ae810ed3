"""SCIP on the Pyomo model against `search`: general family, 5 seeds, a gap of 1e-6, and 20 s for SCIP.

Where SCIP stops at its limit, the limit is its time, so the true ratio is larger. SCIP's time includes the model.
"""

from collections.abc import Iterator
from functools import partial

import queuesplit as qs
from benchmarks.harness import Row, at_least, measured, paired, problems
from queuesplit.models.solution import Solution

LIMIT = 20
AGREEMENT = 1e-6


def rows() -> Iterator[Row]:
    calls = {method: partial(qs.solve, method=method, time_limit=LIMIT) for method in ("search", "scip")}
    pairs = []
    for n, k, free in ((10, 2, False), (10, 2, True), (10, 3, False), (10, 3, True)):
        timings = paired(calls, problems(n, k, free=free), warm=problems(2, 2, free=free)[0])
        shape = f"{n} types, {k} {'free' if free else 'fixed'} queues"
        proofs = sum(solution.status == "optimal" for solution in timings.results["scip"])
        yield at_least(f"{shape}: search is faster than SCIP", timings.ratio("scip", "search"), 100)
        yield measured(f"{shape}: search", timings.seconds("search") * 1000, "ms")
        yield measured(f"{shape}: SCIP, which proved {proofs} of 5", timings.seconds("scip"), "s")
        pairs += zip(timings.results["search"], timings.results["scip"], strict=True)
    finished = [(ours, theirs) for ours, theirs in pairs if theirs.status == "optimal"]
    yield _all("SCIP's value agrees to 1e-6 where it finishes", [_agree(*pair) for pair in finished])
    yield _all("neither one's plan beats the other's bound", [_compatible(*pair) for pair in pairs])


def _agree(ours: Solution, theirs: Solution) -> bool:
    return ours.status == "optimal" and abs(theirs.value / ours.value - 1) <= AGREEMENT


def _compatible(ours: Solution, theirs: Solution) -> bool:
    return ours.lower_bound <= theirs.value * (1 + 1e-9) and theirs.lower_bound <= ours.value * (1 + 1e-9)


def _all(what: str, facts: list[bool]) -> Row:
    return Row(what, f"{sum(facts)} of {len(facts)}", "all", bool(facts) and all(facts))
