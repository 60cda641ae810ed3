"""The best plan of a decomposition so far, and the search for better ones near the master's solutions."""

import math
from collections.abc import Callable

import numpy as np

from queuesplit.models.decomposition.form import Decomposition, Values
from queuesplit.solvers.branch_and_price.plans.integers import Rounding
from queuesplit.solvers.branch_and_price.plans.local_optimum import LocalProblem
from queuesplit.solvers.branch_and_price.pricing.formula.pricer import FormulaPricer

_TOLERANCE = 1e-9
_SHARE = 0.15
_RESTARTS = 4
"""SLSQP does better afresh, on the variables that still move, than with more iterations."""


class GeneralPlans:
    def __init__(self, form: Decomposition, accept: Callable[[Values], bool]) -> None:
        self._form, self._accept, self._rounding = form, accept, Rounding(form)
        self._formulas = [FormulaPricer(kind) for kind in form.kinds]
        self.value = math.inf
        """The least objective of values that meet the decomposition's rows. No bound on it can be higher."""
        self.least: Values | None = None
        self.best_value = math.inf
        self._wasted = 0.0

    def offer(self, values: Values, tolerance: float = _TOLERANCE) -> bool:
        """Returns whether they are the best so far."""
        form = self._form
        for kind, queues in zip(form.kinds, values.queues, strict=True):
            if not kind.allows(queues, tolerance).all():
                return False
        with np.errstate(all="ignore"):
            rows = form.rows(values)
        value, nearest = float(rows[0] + form.offset), np.clip(rows, *form.limits)
        if not (
            value < min(self.best_value, 1e20) and (np.abs(rows - nearest) <= tolerance * (1 + np.abs(nearest))).all()
        ):
            return False
        if self._accept(values):
            self.best_value = value
        if better := value < self.value:
            self.least, self.value = values, value
        return better

    def look(self, near: Values, settled: bool, effort: float) -> None:
        """Tries that find nothing better may take only a share of the `effort` that the tree has made."""
        if settled or self._wasted <= _SHARE * effort:
            before = self.value
            spent = self._polish(self._rounding.rounded(self._snapped(near)))
            self._wasted += 0.0 if self.value < before - 1e-4 * abs(self.value) else spent

    def _polish(self, near: Values) -> float:
        """Returns the effort that it took."""
        self.offer(near)
        unit = max(abs(self.value), 1e-6) if self.value < math.inf else 1.0
        effort = 0.0
        for _ in range(_RESTARTS):
            problem = LocalProblem(self._form, self._formulas, near, unit)
            found = problem.solve()
            effort += problem.effort
            if found is not None:
                self.offer(near := found)
            if found is None or not problem.unfinished or self._form.rows(near)[0] + self._form.offset > self.value:
                break
        return effort

    def _snapped(self, values: Values) -> Values:
        """The values within their ranges, and on them where only rounding keeps them off."""
        parts = []
        for variables, part in zip(
            [*(kind.variables for kind in self._form.kinds), self._form.shared],
            [*values.queues, values.shared],
            strict=True,
        ):
            low, high = variables.ranges
            parts.append(np.where(part < low + 1e-9, low, np.where(part > high - 1e-9, high, part)))
        return Values(tuple(parts[:-1]), parts[-1])
