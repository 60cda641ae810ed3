"""The least total capacity at which the best plan meets a target.

A plan stays feasible, and gets no worse, as the total grows: free capacities keep their sizes, and fixed ones grow,
which lowers every wait and utilisation. So a capacity whose lower bound is above the target rules out all smaller ones.
That holds for the built-in constraints, and for a user's own or an extension only on free capacities, if its rows
ignore the total.
"""

import math
import re
from collections.abc import Callable
from dataclasses import replace

from queuesplit.models.constraints.kinds import CapacityRange, CapacityStep, is_built_in
from queuesplit.models.errors import InputError, NotApplicable
from queuesplit.models.limits import MAX_SERVERS
from queuesplit.models.problem import Problem
from queuesplit.models.reporting.text import quoted
from queuesplit.models.solution import Solution, Status
from queuesplit.planning.repeated_solves import solved, study_settings
from queuesplit.planning.sizing.goal import Goal, SizeUnit
from queuesplit.planning.sizing.simulated_target import SimulatedSizing
from queuesplit.planning.sizing.table_capacity import LeastCapacity
from queuesplit.solvers.runtime.budget import interruptible
from queuesplit.solvers.runtime.settings import Progress, Settings
from queuesplit.solvers.simulation.verdict import with_verdict

# The spare capacity is multiplied by this, so many times at most, until the target is met.
_GROWTH, _ROUNDS = 4.0, 10
# With less spare capacity, as a fraction of the work, waits are lost in rounding.
_LEAST_SPARE = 1e-9
# The formula for whole servers is an approximation, so finer proofs would only cost time.
_SERVERS_GAP = 1e-4
_CLEAR_MISS = 1.01


@interruptible()
def least_capacity(
    problem: Problem,
    target: float,
    *,
    servers: int | str | None = None,
    percentile: float | None = None,
    gap: float = 1e-6,
    time_limit: float | None = 60,
    starts: int = 20,
    seed: int = 0,
    progress: Callable[[Progress], None] | None = None,
) -> LeastCapacity:
    """The least total capacity at which the problem's objective, by default the mean wait, is at most `target`.

    The problem's own total plays no part, and fixed capacities keep their proportions. `gap` applies to the capacity.
    Under an extension the target is for the model's objective, and is a least value if that is maximised.
    The arguments that are not listed are those of `solve`, and hold for each of the solves.

    Args:
        servers: "auto" gives the fewest servers, of the problem's speed or else of speed 1. A number gives the least
            total capacity of so many.
        percentile: The target is for this percentile, and is met in a simulation: 80, with a target of 20, is
            "80% within 20".
    """
    settings = study_settings("least_capacity", problem, gap, time_limit, starts, seed, progress)
    goal, unit = Goal.checked(target, problem.objective, percentile), SizeUnit.checked(servers)
    problem = _scalable(problem, unit)
    if problem.extension and percentile is not None:
        raise NotApplicable(
            f"A percentile is simulated, which cannot honour the extension {quoted(problem.extension_name)}. "
            "Leave the percentile out, or write it as a row of the extension."
        )
    if percentile is not None:
        return SimulatedSizing(problem, goal, unit, settings).least()
    if not problem.servers:
        return _by_formula(problem, goal, unit, settings)
    found = _by_formula(problem, goal, unit, replace(settings, gap=max(settings.gap, _SERVERS_GAP)))
    if problem.extension:
        return found
    sizing, plan = SimulatedSizing(problem, goal, unit, settings), found.solution.plan
    # The formula mostly errs high, but it can be too low for service times that hardly vary.
    if plan and math.isfinite(found.capacity) and sizing.sample.mean(plan).low > _CLEAR_MISS * goal.target:
        return sizing.least(found.capacity)
    return replace(found, solution=with_verdict(found.solution, settings.seed), pooled_capacity=sizing.pooled)


def _scalable(problem: Problem, unit: SizeUnit) -> Problem:
    """The problem with the servers that were asked for."""
    if unit.counts_servers:
        if not problem.free:
            raise InputError("Fixed capacities cannot keep their proportions in whole servers. Give --queues instead.")
        speed = problem.speed if problem.servers else 1.0
        if (count := unit.above(problem.types.work / speed)) > MAX_SERVERS:
            raise InputError(f"The work needs over {MAX_SERVERS:,} servers of speed {speed:g}. Give faster ones.")
        # Only the speed counts. The total must just be enough for the side constraints to be posed.
        count = min(max(count, math.ceil(problem.restrictions.low.sum() / speed)), MAX_SERVERS)
        return problem.replace(servers=int(count), total_capacity=count * speed)
    if unit.servers:
        problem = problem.replace(
            servers=unit.servers, total_capacity=problem.total_capacity, capacities=problem.capacities
        )
    for rule in problem.constraints:
        if (problem.servers or not problem.free) and isinstance(rule, CapacityRange | CapacityStep):
            what = "The speed of whole servers" if problem.free else "Fixed capacities"
            raise InputError(f"{what} cannot be scaled under {rule}. Drop it, or leave the capacities free.")
    return problem


def _by_formula(problem: Problem, goal: Goal, unit: SizeUnit, settings: Settings) -> LeastCapacity:
    trials, stopped = _Trials(problem, goal.target, unit, settings), False
    if problem.extension:
        pooled = math.nan
    else:
        pooled = _pooled_on_servers(problem, goal, unit) if problem.servers else _pooled_capacity(problem, goal.target)
    try:
        bracket = trials.bracket(1.25 * trials.work if problem.extension else pooled)
        if bracket is None and problem.extension and trials.least < math.inf:
            bracket = trials.bracket_below_the_work()
        if bracket is not None:
            (trials.narrow_in_steps if trials.step else trials.narrow)(*bracket)
    except KeyboardInterrupt:
        if not (stopped := bool(trials.solutions)):
            raise
    capacity = trials.least
    lower = 0.0 if problem.extension else trials.work
    lower = min(trials.lower_bound, capacity) if _grows_safely(trials.solutions) else lower
    found = math.isfinite(capacity)
    status: Status = "limit" if stopped else "local" if found else "not_found"
    return LeastCapacity(
        target=goal.target,
        capacity=capacity,
        lower_bound=lower,
        status="optimal" if found and lower >= capacity * (1 - settings.gap) else status,
        solution=trials.solutions[capacity if found else max(trials.solutions)],
        pooled_capacity=pooled,
        counts_servers=unit.counts_servers,
    )


class _Trials:
    """The solves at the capacities tried so far, which are counts where the unit is a server."""

    def __init__(self, problem: Problem, target: float, unit: SizeUnit, settings: Settings) -> None:
        self.problem, self.target, self.unit, self.gap = problem, target, unit, settings.gap
        # The value falls at least as fast as the capacity grows, so a tenth of the gap leaves room for the proof.
        self.settings = replace(settings, gap=settings.gap / 10)
        self.solutions: dict[float, Solution] = {}
        limits, size = problem.restrictions, problem.speed if unit.counts_servers else 1.0
        self.work, self.step = problem.types.work / size, 1.0 if unit.counts_servers else limits.step
        lows = float(limits.low.sum()) / size if problem.free else 0.0
        self.floor = max(self.work / float(limits.utilization.max()), lows)
        self.smallest = self._whole(max(self.floor * (1 + 1e-12), self.work * (1 + _LEAST_SPARE)))
        if problem.extension:  # It may refuse jobs or speed them up, so the work is no floor.
            self.floor, self.smallest = lows, self._whole(max(lows, 1.01 * self.work))

    @property
    def least(self) -> float:
        return min(
            (total for total, found in self.solutions.items() if found.minimised[0] <= self._goal(found)),
            default=math.inf,
        )

    @property
    def lower_bound(self) -> float:
        ruled_out = [total for total, found in self.solutions.items() if found.minimised[1] > self._goal(found)]
        return max([self._whole(self.floor), *(total + self.step for total in ruled_out)])

    def bracket(self, guess: float) -> tuple[float, float] | None:
        """A capacity that misses the target and one that meets it; None if there is nothing between such two."""
        smallest = self.smallest
        total = self._whole(max(guess, smallest))
        if self._miss(total) > 0:
            for _ in range(_ROUNDS):
                low, total = total, self._whole(self.work + (total - self.work) * _GROWTH)
                if self.unit.counts_servers and total > MAX_SERVERS:
                    break
                if self._miss(total) <= 0:
                    return low, total
            return None
        while total > smallest:
            high, total = total, self._whole(self.work + (total - self.work) / _GROWTH)
            total = max(smallest, min(total, high - self.step))
            if self._miss(total) > 0:
                return total, high
        return None

    def bracket_below_the_work(self) -> tuple[float, float] | None:
        self.work, self.smallest = 0.0, self._whole(max(self.floor, 1e-6 * self.work))
        return self.bracket(self.least)

    def narrow(self, low: float, high: float) -> None:
        """Brent's method on logarithms, where the value is nearly a straight line in the spare capacity."""
        from scipy.optimize import brentq

        ends = {math.log(total - self.work): total for total in (low, high)}
        brentq(lambda x: self._miss(ends.get(x, self.work + math.exp(x))), *ends, xtol=self.gap / 10, disp=False)
        if self.lower_bound < (below := self.least * (1 - 0.9 * self.gap)):
            self._miss(max(below, self.smallest))

    def narrow_in_steps(self, low: float, high: float) -> None:
        while high - low > 1.5 * self.step:
            middle = self._whole((low + high) / 2)
            low, high = (middle, high) if self._miss(middle) > 0 else (low, middle)

    def _whole(self, total: float) -> float:
        return self.step * math.ceil(total / self.step * (1 - 1e-11)) if self.step else total

    def _miss(self, total: float) -> float:
        """Above 0 if the best plan at this capacity misses the target."""
        if total not in self.solutions:
            self.settings.report(Progress("capacities", len(self.solutions)))
            self.solutions[total] = solved(self.unit.resized(self.problem, total), self.settings)
        found = self.solutions[total]
        excess = (found.minimised[0] - self._goal(found)) / self.target
        return min(math.log1p(excess), 10.0) if excess > 1e-9 - 1 else -20.0

    def _goal(self, found: Solution) -> float:
        return -self.target if found.maximises else self.target


def _grows_safely(solutions: dict[float, Solution]) -> bool:
    """Whether the argument at the top of this file holds."""
    problems = [solutions[total].problem for total in (min(solutions), max(solutions))]
    own = [rule for rule in problems[0].constraints if not is_built_in(rule)]
    if not own and not problems[0].extension:
        return True
    if not problems[0].free or not math.isclose(*(problem.speed if problem.servers else 1 for problem in problems)):
        return False
    first, last = (_all_but_the_total(problem.replace(constraints=own)) for problem in problems)
    # The slack is `spare_unit*spare_share` at any total, but either factor alone moves with it.
    return first == last and not re.search("total_capacity|spare_", first.replace("spare_unit*spare_share", ""))


def _all_but_the_total(problem: Problem) -> str:
    """The model as text, without the row that limits the total capacity if that is as built."""
    import pyomo.environ as pyo

    from queuesplit.models.formulation.build import build_model
    from queuesplit.models.formulation.parts import built, built_formulas, value_range

    model = build_model(problem)
    limit, total = built_formulas(model, "capacity_is_limited")[0], built(model, "total_capacity")
    skipped = {id(limit), id(total), id(built(model, "spare_unit"))} if total.value == problem.total_capacity else set()
    parts = model.component_data_objects((pyo.Constraint, pyo.Objective), active=True)
    words = [str(part.expr) for part in parts if id(part.expr) not in skipped]
    words += [f"{value_range(part)} {part.domain}" for part in model.component_data_objects(pyo.Var)]
    words += [str(pyo.value(part)) for part in model.component_data_objects(pyo.Param) if id(part) not in skipped]
    return " ".join(words)


def _pooled_on_servers(problem: Problem, goal: Goal, unit: SizeUnit) -> float:
    plain = problem.replace(constraints=())
    start = unit.above(problem.types.work / (problem.speed if unit.counts_servers else 1))
    if math.isinf(size := unit.least(lambda size: unit.resized(plain, size).pooled_value <= goal.target, start)):
        raise unit.refusal(goal, "the table's unit of time")
    return size


def _pooled_capacity(problem: Problem, target: float) -> float:
    """At capacity T, one queue has the value P / (T (T − work)) + Q / T, so T solves a quadratic."""
    types = problem.types
    weights = types.rate * types.cost / types.rate.sum()
    P = float(weights.sum() * (types.rate @ types.second_moment) / 2)
    Q = float(weights @ types.mean) if problem.sojourn else 0.0
    total = (types.work + Q / target + math.hypot(types.work - Q / target, 2 * math.sqrt(P / target))) / 2
    if total > 1e20 * types.work:
        raise InputError(f"The target {target:g} needs over 1e20 times the work as capacity. Check its unit.")
    return total
