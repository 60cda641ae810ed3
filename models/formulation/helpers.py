"""Values for the variables that a plan does not determine, by one small mixed-integer program."""

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.core.expr import identify_variables

from queuesplit.models.arrays import Floats
from queuesplit.models.formulation.linear_programs import minimised
from queuesplit.models.formulation.parts import linear_form, plan_variables, queue_models
from queuesplit.models.formulation.rounding import Evaluator

_SECONDS = 1.0
# Rows are multiplied by this, so that HiGHS's absolute tolerance lies below that of the check.
_MAGNIFIED = 1e3


def fit_helpers(model: Any, rows: Sequence[Any], seconds: float = _SECONDS) -> None:
    """Give the helper variables in these rows the values that break the rows least, with the plan held."""
    if rows and sum(map(len, model.component_objects(pyo.Var))) > sum(map(len, plan_variables(model))):
        Helpers(model, rows).fit(seconds)


class Helpers:
    """The rows and an objective as linear forms in the helpers, at the plan that the model holds.

    What is not linear in them has no say, and `complete` is then false.
    """

    def __init__(self, model: Any, rows: Sequence[Any], objective: Any = 0.0) -> None:
        from scipy.sparse import coo_array

        with _plan_held(model):
            used = [[*identify_variables(row.body, include_fixed=False)] for row in rows]
            rows = [row for row, variables in zip(rows, used, strict=True) if variables]
            used.append([*identify_variables(objective, include_fixed=False)])
            forms = [linear_form(expression) for expression in (objective, *(row.body for row in rows))]
        self.variables = list({id(variable): variable for part in used for variable in part}.values())
        self.complete = None not in forms
        self._integer = np.array([variable.is_integer() for variable in self.variables], dtype=bool)
        column = {id(variable): at for at, variable in enumerate(self.variables)}
        entries = [
            (r, column[id(variable)], factor)
            for r, form in enumerate(forms)
            for variable, factor in (zip(form.linear_vars, form.linear_coefs, strict=True) if form else ())
            if factor
        ]
        at_row, at_column, factors = np.array(entries, dtype=float).reshape(-1, 3).T
        at_row, at_column = at_row.astype(int), at_column.astype(int)
        constants = np.array([form.constant if form else math.nan for form in forms], dtype=float)
        limits = _ranges([(None, None), *((row.lb, row.ub) for row in rows)], constants)
        self._ranges = _ranges([variable.bounds for variable in self.variables], 0.0)
        for variable in self.variables:
            variable.set_value(0, skip_validation=True)
        evaluator = Evaluator({})
        sizes = np.array([0.0, *(evaluator.value_and_size(row.body)[1] for row in rows)])
        sizes = np.fmax(sizes, np.where(np.isfinite(limits), np.abs(limits), 0.0).max(axis=0))
        self.sizes, sizes = self._scales(at_row, at_column, np.abs(factors), sizes)
        """Of each variable: where it counts as much as the rest of its rows."""
        self.objective_size = float(sizes[0]) if (at_row == 0).any() else 0.0
        scaled = _MAGNIFIED * factors * self.sizes[at_column] / sizes[at_row]
        matrix = coo_array((scaled, (at_row, at_column)), shape=(len(forms), len(self.variables))).tocsr()
        self._cost, self._matrix, self._limits = matrix[[0]].toarray()[0], matrix, _MAGNIFIED * limits / sizes

    def fit(self, seconds: float) -> None:
        """Load the best values that meet the rows, or else those that break them least."""
        from scipy.sparse import hstack, vstack

        if not self.variables:
            return
        low, high = self._limits
        bounds = self._ranges / self.sizes
        found = None
        if self._cost.any():
            found = _solved(self._cost, self._matrix, low, high, bounds, self._integer, seconds / 2)
        if found is None:
            breach, none = np.ones((len(low), 1)), np.full(len(low), math.inf)
            matrix = vstack([hstack([self._matrix, breach]), hstack([self._matrix, -breach])])
            cost, wider = np.append(0 * self._cost, 1.0), np.column_stack([bounds, [0, math.inf]])
            ends = np.append(low, -none), np.append(none, high)
            found = _solved(cost, matrix, *ends, wider, np.append(self._integer, False), seconds / 2)
        values = np.zeros(len(self.sizes)) if found is None else found[: len(self.sizes)] * self.sizes
        values = np.clip(np.where(self._integer, values.round(), values), *self._ranges)
        for variable, value in zip(self.variables, values.tolist(), strict=True):
            variable.set_value(value, skip_validation=True)

    def ray(self, seconds: float) -> list[tuple[Any, float]]:
        """Variables, each with its direction, along which the objective falls for ever and no row comes to bind."""
        steps = np.where(np.isfinite(self._ranges), 0.0, [[-1.0], [1.0]])
        if not (self.complete and (self._cost * steps < 0).any()):
            return []
        low, high = np.where(np.isfinite(self._limits), 0.0, self._limits)
        ray = _solved(self._cost, self._matrix, low, high, steps, np.zeros_like(self._integer), seconds)
        if ray is None or self._cost @ ray > -1e-3:
            return []
        change, rounding = self._matrix @ ray, 1e-14 * (abs(self._matrix) @ np.abs(ray))
        holds = ((low - rounding <= change) & (change <= high + rounding)).all() and (ray == ray.clip(*steps)).all()
        return [(variable, step) for variable, step in zip(self.variables, ray.tolist(), strict=True) if holds and step]

    def _scales(self, rows: Any, columns: Any, factors: Floats, sizes: Floats) -> tuple[Floats, Floats]:
        """Sizes pass from rows to their variables and on to further rows, so that no unit of the user's is left."""
        units, sizes = np.where(self._integer, 1.0, 0.0), sizes.copy()
        for last in (False, False, False, True):
            telling = (sizes[rows] > 0) & (rows > 0)
            logs = np.bincount(columns[telling], np.log(sizes[rows[telling]] / factors[telling]), len(units))
            counts = np.bincount(columns[telling], minlength=len(units))
            units = np.where(units > 0, units, np.where(counts, np.exp(logs / np.maximum(counts, 1)), float(last)))
            np.maximum.at(sizes, rows, factors * units[columns])
        return units, np.where(sizes > 0, sizes, 1.0)


@contextmanager
def _plan_held(model: Any) -> Iterator[None]:
    parts = (part for block in queue_models(model) for part in plan_variables(block))
    held = [variable for part in parts for variable in part.values() if not variable.fixed]
    for variable in held:
        variable.fixed = True
    try:
        yield
    finally:
        for variable in held:
            variable.fixed = False


def _ranges(pairs: list[tuple[Any, Any]], less: Any) -> Floats:
    ends = np.array(pairs, dtype=float).reshape(-1, 2).T - less
    return np.where(np.isnan(ends), [[-math.inf], [math.inf]], ends)


def _solved(cost: Floats, matrix: Any, low: Floats, high: Floats, bounds: Floats, integer: Any, seconds: float) -> Any:
    options = {"time_limit": min(max(seconds, 0.01), _SECONDS), "mip_rel_gap": 1e-9}
    return minimised(cost, matrix, np.array([low, high]), bounds, integer, **options)
