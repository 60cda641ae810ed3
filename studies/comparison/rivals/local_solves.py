"""What other solvers are given so that they compete on equal terms with "multistart"."""

import numpy as np

from queuesplit.models.arrays import Floats
from queuesplit.models.plan import Plan, evaluate
from queuesplit.models.problem import Problem
from queuesplit.solvers.nlp.engines import IPOPT_OPTIONS
from queuesplit.solvers.nlp.starts import start_barrier
from queuesplit.solvers.nlp.tiny_shares import without_tiny_shares

IPOPT = IPOPT_OPTIONS | {"mu_init": start_barrier(0)}


def tidied(problem: Problem, routing: Floats) -> Plan | None:
    """A solver's routing without its tiny shares and with the best capacities, or None if it is no stable plan."""
    routing = np.maximum(routing, 0.0)
    totals = routing.sum(axis=1, keepdims=True)
    if not (np.isfinite(totals).all() and totals.all()):
        return None
    plan = without_tiny_shares(evaluate(problem, routing / totals))
    return plan if plan.feasible else None
