"""What a solver sees of a program: the free variables and the needed rows, each of size about 1."""

import numpy as np
from scipy.sparse import csr_array

from queuesplit.models.arrays import Floats, Integers
from queuesplit.solvers.nlp.presolve import Presolved
from queuesplit.solvers.nlp.program import Program


class Callbacks:
    """The scaled, presolved program, with the method names that `cyipopt.Problem` asks for."""

    def __init__(
        self, presolved: Presolved, start: Floats, objective_size: float, program: Program | None = None
    ) -> None:
        self.program = program = program or presolved.program
        self._x = np.clip(start, presolved.low, presolved.high)
        free = presolved.low < presolved.high
        (linear_rows, linear_columns), (slope_rows, slope_columns) = program.linear_places, program.slope_places
        moving = np.zeros(len(presolved.kept), dtype=bool)
        moving[linear_rows[free[linear_columns]]] = moving[slope_rows[free[slope_columns]]] = True
        kept = presolved.kept & moving
        self.constant_rows = np.flatnonzero(presolved.kept & ~moving)
        self.columns, self.rows = np.flatnonzero(free), np.flatnonzero(kept)
        self._sizes = program.sizes[self.columns]
        self._factors = 1 / program.row_sizes
        self._factors[0] = 1 / objective_size
        self._row_factors = self._factors[self.rows]
        self.low, self.high = presolved.low[free] / self._sizes, presolved.high[free] / self._sizes
        self.row_low = program.row_low[kept] * self._row_factors
        self.row_high = program.row_high[kept] * self._row_factors
        self.start = self._x[free] / self._sizes
        column_at, row_at = np.cumsum(free) - 1, np.cumsum(kept) - 1

        def scales(rows: Integers, columns: Integers) -> Floats:
            return self._factors[rows] * program.sizes[columns]

        settled = (program.linear @ np.where(free, 0.0, self._x) + program.constant) * self._factors
        self._offset, self._row_offsets = settled[0], settled[self.rows]
        coefficients = program.coefficients * scales(linear_rows, linear_columns)
        in_objective, in_rows = free[linear_columns] & (linear_rows == 0), free[linear_columns] & kept[linear_rows]
        self._costs = np.zeros(len(self.columns))
        self._costs[column_at[linear_columns[in_objective]]] = coefficients[in_objective]
        self._coefficients = coefficients[in_rows]
        places = row_at[linear_rows[in_rows]], column_at[linear_columns[in_rows]]
        self._linear_places = places

        self._slope_scales = scales(slope_rows, slope_columns)
        self._objective_slopes = np.flatnonzero(free[slope_columns] & (slope_rows == 0))
        self._objective_columns = column_at[slope_columns[self._objective_slopes]]
        self._row_slopes = np.flatnonzero(free[slope_columns] & kept[slope_rows])
        # An entry may appear in both parts: the triplet format adds them up.
        self._jacobian_places = (
            np.concatenate([places[0], row_at[slope_rows[self._row_slopes]]]),
            np.concatenate([places[1], column_at[slope_columns[self._row_slopes]]]),
        )
        self._curved = np.flatnonzero(kept[program.curved])
        self._curved_rows = row_at[program.curved[self._curved]]

        first, second = program.curvature_places
        self._curvatures = np.flatnonzero(free[first] & free[second])
        first, second = first[self._curvatures], second[self._curvatures]
        self._curvature_scales = program.sizes[first] * program.sizes[second]
        self._hessian_places = column_at[first], column_at[second]

    def point(self, z: Floats) -> Floats:
        """All the program's variables, in its units. The array is reused."""
        self._x[self.columns] = z * self._sizes
        return self._x

    def multipliers(self, scaled: Floats) -> Floats:
        """One per row of the program, in its units, with 1 for the objective."""
        return self._weights(scaled, 1.0) / self._factors[0]

    def objective(self, z: Floats) -> float:
        return self.program.curved_values(self.point(z))[0] * self._factors[0] + self._costs @ z + self._offset

    def gradient(self, z: Floats) -> Floats:
        gradient = self._costs.copy()
        gradient[self._objective_columns] += self._slopes(z)[self._objective_slopes]
        return gradient

    def constraints(self, z: Floats) -> Floats:
        rows, columns = self._linear_places
        values = np.bincount(rows, self._coefficients * z[columns], len(self.rows)) + self._row_offsets
        if len(self._curved):
            curved = np.array(self.program.curved_values(self.point(z)))[self._curved]
            values[self._curved_rows] += curved * self._row_factors[self._curved_rows]
        return values

    def jacobianstructure(self) -> tuple[Integers, Integers]:
        return self._jacobian_places

    def jacobian(self, z: Floats) -> Floats:
        if not len(self._row_slopes):
            return self._coefficients
        return np.concatenate([self._coefficients, self._slopes(z)[self._row_slopes]])

    def dense_jacobian(self, z: Floats) -> Floats:
        return csr_array((self.jacobian(z), self._jacobian_places), shape=(len(self.rows), len(z))).toarray()

    def hessianstructure(self) -> tuple[Integers, Integers]:
        return self._hessian_places

    def hessian(self, z: Floats, multipliers: Floats, objective_factor: float) -> Floats:
        curvatures = self.program.curvatures(self.point(z), self._weights(multipliers, objective_factor))
        return np.array(curvatures)[self._curvatures] * self._curvature_scales

    def _slopes(self, z: Floats) -> Floats:
        return np.array(self.program.slopes(self.point(z))) * self._slope_scales

    def _weights(self, multipliers: Floats, objective_factor: float) -> Floats:
        weights = np.zeros(len(self._factors))
        weights[0], weights[self.rows] = objective_factor, multipliers
        return weights * self._factors
