"""The methods that a study can name: ours, general solvers, and a user's functions."""

import hashlib
import inspect
import pickle
import re
import runpy
import sys
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from queuesplit.models.errors import InputError, suggestion
from queuesplit.models.problem import Problem
from queuesplit.models.reporting.text import counted, plain, quoted
from queuesplit.solvers import methods
from queuesplit.solvers.settings import Settings
from queuesplit.studies.comparison.answer import Answer

Solver = Callable[[Problem, Settings], Answer]

DEFAULTS = (
    *("search", "chain", "structured", "rule_of_thumb"),
    *("ipopt-1", "ipopt-5", "ipopt-20", "casadi-1", "casadi-20", "evolution", "scip"),
)
_WITH_STARTS = {"ipopt": "Ipopt on the Pyomo model", "casadi": "Ipopt with CasADi's derivatives"}
_EXTRAS = {"scip": "pyscipopt", "casadi": "casadi"}
_HERE = "queuesplit.studies.comparison"


@dataclass(frozen=True)
class Method:
    """A method as plain data, which can travel to another process or machine."""

    name: str
    about: str
    kind: str
    starts: int = Settings.starts
    identity: str = "built in"
    """Changes when a user's function does."""
    code: bytes = field(default=b"", repr=False)
    folder: str = ""
    """Where the modules that the code imports may lie."""
    module: str = ""
    """The module of a method that the user added to `METHODS`, which a worker's registry lacks."""

    @property
    def load_limit(self) -> float:
        """The seconds that imports and compilation may take."""
        return 10.0 if self.code else 600.0

    def load(self) -> Solver:
        if self.folder and self.folder not in sys.path:
            sys.path.append(self.folder)
        if self.code:
            return partial(_users, pickle.loads(self.code))
        if self.kind == "pyomo":
            return partial(import_module(f"{_HERE}.pyomo_solvers").solve, self.name.partition(":")[2])
        module = {"casadi": "compiled_ipopt", "evolution": "evolution"}.get(self.kind)
        if self.module:
            methods.METHODS[self.kind] = self.module
        own = partial(_ours, "multistart" if self.kind == "ipopt" else self.kind)
        solve = import_module(f"{_HERE}.{module}").solve if module else own
        return lambda problem, settings: solve(problem, replace(settings, starts=self.starts))


REFERENCE = Method("reference", "proves the bound that all methods are held to", "auto")


def default_methods() -> tuple[tuple[Method, ...], tuple[str, ...]]:
    """The default methods that are installed, and why the others are left out."""
    chosen = [
        _built_in(name) for name in (*DEFAULTS, *(name for name in methods.METHODS if name not in methods.BUILT_IN))
    ]
    reasons = dict.fromkeys(filter(None, map(_missing, chosen)))
    return tuple(method for method in chosen if not _missing(method)), tuple(f"Left out: {why}" for why in reasons)


def method_of(entry: object, folder: Path) -> Method:
    """The method for a name, a function, "FILE.py:FUNCTION" (from `folder`) or "MODULE:FUNCTION"."""
    if callable(entry):
        return _from_function(entry, getattr(entry, "__name__", ""))
    if not isinstance(entry, str):
        raise InputError(f"the method {quoted(entry)} is neither a name nor a function. Give one of those.")
    source, colon, name = entry.rpartition(":")
    if source == "pyomo":
        import_module(f"{_HERE}.pyomo_solvers").find(name)
        return Method(entry, f"Pyomo's solver {name}, from one start", "pyomo")
    if colon:
        path = (folder / source).resolve()
        function = _imported(source, name, path)
        return replace(_from_function(function, name), folder=str(path.parent))
    method = _built_in(entry)
    if reason := _missing(method):
        raise InputError(reason)
    return method


def _built_in(name: str) -> Method:
    if name == "evolution":
        return Method(name, "differential evolution, then L-BFGS-B", name)
    if name != "multistart" and (entry := methods.entries().get(name)):
        return Method(name, entry.about, name) if name in methods.BUILT_IN else _registered(name, entry)
    if found := re.fullmatch(r"(ipopt|casadi)-([1-9][0-9]{0,5})", name):
        kind, starts = found[1], int(found[2])
        return Method(name, f"{_WITH_STARTS[kind]}, {counted(starts, 'random start')}", kind, starts)
    remedy = 'Did you mean "ipopt-20"?' if name == "multistart" else suggestion(name, [*DEFAULTS, *methods.METHODS])
    raise InputError(
        f'the method {quoted(name)} is unknown. {remedy}\nYour own is "FILE.py:FUNCTION", and Pyomo\'s "pyomo:SOLVER".'
    )


def _registered(name: str, entry: methods.Entry) -> Method:
    module = import_module(entry.module)
    if not (file := getattr(module, "__file__", None)):
        raise InputError(f"the module of the method {name} has no file, so no worker can load it. Save it as one.")
    folder = Path(file).resolve().parents[entry.module.count(".") + hasattr(module, "__path__")]
    return Method(name, entry.about, name, identity=_fingerprint(module), folder=str(folder), module=entry.module)


def _missing(method: Method) -> str:
    if method.kind in _EXTRAS and not find_spec(_EXTRAS[method.kind]):
        return f'{method.kind} is not installed. Install it with: pip install "queuesplit[{method.kind}]"'
    return ""


def _imported(source: str, name: str, path: Path) -> Any:
    sys.path.append(str(path.parent))
    try:
        # Not imported by name, a file's functions travel whole, so the workers need no copy of it.
        found = runpy.run_path(str(path)) if source.endswith(".py") else vars(import_module(source))
    except (Exception, SystemExit) as error:
        cause = f"{type(error).__name__}: {plain(error)}"
        raise InputError(f"{quoted(source)} cannot be loaded ({cause}). Check its name and its code.") from None
    finally:
        del sys.path[-1 - sys.path[::-1].index(str(path.parent))]
    if not callable(found.get(name)):
        functions = [key for key, value in found.items() if inspect.isfunction(value)]
        remedy = suggestion(name, functions) if functions else "Define it there."
        raise InputError(f"{quoted(source)} has no function {quoted(name)}. {remedy}")
    return found[name]


def _from_function(function: Any, name: str) -> Method:
    import cloudpickle

    if not name.isidentifier() or len(name.encode()) > 40:
        raise InputError(f"the method {quoted(name or function)} needs a name of up to 40 letters. Write it with def.")
    if name.casefold() in (REFERENCE.name, "auto", *DEFAULTS):
        raise InputError(f"the name {quoted(name)} is taken by a built-in method. Rename the function.")
    try:
        inspect.signature(function).bind("problem", "time_limit", "seed")
    except (TypeError, ValueError):
        raise InputError(f"the function {name} must take three arguments: {name}(problem, time_limit, seed).") from None
    try:
        code = cloudpickle.dumps(function)
    except Exception as error:
        raise InputError(
            f"the function {name} cannot be sent to a worker ({plain(error)}). Create that object inside the function."
        ) from None
    about = (inspect.getdoc(function) or "a function of yours").splitlines()[0]
    return Method(name, about, "function", identity=_fingerprint(function), code=code)


def _fingerprint(function: Any) -> str:
    try:
        return hashlib.sha256(inspect.getsource(function).encode()).hexdigest()[:16]
    except (OSError, TypeError):
        return "source unknown"


def _users(function: Callable[..., Any], problem: Problem, settings: Settings) -> Answer:
    return Answer.of(function(problem, settings.time_limit, settings.seed))


def _ours(name: str, problem: Problem, settings: Settings) -> Answer:
    solution = methods.run(name, problem, settings)
    seconds = solution.seconds - getattr(solution, "setup_seconds", 0.0)
    return replace(Answer.of(solution), seconds=seconds, start_values=getattr(solution, "values", ()))
