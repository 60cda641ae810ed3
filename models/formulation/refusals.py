"""What no solver here can honour in an edited model. Each is refused by name, before any solve."""

import math
from numbers import Real
from typing import Any

import pyomo.environ as pyo
from pyomo.core.expr import identify_mutable_parameters

from queuesplit.models.errors import InputError, NotApplicable
from queuesplit.models.formulation.parts import (
    PLAN_VARIABLES,
    active_rows,
    built,
    foreign_components,
    other_variables,
    queue_models,
    record,
    scaling_factors,
    the_objective,
)
from queuesplit.models.limits import TOLERANCE
from queuesplit.models.reporting.text import plain, quoted


def check_model(model: Any) -> None:
    is_pyomo = hasattr(model, "block_data_objects")
    if not (blocks := is_pyomo and queue_models(model)):
        what = "a Pyomo model from elsewhere" if is_pyomo else f"a {type(model).__name__}"
        raise InputError(
            f"solve got {what}. Give a Problem, a model from build_model(problem), or one that holds such blocks."
        )
    _check_circles(model)
    planned = [(block, name, built(block, name)) for block in blocks for name in PLAN_VARIABLES]
    foreign, rows, used = foreign_components(model), list(active_rows(model)), other_variables(model)
    for block, name, part in planned:
        if part is not None and (block.component(name) is not part or len(part) != len(part.index_set())):
            raise InputError(
                f"The model's variable {name} was removed or replaced, so no plan can be read from it. "
                "Build the model again, and fix or bound the variable instead."
            )
    for part in foreign:
        if isinstance(piecewise := part.parent_block().parent_component(), pyo.Piecewise):
            raise NotApplicable(f'{plain(piecewise.name)} uses an SOS, which no solver here takes. Add pw_repn="INC".')
        raise NotApplicable(
            f"{plain(part.name)} is a {part.ctype.__name__}, which no solver here takes. Write it as rows with binary "
            "variables, by hand or by one of Pyomo's transformations."
        )
    _check_parameters(model)
    for variable in (*used, *model.component_data_objects(pyo.Var, active=True)):
        check_variable(variable)
    for row in rows:
        _check_limits(row)
    for part, factor in scaling_factors(model).items():
        if not (isinstance(factor, Real) and 0 < float(factor) < math.inf):
            raise InputError(f"The scaling_factor of {plain(part.name)} is {quoted(factor)}. Give a number above 0.")
    the_objective(model)


def check_variable(variable: Any) -> None:
    try:
        low, high = variable.bounds
    except ValueError:
        raise InputError(f"A bound of {plain(variable.name)} has no value, or is no number. Give it one.") from None
    if not variable.fixed:
        if not (variable.is_continuous() or variable.is_integer()):
            raise NotApplicable(
                f"The domain of {plain(variable.name)} is neither an interval nor a range of integers, so no solver "
                "keeps to it. Add an integer variable, and a row that sets this one to a multiple of it."
            )
        if low is not None and high is not None and low > high:
            raise InputError(
                f"The lower bound of {plain(variable.name)}, {low:g}, is above its upper bound, {high:g}. Correct one."
            )
        return
    if (value := variable.value) is None or not math.isfinite(value):
        raise InputError(f"The variable {plain(variable.name)} is fixed but has no value. Give it one.")
    room = TOLERANCE * max(abs(value), float(variable.is_integer()))
    outside = (low is not None and value < low - room) or (high is not None and value > high + room)
    off_step = abs(value - round(value)) > room if variable.is_integer() else value not in variable.domain
    if outside or (off_step and not variable.is_continuous()):
        raise InputError(
            f"The variable {plain(variable.name)} is fixed at {value:g}, outside its bounds or its domain. "
            "Fix it inside them, or widen them."
        )


def _check_limits(row: Any) -> None:
    try:
        row.to_bounded_expression(evaluate_bounds=True)
    except ValueError:
        raise InputError(
            f"A limit of the row {plain(row.name)} is a variable, or is no number. Write a row between two variables "
            "as two rows, and give each parameter a finite value."
        ) from None


def _check_circles(model: Any) -> None:
    """After `model.wait[j] = 2 * model.wait[j]`, Pyomo would evaluate that wait until memory runs out."""
    known = {id(x) for block in queue_models(model) for parts in record(block).formulas.values() for _, x in parts}
    named = model.component_data_objects((pyo.Expression, pyo.Objective))
    for part in (part for part in named if id(part.expr) not in known):
        pending, seen = [part.expr], set()
        while pending:
            if (node := pending.pop()) is part:
                name = plain(part.name)
                raise InputError(f"{name} contains itself. For its old formula, write {name}.expr on the right.")
            if id(node) not in seen and hasattr(node, "args"):
                seen.add(id(node))
                pending += node.args


def _check_parameters(model: Any) -> None:
    parameters = (part for part in model.component_objects(pyo.Param) if part.mutable)
    empty = {id(part) for parameter in parameters for part in _entries(parameter) if part(exception=False) is None}
    for row in model.component_data_objects((pyo.Constraint, pyo.Objective), active=True) if empty else ():
        for part in identify_mutable_parameters(row.expr):
            if id(part) in empty:
                raise InputError(f"{plain(row.name)} uses {plain(part.name)}, which has no value. Give it one.")


def _entries(parameter: Any) -> Any:
    # `values` leaves out the entries without a value.
    return parameter._data.values() if parameter.is_indexed() else [parameter]
