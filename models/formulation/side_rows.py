"""Side constraints as rows of the model."""

import threading
from collections.abc import Iterable
from functools import lru_cache
from itertools import islice
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.core.expr.relational_expr import RelationalExpression

from queuesplit.models.errors import InputError
from queuesplit.models.formulation.helpers import fit_helpers
from queuesplit.models.formulation.parts import Side, bare_model, record, value_range
from queuesplit.models.formulation.rounding import excess
from queuesplit.models.formulation.values import load_plan
from queuesplit.models.reporting.text import quoted
from queuesplit.models.views import PlanView, ProblemView

_SCRATCH_LOCK = threading.RLock()
_scratch: Any = lru_cache(maxsize=1)(bare_model)


def add_side_rows(model: Any, problem: ProblemView, constraints: Iterable[object]) -> None:
    model.side = pyo.Constraint(pyo.Any)
    components = len(model.component_map())
    for number, constraint in enumerate(constraints):
        first, rows = len(model.integers), []
        for position, relation in enumerate(_rows(constraint, model, problem)):
            model.side[number, position] = relation
            rows.append((model.side[number, position], model.side[number, position].expr))
        integers = [(part, value_range(part)) for part in islice(model.integers.values(), first, None)]
        plain = len(model.component_map()) == components
        record(model).sides.append(Side(constraint, rows, integers, plain))


def row_excess(constraint: object, plan: PlanView) -> float:
    """By what fraction the plan breaks the constraint's rows, with the best values of any variables they add."""
    with _SCRATCH_LOCK:
        model = _scratch(plan.problem.replace(constraints=()))
        own = dict(model.component_map())
        try:
            load_plan(model, plan)
            add_side_rows(model, plan.problem, [constraint])
            fit_helpers(model, list(model.side.values()))
            return max(map(excess, model.side.values()), default=-1.0)
        finally:
            record(model).sides.clear()
            if any(model.component(name) is not part for name, part in own.items() if name != "integers"):
                _scratch.cache_clear()
            for name in {*model.component_map()} - {*own} | {"integers"}:
                model.del_component(name)
            model.integers = pyo.VarList(domain=pyo.NonNegativeIntegers)


def _rows(constraint: Any, model: Any, problem: ProblemView) -> list[Any]:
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
