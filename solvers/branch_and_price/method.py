"""The method "branch_and_price": proofs for any number of queues, for wait limits, and for linear extensions."""

from queuesplit.models.certificate import Certificate
from queuesplit.models.problem import Problem
from queuesplit.models.solution import Solution
from queuesplit.solvers.branch_and_price.instance import MOST_TYPES, MasterProblem
from queuesplit.solvers.branch_and_price.proof import flattened
from queuesplit.solvers.branch_and_price.run import Assistant, BranchAndPriceSolution, TimedTree, warm_up
from queuesplit.solvers.runtime.compiling import uses_kernels
from queuesplit.solvers.runtime.settings import Settings
from queuesplit.solvers.search import method as search

HOLDS = search.HOLDS | {"queue_wait", "type_wait"}


def obstacle(problem: Problem, settings: Settings) -> str | None:
    if (count := len(problem.reduced.rows)) > MOST_TYPES:
        return f'there are {count:,} types, above its limit of {MOST_TYPES:,}. Group similar types, or use "auto".'
    return None


@uses_kernels(warm_up)
def solve(problem: Problem, settings: Settings, rival: bool = False, assistant: Assistant | None = None) -> Solution:
    """With a `rival` that can use the time, it gives up as soon as it will not finish."""
    run = TimedTree(MasterProblem(problem), settings, lambda plan, own: plan.feasible)
    run.advance(rival, assistant)
    plan, certificate = run.plans.plan, None
    if settings.certificate:
        tree = flattened(run.instance, run.tree.root, run.tree.lower if run.lower_bound > 0 else 0.0)
        certificate = Certificate.of(problem, plan, max(run.lower_bound, 0.0), tree, "branch_and_price")
    return BranchAndPriceSolution.conclude(problem, plan, certificate=certificate, trace=run.trace, **run.fields)
