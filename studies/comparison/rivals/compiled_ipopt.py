"""Ipopt through CasADi, with no Python between its iterations: the fastest general set-up that we know.

It has the variables, the starts and the barrier settings of "multistart".
"""

import math
from typing import Any

import casadi
import numpy as np

from queuesplit.models.arrays import Floats
from queuesplit.models.formulation.values import plan_values
from queuesplit.models.plan import Plan
from queuesplit.models.problem import Problem
from queuesplit.models.queues.pollaczek_khinchine import queue_cost
from queuesplit.solvers.nlp.engines import IPOPT_OPTIONS, barrier_options
from queuesplit.solvers.nlp.starts import random_start, start_barrier
from queuesplit.solvers.runtime.budget import Budget
from queuesplit.solvers.runtime.settings import Settings
from queuesplit.studies.comparison.rivals.answer import Answer
from queuesplit.studies.comparison.rivals.local_solves import tidied

_TINY = 1e-30
# One pooled queue's value in the scaled objective. A smaller one finds fewer optima, and a larger one is slower.
_POOLED_SIZE = 10.0


def solve(problem: Problem, settings: Settings) -> Answer:
    n, k = len(problem.types), problem.queues
    rows = problem.loads.rows[: 3 + problem.sojourn]
    shares = rows / rows.sum(axis=1, keepdims=True)
    solvers, row_low = _solvers(problem, shares, settings)
    budget, values, best, stopped = Budget(settings.time_limit), [], None, False
    for number in range(settings.starts):
        # CasADi's time limit is fixed when the solver is built, so a start that would overrun is not begun.
        if stopped := budget.left * number < budget.seconds and number > 0:
            break
        start = _start(shares, random_start(problem, settings.seed, number))
        solver = solvers[start_barrier(number, n)]
        found = solver(x0=start, lbx=0, lbg=row_low, ubg=0)["x"].full()
        plan = tidied(problem, found[: n * k].reshape(n, k))
        values.append(math.inf if plan is None else plan.value)
        best = plan if values[-1] == min(values) else best
    return Answer(
        None if best is None else best.routing,
        stopped=stopped or (budget.expired and not solver.stats()["success"]),
        seconds=budget.seconds,
        solver=f"Ipopt in CasADi {casadi.CasadiMeta.version()}",
        start_values=values,
    )


def _solvers(problem: Problem, shares: Floats, settings: Settings) -> tuple[dict[float, Any], Floats]:
    """A solver per barrier setting, and the rows' lower bounds. The variables: routing, sums, shares of the spare."""
    n, k, loads = len(problem.types), problem.queues, problem.loads
    routing, sums, spare = casadi.SX.sym("x", k, n), casadi.SX.sym("sums", k, len(shares)), casadi.SX.sym("spare", k)
    A, B, C, *D = (sums[:, r] * total for r, total in enumerate(loads.rows.sum(axis=1)[: len(shares)]))
    slack = loads.spare * spare + _TINY
    if problem.capacities is None:
        capacity, budget = B + slack, casadi.sum1(spare) - 1
    else:
        capacity = casadi.DM(problem.capacities / problem.total_capacity)
        budget = B + slack - capacity
    cost = casadi.sum1(queue_cost(A, C, D[0] if D else 0, capacity, slack))
    rows = casadi.vertcat(casadi.sum1(routing).T - 1, casadi.vec(routing @ casadi.DM(shares.T) - sums), budget)
    row_low = np.zeros(rows.numel())
    row_low[-1] = -math.inf if problem.free else 0.0
    program = {
        "x": casadi.vertcat(casadi.vec(routing), casadi.vec(sums), spare),
        "f": cost * loads.scale / problem.pooled_value * _POOLED_SIZE,
        "g": rows,
    }
    solvers: dict[float, Any] = {}
    shared: dict[str, Any] = {"print_time": False}
    for barrier in {start_barrier(number, n) for number in range(settings.starts)}:
        ipopt = IPOPT_OPTIONS | barrier_options(barrier / program["x"].numel(), _POOLED_SIZE)
        ipopt |= {"tol": 1e-7, "max_wall_time": max(settings.time_limit, 1e-3)}
        solvers[barrier] = solver = casadi.nlpsol("queuesplit", "ipopt", program, shared | {"ipopt": ipopt})
        shared |= {name: solver.get_function(f"nlp_{name}") for name in ("grad_f", "jac_g")}
        shared["hess_lag"] = solver.get_function("nlp_hess_l")
    return solvers, row_low


def _start(shares: Floats, plan: Plan) -> Floats:
    spare = plan_values(plan)["spare_share"]
    spare = np.where(spare > 1e-9, spare, 0.1 / len(spare))
    return np.concatenate([plan.routing.ravel(), (shares @ plan.routing).ravel(), spare])
