"""The method "branch_and_price": proofs for any number of queues, for wait limits, and for extensions."""

from typing import Any

from queuesplit.models.constraints.kinds import MaxWait
from queuesplit.models.job_types import Types
from queuesplit.models.problem import Problem
from queuesplit.models.solution import Solution
from queuesplit.solvers.runtime.compiling import uses_kernels
from queuesplit.solvers.runtime.settings import Settings
from queuesplit.solvers.search import method as search

HOLDS = search.HOLDS | {"queue_wait", "type_wait"}
MOST_TYPES = 50_000
"""The master takes about 15 kB for each type."""
FEW_ROUTES = 24
"""With so few routing variables a proof may take less time in plain Python than compiling does."""


def obstacle(problem: Problem, settings: Settings) -> str | None:
    if (count := len(problem.reduced.rows)) > MOST_TYPES:
        return f'there are {count:,} types, above its limit of {MOST_TYPES:,}. Group similar types, or use "auto".'
    return None


def begin(problem: Problem, limit: float, rival: bool = False) -> Any:
    """A run for `solve` to resume, for `limit` seconds in all. With a `rival`, it ends once it will not finish."""
    from queuesplit.solvers.branch_and_price.built_in.run import ProblemRun  # Small solves do without its SciPy.

    return ProblemRun(problem, limit, rival)


def warm_up() -> None:
    problem = Problem(Types.exponential([0.5, 0.1], [1.0, 2.0]), queues=2, constraints=[MaxWait(1.5, type=0)])
    begin(problem, 60).advance(Settings(gap=0.1))


@uses_kernels(warm_up, small=lambda problem: len(problem.types) * problem.queues <= FEW_ROUTES)
def solve(problem: Problem, settings: Settings, run: Any = None) -> Solution:
    return (run or begin(problem, settings.time_limit)).advance(settings)
