"""One local solve of a compiled Pyomo model, from any start and within any bounds."""

import math
import threading
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any

import numpy as np
from threadpoolctl import ThreadpoolController

from queuesplit.models.arrays import Floats
from queuesplit.models.errors import InputError
from queuesplit.solvers.nlp import engines
from queuesplit.solvers.nlp.callbacks import Callbacks
from queuesplit.solvers.nlp.presolve import Presolved, dependent_rows
from queuesplit.solvers.nlp.program import Program

# MUMPS is not safe in threads before Ipopt 3.14, and the limit on BLAS threads holds for the whole process.
_ONE_AT_A_TIME = threading.RLock()


@dataclass(frozen=True, eq=False)
class Point:
    """Where a solve ended, in the model's units. `converged` is the solver's word: check the point yourself."""

    x: Floats
    converged: bool
    iterations: int
    message: str
    presolved: Presolved
    kept_multipliers: Floats

    @property
    def duals(self) -> Floats:
        """Per constraint, how fast the objective grows with its bound. This is the sign of Pyomo's `dual` suffix."""
        program, multipliers = self.presolved.program, self._multipliers[0]
        shifts = sum(multipliers[row] * weights for row, weights in program.restated.items())
        return -program.sign * (multipliers + shifts)[1:]

    @property
    def reduced_costs(self) -> Floats:
        """Per variable, how fast the objective grows with the bound, or the fixed value, that holds it."""
        return self.presolved.program.sign * self._multipliers[1]

    @cached_property
    def _multipliers(self) -> tuple[Floats, Floats]:
        multipliers = self.kept_multipliers.copy()
        return multipliers, self.presolved.restore_multipliers(self.x, multipliers)


def minimize(
    program: Program,
    start: Floats | None = None,
    low: Floats | None = None,
    high: Floats | None = None,
    *,
    barrier: float = 0.1,
    objective_size: float | None = None,
    watch: Callable[[Floats], bool] | None = None,
    options: Mapping[str, Any] | None = None,
) -> Point:
    """Solve the program locally. The start and the bounds are by default the model's.

    Args:
        barrier: The first barrier parameter, shared out over the free variables, as a fraction of `objective_size`.
            The smaller it is, the nearer to its start the solver stays.
        watch: Called with each iterate, which it must copy to keep. False stops the solver.
        options: From `engines.checked_options`.
    """
    presolved = Presolved(program, program.low if low is None else low, program.high if high is None else high)
    start = program.held() if start is None else start
    none = np.eye(1, len(program.row_low))[0]
    if presolved.broken is not None:
        what = program.row_name(presolved.broken) if presolved.broken else "A variable's range"
        return Point(start, False, 0, f"{what} cannot hold.", presolved, none)
    try:
        smooth = _regularised(presolved, start)
    except InputError as error:
        return Point(np.clip(start, presolved.low, presolved.high), False, 0, str(error), presolved, none)
    callbacks = Callbacks(presolved, start, objective_size or program.row_sizes[0], smooth)
    x = callbacks.point(callbacks.start)
    if len(callbacks.constant_rows):
        breaches = program.breach(x)[callbacks.constant_rows]
        if breaches.max() > 1e-9:
            message = f"{program.row_name(callbacks.constant_rows[breaches.argmax()])} cannot hold."
            return Point(x, False, 0, message, presolved, none)
    if not len(callbacks.columns):
        return Point(x, True, 0, "The constraints leave one point.", presolved, none)
    engine = engines.engine()
    with _ONE_AT_A_TIME, _thread_pools().limit(limits=1), np.errstate(all="ignore"):
        ending = engine.run(
            callbacks, barrier / len(callbacks.columns), lambda z: not watch or watch(callbacks.point(z)), options or {}
        )
    x = np.clip(callbacks.point(ending.z), presolved.low, presolved.high)
    multipliers = callbacks.multipliers(ending.multipliers)
    return Point(x, ending.converged, ending.iterations, ending.message, presolved, multipliers)


def _regularised(presolved: Presolved, start: Floats) -> Program:
    """Drop dependent equations, and return a program whose derivatives the held variables do not spoil."""
    program, low, high = presolved.program, presolved.low, presolved.high
    if program.regular:
        return program
    free, reach = low < high, np.minimum(high - low, program.sizes)
    # A point near the start, off its bounds and in general position.
    steps = np.random.default_rng(0).uniform(1e-3, 1e-2, len(start)) * reach
    probe = np.clip(start, low, high)
    probe += np.where(probe + steps < high, steps, -steps)
    derivatives = program.slopes(probe), program.curvatures(probe, np.ones(len(program.row_low)))
    if not all(math.isfinite(sum(part)) for part in derivatives):
        program = program.holding(probe, ~free)
    presolved.kept[dependent_rows(program, probe, presolved.kept, free)] = False
    return program


@cache
def _thread_pools() -> ThreadpoolController:
    """The libraries loaded by now, the engine's among them. On systems this small, more threads only wait."""
    return ThreadpoolController()
