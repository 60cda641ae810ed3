"""The methods that a study can name: ours, general solvers, and a user's functions."""

import inspect
import math
import pickle
import re
import sys
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from queuesplit.models.errors import InputError, NotApplicable, suggestion
from queuesplit.models.problem import Problem
from queuesplit.models.reporting.text import counted, quoted
from queuesplit.solvers import methods
from queuesplit.solvers.runtime.budget import Budget
from queuesplit.solvers.runtime.settings import Progress, Settings
from queuesplit.structure.sites import has_papers_queues
from queuesplit.studies.comparison.rivals.answer import Answer
from queuesplit.studies.comparison.user_code import check_arguments, fingerprint, function_named, packed

Solver = Callable[[Problem, Settings], Answer]

POLISHED = "rule_of_thumb+ipopt"
DEFAULTS = (
    *("search", "chain", "structured", "paper", "rule_of_thumb", POLISHED),
    *("ipopt-1", "ipopt-5", "ipopt-20", "casadi-1", "casadi-20", "evolution", "scip"),
)
BUILT_IN = "built in"
_WITH_STARTS = {"ipopt": "Ipopt on the Pyomo model", "casadi": "Ipopt with CasADi's derivatives"}
_EXTRAS = {"scip": "pyscipopt", "casadi": "casadi"}
_MODULES = {"casadi": "compiled_ipopt", "evolution": "evolution", POLISHED: "polished_rule"}
_ABOUT = {"evolution": "differential evolution, then L-BFGS-B", POLISHED: "the rule of thumb, polished by Ipopt"}
_HERE = "queuesplit.studies.comparison.rivals"


@dataclass(frozen=True)
class Method:
    """A method as plain data, which can travel to another process or machine."""

    name: str
    about: str
    kind: str
    starts: int = Settings.starts
    identity: str = BUILT_IN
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
        module = _MODULES.get(self.kind)
        if self.module:
            methods.METHODS[self.kind] = self.module
        own = partial(_ours, "multistart" if self.kind == "ipopt" else self.kind)
        solve = import_module(f"{_HERE}.{module}").solve if module else own
        return partial(self._call, solve)

    def _call(self, solve: Solver, problem: Problem, settings: Settings) -> Answer:
        plain = has_papers_queues(problem) and problem.split and not problem.constraints
        if self.kind in ("casadi", "evolution") and not plain:
            raise NotApplicable(f"{self.kind} takes no side constraints, whole types, whole servers or extension.")
        theorem = settings.theorem if self.kind == "structured" else None
        return solve(problem, replace(settings, starts=self.starts, theorem=theorem))


REFERENCE = Method("reference", "proves the bound that all methods are held to", "auto")
COUNTEREXAMPLE = Method("counterexample", "looks for types on which the theorem fails", "structured")


def default_methods(names: Sequence[str] | None = None) -> tuple[tuple[Method, ...], tuple[str, ...]]:
    """The default methods, or these, that are installed, and why the others are left out."""
    added = (name for name in methods.METHODS if name not in methods.BUILT_IN)
    chosen = [_built_in(name) for name in names or (*DEFAULTS, *added)]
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
        function, home = function_named(entry, folder)
        return replace(_from_function(function, name), folder=str(home))
    method = _built_in(entry)
    if reason := _missing(method):
        raise InputError(reason)
    return method


def stored_method(name: str, identity: str) -> Method:
    """A method that a study's folder names. One that is not at hand is of the kind "absent", and `about` says why."""
    if identity != BUILT_IN and name not in methods.METHODS.keys() - methods.BUILT_IN.keys():
        return Method(name, "a function of yours, whose code the folder does not hold", "absent", identity=identity)
    try:
        # A folder may come from someone else, so no name in it leads to a file.
        return method_of(name, Path()) if name.startswith("pyomo:") or ":" not in name else _built_in(name)
    except InputError as error:
        return Method(name, str(error), "absent", identity=identity)


def _built_in(name: str) -> Method:
    if name in _ABOUT:
        return Method(name, _ABOUT[name], name)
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
    return Method(name, entry.about, name, identity=fingerprint(module), folder=str(folder), module=entry.module)


def _missing(method: Method) -> str:
    if method.kind in _EXTRAS and not find_spec(_EXTRAS[method.kind]):
        return f'{method.kind} is not installed. Install it with: pip install "queuesplit[{method.kind}]"'
    return ""


def _from_function(function: Any, name: str) -> Method:
    if not name.isidentifier() or len(name.encode()) > 40:
        raise InputError(f"the method {quoted(name or function)} needs a name of up to 40 letters. Write it with def.")
    if name.casefold() in {REFERENCE.name, COUNTEREXAMPLE.name, "auto", *DEFAULTS} - {
        "paper"
    }:  # which release 0.1 left free
        raise InputError(f"the name {quoted(name)} is taken by a built-in method. Rename the function.")
    check_arguments(function, name, "problem", "time_limit", "seed")
    code = packed(function, f"the function {name}")
    about = (inspect.getdoc(function) or "a function of yours").splitlines()[0]
    return Method(name, about, "function", identity=fingerprint(function), code=code)


def _users(function: Callable[..., Any], problem: Problem, settings: Settings) -> Answer:
    return Answer.of(function(problem, settings.time_limit, settings.seed))


def _ours(name: str, problem: Problem, settings: Settings) -> Answer:
    reports: list[tuple[float, float, float]] = []
    clock = Budget(math.inf)

    def note(progress: Progress) -> None:
        if progress.lower_bound > 0:
            reports.append((clock.seconds, progress.lower_bound, progress.value))

    solution = methods.run(name, problem, replace(settings, progress=note))
    seconds = solution.seconds - getattr(solution, "setup_seconds", 0.0)
    # What the method does not count, such as building its model, came first.
    history = [(max(0.0, at - (clock.seconds - seconds)), lower, value) for at, lower, value in reports]
    history = [(at, lower, value) for at, _, lower, value in getattr(solution, "trace", ())] or history
    starts = [-value if solution.maximises and value < math.inf else value for value in getattr(solution, "values", ())]
    return replace(Answer.of(solution), seconds=seconds, start_values=starts, history=history)
