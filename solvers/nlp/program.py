"""Any smooth Pyomo model, compiled once into arrays and functions."""

import copy
import math
from collections.abc import Callable, Iterable, Sequence
from itertools import compress
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from queuesplit.models.arrays import Floats, Integers, Mask
from queuesplit.models.errors import InputError, NotApplicable
from queuesplit.models.formulation.parts import active_rows, scaling_factors, the_objective
from queuesplit.models.formulation.refusals import check_variable
from queuesplit.models.reporting.text import plain
from queuesplit.solvers.nlp.derivatives import Form, Graph, NotSmooth

_CHECK = "Check its parameters, and the bounds and fixed values of its variables."


class Program:
    """Minimise g₀(x) subject to row_low ≤ g(x) ≤ row_high and low ≤ x ≤ high, in the model's own units.

    Row 0 is the objective, negated if the model maximises, and row r is the constraint `rows[r - 1]`.
    A fixed variable stays a column, with equal bounds, so that a solve may fix and free any variable.
    Parameters count with the values they have now.

    Args:
        model: A Pyomo model with one active objective.
        first: Variables that take the first columns, used or not.
        relax: Whether the caller will branch on integer variables. If not, they are refused.
    """

    linear: Any
    linear_places: tuple[Any, Any]
    coefficients: Floats
    constant: Floats

    regular = False
    """Set where the equations are known to be independent, and the rows smooth wherever variables are held."""

    def __init__(self, model: Any, first: Iterable[Any] = (), relax: bool = False) -> None:
        self._objective = objective = the_objective(model)
        self.sign = 1.0 if objective.is_minimizing() else -1.0
        self.variables, self.rows = list(first), list(active_rows(model))
        self._columns = {id(variable): column for column, variable in enumerate(self.variables)}
        self._row_numbers = {id(row): number for number, row in enumerate(self.rows, 1)}
        self._graph = graph = Graph(self._column)
        bodies = [self.sign * objective.expr, *(row.body for row in self.rows)]
        forms = [self._checked(row, graph.form, body) for row, body in enumerate(bodies)]
        self.row_low, self.row_high = _bounds([(None, None), *((row.lb, row.ub) for row in self.rows)])
        self.integer = np.array([variable.is_integer() and not variable.fixed for variable in self.variables], bool)
        for variable in compress(self.variables, self.integer):
            if not relax:
                raise NotApplicable(f"The variable {plain(variable.name)} is an integer, which Ipopt cannot take.")
        self.low, self.high = _bounds([_variable_bounds(variable) for variable in self.variables])
        self._compile_linear(forms)
        parts: list[Form] = [{key: a for key, a in form.items() if key is not None and key < 0} for form in forms]
        # The objective counts as curved, so that it is always the first of these rows.
        self._curved_parts = {row: part for row, part in enumerate(parts) if part or row == 0}
        self._compile_nonlinear(graph, self._curved_parts)
        self.restated: dict[int, Floats] = {}
        self._holding: dict[bytes, Program] = {}
        factors = scaling_factors(model)
        self.given_sizes = np.array([1 / factors.get(variable, math.nan) for variable in self.variables])
        self.given_row_sizes = np.array([1 / factors.get(row, math.nan) for row in (objective, *self.rows)])
        if not np.isfinite(self.values(x := self.held())).all():
            self.holding(x, self.low == self.high)  # Names a row that the fixed variables alone leave undefined.
        self.set_sizes(x)

    def add_equations(self, row: int, weights: Floats) -> None:
        """Restate a linear row with these multiples of linear equations added, which may make it better scaled."""
        used = np.flatnonzero(weights)
        coefficients = self.linear[[row]].toarray()[0] + weights @ self.linear
        shift = weights[used] @ (self.row_low - self.constant)[used]
        self.row_low[row], self.row_high[row] = self.row_low[row] + shift, self.row_high[row] + shift
        others, columns = self.linear_places[0] != row, np.flatnonzero(coefficients)
        places = np.full(len(columns), row), columns
        rows, columns = (np.append(old[others], new) for old, new in zip(self.linear_places, places, strict=True))
        self.linear_places, self.coefficients = (
            (rows, columns),
            np.append(self.coefficients[others], coefficients[places[1]]),
        )
        self.linear = csr_array((self.coefficients, self.linear_places), shape=self.linear.shape)
        self.given_row_sizes[row] = math.nan
        self.restated[row] = weights

    def holding(self, x: Floats, held: Mask) -> "Program":
        """The program with these variables at x in its nonlinear parts. A held 0 ** 1.5 then needs no derivative."""
        columns = self.nonlinear_columns[held[self.nonlinear_columns]]
        if (key := columns.tobytes() + x[columns].tobytes()) not in self._holding:
            graph, values = Graph(self._column), dict(zip(columns.tolist(), x[columns].tolist(), strict=True))
            parts = self._curved_parts.items()
            folded = {row: self._checked(row, graph.copied, part, self._graph, values) for row, part in parts}
            if len(self._holding) > 32:
                self._holding.clear()
            self._holding[key] = copy.copy(self)
            self._holding[key]._compile_nonlinear(graph, folded)
        return self._holding[key]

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

    def breach(self, x: Floats) -> Floats:
        """Per row, how far the point is outside its bounds, in units of the row's size; inf where it is not defined."""
        values = self.values(x)
        with np.errstate(invalid="ignore"):
            outside = np.maximum(self.row_low - values, values - self.row_high) / self.row_sizes
        return np.where(np.isfinite(values), outside, math.inf)

    def fault(self, x: Floats) -> str:
        """A sentence on the row that is not defined at the point, or else is broken most; empty if all hold."""
        breach = self.breach(x)
        try:
            if np.isinf(breach.max()):
                self.holding(x, np.ones(len(x), dtype=bool))
        except InputError as error:
            return str(error)
        return f"The row {self.row_name(int(breach.argmax()))} does not hold." if breach.max() > 1e-9 else ""

    def jacobian(self, x: Floats) -> csr_array:
        return self.linear + csr_array((self.slopes(x), self.slope_places), shape=self.linear.shape)

    def curved_values(self, x: Floats) -> list[float]:
        """The nonlinear parts of the rows `curved`."""
        return _guarded(self._values, len(self.curved), x[self.nonlinear_columns].tolist())

    def slopes(self, x: Floats) -> list[float]:
        """Their first derivatives, at `slope_places`."""
        return _guarded(self._slopes, len(self.slope_places[0]), x[self.nonlinear_columns].tolist())

    def curvatures(self, x: Floats, weights: Floats) -> list[float]:
        """The lower triangle of the Hessian of Σ weights × g, at `curvature_places`."""
        count = len(self.curvature_places[0])
        return _guarded(self._curvatures, count, x[self.nonlinear_columns].tolist(), weights[self.curved].tolist())

    def set_sizes(self, x: Floats) -> None:
        """Choose the typical size of each variable and row, from the derivatives at a typical point.

        A variable's size comes from the suffix `scaling_factor`, or from bounds within ±1, or else is the one that
        makes it count as much as the others in its rows.
        """
        entries = self.jacobian(x).tocoo()
        usable = np.isfinite(entries.data) & (entries.data != 0)
        rows, columns, slopes = entries.row[usable], entries.col[usable], np.abs(entries.data[usable])
        small = (self.low >= -1) & (self.high <= 1)
        sizes = np.where(np.isnan(self.given_sizes) & small, 1.0, self.given_sizes)

        def largest_terms() -> Floats:
            terms = np.zeros(len(self.row_low))
            np.fmax.at(terms, rows, slopes * sizes[columns])
            return terms

        while np.isnan(sizes).any():
            wanted = largest_terms()[rows] / slopes
            telling = (wanted > 0) & (rows > 0) & np.isnan(sizes[columns])
            logs = np.bincount(columns[telling], np.log(wanted[telling]), len(x))
            counts = np.bincount(columns[telling], minlength=len(x))
            guess = np.where(counts > 0, np.exp(logs / np.maximum(counts, 1)), np.nan)
            sizes = np.where(np.isnan(sizes), guess if telling.any() else np.where(x == 0, 1.0, np.abs(x)), sizes)
        self.sizes = sizes
        self.row_sizes = largest_terms()
        # A nonlinear row may be far from its limit here, and it is near the limit that its size matters.
        limits = np.abs(np.where(np.isfinite(self.row_high), self.row_high, self.row_low))[self.curved]
        self.row_sizes[self.curved] = np.where(np.isfinite(limits) & (limits > 0), limits, self.row_sizes[self.curved])
        self.row_sizes[self.row_sizes == 0] = 1.0
        self.row_sizes = np.where(np.isnan(self.given_row_sizes), self.row_sizes, self.given_row_sizes)
        self._holding.clear()

    def row_number(self, row: Any) -> int | None:
        return self._row_numbers.get(id(row))

    def row_name(self, row: int) -> str:
        return plain((self.rows[row - 1] if row else self._objective).name)

    def _checked(self, row: int, make: Callable[..., Form], *arguments: Any) -> Form:
        try:
            form = make(*arguments)
        except NotSmooth as error:
            raise NotApplicable(
                f"{self.row_name(row)} uses {plain(error)}, which Ipopt cannot differentiate twice. "
                "Write it with a new variable and smooth constraints, or use another method."
            ) from None
        except (ArithmeticError, ValueError, TypeError) as error:
            raise InputError(f"{self.row_name(row)} cannot be evaluated: {plain(error)}. {_CHECK}") from None
        if not all(map(math.isfinite, form.values())):
            raise InputError(f"{self.row_name(row)} holds a number that is infinite or NaN. {_CHECK}")
        return form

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

    def _compile_nonlinear(self, graph: Graph, curved: dict[int, Form]) -> None:
        slopes = {(r, c): term for r, part in curved.items() for c, term in graph.gradient(part).items()}
        curvatures = graph.hessian((f"y{r}", part) for r, part in curved.items())
        self.curved = np.array(list(curved))
        self.slope_places, self.curvature_places = _places(slopes), _places(curvatures)
        self.nonlinear_columns = np.unique(self.slope_places[1])
        inputs: dict[str, Sequence[str]] = {"x": [f"x{column}" for column in self.nonlinear_columns]}
        self._values = graph.code.function(inputs, [graph.value(part) for part in curved.values()])
        self._slopes = graph.code.function(inputs, list(slopes.values()))
        self._curvatures = graph.code.function(inputs | {"y": [f"y{r}" for r in curved]}, list(curvatures.values()))


def _variable_bounds(variable: Any) -> tuple[float | None, float | None]:
    if variable.fixed or not variable.is_continuous():
        check_variable(variable)
    return (variable.value, variable.value) if variable.fixed else variable.bounds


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
