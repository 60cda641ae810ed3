"""The parts of a built model, found by what they are, since a user may give their names to parts of their own."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import pyomo.environ as pyo
from pyomo.common.gc_manager import PauseGC

from queuesplit.models.errors import NotApplicable
from queuesplit.models.formulation.core import formulate, units
from queuesplit.models.views import ProblemView

MAX_ROUTES = 200_000
"""The most routing variables, types × queues, in a model."""

_SHARES = ("spare_share", "moment_share", "weight_share", "service_share")
PLAN_VARIABLES = ("routing", "capacity", "work", *_SHARES, "servers")
"""The variables that a plan determines. Any other is a helper, added by a side constraint or by the user."""


def size_obstacle(problem: ProblemView) -> str | None:
    """Why the model would be too large, or None."""
    routes = len(problem.types) * problem.queues
    if routes <= MAX_ROUTES:
        return None
    return (
        f"the Pyomo model would have {routes:,} routing variables, above the limit of {MAX_ROUTES:,}. "
        'Group similar types, or use the method "search" or "chain", which need no model.'
    )


def bare_model(problem: ProblemView) -> Any:
    """The formulation with its scaling factors, and with a record of its parts."""
    if reason := size_obstacle(problem):
        raise NotApplicable(f"The problem is too large: {reason}")
    with PauseGC():
        model = formulate(problem)
    factors = model.scaling_factor = pyo.Suffix(direction=pyo.Suffix.LOCAL)
    model._built = {part.local_name: part for part in model.component_objects()}
    for part in plan_variables(model)[1:]:
        size = {"capacity": problem.total_capacity, "work": problem.types.work}.get(part.local_name, 1.0)
        factors.update((variable, 1 / size) for variable in part.values())
    if problem.free:
        # This row decides the slacks, so as the load nears 1 it must hold far more exactly than its terms suggest.
        factors[model.capacity_is_limited] = 1 / max(units(problem)["spare"], 1e-5 * problem.total_capacity)
    object.__setattr__(model, "add_component", partial(_add_component, model))
    return model


def built(model: Any, name: str) -> Any:
    """The component that was built under this name, or None. The rows keep using a Param that has lost its name."""
    return model._built.get(name)


def _add_component(model: Any, name: str, component: Any) -> None:
    """Released programs may use the names of the Params for their own components."""
    if isinstance(old := model.component(name), pyo.Param) and old is built(model, name) and name != "total_capacity":
        model.del_component(old)
    type(model).add_component(model, name, component)


def plan_variables(model: Any) -> list[Any]:
    return [model._built[name] for name in PLAN_VARIABLES if name in model._built]


def queue_models(model: Any) -> list[Any]:
    """The results of `build_model` in a Pyomo model: itself, or its active blocks."""
    return [block for block in model.block_data_objects(active=True) if "_built" in vars(block)]


def active_rows(model: Any) -> Iterator[Any]:
    """The active rows but for `never_negative`, which a solver that keeps to bounds is better off without."""
    implied = {id(built(block, "never_negative")) for block in queue_models(model)}
    for component in model.component_objects(pyo.Constraint, active=True):
        if id(component) not in implied:
            yield from (row for row in component.values() if row.active)


def foreign_components(model: Any) -> list[Any]:
    """The active components that say something which algebraic rows do not, such as a disjunction or an SOS."""
    algebraic = (pyo.Block, pyo.Constraint, pyo.Objective, pyo.Expression, pyo.Var, pyo.Param, pyo.Suffix)
    inert = (pyo.Set, pyo.RangeSet, pyo.SetOf, pyo.BuildAction, pyo.BuildCheck, pyo.ExternalFunction)
    return [part for part in model.component_objects(active=True) if part.ctype not in (*algebraic, *inert)]
