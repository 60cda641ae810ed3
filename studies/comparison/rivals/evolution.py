"""SciPy's differential evolution, on an encoding that has no constraint but a box."""

import numpy as np
import scipy
from scipy.optimize import OptimizeResult, differential_evolution, minimize

from queuesplit.models.arrays import Floats
from queuesplit.models.plan import evaluate
from queuesplit.models.problem import Problem
from queuesplit.models.queues.pollaczek_khinchine import queue_cost
from queuesplit.solvers.runtime.budget import Budget
from queuesplit.solvers.runtime.settings import Settings
from queuesplit.studies.comparison.rivals.answer import Answer

# Optimal shares are mostly 0 or 1. Genes reach past both ends and are clipped, so those values are easy to hit.
_MARGIN = 0.5
_POPULATION = 60
_POLISH_SHARE = 0.2
_UNSTABLE = 1e3
_STEP = 1e-8
_LEAST_SLACK = 1e-6
_MOST_POLISHED = 3_000


class _Encoding:
    """A gene per type and queue but the last: the queue's share of what the earlier queues left of the type.

    With free capacities one more row deals out the spare capacity in the same way, so every plan is stable.
    """

    def __init__(self, problem: Problem) -> None:
        self.problem, self.rows = problem, len(problem.types) + problem.free
        self.size = self.rows * (problem.queues - 1)

    def shares(self, genes: Floats) -> Floats:
        """rows × queues × members, from genes × members."""
        taken = np.clip(genes, 0, 1).reshape(self.rows, self.problem.queues - 1, -1)
        ones = np.ones((self.rows, 1, taken.shape[2]))
        return np.concatenate([taken, ones], axis=1) * np.concatenate([ones, np.cumprod(1 - taken, axis=1)], axis=1)

    def cost(self, genes: Floats) -> Floats:
        """The logarithm of the objective per member. An unstable one costs more, and the more the worse it is."""
        problem, shares = self.problem, self.shares(genes)
        A, B, C, D = np.tensordot(problem.loads.rows, shares[: len(problem.types)], 1)
        if problem.capacities is None:
            slack = problem.loads.spare * (shares[-1] + _LEAST_SLACK) / (1 + problem.queues * _LEAST_SLACK)
        else:
            slack = problem.capacities[:, None] / problem.total_capacity - B
        with np.errstate(all="ignore"):
            stable = np.log(queue_cost(A, C, D, B + slack, slack).sum(axis=0))
        return np.where((slack > 0).all(axis=0), stable, _UNSTABLE * (1 - np.minimum(slack, 0).sum(axis=0)))

    def cost_and_slope(self, genes: Floats) -> tuple[float, Floats]:
        steps = np.where(genes > 0.5, -_STEP, _STEP)
        costs = self.cost(np.column_stack([genes, genes[:, None] + np.diag(steps)]))
        return costs[0], (costs[1:] - costs[0]) / steps


def solve(problem: Problem, settings: Settings) -> Answer:
    budget, encoding = Budget(settings.time_limit), _Encoding(problem)
    solver = f"SciPy {scipy.__version__}"
    if encoding.size == 0:
        return Answer(np.ones((len(problem.types), 1)), solver=solver)
    rng = np.random.default_rng(settings.seed)
    found = differential_evolution(
        encoding.cost,
        [(-_MARGIN, 1 + _MARGIN)] * encoding.size,
        init=rng.uniform(-_MARGIN, 1 + _MARGIN, (_POPULATION, encoding.size)),
        seed=rng,
        strategy="rand1bin",  # SciPy's default, best1bin, is quicker but ends at more local optima.
        recombination=0.9,
        maxiter=10**9,
        tol=0,
        atol=settings.gap,
        vectorized=True,
        updating="deferred",
        polish=False,
        callback=lambda intermediate_result: budget.left < _POLISH_SHARE * settings.time_limit,
    )
    genes = _polished(encoding, np.clip(found.x, 0, 1), budget)
    routing = encoding.shares(genes)[: len(problem.types), :, 0]
    stable = evaluate(problem, routing).feasible
    return Answer(routing if stable else None, stopped=not found.success, solver=solver)


def _polished(encoding: _Encoding, genes: Floats, budget: Budget) -> Floats:
    """SciPy's own polish, but with all differences in one call, and an eye on the clock."""

    def watch(intermediate_result: OptimizeResult) -> None:
        if budget.expired:
            raise StopIteration

    if encoding.size > _MOST_POLISHED:
        return genes
    found = minimize(encoding.cost_and_slope, genes, jac=True, bounds=[(0, 1)] * len(genes), callback=watch)
    return found.x if found.fun < encoding.cost(genes)[0] else genes
