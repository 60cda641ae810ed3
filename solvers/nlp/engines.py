"""The local solvers: Ipopt, and SciPy's SLSQP where Ipopt is not installed."""

import warnings
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cache
from types import SimpleNamespace
from typing import Any

import numpy as np

from queuesplit.models.arrays import Floats, Integers
from queuesplit.models.errors import InputError, NotApplicable
from queuesplit.models.reporting.text import quoted
from queuesplit.solvers.nlp.callbacks import Callbacks
from queuesplit.solvers.runtime.budget import ctrl_c_raises

Watch = Callable[[Floats], bool]
"""Called with each iterate. False stops the solver."""

STOPPED = "Stopped on request."
_STOP_REQUESTED, _INVALID_OPTION = 5, -12

# Every option here exists in Ipopt 3.11, which Debian and Colab ship.
IPOPT_OPTIONS: dict[str, Any] = {
    "print_level": 0,
    "sb": "yes",
    "option_file_name": "",  # or an ipopt.opt in the working folder would overrule all this
    "max_iter": 500,
    "tol": 1e-9,
    "constr_viol_tol": 1e-9,
    "acceptable_tol": 1e-7,
    "acceptable_constr_viol_tol": 1e-9,
    "bound_relax_factor": 0.0,  # just past its bound, a queue's slack is negative and its wait is -inf
    "mu_strategy": "monotone",
    "nlp_scaling_method": "none",
    "check_derivatives_for_naninf": "yes",  # MUMPS can crash on them
    "bound_mult_init_method": "mu-based",
    # The systems are small and already scaled, so MUMPS's own preparation costs more than it saves.
    "mumps_permuting_scaling": 0,
    "mumps_scaling": 0,
    "mumps_pivot_order": 0,
    "mumps_mem_percent": 100,
    "min_refinement_steps": 0,
}


@dataclass(frozen=True)
class Ending:
    """Where a solver stopped, in the scaled variables. The Lagrangian is objective + multipliers × rows."""

    z: Floats
    multipliers: Floats
    converged: bool
    iterations: int
    message: str


@dataclass(frozen=True)
class Engine:
    name: str
    run: Callable[[Callbacks, float, Watch, Mapping[str, Any]], Ending]
    """Takes the first barrier parameter too: the smaller, the nearer to its start the solver stays."""
    most_variables: float = np.inf
    notes: tuple[str, ...] = ()


@cache
def engine() -> Engine:
    """Ipopt if it can be loaded, else SLSQP."""
    try:
        import cyipopt
    except Exception as error:  # A build for another NumPy raises ValueError.
        absent = isinstance(error, ModuleNotFoundError) and error.name == "cyipopt"
        return SLSQP if absent else replace(SLSQP, notes=(_cannot_load(error),))
    return Engine(f"Ipopt {'.'.join(map(str, cyipopt.IPOPT_VERSION))}", _ipopt)


def barrier_options(barrier: float, objective_size: float = 1.0) -> dict[str, float]:
    """Ipopt's options for a first barrier parameter. A small one needs a start that stays near its bounds."""
    pushes = dict.fromkeys(("bound_push", "bound_frac", "slack_bound_push", "slack_bound_frac"), min(barrier, 0.01))
    return pushes | {"mu_init": barrier * objective_size}


def checked_options(options: Mapping[str, Any], log: bool = False) -> dict[str, Any]:
    """The user's options as Ipopt takes them, with those for its log."""
    checked: dict[str, Any] = {"print_level": 5} if log else {}
    if not options:
        return checked
    if engine().run is _slsqp:
        raise NotApplicable(f"options are for Ipopt. Leave them out, or get Ipopt. {engine().notes[0]}")
    import cyipopt

    trial = cyipopt.Problem(1, 0, SimpleNamespace(objective=float, gradient=float))
    for option, value in options.items():
        value = value.item() if isinstance(value, np.generic) else value
        for form in (value, float(value)) if type(value) is int else (value,):
            with suppress(TypeError, ValueError, AttributeError, OverflowError):
                trial.add_option(option, form)
                checked[option] = form
                break
        else:
            raise InputError(
                f"Ipopt has no option {quoted(option)} that can be {quoted(value)}. Check both in Ipopt's list of "
                'options. Those of SCIP need the method "scip".'
            )
    return checked


def _cannot_load(error: Exception) -> str:
    remedy = "Install cyipopt again, for this Python, NumPy and Ipopt."
    if "libstdc++" in str(error):
        remedy = (
            "A package from pip, such as pyarrow, has loaded the system's older C++ library. "
            "Import cyipopt before it, or install that package from conda-forge too."
        )
    return f"cyipopt is installed but cannot be loaded ({error}), so SciPy's SLSQP ran in Ipopt's place. {remedy}"


class _Watched:
    """The callbacks, with a look at each iterate. Ipopt asks for the gradient once at each, and nowhere else.

    cyipopt crashes after an exception in a structure callback, and loses one in the Hessian's. So the structures are
    worked out beforehand, and the Hessian's exception is kept as `error` until Ipopt has stopped.
    """

    def __init__(self, callbacks: Callbacks, watch: Watch) -> None:
        self._callbacks, self._watch, self._latest, self.iterations = callbacks, watch, callbacks.start, 0
        self._structures = callbacks.jacobianstructure(), callbacks.hessianstructure()
        self.objective, self.constraints, self.jacobian = callbacks.objective, callbacks.constraints, callbacks.jacobian
        self.error: BaseException | None = None

    def jacobianstructure(self) -> tuple[Integers, Integers]:
        return self._structures[0]

    def hessianstructure(self) -> tuple[Integers, Integers]:
        return self._structures[1]

    def gradient(self, z: Floats) -> Floats:
        self._latest = z
        return self._callbacks.gradient(z)

    def hessian(self, z: Floats, multipliers: Floats, objective_factor: float) -> Floats:
        try:
            return self._callbacks.hessian(z, multipliers, objective_factor)
        except BaseException as error:
            self.error = error
            return np.zeros(len(self._structures[1][0]))

    def intermediate(self, mode: int, iteration: int, *figures: float) -> bool:
        self.iterations = iteration
        return self.error is None and self._watch(self._latest)


@ctrl_c_raises(False)
def _ipopt(callbacks: Callbacks, barrier: float, watch: Watch, options: Mapping[str, Any]) -> Ending:
    import cyipopt

    watched = _Watched(callbacks, watch)
    bounds = callbacks.low, callbacks.high, callbacks.row_low, callbacks.row_high
    solver = cyipopt.Problem(len(callbacks.columns), len(callbacks.rows), watched, *bounds)
    try:
        for option, value in (IPOPT_OPTIONS | barrier_options(barrier) | dict(options)).items():
            solver.add_option(option, value)
        z, info = solver.solve(callbacks.start)
    finally:
        solver.close()
    if watched.error is not None:
        raise watched.error
    if info["status"] == _INVALID_OPTION:
        raise InputError(f"This build of Ipopt cannot run with the options {quoted(dict(options), 200)}. Drop them.")
    message = STOPPED if info["status"] == _STOP_REQUESTED else info["status_msg"].decode()
    return Ending(z, info["mult_g"], info["status"] in (0, 1), watched.iterations, message)


def _slsqp(callbacks: Callbacks, barrier: float, watch: Watch, options: Mapping[str, Any]) -> Ending:
    from scipy.optimize import Bounds, minimize

    equal = callbacks.row_low == callbacks.row_high
    above, below = np.isfinite(callbacks.row_low) & ~equal, np.isfinite(callbacks.row_high) & ~equal

    def side(kind: str, rows: Any, sign: float, bound: Floats) -> dict[str, Any]:
        return {
            "type": kind,
            "fun": lambda z: sign * (callbacks.constraints(z)[rows] - bound[rows]),
            "jac": lambda z: sign * callbacks.dense_jacobian(z)[rows],
        }

    seen = [callbacks.start]

    def look(z: Floats) -> None:
        seen.append(z.copy())
        if not watch(z):
            raise TimeoutError

    # SLSQP steps onto bounds, where a wait is as good as infinite. The margin does what Ipopt's barrier does.
    margin = np.minimum(1e-11, (callbacks.high - callbacks.low) / 4)
    bounds = Bounds(callbacks.low + margin * np.isinf(callbacks.high), callbacks.high)
    sides = [("eq", equal, 1, callbacks.row_low), ("ineq", above, 1, callbacks.row_low)]
    sides.append(("ineq", below, -1, callbacks.row_high))
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", RuntimeWarning)
            result = minimize(
                callbacks.objective,
                np.clip(callbacks.start, bounds.lb, bounds.ub),
                jac=callbacks.gradient,
                method="SLSQP",
                bounds=bounds,
                constraints=[side(*entry) for entry in sides if entry[1].any()],
                callback=look,
                options={"ftol": 1e-13, "maxiter": 500, "disp": bool(options), "iprint": 2},
            )
        z, converged, message = result.x, bool(result.success), str(result.message)
    except TimeoutError:
        z, converged, message = seen[-1], False, STOPPED
    return Ending(z, _fitted_multipliers(callbacks, z), converged, len(seen) - 1, message)


def _fitted_multipliers(callbacks: Callbacks, z: Floats) -> Floats:
    """The multipliers that best cancel the gradient, where each row or bound that binds pushes only one way."""
    from scipy.optimize import nnls

    values, gradient, m = np.append(callbacks.constraints(z), z), callbacks.gradient(z), len(callbacks.rows)
    low, high = np.append(callbacks.row_low, callbacks.low), np.append(callbacks.row_high, callbacks.high)
    normals, pushes = np.vstack([callbacks.dense_jacobian(z), np.eye(len(z))]), np.zeros(len(values))
    at_low, at_high = values - low < 1e-8, high - values < 1e-8
    if (at_low | at_high).any() and np.isfinite(normals).all() and np.isfinite(gradient).all():
        with suppress(RuntimeError):  # its limit on iterations
            weights = nnls(np.vstack([-normals[at_low], normals[at_high]]).T, -gradient)[0]
            pushes[at_low] -= weights[: at_low.sum()]
            pushes[at_high] += weights[at_low.sum() :]
    return pushes[:m]


SLSQP = Engine(
    "SciPy SLSQP",
    _slsqp,
    most_variables=1_000,
    notes=(
        "Ipopt is not installed, so SciPy's SLSQP ran in its place. To get Ipopt: conda install -c conda-forge "
        'cyipopt; or, with a system Ipopt and a compiler, pip install "queuesplit[ipopt]".',
    ),
)
