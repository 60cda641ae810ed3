"""The parts of a built model, found by what they are, since a user may give their names to parts of their own."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import pyomo.environ as pyo
from pyomo.common.gc_manager import PauseGC
from pyomo.core.expr import identify_variables
from pyomo.repn import generate_standard_repn

from queuesplit.models.errors import InputError, NotApplicable
from queuesplit.models.formulation.core import formulate, units
from queuesplit.models.reporting.text import plain
from queuesplit.models.views import ProblemView

MAX_ROUTES = 200_000
"""The most routing variables, types × queues, in a model."""

_SHARES = ("spare_share", "moment_share", "weight_share", "service_share")
PLAN_VARIABLES = ("routing", "capacity", "work", *_SHARES, "servers")
"""The variables that a plan determines. Any other is a helper, added by a side constraint or by the user."""


SUMS = {
    "work": "work_adds_up",
    "moment_share": "moments_add_up",
    "weight_share": "weights_add_up",
    "service_share": "service_adds_up",
    "spare_share": "capacity_covers_work",
}
"""Each of a queue's sums, with the row that defines it."""


class Side(NamedTuple):
    """What a side constraint put in the model."""

    constraint: Any
    rows: list[tuple[Any, Any]]
    """Each with its expression."""
    integers: list[tuple[Any, tuple[float, float]]]
    """Each with its range."""
    plain: bool
    """Whether the rows read nothing else that a user could change."""


@dataclass
class AsBuilt:
    """A model as it was built. It is kept on the model, so `model.clone()` copies the two together."""

    problem: Any
    components: dict[str, Any]
    formulas: dict[str, list[tuple[Any, Any]]]
    """By component: its rows, objectives or named expressions, each with its expression."""
    sides: list[Side] = field(default_factory=list)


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
    written = model.component_objects((pyo.Constraint, pyo.Expression, pyo.Objective))
    formulas = {parts.local_name: [(part, part.expr) for part in parts.values()] for parts in written}
    model._built = AsBuilt(problem, {part.local_name: part for part in model.component_objects()}, formulas)
    for part in plan_variables(model)[1:]:
        size = {"capacity": problem.total_capacity, "work": problem.types.work}.get(part.local_name, 1.0)
        factors.update((variable, 1 / size) for variable in part.values())
    if problem.free:
        # This row decides the slacks, so as the load nears 1 it must hold far more exactly than its terms suggest.
        factors[model.capacity_is_limited] = 1 / max(units(problem)["spare"], 1e-5 * problem.total_capacity)
    return model


def record(model: Any) -> AsBuilt:
    return model._built


def built(model: Any, name: str) -> Any:
    """The component that was built under this name, or None. The rows keep using one that has lost its name."""
    return record(model).components.get(name)


def built_formulas(model: Any, name: str) -> list[Any]:
    """The expressions that a component's parts were built with."""
    return [formula for _, formula in record(model).formulas.get(name, ())]


def value_range(variable: Any) -> tuple[float, float]:
    if variable.fixed and variable.value is not None:
        return variable.value, variable.value
    low, high = variable.bounds
    return -math.inf if low is None else low, math.inf if high is None else high


def linear_form(expression: Any) -> Any:
    """Pyomo's linear form, or None."""
    try:
        form = generate_standard_repn(expression, quadratic=False)
        return form if form.is_linear() and all(map(math.isfinite, (form.constant, *form.linear_coefs))) else None
    except (ArithmeticError, ValueError, TypeError):
        return None


def plan_variables(model: Any) -> list[Any]:
    return [part for name in PLAN_VARIABLES if (part := built(model, name)) is not None]


def queue_models(model: Any) -> list[Any]:
    """The results of `build_model` in a Pyomo model: itself, or its active blocks."""
    return [block for block in model.block_data_objects(active=True) if "_built" in vars(block)]


def active_rows(model: Any) -> Iterator[Any]:
    """The active rows but for those built in `never_negative`, which a solver that keeps to bounds does not need."""
    implied = {id(formula) for block in queue_models(model) for formula in built_formulas(block, "never_negative")}
    return (row for row in model.component_data_objects(pyo.Constraint, active=True) if id(row.expr) not in implied)


def the_objective(model: Any) -> Any:
    objectives = list(model.component_data_objects(pyo.Objective, active=True))
    if len(objectives) != 1:
        names = ", ".join(plain(objective.name) for objective in objectives) or "none"
        raise InputError(
            f"The model needs exactly one active objective, but has {names}. "
            "To use your own, deactivate the others, as in model.objective.deactivate()."
        )
    return objectives[0]


def scaling_factors(model: Any) -> Any:
    """The suffixes `scaling_factor` of all blocks as one map. As in Pyomo, an outer block has the last word."""
    factors = pyo.ComponentMap()
    for block in reversed(list(model.block_data_objects(active=True))):
        if isinstance(suffix := block.component("scaling_factor"), pyo.Suffix) and suffix.active:
            factors.update((part, factor) for part, factor in suffix.items() if part is not None)
    return factors


def row_name(row: Any, model: Any) -> str:
    """A side constraint's row goes by that constraint, since the user never named the row."""
    if "_built" in vars(block := row.parent_block()) and row.parent_component() is block.component("side"):
        for number, side in enumerate(record(block).sides):
            if isinstance(row.index(), tuple) and row.index()[0] == number:
                return f"{side.constraint} (constraint {number})"
    return str(row.getname(fully_qualified=True, relative_to=model))


def other_variables(model: Any) -> tuple[Any, ...]:
    """Those in the active rows and objective that a plan does not determine, even on a deactivated block."""
    blocks = queue_models(model)
    as_built = {id(formula) for block in blocks for parts in record(block).formulas.values() for _, formula in parts}
    known = {id(variable) for block in blocks for part in plan_variables(block) for variable in part.values()}
    named = (part for block in blocks for parts in record(block).formulas.values() for part, _ in parts)
    parts = [*model.component_data_objects((pyo.Constraint, pyo.Objective), active=True)]
    parts += [part for part in named if part.parent_component() is not None and part.ctype is pyo.Expression]
    used = (variable for part in parts if id(part.expr) not in as_built for variable in identify_variables(part.expr))
    return tuple({id(variable): variable for variable in used if id(variable) not in known}.values())


def foreign_components(model: Any) -> list[Any]:
    """The active components that say something which algebraic rows do not, such as a disjunction or an SOS."""
    algebraic = (pyo.Block, pyo.Constraint, pyo.Objective, pyo.Expression, pyo.Var, pyo.Param, pyo.Suffix)
    inert = (pyo.Set, pyo.RangeSet, pyo.SetOf, pyo.BuildAction, pyo.BuildCheck, pyo.ExternalFunction, pyo.BooleanVar)
    others = (part for part in model.component_objects(active=True) if part.ctype not in (*algebraic, *inert))
    return [part for part in others if not part.is_indexed() or any(entry.active for entry in part.values())]
