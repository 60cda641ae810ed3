"""Compiling every kernel ahead of the first large solve."""

from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

from queuesplit.models.constraints.kinds import CapacityStep, MaxWait
from queuesplit.models.job_types import Types
from queuesplit.models.problem import Problem
from queuesplit.solvers.methods import solve
from queuesplit.solvers.runtime import compiling

_TYPES = Types.exponential([0.5, 0.01], [1.0, 20.0])


def compile_kernels() -> None:
    """They go to numba's cache on disk. The two halves take about equally long."""
    with ProcessPoolExecutor(2, mp_context=get_context("spawn")) as pool:
        list(pool.map(_compiled, [_for_formulas, _for_problems]))


def _compiled(solves: Callable[[], None]) -> None:
    compiling.mode = "always"
    solves()


def _for_formulas() -> None:
    solve(Problem(_TYPES, queues=2, servers=3, total_capacity=1), gap=0.1)


def _for_problems() -> None:
    solve(Problem(_TYPES, queues=2), "chain")
    solve(Problem(_TYPES, queues=2, constraints=[CapacityStep(0.1)]), "search")
    solve(Problem(_TYPES, queues=3, constraints=[MaxWait(5, type=0)]), "branch_and_price", gap=0.1)
