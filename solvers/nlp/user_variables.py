"""Where the variables that a user added start. One in a nonlinear term can decide which local optimum is found."""

import numpy as np

from queuesplit.models.arrays import Floats
from queuesplit.solvers.nlp.program import Program

_MAGNITUDES = 10.0 ** np.arange(-12, 13)
_MOST_SEARCHED = 50


class UserVariables:
    """The program's columns from `first` on. `x` is a typical point but for them."""

    def __init__(self, program: Program, first: int, x: Floats) -> None:
        self._program, self._first = program, first
        inputs = program.nonlinear_columns
        self._varied = inputs[(inputs >= first) & (program.low < program.high)[inputs] & ~program.integer[inputs]]
        low, high = program.low, program.high
        unknown = [c for c in self._varied.tolist() if not program.variables[c].value]
        for column in unknown:
            bounded = np.isfinite(high[column] - low[column])
            x[column] = (low[column] + 2 * high[column]) / 3 if bounded else np.clip(1.0, low[column], high[column])
        program.set_sizes(x)
        unbounded = [column for column in unknown if np.isinf(high[column] - low[column])]
        for column in unbounded[:_MOST_SEARCHED]:
            x[column] = self._best_magnitude(x, column)
        if unbounded:
            program.set_sizes(x)
        self.typical = x[first:].copy()

    def drawn(self, rng: np.random.Generator) -> Floats:
        """Random values: within the bounds if they are narrow, and else around the typical ones."""
        values, at = self.typical.copy(), self._varied - self._first
        low, high = self._program.low[self._varied], self._program.high[self._varied]
        centre = np.where(values[at] == 0, self._program.sizes[self._varied], values[at])
        near = centre * np.exp(rng.normal(size=len(at))) * np.where(rng.random(len(at)) < 0.25, -1, 1)
        near = np.where((low < near) & (near < high), near, np.clip(-near, low, high))
        narrow = high - low <= 100 * np.abs(centre)
        values[at] = np.where(narrow, rng.uniform(np.where(narrow, low, 0), np.where(narrow, high, 0)), near)
        return values

    def _best_magnitude(self, x: Floats, column: int) -> float:
        """The power of ten at which the variable breaks the rows least; of several, the nearest to 1."""
        program, trial = self._program, x.copy()
        low, high = program.low[column], program.high[column]
        origin = low if low > 0 else high if high < 0 else 0.0

        def badness(step: float) -> float:
            trial[column] = origin + step
            broken = np.minimum(np.maximum(program.breach(trial), 0.0), 1e30)
            return float(np.log1p(broken).sum() + 0.01 * abs(np.log10(abs(step))))

        return origin + min((s for s in (*_MAGNITUDES, *-_MAGNITUDES) if low < origin + s < high), key=badness)
