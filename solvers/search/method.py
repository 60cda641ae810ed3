"""The method "search": a proved optimum for any moments, by spatial branch and bound on a few numbers per queue."""

import math
from dataclasses import dataclass, field

import numpy as np

from queuesplit.models.arrays import Floats
from queuesplit.models.certificate import Certificate
from queuesplit.models.job_types import Types
from queuesplit.models.plan import Plan
from queuesplit.models.problem import Problem
from queuesplit.models.solution import Solution
from queuesplit.solvers.capacities import no_worse_than
from queuesplit.solvers.runtime.budget import Budget
from queuesplit.solvers.runtime.compiling import KernelBudget, uses_kernels
from queuesplit.solvers.runtime.settings import Progress, Settings
from queuesplit.solvers.search.exchanges import exchange
from queuesplit.solvers.search.scaled_problem import ScaledProblem
from queuesplit.solvers.search.tree import Tree

HOLDS = frozenset({"allowed", "low", "high", "utilization", "most_types", "together", "apart", "steps"})
MANY_QUEUES = 6
"""From so many on, the tree can use up all the time before it yields a good plan, so the start matters."""

_MOVES_PER_PAIR = 20  # of queues
_REPORT_EVERY = 0.2  # seconds
_BATCH = 0.02  # seconds between looks at the clock


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class SearchSolution(Solution):
    trace: Floats = field(default_factory=lambda: np.empty((0, 4)))
    """Rows of seconds, nodes, lower bound and best value, as the search went."""


def obstacle(problem: Problem, settings: Settings) -> None:
    return None


@uses_kernels(lambda: _warm_up(), small=lambda problem: len(problem.types) <= 100 and problem.queues <= 4)
def solve(problem: Problem, settings: Settings) -> SearchSolution:
    budget, scale = KernelBudget(settings.time_limit), problem.loads.scale
    starts = filter(None, [settings.start])
    tree = Tree(ScaledProblem(problem), settings.gap, budget, settings.certificate, starts)
    trace: list[tuple[float, int, float, float]] = []
    loss = min(0.005 * settings.gap, 1e-8)
    if tree.scaled.queues >= MANY_QUEUES:
        tree.incumbent.polish(tree.scaled.root(), loss)
    _grow(tree, budget, settings, trace)
    stopped = not tree.finished
    tree.incumbent.polish(tree.scaled.root(), loss)

    plan, lower = no_worse_than(settings.start, problem, tree.incumbent.plan()), tree.lower
    bound = lower * scale * (1 - 1e-12)
    if plan is not None and (lower > tree.incumbent.value or bound > plan.value) and bound < plan.value * (1 + 1e-8):
        bound = plan.value
    certificate = None if tree.record is None else Certificate.of(problem, plan, bound, tree.record.flattened(lower))
    trace.append((budget.seconds, tree.nodes, bound, math.inf if plan is None else plan.value))
    return SearchSolution.conclude(
        problem,
        plan,
        gap=settings.gap,
        lower_bound=bound,
        stopped=stopped,
        method="search",
        solver="queuesplit branch and bound",
        reason=_reason(problem, plan, bound, stopped, settings.gap),
        work={"nodes": tree.nodes},
        certificate=certificate,
        trace=np.array(trace),
        seconds=budget.seconds,
    )


@uses_kernels(lambda: _warm_up())
def by_exchanges(problem: Problem, settings: Settings) -> Solution:
    """A plan without a bound, for at least three fixed queues of different sizes and no constraints."""
    budget = KernelBudget(settings.time_limit)
    tree = Tree(ScaledProblem(problem), settings.gap, budget, False, filter(None, [settings.start]))
    moves = exchange(tree, _MOVES_PER_PAIR * math.comb(problem.queues, 2), np.random.default_rng(settings.seed))
    tree.incumbent.polish(tree.scaled.root(), loss=0.0)
    return Solution.conclude(
        problem,
        tree.incumbent.plan(),
        gap=settings.gap,
        method="search",
        solver="queuesplit branch and bound",
        work={"exchanges": moves},
        seconds=budget.seconds,
    )


def _grow(tree: Tree, budget: Budget, settings: Settings, trace: list[tuple[float, int, float, float]]) -> None:
    """Grow the tree in batches: small at first for the trace, then as many as fit between two looks at the clock."""
    scale, batch, reported = tree.scaled.problem.loads.scale, 1, 0.0
    while True:
        began = budget.seconds
        tree.grow(batch)
        now, value = budget.seconds, tree.incumbent.value * scale
        if tree.finished or budget.expired:
            return
        lower = min(tree.lower * scale, value)
        trace.append((now, tree.nodes, lower, value))
        batch = max(1, min(tree.nodes // 4, int(batch * _BATCH / (now - began + 1e-9))))
        if now > reported + _REPORT_EVERY:
            reported = now
            settings.report(Progress("Searching", tree.nodes, None, value, lower))


def _reason(problem: Problem, plan: Plan | None, bound: float, stopped: bool, gap: float) -> str:
    if bound == math.inf and not problem.constraints:
        return "No assignment of whole types keeps every queue stable. Allow splitting, or change the capacities."
    if plan is None or plan.value - bound <= gap * plan.value:
        return ""
    if stopped:
        return "Stopped before the gap closed. Raise the time limit, or ask for fewer queues."
    return "Rounding keeps the bound from closing the gap. Ask for a larger gap."


def _warm_up() -> None:
    problem = Problem(Types.exponential([0.5], [1.0]), capacities=[0.5, 0.5])
    tree = Tree(ScaledProblem(problem), 0.1, Budget(math.inf), recorded=False)
    tree.grow(1)
    tree.incumbent.polish(tree.scaled.root(), loss=0.0)
