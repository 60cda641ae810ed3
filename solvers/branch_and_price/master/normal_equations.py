"""The linear system of a step of the interior-point method."""

import numpy as np
from scipy.linalg import blas, lapack

from queuesplit.models.arrays import Floats

_RIDGE = 1 + 1e-14
"""The diagonal is multiplied by this, so that a row which the others imply drops out."""


class NormalEquations:
    """The matrix is scaledᵀ scaled, from the dense variables, plus a part from the sparse ones.

    That part is diagonal in the first `separate` rows. Where those outnumber the dense variables, as the rows of
    thousands of types do, they are eliminated first (Woodbury's identity), and the time is linear in their number.
    """

    def __init__(self, variables: int, rows: int, separate: int) -> None:
        separate *= separate > 1.5 * variables + 40
        self.scaled, self.diagonal = np.empty((variables, rows)), np.empty(separate)
        self.coupled = np.empty((rows, rows - separate))
        """The sparse variables' part, without the columns of the separate rows."""

    def factorise(self) -> bool:
        """Returns whether it could."""
        scaled, separate = self.scaled, len(self.diagonal)
        if not separate:
            matrix = blas.dsyrk(1.0, scaled.T, 1.0, self.coupled.T, overwrite_c=True) if len(scaled) else self.coupled
            matrix.flat[:: len(matrix) + 1] *= _RIDGE
            self._factor, failed = lapack.dpotrf(matrix, clean=False)
            if failed:
                matrix.flat[:: len(matrix) + 1] *= 1 + 1e-10
                self._factor, failed = lapack.dpotrf(matrix, clean=False)
            return not failed
        self._root, others = self.diagonal**-0.5, self.coupled.shape[1]
        self._border = np.vstack([self.coupled[:separate].T, scaled[:, :separate]]) * self._root
        matrix = -(self._border @ self._border.T)
        diagonal = np.abs(matrix.diagonal()) + np.append(self.coupled[separate:].diagonal(), np.ones(len(scaled)))
        matrix[:others, :others] += self.coupled[separate:]
        matrix[others:, :others] += scaled[:, separate:]
        matrix[:others, others:] += scaled[:, separate:].T
        matrix[others:, others:] -= np.eye(len(scaled))
        self._units = diagonal**-0.5
        self._factor, self._pivots, failed = lapack.dgetrf(matrix * self._units * self._units[:, None])
        return not failed

    def solve(self, rows: Floats, dense: Floats) -> None:
        """In place: sparse part × y + scaledᵀ t = `rows`, where t = scaled × y + `dense`. They become y and t."""
        if not (separate := len(self.diagonal)):
            rows[:] = lapack.dpotrs(self._factor, rows - dense @ self.scaled)[0]
            dense += self.scaled @ rows
            return
        first, others = rows[:separate] * self._root, len(rows) - separate
        rest = np.append(rows[separate:], -dense) - self._border @ first
        rest = self._units * lapack.dgetrs(self._factor, self._pivots, self._units * rest)[0]
        rows[:separate] = (first - rest @ self._border) * self._root
        rows[separate:], dense[:] = rest[:others], rest[others:]
