"""The best plan at each value of one limit, of the total capacity, or of the number of servers."""

import math
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from queuesplit.models import checks
from queuesplit.models.constraints.base import Constraint
from queuesplit.models.errors import InputError
from queuesplit.models.limits import FORMAT
from queuesplit.models.problem import Problem
from queuesplit.models.reporting.report import objective_name, percent, refused_shares, value_name
from queuesplit.models.reporting.text import Report, Table, counted, figure, listing, quoted
from queuesplit.models.solution import Solution, finite
from queuesplit.planning.repeated_solves import solved, study_settings, without_plan
from queuesplit.solvers.runtime.budget import interruptible
from queuesplit.solvers.runtime.settings import Progress

MAX_POINTS = 1000
_BY_FORMULA = "All is by the formula, which can overstate a pooled wait. For a simulated verdict, solve one point."


@dataclass(frozen=True, eq=False, repr=False)
class Sweep(Report):
    problem: Problem
    label: str
    """What varies."""
    points: tuple[float, ...]
    solutions: tuple[Solution | None, ...]
    """Per point; None where the problem is overloaded or plainly contradictory."""
    reasons: tuple[str, ...]
    """Per point, why there is no plan or no proof."""
    interrupted: bool = False
    """Whether Ctrl-C left later points out."""

    @property
    def values(self) -> tuple[float, ...]:
        """The best value at each point; inf with no plan."""
        return tuple(found.value if found else math.inf for found in self.solutions)

    @property
    def pooled_values(self) -> tuple[float, ...]:
        """NaN under an extension."""
        return tuple(found.problem.pooled_value if found else math.inf for found in self.solutions)

    @property
    def value_name(self) -> str:
        planned = [found for found in self.solutions if found and found.plan]
        return value_name(*planned) if planned else objective_name(self.problem)

    def rows(self) -> list[dict[str, Any]]:
        """One row per point, with None for what is infinite. `pandas.DataFrame` takes them."""
        return [
            {
                "point": point,
                "value": found and finite(found.value),
                "lower_bound": found and finite(found.lower_bound),
                "pooled_value": found and finite(found.problem.pooled_value),
                "status": found.status if found else "infeasible",
                "queues_used": int(found.plan.used.sum()) if found and found.plan else None,
                "reason": reason or None,
                **({"refused": _refused(found)} if self.problem.extension else {}),
            }
            for point, found, reason in zip(self.points, self.solutions, self.reasons, strict=True)
        ]

    def to_dict(self) -> dict[str, Any]:
        return {
            "format": FORMAT,
            "label": self.label,
            "rows": self.rows(),
            "solutions": [found and found.to_dict() for found in self.solutions],
            "interrupted": self.interrupted,
        }

    def parts(self) -> Sequence[str | Table]:
        name, rows = self.value_name, self.rows()
        refuses = any(row.get("refused") for row in rows)
        columns = {
            self.label.removeprefix("number of ").partition(" of ")[0]: [f"{point:.10g}" for point in self.points],
            name: [figure(found.value) if found and found.plan else without_plan(found) for found in self.solutions],
            "against pooling": [_against_pooling(row) for row in rows if not self.problem.extension],
            "jobs refused": [
                percent(math.nan if row["refused"] is None else row["refused"]) for row in rows if refuses
            ],
            "queues used": ["-" if row["queues_used"] is None else str(row["queues_used"]) for row in rows],
            "status": [row["status"] for row in rows],
        }
        columns = {title: cells for title, cells in columns.items() if cells}
        notes = [f"At {row['point']:.10g}: {row['reason']}" for row in rows if row["value"] is None]
        notes += [_BY_FORMULA] if self.problem.servers else []
        notes += ["Interrupted: the later points are left out."] if self.interrupted else []
        table = Table(list(columns), list(zip(*columns.values(), strict=True)), ">" * (len(columns) - 1) + "<")
        return [f"The best {name} as the {self.label} varies.", table, *(["\n".join(notes)] if notes else [])]

    def __repr__(self) -> str:
        return f"<Sweep: {self.label}, {counted(len(self.points), 'point')}>"


@interruptible()
def sweep(
    problem: Problem,
    points: Iterable[float],
    constraint: int | Constraint | None = None,
    field: str | None = None,
    *,
    gap: float = 1e-6,
    time_limit: float | None = 60,
    starts: int = 20,
    seed: int = 0,
    progress: Callable[[Progress], None] | None = None,
) -> Sweep:
    """Solve with the total capacity at each of the points; fixed capacities are scaled in proportion.

    Whole servers keep their number and change their speed, unless `field` is "servers": then the points are numbers.
    With `constraint`, one of the problem's or its position from 0, the points are values of its `field` instead,
    which is needed only if it has several numbers. The other arguments are those of `solve`, and hold for each point.
    """
    settings = study_settings("sweep", problem, gap, time_limit, starts, seed, progress)
    points = _checked(points)
    label, changes = _variants(problem, points, constraint, field)
    outcomes: list[Solution | str] = []
    with suppress(KeyboardInterrupt):
        for change in changes:
            settings.report(Progress("points", len(outcomes), len(points)))
            variant = _changed(problem, change)
            outcomes.append(variant if isinstance(variant, str) else solved(variant, settings))
    if not outcomes:
        raise KeyboardInterrupt
    solutions = tuple(None if isinstance(found, str) else found for found in outcomes)
    reasons = tuple(found if isinstance(found, str) else found.reason for found in outcomes)
    return Sweep(problem, label, points[: len(outcomes)], solutions, reasons, len(outcomes) < len(points))


def _checked(points: Any) -> tuple[float, ...]:
    given = list(points) if isinstance(points, Iterable) and not isinstance(points, str) else []
    if not given:
        raise InputError(f"points is {quoted(points)}. Give a list of numbers.")
    if len(given) > MAX_POINTS:
        raise InputError(f"There are {len(given):,} points, above the limit of {MAX_POINTS:,}. Give fewer.")
    return tuple(checks.number(f"Point {number}", point, zero=True) for number, point in enumerate(given))


def _variants(
    problem: Problem, points: Sequence[float], constraint: int | Constraint | None, field: str | None
) -> tuple[str, list[dict[str, Any]]]:
    """What varies, and for each point the arguments of `Problem.replace`."""
    if constraint is None and field == "servers":
        if not (problem.servers and problem.free):
            raise InputError("Only a problem with a number of servers to share can vary it. Give servers=N.")
        counts = [checks.whole("A number of servers", int(p) if p.is_integer() else p) for p in points]
        return "number of servers", [{"servers": count} for count in counts]
    if constraint is None:
        if field is not None:
            raise InputError(f"The field {quoted(field)} is given without a constraint. Say which one varies.")
        if max(points) > 1e30 * problem.types.work:  # `Problem` refuses it, but not for want of a plan.
            raise InputError(f"The capacity {max(points):g} is over 1e30 times the work. Give both in the same unit.")
        label = f"total capacity of the {counted(problem.servers, 'server')}" if problem.servers else "total capacity"
        return label, [{"total_capacity": checks.number("A total capacity", point)} for point in points]
    rules, number = problem.constraints, _position(problem, constraint)
    rule, fields = rules[number], list(rules[number].numeric_fields())
    if not fields:
        raise InputError(f"Constraint {number}, {rule}, has no number to vary. Choose one with a limit.")
    if field is None and len(fields) > 1:
        raise InputError(f"Constraint {number}, {rule}, has several numbers. Give the field: {listing(fields)}.")
    name = fields[0] if field is None else checks.choice("The field", field, fields)
    varied = [[*rules[:number], rule.replace(**{name: point}), *rules[number + 1 :]] for point in points]
    return f"{name} of constraint {number} ({rule.kind or type(rule).__name__})", [{"constraints": c} for c in varied]


def _position(problem: Problem, constraint: object) -> int:
    rules = problem.constraints
    if not rules:
        raise InputError("The problem has no side constraint to vary. Add one, or sweep the total capacity.")
    if isinstance(constraint, Constraint) and constraint in rules:
        return rules.index(constraint)
    if not isinstance(constraint, Constraint | str):
        with suppress(InputError):
            return checks.position("constraint", constraint, len(rules), ())
    raise InputError(
        f"The problem has no constraint {quoted(constraint)}. Give a position from 0 to {len(rules) - 1}: "
        f"{listing(rules)}."
    )


def _changed(problem: Problem, change: dict[str, Any]) -> Problem | str:
    """The changed problem, or why there is none."""
    try:
        return problem.replace(**change)
    except InputError as error:
        return str(error)


def _refused(found: Solution | None) -> float | None:
    """The share of all jobs."""
    if not (found and found.plan):
        return None
    rate = found.plan.problem.types.rate
    return float(rate @ refused_shares(found.plan) / rate.sum())


def _against_pooling(row: dict[str, Any]) -> str:
    if row["value"] is None or not row["pooled_value"]:
        return "-"
    change = round(row["value"] / row["pooled_value"] - 1, 9)
    return ("+" if change > 0 else "") + percent(change + 0.0)
