"""Each provable kind of side constraint, proved by `auto`, against 20 Ipopt starts: the Mooncake table, 3 free queues.

Ipopt takes no integers, so for apart, max_types and capacity_step it solves the problem without the constraint.
Each constraint raises the optimum, which the last row checks.
"""

from collections.abc import Iterator

import queuesplit as qs
from benchmarks.harness import Row, at_least, measured, paired
from queuesplit.models.problem import Problem
from queuesplit.models.solution import Solution
from queuesplit.solvers.nlp.local import discrete_part

# The queues are alike, so one Forbid or Assign alone would only rename them.
RULES = {
    "forbid": [qs.Forbid(0, 0), qs.Forbid(0, 1), qs.Forbid(1, 2)],
    "assign": [qs.Assign(0, 0), qs.Assign(4, 0)],
    "together": [qs.Together([1, 5])],
    "apart": [qs.Apart([0, 1, 2])],
    "max_types": [qs.MaxTypes(3)],
    "capacity_range": [qs.CapacityRange(0, 10_000, 20_000)],
    "capacity_step": [qs.CapacityStep(1000)],
    "max_utilization": [qs.MaxUtilization(0.825)],
}


def rows() -> Iterator[Row]:
    base = qs.Problem(qs.example("mooncake"), queues=3, total_capacity=50_000)
    free, binding = qs.solve(base).value, 0
    for kind, rules in RULES.items():
        timings = paired({"auto": qs.solve, "ipopt": _ipopt}, [base.replace(constraints=rules)] * 3)
        solution = timings.results["auto"][0]
        binding += solution.status == "optimal" and solution.lower_bound > free * (1 + 1e-4)
        yield at_least(f"{kind}: the proof is faster than 20 Ipopt starts", timings.ratio("ipopt", "auto"), 1)
        cost = f"{solution.value / free - 1:.1%}"
        yield measured(f"{kind}: the proof, of a cost of {cost}", timings.seconds("auto") * 1000, "ms")
    yield Row("proved optimal, and above the free optimum", f"{binding} of {len(RULES)}", "all", binding == len(RULES))


def _ipopt(problem: Problem) -> Solution:
    return qs.solve(problem.replace(constraints=()) if discrete_part(problem) else problem, "multistart", starts=20)
