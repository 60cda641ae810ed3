"""Ipopt on any smooth Pyomo model as it is written, with none of the scaling and checking that `solve` adds."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pyomo.environ as pyo

from queuesplit.models.arrays import Floats
from queuesplit.models.errors import InputError
from queuesplit.solvers.nlp import engines
from queuesplit.solvers.nlp.callbacks import Callbacks
from queuesplit.solvers.nlp.presolve import Presolved
from queuesplit.solvers.nlp.program import Program

# These only keep Ipopt quiet, deaf to a stray ipopt.opt, and from crashing on a NaN.
_QUIET = {"print_level": 0, "sb": "yes", "option_file_name": "", "check_derivatives_for_naninf": "yes"}


@dataclass(frozen=True, eq=False)
class IpoptRun:
    solver: str
    success: bool
    """The solver's own word."""
    objective: float
    path: Floats = field(repr=False)
    """One row per point that the solver visited, and one column per variable in the order of declaration."""


class _Traced(Callbacks):
    """Ipopt asks for the gradient at its start and at each iterate, so that is where the path is recorded."""

    def __init__(self, presolved: Presolved, start: Floats) -> None:
        super().__init__(presolved, start, objective_size=1.0)
        self.path: list[Floats] = []

    def gradient(self, z: Floats) -> Floats:
        self.path.append(self.point(z).copy())
        return super().gradient(z)


def solver_name() -> str:
    """The solver that `ipopt` really runs."""
    return engines.engine().name


def has_ipopt() -> bool:
    return solver_name() != engines.SLSQP.name


def ipopt(model: Any, **options: Any) -> IpoptRun:
    """Solve locally from the model's values, with Ipopt's defaults and these options. The model holds the result.

    It does the job of `SolverFactory("ipopt")`, whose executable Debian does not ship. Where Ipopt is not installed,
    SLSQP runs without the options, and `solver` says so.
    """
    program = Program(model, model.component_data_objects(pyo.Var))
    program.sizes, program.row_sizes = np.ones_like(program.sizes), np.ones_like(program.row_sizes)
    presolved = Presolved(program, program.low, program.high)
    if presolved.broken is not None:
        raise InputError("The model's bounds and linear constraints contradict each other. Check them.")
    callbacks, engine = _Traced(presolved, program.held()), engines.engine()
    with np.errstate(all="ignore"):
        if has_ipopt():
            z, success = _with_defaults(callbacks, options)
        else:
            ending = engine.run(callbacks, 0.1, lambda z: True, {})
            z, success = ending.z, ending.converged
    program.load(x := callbacks.point(z))
    return IpoptRun(engine.name, success, program.sign * float(program.values(x)[0]), np.array([*callbacks.path, x]))


def _with_defaults(callbacks: Callbacks, options: dict[str, Any]) -> tuple[Floats, bool]:
    import cyipopt

    bounds = callbacks.low, callbacks.high, callbacks.row_low, callbacks.row_high
    solver = cyipopt.Problem(len(callbacks.columns), len(callbacks.rows), callbacks, *bounds)
    try:
        for option, value in (_QUIET | options).items():
            solver.add_option(option, value.item() if isinstance(value, np.generic) else value)
        z, info = solver.solve(callbacks.start)
    finally:
        solver.close()
    return z, info["status"] in (0, 1)
