"""What the side constraints cost, one by one; or, where no plan meets them, which of them conflict."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

from queuesplit.models.arrays import Floats
from queuesplit.models.constraints.base import Constraint
from queuesplit.models.errors import InputError, NotApplicable
from queuesplit.models.limits import FORMAT
from queuesplit.models.problem import Problem
from queuesplit.models.reporting.report import headline, percent, short_name, solution_tables, value_name
from queuesplit.models.reporting.text import Report, Table, counted, figure
from queuesplit.models.solution import Solution, finite
from queuesplit.planning.repeated_solves import best_so_far, solved, study_settings
from queuesplit.solvers.runtime.budget import interrupted, interruptible
from queuesplit.solvers.runtime.settings import Progress, Settings

if TYPE_CHECKING:
    from queuesplit.planning.shadow_prices import ShadowPrices

# Any plan shows that constraints do not conflict, so those solves need not come near the optimum.
_ANY_PLAN = 0.9
# Large against the solves' gap, and small against the curvature.
_MORE_SPARE = 1e-3
# Over that step, curvature explains a small difference between a dual and a second solve, but not this fraction.
_DISAGREEMENT = 0.1
_NOT_UNIQUE = (
    "The constraints have no shadow prices: the optimum is degenerate, and a second solve contradicts "
    "the duals. Use sweep instead."
)


@dataclass(frozen=True)
class RuleCost:
    """What one constraint costs, while the others stay."""

    constraint: Constraint
    value_without: float
    """The best value without this constraint."""
    cost: float
    """How much better that is."""
    proved: bool
    """Whether both values are proved optimal."""
    prices: Mapping[str, float]
    """For each of its numbers, such as "limit", the change in the value per unit added."""

    @property
    def binds(self) -> bool:
        """Whether dropping it, or loosening it a little, improves the value."""
        return self.cost > 0 or any(self.prices.values())


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Explanation(Report):
    solution: Solution
    unconstrained: Solution
    """The solution without any side constraint."""
    rules: tuple[RuleCost, ...] = ()
    """One per constraint, if there is a plan."""
    capacity_price: float | None = None
    """The change in the value per unit of total capacity added. Fixed capacities grow in proportion."""
    queue_prices: Floats | None = None
    """With fixed capacities, the same for each queue's."""
    row_prices: Mapping[str, float] = field(default_factory=dict)
    """By name, the same for the bound of each inequality of an extension that binds."""
    conflict: tuple[Constraint, ...] = ()
    """With no plan: constraints that leave none by themselves. It is proved if the status is "infeasible"."""
    notes: tuple[str, ...] = ()
    interrupted: bool = False
    """Whether Ctrl-C left later parts out."""

    @property
    def cost(self) -> float:
        """How much worse the constraints make the value; inf with no plan."""
        known = self.solution.plan and self.unconstrained.plan
        return max(0.0, self.solution.minimised[0] - self.unconstrained.minimised[0]) if known else math.inf

    def to_dict(self) -> dict[str, Any]:
        rules = [
            {"constraint": str(rule.constraint), "binds": rule.binds, "prices": dict(rule.prices)}
            | {key: getattr(rule, key) for key in ("value_without", "cost", "proved")}
            for rule in self.rules
        ]
        return {
            "format": FORMAT,
            "status": self.solution.status,
            "value": finite(self.solution.value),
            "unconstrained_value": finite(self.unconstrained.value),
            "cost": finite(self.cost),
            "rules": rules,
            "capacity_price": self.capacity_price,
            "queue_prices": None if self.queue_prices is None else list(map(finite, self.queue_prices)),
            "row_prices": dict(self.row_prices),
            "conflict": [{"number": self._number(rule), "constraint": str(rule)} for rule in self.conflict],
            "notes": list(self.notes),
            "interrupted": self.interrupted,
            "solution": self.solution.to_dict(),
        }

    def parts(self) -> Sequence[str | Table]:
        if self.solution.plan is None:
            return [*self._conflict_parts(), *self.notes]
        lead = f"{self._verdict()}\n{headline(self.solution)}"
        plan = solution_tables(self.solution) if self.solution.edited or self.solution.problem.servers else []
        rows = [[short_name(name), figure(price)] for name, price in self.row_prices.items()]
        added = [Table(["binding row of the extension", "shadow price"], rows)] if rows else []
        return [lead, *plan, *self._rule_parts(), *added, *self._capacity_parts(), *self.notes]

    def __repr__(self) -> str:
        return f"<Explanation: value {self.solution.value:.10g}, unconstrained {self.unconstrained.value:.10g}>"

    def _number(self, rule: Constraint) -> int:
        return self.solution.problem.constraints.index(rule)

    def _verdict(self) -> str:
        value, free, name = self.solution.value, self.unconstrained.value, value_name(self.solution)
        if not self.solution.problem.constraints:
            return "There are no side constraints."
        if self.unconstrained.plan is None:
            return "What the constraints cost is not known."
        if self.cost <= 2e-6 * abs(free) + self.solution.resolution:
            return f"The constraints cost nothing: the {name} is {figure(value)} with them and without."
        change = f"{'raise' if value > free else 'lower'} the {name}" + (
            f" by {_share(self.cost, free)}" if free else ""
        )
        return f"The constraints {change}, from {figure(free)} to {figure(value)}."

    def _rule_parts(self) -> list[str | Table]:
        rows = [
            [
                str(number),
                short_name(str(rule.constraint), 70),
                "yes" if rule.binds else "no",
                figure(rule.value_without),
                _share(rule.cost, rule.value_without) + ("" if rule.proved else " *"),
                ", ".join(f"{figure(price)} per unit of {name}" for name, price in rule.prices.items() if price) or "-",
            ]
            for number, rule in enumerate(self.rules)
        ]
        table = Table(["", "constraint", "binds", "without it", "cost", "shadow price"], rows, "><<>><")
        unproved = [] if all(rule.proved for rule in self.rules) else ["* A plan here is not proved optimal."]
        return [table, *unproved] if rows else []

    def _capacity_parts(self) -> list[str]:
        problem, price = self.solution.problem, self.capacity_price
        if price is None:
            return []
        if _comes_in_servers(problem):
            change = f"changes the value by {figure(price * problem.speed)}" if price else "would gain nothing"
            return [f"One more server {change}."]
        if price == 0:
            return ["A little more capacity would gain nothing."]
        more = 0.01 * _spare(self.solution)
        lines = [
            f"Total capacity: {figure(price)} per unit. So {figure(more, 3)} more, which is 1% of what is spare, "
            f"{'lowers' if price < 0 else 'raises'} the value by about {_share(price * more, self.solution.value)}."
        ]
        if self.queue_prices is not None:
            pairs = zip(problem.queue_names, self.queue_prices.tolist(), strict=True)
            lines += [f"Capacity of {short_name(name)}: {figure(own)} per unit." for name, own in pairs if abs(own) > 0]
        return ["\n".join(lines)]

    def _conflict_parts(self) -> list[str | Table]:
        if not self.conflict:
            lead = (
                "Even without side constraints there is no plan. " if self.unconstrained.status == "infeasible" else ""
            )
            return [lead + (self.unconstrained if lead else self.solution).reason]
        total, proved = len(self.solution.problem.constraints), self.solution.status == "infeasible"
        which = "this one" if len(self.conflict) == 1 else f"these {len(self.conflict)} together"
        lead = "No plan exists (proved)" if proved else "No plan was found, though none is ruled out"
        rows = [[str(self._number(rule)), str(rule)] for rule in self.conflict]
        free = f"Without constraints the {value_name(self.unconstrained)} is {figure(self.unconstrained.value)}."
        return [
            f"{lead}. Of {counted(total, 'constraint')}, {which} {'leave' if len(rows) > 1 else 'leaves'} none:",
            Table(["", "constraint"], rows, "><"),
            f"Drop or loosen {'one of them' if len(rows) > 1 else 'it'}. {free}",
        ]


@interruptible()
def explain(
    problem: Problem,
    *,
    gap: float = 1e-6,
    time_limit: float | None = 60,
    starts: int = 20,
    seed: int = 0,
    progress: Callable[[Progress], None] | None = None,
) -> Explanation:
    """What the side constraints cost, which of them bind, and the shadow prices; or which of them conflict.

    The arguments are those of `solve`, and hold for each solve: one with all constraints, one with none, and one
    without each. An extension stays in all of them. Ctrl-C keeps what is finished.
    """
    settings = study_settings("explain", problem, gap, time_limit, starts, seed, progress)
    solution = best_so_far(problem, settings)
    unsolved = Solution.conclude(
        problem.replace(constraints=()), None, gap=gap, stopped=True, method="auto", solver="none"
    )
    found = Explanation(
        solution=solution, unconstrained=unsolved.after_interrupt() if problem.constraints else solution
    )
    with suppress(KeyboardInterrupt):
        for fuller in _explanations(found, settings):
            found = fuller
            if interrupted():
                break
        else:
            return found
    return replace(found, interrupted=True, notes=(*found.notes, "Interrupted: the rest is left out."))


def _explanations(found: Explanation, settings: Settings) -> Iterator[Explanation]:
    """Ever more complete."""
    solution, problem = found.solution, found.solution.problem
    yield found
    free = solved(problem.replace(constraints=()), settings) if problem.constraints else solution
    yield (found := replace(found, unconstrained=free))
    if solution.plan is None:
        if free.plan is not None and solution.status != "limit":
            conflict, notes = _conflict(solution, settings)
            yield replace(found, conflict=conflict, notes=notes)
        return
    prices, notes = _prices(solution, settings)
    if interrupted():
        raise KeyboardInterrupt
    if prices and _refuted(prices, solution, settings):
        prices, notes = None, (_NOT_UNIQUE,)
    found = replace(found, notes=notes)
    if prices:
        found = replace(found, queue_prices=prices.queues, row_prices=prices.rows)
    for number in range(len(problem.constraints)):
        settings.report(Progress("constraints", number, len(problem.constraints)))
        cost = _rule_cost(solution, free, number, prices.rules[number] if prices else {}, settings)
        yield (found := replace(found, rules=(*found.rules, cost)))
    by_duals = not (problem.restrictions.step or problem.servers or problem.extension)
    price, note = (prices.total, ()) if prices and by_duals else _price_by_solving(solution, settings)
    yield replace(found, capacity_price=price, notes=notes + note)


def _refuted(prices: "ShadowPrices", solution: Solution, settings: Settings) -> bool:
    """Whether a second solve gives capacity another price than the duals do, as it may where they are not unique."""
    from queuesplit.planning.shadow_prices import with_more_capacity

    problem = solution.problem
    if not (any(prices.rules) or prices.rows) or problem.restrictions.step or problem.servers:
        return False
    error = 2 * settings.gap * abs(solution.value) / (more := _more_capacity(solution))

    def differs(change: float) -> bool:
        try:
            changed = with_more_capacity(problem, change)
        except InputError:  # A constraint pins fixed capacities, or the least capacities fill the total.
            return problem.free
        price = (solved(changed, settings).value - solution.value) / change
        return math.isinf(price) or abs(prices.total - price) > _DISAGREEMENT * abs(price) + error

    # Duals at the end of their range agree with one side.
    return solution.status == "optimal" and (differs(more) or differs(-more))


def _comes_in_servers(problem: Problem) -> bool:
    """Otherwise more capacity makes the same servers faster."""
    return bool(problem.servers) and problem.free


def _spare(solution: Solution) -> float:
    problem = solution.problem
    if problem.extension is None or solution.plan is None:
        return problem.total_capacity * problem.scaled_types.spare
    return max(problem.total_capacity - float(solution.plan.work.sum()), 1e-6 * problem.total_capacity)


def _more_capacity(solution: Solution) -> float:
    return solution.problem.restrictions.step or _MORE_SPARE * _spare(solution)


def _price_by_solving(solution: Solution, settings: Settings) -> tuple[float | None, tuple[str, ...]]:
    """The price of total capacity where no dual gives it, as where capacity comes in steps or an extension reads it."""
    problem, more = solution.problem, _more_capacity(solution)
    change = {"total_capacity": problem.total_capacity + more}
    if _comes_in_servers(problem):
        more, change = problem.speed, {"servers": (problem.servers or 0) + 1}
    try:
        larger = solved(problem.replace(**change), settings)
    except InputError:  # a constraint pins fixed capacities
        return None, ()
    if larger.plan is None:
        return None, ()
    # Only an extension can make more capacity a loss.
    differs = _gain(solution, larger, settings) or (problem.extension and _gain(larger, solution, settings))
    note = f"The price of total capacity is the mean over {figure(more)} more, from a second solve."
    return (larger.value - solution.value) / more if differs else 0.0, () if _comes_in_servers(problem) else (note,)


def _rule_cost(
    solution: Solution, free: Solution, number: int, prices: Mapping[str, float], settings: Settings
) -> RuleCost:
    rules = solution.problem.constraints
    others = solution.problem.replace(constraints=rules[:number] + rules[number + 1 :])
    suffices = free.plan is not None and not others.extension and replace(free.plan, problem=others).feasible
    known = suffices or len(rules) == 1 or not _gain(solution, free, settings)
    without = free if known else solved(others, settings)
    cost, proved = _gain(solution, without, settings), solution.status == without.status == "optimal"
    return RuleCost(rules[number], (without if cost else solution).value, cost, proved, prices)


def _gain(solution: Solution, other: Solution, settings: Settings) -> float:
    """How much better the other value is. A difference within the gap may be no more than two solves' error."""
    gain = solution.minimised[0] - other.minimised[0]
    return gain if gain > max(settings.gap * abs(solution.value), solution.resolution) else 0.0


def _share(part: float, whole: float) -> str:
    return percent(abs(part / whole)) if whole else "-"


def _prices(solution: Solution, settings: Settings) -> tuple["ShadowPrices | None", tuple[str, ...]]:
    from queuesplit.planning.shadow_prices import shadow_prices
    from queuesplit.solvers.nlp import local

    if solution.problem.servers and not (solution.problem.constraints or solution.problem.extension):
        return None, ()
    if reason := local.obstacle(solution.problem, integers=True):
        return None, (f"The constraints have no shadow prices: {reason}",)
    settings.report(Progress("shadow prices"))
    try:
        if prices := shadow_prices(solution, settings.time_limit):
            return prices, ()
    except NotApplicable:  # Ipopt takes only smooth rows.
        pass
    return None, ("The constraints have no shadow prices: the local solver found no duals here. Use sweep instead.",)


def _conflict(solution: Solution, settings: Settings) -> tuple[tuple[Constraint, ...], tuple[str, ...]]:
    """Drop constraints for as long as the rest fail as all did: in blocks that halve, so that many take few solves."""
    problem, settings = solution.problem, replace(settings, gap=_ANY_PLAN)
    kept, size, minimal = problem.constraints, len(problem.constraints), True
    while size > 1:
        size, first = (size + 1) // 2, 0
        while first < len(kept):
            settings.report(Progress("conflict", len(problem.constraints) - len(kept)))
            rest = kept[:first] + kept[first + size :]
            trial = solved(problem.replace(constraints=rest), settings)
            if trial.status in ("infeasible", solution.status):
                kept = rest
            else:
                first += size
                minimal &= size > 1 or trial.plan is not None
    return kept, () if minimal else ("A part of this set may conflict too: no plan was found for it, and no proof.",)
