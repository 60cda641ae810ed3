"""Any smooth Pyomo model, compiled once into arrays and functions."""

import math
from collections.abc import Callable, Collection, Iterable, Sequence
from typing import Any

import numpy as np
import pyomo.environ as pyo
from scipy.sparse import csr_array

from queuesplit.models.arrays import Floats, Integers
from queuesplit.models.errors import InputError, NotApplicable
from queuesplit.models.formulation.fingerprint import foreign_components
from queuesplit.models.reporting.text import plain
from queuesplit.solvers.nlp.derivatives import Form, Graph, NotSmooth

_USE_SCIP = 'or use the method "scip"'


class Program:
    """Minimise g₀(x) subject to row_low ≤ g(x) ≤ row_high and low ≤ x ≤ high, in the model's own units.

    Row 0 is the objective, negated if the model maximises, and row r is the constraint `rows[r - 1]`.
    A fixed variable stays a column, with equal bounds, so that a solve may fix and free any variable.
    Parameters count with the values they have now.

    Args:
        model: A Pyomo model with one active objective.
        first: Variables that take the first columns, used or not.
        relax: The ids of integer variables that the caller will branch on. Any other is refused.
    """

    def __init__(self, model: Any, first: Iterable[Any] = (), relax: Collection[int] = ()) -> None:
        objective = _objective(model)
        self.sign = 1.0 if objective.is_minimizing() else -1.0
        self.variables = list(first)
        self.rows = list(model.component_data_objects(pyo.Constraint, active=True))
        self._columns = {id(variable): column for column, variable in enumerate(self.variables)}
        graph = Graph(self._column)
        forms = [_form(graph, objective, self.sign * objective.expr)]
        forms += [_form(graph, row, row.body) for row in self.rows]
        self.row_low, self.row_high = _bounds([(None, None), *((row.lb, row.ub) for row in self.rows)])
        self.low, self.high = _bounds([_variable_bounds(variable, relax) for variable in self.variables])
        self.integer = np.array([variable.is_integer() and not variable.fixed for variable in self.variables], bool)
        self._compile_linear(forms)
        self._compile_nonlinear(graph, forms)
        factors = model.component("scaling_factor")
        factors = factors if isinstance(factors, pyo.Suffix) else pyo.ComponentMap()
        self._given_sizes = np.array([1 / factors.get(variable, math.nan) for variable in self.variables])
        self.set_sizes(self.held())

    def held(self) -> Floats:
        """The values that the model holds; 1, or the nearest bound, for a variable without one."""
        return np.clip([1.0 if v.value is None else v.value for v in self.variables], self.low, self.high)

    def load(self, x: Floats) -> None:
        """Make the model hold these values."""
        for variable, value in zip(self.variables, x.tolist(), strict=True):
            if not variable.fixed:
                variable.set_value(value, skip_validation=True)

    def values(self, x: Floats) -> Floats:
        """g(x), with NaN where it is not defined."""
        values = self.linear @ x + self.constant
        values[self.curved] += self.curved_values(x)
        return values

    def jacobian(self, x: Floats) -> csr_array:
        return self.linear + csr_array((self.slopes(x), self.slope_places), shape=self.linear.shape)

    def curved_values(self, x: Floats) -> list[float]:
        """The nonlinear parts of the rows `curved`."""
        return _guarded(self._values, len(self.curved), x[self._inputs].tolist())

    def slopes(self, x: Floats) -> list[float]:
        """Their first derivatives, at `slope_places`."""
        return _guarded(self._slopes, len(self.slope_places[0]), x[self._inputs].tolist())

    def curvatures(self, x: Floats, weights: Floats) -> list[float]:
        """The lower triangle of the Hessian of Σ weights × g, at `curvature_places`."""
        count = len(self.curvature_places[0])
        return _guarded(self._curvatures, count, x[self._inputs].tolist(), weights[self.curved].tolist())

    def set_sizes(self, x: Floats) -> None:
        """Choose the typical size of each variable and row, from the derivatives at a typical point.

        A variable's size comes from the suffix `scaling_factor`, or from bounds within ±1, or else is the one that
        makes it count as much as the others in its rows.
        """
        entries = self.jacobian(x).tocoo()
        usable = np.isfinite(entries.data) & (entries.data != 0)
        rows, columns, slopes = entries.row[usable], entries.col[usable], np.abs(entries.data[usable])
        small = (self.low >= -1) & (self.high <= 1)
        sizes = np.where(np.isnan(self._given_sizes) & small, 1.0, self._given_sizes)

        def largest_terms() -> Floats:
            terms = np.zeros(len(self.row_low))
            np.fmax.at(terms, rows, slopes * sizes[columns])
            return terms

        wanted = largest_terms()[rows] / slopes
        telling = (wanted > 0) & (rows > 0)
        logs = np.bincount(columns[telling], np.log(wanted[telling]), len(x))
        counts = np.bincount(columns[telling], minlength=len(x))
        self.sizes = sizes = np.where(np.isnan(sizes), np.exp(logs / np.maximum(counts, 1)), sizes)
        self.row_sizes = largest_terms()
        # A nonlinear row may be far from its limit here, and it is near the limit that its size matters.
        limits = np.abs(np.where(np.isfinite(self.row_high), self.row_high, self.row_low))[self.curved]
        self.row_sizes[self.curved] = np.where(np.isfinite(limits) & (limits > 0), limits, self.row_sizes[self.curved])
        self.row_sizes[self.row_sizes == 0] = 1.0

    def row_name(self, row: int) -> str:
        return plain(self.rows[row - 1].name)

    def _column(self, variable: Any) -> int:
        column = self._columns.setdefault(id(variable), len(self.variables))
        if column == len(self.variables):
            self.variables.append(variable)
        return column

    def _compile_linear(self, forms: list[Form]) -> None:
        terms = {(r, c): a for r, form in enumerate(forms) for c, a in form.items() if c is not None and c >= 0}
        self.linear_places, self.coefficients = _places(terms), np.array(list(terms.values()))
        self.linear = csr_array((self.coefficients, self.linear_places), shape=(len(forms), len(self.variables)))
        self.constant = np.array([form.get(None, 0.0) for form in forms])

    def _compile_nonlinear(self, graph: Graph, forms: list[Form]) -> None:
        parts: list[Form] = [{key: a for key, a in form.items() if key is not None and key < 0} for form in forms]
        # The objective counts as curved, so that it is always the first of these rows.
        curved = {r: part for r, part in enumerate(parts) if part or r == 0}
        slopes = {(r, c): term for r, part in curved.items() for c, term in graph.gradient(part).items()}
        curvatures = graph.hessian((f"y{r}", part) for r, part in curved.items())
        self.curved = np.array(list(curved))
        self.slope_places, self.curvature_places = _places(slopes), _places(curvatures)
        self._inputs = np.unique(self.slope_places[1])
        inputs: dict[str, Sequence[str]] = {"x": [f"x{column}" for column in self._inputs]}
        self._values = graph.code.function(inputs, [graph.value(part) for part in curved.values()])
        self._slopes = graph.code.function(inputs, list(slopes.values()))
        self._curvatures = graph.code.function(inputs | {"y": [f"y{r}" for r in curved]}, list(curvatures.values()))


def _objective(model: Any) -> Any:
    for part in foreign_components(model):
        raise NotApplicable(
            f"{plain(part.name)} is a {part.ctype.__name__}, which Ipopt cannot take. Write it as smooth constraints."
        )
    objectives = list(model.component_data_objects(pyo.Objective, active=True))
    if len(objectives) != 1:
        names = ", ".join(plain(objective.name) for objective in objectives) or "none"
        raise InputError(
            f"The model needs exactly one active objective, but has {names}. "
            "To use your own, call model.objective.deactivate() and add one."
        )
    return objectives[0]


def _form(graph: Graph, owner: Any, expression: Any) -> Form:
    try:
        form = graph.form(expression)
    except NotSmooth as error:
        raise NotApplicable(
            f"{plain(owner.name)} uses {plain(error)}, which Ipopt cannot differentiate twice. "
            f"Write it with a new variable and smooth constraints, {_USE_SCIP}."
        ) from None
    except (ArithmeticError, ValueError) as error:
        raise InputError(f"{plain(owner.name)} cannot be evaluated: {plain(error)}. Check its parameters.") from None
    if not all(map(math.isfinite, form.values())):
        raise InputError(f"{plain(owner.name)} holds a number that is infinite or NaN. Check its parameters.")
    return form


def _variable_bounds(variable: Any, relax: Collection[int]) -> tuple[float | None, float | None]:
    if variable.fixed:
        if variable.value is None:
            raise InputError(f"The variable {plain(variable.name)} is fixed but has no value. Give it one.")
        return variable.value, variable.value
    if not variable.is_continuous() and id(variable) not in relax:
        raise NotApplicable(
            f"The variable {plain(variable.name)} is an integer, which Ipopt cannot take. Fix it, {_USE_SCIP}."
        )
    return variable.bounds


def _bounds(pairs: list[tuple[float | None, float | None]]) -> tuple[Floats, Floats]:
    low = np.array([-math.inf if low is None else low for low, _ in pairs], dtype=float)
    return low, np.array([math.inf if high is None else high for _, high in pairs], dtype=float)


def _places(entries: Iterable[tuple[int, int]]) -> tuple[Integers, Integers]:
    rows, columns = np.array(list(entries), dtype=np.int64).reshape(-1, 2).T
    return rows.copy(), columns.copy()


def _guarded(function: Callable[..., list[float]], count: int, *arguments: list[float]) -> list[float]:
    try:
        return function(*arguments)
    except (ArithmeticError, ValueError):
        return [math.nan] * count
