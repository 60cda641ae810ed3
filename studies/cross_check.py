"""Every method that applies, on one problem, with each one's claims held against the others' plans."""

import math
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from queuesplit.models.arrays import Floats, Mask
from queuesplit.models.errors import InputError, NotApplicable
from queuesplit.models.limits import FORMAT
from queuesplit.models.problem import Problem
from queuesplit.models.reporting.report import duration, headline, percent, solution_tables, value_name
from queuesplit.models.reporting.text import Report, Table, counted, figure, tally
from queuesplit.models.solution import Solution, finite, refutes
from queuesplit.solvers.methods import entries, run
from queuesplit.solvers.runtime.budget import interrupt, interrupted, interruptible
from queuesplit.solvers.runtime.settings import Progress, Settings
from queuesplit.solvers.structured.solution import StructuredSolution
from queuesplit.solvers.task import read
from queuesplit.structure.catalogue import find
from queuesplit.studies.survival import Survival, excess

# Values that differ by a smaller fraction count as equal.
_TOLERANCE = 1e-6
_KEPT = ("method", "solver", "seconds", "edited", "maximises", "blocks", "variables", "resolution")
_INTERRUPTED = "the check was interrupted."


@dataclass(frozen=True, eq=False, repr=False)
class CrossCheck(Report):
    """The methods side by side. Missing the optimum is a finding; only a refuted claim is an inconsistency."""

    problem: Problem
    methods: Mapping[str, Solution]
    """The solution of each method that ran."""
    skipped: Mapping[str, str]
    """Why each other method did not run."""
    gap: float = Settings.gap

    @property
    def consistent(self) -> bool:
        return not self.conflicts

    @cached_property
    def conflicts(self) -> tuple[str, ...]:
        """Each claim that a feasible plan refutes: a bound, or a theorem's answer."""
        found = []
        for name, solution in self.methods.items():
            value, bound = solution.minimised
            if self._beaten(bound):
                claim = "no plan exists" if solution.status == "infeasible" else f"no plan beats {self._shown(bound)}"
            elif _rests_on_theorem(name, solution) and self._beaten(value * (1 - math.copysign(self.gap, value))):
                claim = f"the theorem's candidates hold the optimum, and the best gives {self._shown(value)}"
            else:
                continue
            rival = min(self.methods, key=lambda other: self.methods[other].minimised[0])
            found.append(f"{name} claims that {claim}, but {rival} has a feasible plan at {self._shown(self._least)}.")
        return tuple(found)

    @property
    def lower_bound(self) -> float:
        """The highest bound that no plan refutes. For a model that maximises, see `best.upper_bound`."""
        return -math.inf if self.best.maximises else self._bound

    @cached_property
    def best(self) -> Solution:
        """The best plan with the best bound. Among equal plans the exact methods' clean one is taken."""
        tied = (found for found in self.methods.values() if found.minimised[0] <= self._least + 1e-9 * abs(self._least))
        leader, bound = next(tied, None), min(self._bound, self._least)
        if leader is None:
            return Solution.conclude(self.problem, None, gap=self.gap, stopped=True, method="", solver="")
        provers = [found.proved_by for found in self.methods.values() if found.minimised[1] == self._bound]
        return Solution.conclude(
            leader.problem,
            leader.plan,
            gap=self.gap,
            value=leader.minimised[0],
            lower_bound=bound,
            stopped=leader.status == "limit",
            reason=leader.reason if leader.plan is None else "",
            proved_by=min(provers, default="") if bound > -math.inf else "",
            **{key: getattr(leader, key) for key in _KEPT},
        )

    @property
    def survival(self) -> Survival | None:
        """Where a theorem was forced, or is your own: its best plan against the best of all."""
        found = self.methods.get("structured")
        if isinstance(found, StructuredSolution) and found.assumed and self.best.plan:
            return Survival(found, self.best)
        return None

    def to_dict(self) -> dict[str, Any]:
        return {
            "format": FORMAT,
            "methods": {name: solution.to_dict() for name, solution in self.methods.items()},
            "consistent": self.consistent,
            "conflicts": list(self.conflicts),
            "skipped": dict(self.skipped),
            "value": finite(self.best.value),
            "lower_bound": finite(self.lower_bound),
            "pooled_value": finite(self._pooled_value),
            **({"upper_bound": finite(self.best.upper_bound)} if self.best.maximises else {}),
            **({"survival": self.survival.to_dict()} if self.survival else {}),
        }

    def parts(self) -> Sequence[str | Table]:
        if self.consistent:
            verdict = "Consistent: no plan beats a bound or a theorem's answer."
        else:
            verdict = "\n".join(f"INCONSISTENT: {conflict}" for conflict in self.conflicts)
        lead = [*([] if self.consistent else [verdict]), *([str(self.survival)] if self.survival else [])]
        lead += [headline(self.best)] if self.consistent else []
        findings = [line for name, solution in self.methods.items() for line in self._findings(name, solution)]
        for reason in dict.fromkeys(self.skipped.values()):
            findings += [
                f"{', '.join(name for name, why in self.skipped.items() if why == reason)} did not run: {reason}"
            ]
        plan = solution_tables(self.best) if self.best.edited or self.problem.servers else []
        return ["\n".join(lead), self._table(), *plan, "\n".join([*findings, verdict] if self.consistent else findings)]

    def __repr__(self) -> str:
        return f"<CrossCheck: {', '.join(self.methods)}; {'' if self.consistent else 'in'}consistent>"

    @cached_property
    def _least(self) -> float:
        """Like `_bound`, it is negated if the model maximises."""
        return min((solution.minimised[0] for solution in self.methods.values()), default=math.inf)

    @cached_property
    def _bound(self) -> float:
        bounds = (solution.minimised[1] for solution in self.methods.values())
        return max((bound for bound in bounds if not self._beaten(bound)), default=-math.inf)

    @property
    def _resolution(self) -> float:
        return max((solution.resolution for solution in self.methods.values()), default=0.0)

    @property
    def _pooled_value(self) -> float:
        return math.nan if self.best.edited else self.problem.pooled_value

    def _beaten(self, claim: float) -> bool:
        return refutes(self._least, claim, self._resolution)

    def _shown(self, minimised: float) -> str:
        return figure(-minimised if self.best.maximises else minimised, 10)

    def _table(self) -> Table:
        proved = self._bound < math.inf and (self._bound > 0 or -math.inf < self._bound <= self._least <= 0)

        def figures(value: float) -> list[str]:
            if math.isinf(value) or math.isinf(self._least):
                return ["no plan" if math.isinf(value) else self._shown(value), "-"]
            above = excess(value, self._bound if proved else self._least, self._resolution)
            return [self._shown(value), "0%" if abs(above) <= 2 * _TOLERANCE else percent(above)]

        rows = [
            [name, *figures(solution.minimised[0]), solution.status, duration(solution.seconds), solution.solver]
            for name, solution in self.methods.items()
        ]
        if not math.isnan(self._pooled_value):
            pooled = figures(self._pooled_value)
            rows.append(["one pooled queue", pooled[0], "-" if self.problem.constraints else pooled[1], "", "", ""])
        distance = f"{'below' if self.best.maximises else 'above'} {'bound' if proved else 'best'}"
        return Table(["method", value_name(self.best), distance, "status", "time", "solver"], rows, "<>><><")

    def _findings(self, name: str, solution: Solution) -> list[str]:
        work = ", ".join(tally(solution.work))
        lines = [f"{work}."] if work else []
        if name == "multistart":
            lines += self._starts(np.asarray(getattr(solution, "values", ()), dtype=float))
        lines += solution.notes
        if solution.reason and (solution.plan is None or solution.status == "limit"):
            lines.append(solution.reason)
        return [f"{name}: {lines[0]}", *(f"  {line}" for line in lines[1:])] if lines else []

    def _starts(self, values: Floats) -> list[str]:
        ended = values[np.isfinite(values)]
        if not len(ended):
            return []
        goal = "the optimum" if self.best.status == "optimal" else "the best value"
        hits = int(reached(ended, self.best.value).sum())
        line = f"{hits} of {counted(len(values), 'start')} reached {goal}"
        if hits < len(ended):
            worst, side = (ended.min(), "below") if self.best.maximises else (ended.max(), "above")
            line += f"; the worst ended at {figure(worst)}, {percent(abs(excess(worst, self.best.value)))} {side} it"
        if len(ended) < len(values):
            line += f"; {len(values) - len(ended)} found no plan"
        return [f"{line}."]


@interruptible()
def crosscheck(
    problem: Problem | Any,
    starts: int = 20,
    seed: int = 0,
    *,
    gap: float = 1e-6,
    time_limit: float | None = 60,
    theorem: Any = None,
    prune: bool = True,
    executor: Executor | None = None,
    progress: Callable[[Progress], None] | None = None,
) -> CrossCheck:
    """Solve a problem, or a model from `build_model`, by every method that applies, and compare.

    The arguments are those of `solve`, and each method gets the whole `time_limit`. Ctrl-C keeps what is finished.
    A model holds the best plan afterwards.
    """
    if not isinstance(problem, Problem) and not hasattr(problem, "block_data_objects"):
        raise InputError(f"crosscheck got a {type(problem).__name__}. Give a Problem, or a model from build_model.")
    limit = math.inf if time_limit is None else time_limit
    shared: dict[str, Any] = {"gap": gap, "time_limit": limit, "starts": starts, "seed": seed}
    general = Settings(**shared, executor=executor, progress=progress)
    structured = Settings(**shared, theorem=theorem, prune=prune, progress=progress)
    if theorem is not None:
        find(theorem)  # refuses an unknown name before anything runs
    posed, variables = (problem, []) if isinstance(problem, Problem) else _problem_and_variables(problem)

    solutions: dict[str, Solution] = {}
    skipped: dict[str, str] = {}
    points = {"": [variable.value for variable in variables]}
    for name, entry in entries().items():
        if not entry.cross_checked or (name == "auto" and not _needs_auto(solutions.get("search"))):
            continue
        _load(variables, points[""])  # No method starts from another's plan.
        outcome = _attempt(name, problem, structured if name == "structured" else general)
        if isinstance(outcome, str):
            skipped[name] = outcome
        else:
            solutions[name], points[name] = outcome, [variable.value for variable in variables]
    check = CrossCheck(posed, solutions, skipped, general.gap)
    _load(variables, next((points[name] for name in solutions if solutions[name].plan is check.best.plan), points[""]))
    return check


def reached(values: Floats, best: float) -> Mask:
    """Which starts ended at the best value."""
    return np.isfinite(values) & np.isclose(values, best, rtol=_TOLERANCE, atol=0)


def _problem_and_variables(model: Any) -> tuple[Problem, list[Any]]:
    from pyomo.core import Var

    task = read(model)
    return task.edits.posed if task.edits else task.problem, list(model.component_data_objects(Var))


def _load(variables: list[Any], values: list[Any]) -> None:
    for variable, value in zip(variables, values, strict=True):
        variable.set_value(value, skip_validation=True)


def _attempt(method: str, problem: Problem | Any, settings: Settings) -> Solution | str:
    """The method's solution, or why there is none."""
    try:
        if not interrupted():
            settings.report(Progress(method))
        return _INTERRUPTED if interrupted() else run(method, problem, settings)
    except NotApplicable as refusal:
        return str(refusal).removeprefix(f'The method "{method}" does not apply: ')
    except KeyboardInterrupt:
        interrupt()
        return _INTERRUPTED


def _needs_auto(search: Solution | None) -> bool:
    """`auto` adds branch and price, which matters only where the search has left no proof."""
    return search is None or search.status not in ("optimal", "infeasible")


def _rests_on_theorem(name: str, solution: Solution) -> bool:
    return name == "structured" and solution.status != "limit" and not getattr(solution, "forced", False)
