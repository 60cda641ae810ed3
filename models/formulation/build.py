"""`build_model`: the formulation with its side constraints, a plan to start from, and its fingerprint."""

import pyomo.environ as pyo

from queuesplit.models.errors import InputError
from queuesplit.models.formulation.fingerprint import Fingerprint
from queuesplit.models.formulation.parts import bare_model
from queuesplit.models.formulation.plans import lopsided_plan
from queuesplit.models.formulation.side_rows import add_side_rows
from queuesplit.models.formulation.values import load_plan
from queuesplit.models.problem import Problem


def build_model(problem: Problem) -> pyo.ConcreteModel:
    """The problem as a plain Pyomo model, to read, edit, use as a block, and pass to `solve`.

    The sets `types` and `queues` hold positions from 0. The data are the mutable Params `rate[i]`, `mean[i]`,
    `second_moment[i]`, `waiting_cost[i]` and, with free capacities, `total_capacity`. The variables `routing[i, j]`,
    `capacity[j]` and `work[j]`, the expressions `utilization[j]`, `wait[j]` and `type_wait[i]`, and `objective` are in
    the user's units. The rows of side constraint number c are `side[c, 0]`, `side[c, 1]` and so on.
    """
    if not isinstance(problem, Problem):
        raise InputError(f"build_model got a {type(problem).__name__}. Give a Problem.")
    model = bare_model(problem)
    load_plan(model, lopsided_plan(problem))
    bare = Fingerprint(model, problem) if problem.constraints else None
    add_side_rows(model, problem, problem.constraints)
    if bare and (differences := bare.differences(model)):
        raise InputError(
            f"A side constraint edits the model ({differences}). It may only return relations. "
            "For other changes, edit the result of build_model and pass that to solve."
        )
    model.fingerprint = Fingerprint(model, problem)
    return model
