"""The Pyomo model: one formulation for fixed and free capacities, any number of queues, wait or sojourn."""

import threading
from functools import lru_cache
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.core.expr.relational_expr import RelationalExpression

from queuesplit.models.constraints.base import Constraint
from queuesplit.models.errors import InputError, NotApplicable
from queuesplit.models.formula import queue_wait
from queuesplit.models.formulation.fingerprint import Fingerprint
from queuesplit.models.formulation.values import excess, fit_helpers, load_plan, proportional_plan
from queuesplit.models.plan import Plan
from queuesplit.models.problem import Problem
from queuesplit.models.reporting.text import quoted

MAX_ROUTES = 200_000
"""The most routing variables, types × queues, in a model."""

# Added to denominators, so that an empty queue without capacity has wait 0 and not 0/0. Lost in rounding otherwise.
_TINY = 1e-30
_SCRATCH_LOCK = threading.RLock()


def size_obstacle(problem: Problem) -> str | None:
    """Why the model would be too large, or None."""
    routes = len(problem.types) * problem.queues
    if routes <= MAX_ROUTES:
        return None
    return (
        f"the Pyomo model would have {routes:,} routing variables, above the limit of {MAX_ROUTES:,}. "
        'Group similar types, or use the method "search" or "chain", which need no model.'
    )


def build_model(problem: Problem) -> pyo.ConcreteModel:
    """The problem as a plain Pyomo model, to read, edit and pass to `solve`.

    The sets `types` and `queues` hold positions from 0. The variables `routing[i, j]`, `capacity[j]` and `work[j]`,
    the expressions `utilization[j]`, `wait[j]` and `type_wait[i]`, and `objective` are in the user's units.
    The rows of side constraint number c are `side[c, 0]`, `side[c, 1]` and so on.
    """
    if not isinstance(problem, Problem):
        raise InputError(f"build_model got a {type(problem).__name__}. Give a Problem.")
    model = _core(problem)
    core = Fingerprint(model, problem)
    model.side = pyo.Constraint(pyo.Any)
    for number, constraint in enumerate(problem.constraints):
        rows = _rows(constraint, model, problem)
        for position, row in enumerate(rows):
            model.side[number, position] = row
    if problem.constraints and (edits := core.edits(model, ignore=model.side)):
        raise InputError(
            f"A side constraint edits the model ({edits.summary}). It may only return relations. "
            "For other changes, edit the result of build_model and pass that to solve."
        )
    model.fingerprint = Fingerprint(model, problem)
    return model


def row_excess(constraint: Constraint, plan: Plan) -> float:
    """By what fraction the plan breaks the constraint's rows, with the best values of any variables they add."""
    with _SCRATCH_LOCK:
        model = _scratch(plan.problem.replace(constraints=()))
        own = set(model.component_map())
        try:
            load_plan(model, plan)
            model.side = pyo.Constraint(pyo.Any)
            for position, row in enumerate(_rows(constraint, model, plan.problem)):
                model.side[position] = row
            fit_helpers(model, list(model.side.values()))
            return max(map(excess, model.side.values()), default=-1.0)
        finally:
            for name in set(model.component_map()) - own:
                model.del_component(name)
            model.del_component("integers")
            model.integers = pyo.VarList(domain=pyo.NonNegativeIntegers)


def _core(problem: Problem) -> Any:
    if reason := size_obstacle(problem):
        raise NotApplicable(f"The problem is too large: {reason}")
    model = pyo.ConcreteModel(name="queuesplit")
    _add_variables(model, problem)
    _add_balances(model, problem)
    _add_waits(model, problem)
    load_plan(model, proportional_plan(problem))
    return model


_scratch = lru_cache(maxsize=1)(_core)


def _add_variables(model: Any, problem: Problem) -> None:
    model.types = pyo.RangeSet(0, len(problem.types) - 1)
    model.queues = pyo.RangeSet(0, problem.queues - 1)
    shares = pyo.UnitInterval if problem.split else pyo.Binary
    model.routing = pyo.Var(model.types, model.queues, domain=shares, doc="The type's share that goes to the queue")
    model.capacity = pyo.Var(model.queues, domain=pyo.NonNegativeReals)
    model.work = pyo.Var(model.queues, domain=pyo.NonNegativeReals, doc="The capacity that the queue's jobs keep busy")
    if problem.capacities is not None:
        for j in model.queues:
            model.capacity[j].fix(float(problem.capacities[j]))

    # With a queue's sums as variables, the nonlinear part has a few variables per queue, whatever the number of types.
    def share_of(what: str) -> pyo.Var:
        return pyo.Var(model.queues, domain=pyo.NonNegativeReals, doc=f"The queue's share of {what}")

    model.spare_share = share_of("the capacity that the work leaves over")
    model.moment_share = share_of("Σ rate × second moment")
    model.weight_share = share_of("Σ rate × cost")
    if problem.sojourn:
        model.service_share = share_of("Σ rate × cost × mean")
    model.integers = pyo.VarList(domain=pyo.NonNegativeIntegers)

    model.scaling_factor = pyo.Suffix(direction=pyo.Suffix.LOCAL)
    for j in model.queues:
        model.scaling_factor[model.capacity[j]] = 1 / problem.total_capacity
        model.scaling_factor[model.work[j]] = 1 / problem.types.work
        for name in ("spare_share", "moment_share", "weight_share", "service_share")[: 3 + problem.sojourn]:
            model.scaling_factor[model.component(name)[j]] = 1.0


def _add_balances(model: Any, problem: Problem) -> None:
    types, spare = problem.types, problem.total_capacity * problem.loads.spare
    a, _, c, d = problem.loads.rows

    def routed(amounts: np.ndarray, j: int) -> Any:
        return pyo.quicksum(amount * model.routing[i, j] for i, amount in enumerate(amounts.tolist()) if amount)

    @model.Constraint(model.types)
    def every_job_is_routed(model: Any, i: int) -> Any:
        return pyo.quicksum(model.routing[i, j] for j in model.queues) == 1

    @model.Constraint(model.queues)
    def work_adds_up(model: Any, j: int) -> Any:
        return model.work[j] == routed(types.rate * types.mean, j)

    @model.Constraint(model.queues)
    def moments_add_up(model: Any, j: int) -> Any:
        return model.moment_share[j] == routed(a, j)

    @model.Constraint(model.queues)
    def weights_add_up(model: Any, j: int) -> Any:
        return model.weight_share[j] == routed(c, j)

    if problem.sojourn:

        @model.Constraint(model.queues)
        def service_adds_up(model: Any, j: int) -> Any:
            return model.service_share[j] == routed(d / d.sum(), j)

    @model.Constraint(model.queues)
    def capacity_covers_work(model: Any, j: int) -> Any:
        return model.capacity[j] == model.work[j] + spare * model.spare_share[j]

    if problem.free:
        model.total_capacity = pyo.Param(initialize=problem.total_capacity, mutable=True, within=pyo.PositiveReals)

        # Σ capacity ≤ total_capacity, in a form that stays well scaled as the load nears 1.
        @model.Constraint()
        def capacity_is_limited(model: Any) -> Any:
            extra = model.total_capacity - problem.total_capacity
            return pyo.quicksum(model.spare_share.values()) <= 1 + extra / spare


def _add_waits(model: Any, problem: Problem) -> None:
    loads = problem.loads

    def capacity_share(j: int) -> Any:
        return model.capacity[j] / problem.total_capacity + _TINY

    @model.Expression(model.queues)
    def utilization(model: Any, j: int) -> Any:
        return model.work[j] / (model.capacity[j] + _TINY * problem.total_capacity)

    @model.Expression(model.queues)
    def wait(model: Any, j: int) -> Any:
        slack = loads.spare * model.spare_share[j] + _TINY
        return loads.wait_scale * queue_wait(model.moment_share[j], capacity_share(j), slack)

    @model.Expression(model.types)
    def type_wait(model: Any, i: int) -> Any:
        return pyo.quicksum(model.routing[i, j] * model.wait[j] for j in model.queues)

    if problem.sojourn:

        @model.Expression(model.queues, doc="The queue's part of the mean cost of service times")
        def service(model: Any, j: int) -> Any:
            return loads.scale * float(loads.rows[3].sum()) * model.service_share[j] / capacity_share(j)

    @model.Objective(sense=pyo.minimize)
    def objective(model: Any) -> Any:
        mean_cost = loads.scale / loads.wait_scale
        waiting = mean_cost * pyo.quicksum(model.weight_share[j] * model.wait[j] for j in model.queues)
        return waiting + pyo.quicksum(model.service.values()) if problem.sojourn else waiting


def _rows(constraint: Constraint, model: Any, problem: Problem) -> list[Any]:
    remedy = "Return a relation such as model.wait[0] <= 2, or a list of them, with types and queues by position."
    try:
        given = constraint.rows(model, problem)
        rows = list(given) if hasattr(given, "__iter__") and not isinstance(given, RelationalExpression) else [given]
    except InputError:
        raise
    except Exception as error:
        cause = f"{type(error).__name__}: {quoted(error, 200)}"
        raise InputError(f"The constraint {constraint} fails on the model ({cause}). {remedy}") from error
    relations = []
    for row in rows:
        if isinstance(row, bool | np.bool_):
            relations += [] if row else [model.routing[0, 0] <= -1]
        elif isinstance(row, RelationalExpression) or (isinstance(row, tuple) and len(row) in (2, 3)):
            relations.append(row)
        elif row is not pyo.Constraint.Skip:
            raise InputError(f"The constraint {constraint} gives {quoted(row)}, which is no relation. {remedy}")
    return relations
