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
from queuesplit.models.reporting.report import duration, headline, objective_name, percent
from queuesplit.models.reporting.text import Report, Table, counted, figure
from queuesplit.models.solution import Solution, finite
from queuesplit.solvers.methods import entries, obstacle, run
from queuesplit.solvers.runtime.budget import interrupt, interrupted, interruptible
from queuesplit.solvers.runtime.settings import Progress, Settings

# Values that differ by a smaller fraction count as equal.
_TOLERANCE = 1e-6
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
            if self._beaten(solution.lower_bound):
                claim = "no plan exists" if solution.status == "infeasible" else _below(solution.lower_bound)
            elif _rests_on_theorem(name, solution) and self._beaten(solution.value * (1 - self.gap)):
                claim = "the theorem's candidates hold the optimum, and the best gives " + figure(solution.value, 10)
            else:
                continue
            rival = min(self.methods, key=lambda other: self.methods[other].value)
            found.append(f"{name} claims that {claim}, but {rival} has a feasible plan at {figure(self._least, 10)}.")
        return tuple(found)

    @cached_property
    def lower_bound(self) -> float:
        """The highest bound that no plan refutes."""
        bounds = (solution.lower_bound for solution in self.methods.values())
        return max((bound for bound in bounds if not self._beaten(bound)), default=-math.inf)

    @cached_property
    def best(self) -> Solution:
        """The best plan with the best bound. Among equal plans the exact methods' clean one is taken."""
        tied = (found for found in self.methods.values() if found.value <= self._least * (1 + 1e-9))
        leader = next(tied, None)
        kept = {key: getattr(leader, key, "") for key in ("method", "solver")}
        return Solution.conclude(
            self.problem,
            leader.plan if leader else None,
            gap=self.gap,
            lower_bound=min(self.lower_bound, self._least),
            stopped=leader is None or leader.status == "limit",
            reason=leader.reason if leader and leader.plan is None else "",
            seconds=leader.seconds if leader else 0.0,
            **kept,
        )

    def to_dict(self) -> dict[str, Any]:
        return {
            "format": FORMAT,
            "methods": {name: solution.to_dict() for name, solution in self.methods.items()},
            "consistent": self.consistent,
            "conflicts": list(self.conflicts),
            "skipped": dict(self.skipped),
            "value": finite(self._least),
            "lower_bound": finite(self.lower_bound),
            "pooled_value": self.problem.pooled_value,
        }

    def parts(self) -> Sequence[str | Table]:
        if self.consistent:
            verdict = "Consistent: no plan beats a bound or a theorem's answer."
        else:
            verdict = "\n".join(f"INCONSISTENT: {conflict}" for conflict in self.conflicts)
        lead = [headline(self.best)] if self.consistent else [verdict]
        findings = [line for name, solution in self.methods.items() for line in self._findings(name, solution)]
        findings += [f"{name} did not run: {reason}" for name, reason in self.skipped.items()]
        return [*lead, self._table(), "\n".join([*findings, verdict] if self.consistent else findings)]

    def __repr__(self) -> str:
        return f"<CrossCheck: {', '.join(self.methods)}; {'' if self.consistent else 'in'}consistent>"

    @cached_property
    def _least(self) -> float:
        return min((solution.value for solution in self.methods.values()), default=math.inf)

    def _beaten(self, claim: float) -> bool:
        return self._least < claim * (1 - _TOLERANCE)

    def _table(self) -> Table:
        proved = 0 < self.lower_bound < math.inf

        def figures(value: float) -> list[str]:
            if math.isinf(value):
                return ["no plan", "-"]
            if math.isinf(self._least):
                return [figure(value, 10), "-"]
            excess = value / (self.lower_bound if proved else self._least) - 1
            return [figure(value, 10), "0%" if abs(excess) <= 2 * _TOLERANCE else percent(excess)]

        rows = [
            [name, *figures(solution.value), solution.status, duration(solution.seconds), solution.solver]
            for name, solution in self.methods.items()
        ]
        pooled = figures(self.problem.pooled_value)
        rows.append(["one pooled queue", pooled[0], "-" if self.problem.constraints else pooled[1], "", "", ""])
        above = "above bound" if proved else "above best"
        return Table(["method", objective_name(self.problem), above, "status", "time", "solver"], rows, "<>><><")

    def _findings(self, name: str, solution: Solution) -> list[str]:
        work = ", ".join(f"{number:,} {what}" for what, number in solution.work.items())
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
        hits = int(reached(ended, self._least).sum())
        line = f"{hits} of {counted(len(values), 'start')} reached {goal}"
        if hits < len(ended):
            line += f"; the worst ended at {figure(ended.max())}, {percent(ended.max() / self._least - 1)} above it"
        if len(ended) < len(values):
            line += f"; {len(values) - len(ended)} found no plan"
        return [f"{line}."]


@interruptible()
def crosscheck(
    problem: Problem,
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
    """Solve the problem by every method that applies, and compare.

    The arguments are those of `solve`, and each method gets the whole `time_limit`. Ctrl-C keeps what is finished.
    """
    if not isinstance(problem, Problem):
        raise InputError(f"crosscheck takes a Problem, not a {type(problem).__name__}. Pass a model to solve.")
    limit = math.inf if time_limit is None else time_limit
    shared: dict[str, Any] = {"gap": gap, "time_limit": limit, "starts": starts, "seed": seed}
    general = Settings(**shared, executor=executor, progress=progress)
    structured = Settings(**shared, theorem=theorem, prune=prune, progress=progress)
    if theorem is not None:
        obstacle("structured", problem, structured)  # refuses an unknown name before anything runs

    solutions: dict[str, Solution] = {}
    skipped: dict[str, str] = {}
    for name, entry in entries().items():
        if not entry.cross_checked or (name == "auto" and not _needs_auto(solutions.get("search"))):
            continue
        outcome = _attempt(name, problem, structured if name == "structured" else general)
        if isinstance(outcome, str):
            skipped[name] = outcome
        else:
            solutions[name] = outcome
    return CrossCheck(problem, solutions, skipped, general.gap)


def reached(values: Floats, best: float) -> Mask:
    """Which starts ended at the best value."""
    return np.isfinite(values) & (values <= best * (1 + _TOLERANCE))


def _attempt(method: str, problem: Problem, settings: Settings) -> Solution | str:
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


def _below(bound: float) -> str:
    return f"no plan is below {figure(bound, 10)}"
