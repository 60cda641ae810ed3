"""Local solves of one problem's model: built and compiled once, then solved from many starts and within many masks."""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from queuesplit.models.arrays import Floats
from queuesplit.models.constraints.base import TOLERANCE
from queuesplit.models.errors import NotApplicable
from queuesplit.models.formulation.build import build_model
from queuesplit.models.formulation.check import admit
from queuesplit.models.formulation.edits import Edits, edits_of
from queuesplit.models.formulation.parts import size_obstacle
from queuesplit.models.formulation.plans import proportional_plan
from queuesplit.models.plan import Plan
from queuesplit.models.problem import Problem
from queuesplit.models.reporting.text import counted
from queuesplit.solvers.nlp import engines
from queuesplit.solvers.nlp.bridge import Point, minimize
from queuesplit.solvers.nlp.own_variables import OwnVariables
from queuesplit.solvers.nlp.program import Program
from queuesplit.solvers.nlp.queue_columns import QueueColumns
from queuesplit.solvers.nlp.starts import MIX, open_routes, random_start, start_barrier, start_from
from queuesplit.solvers.nlp.tiny_shares import supports, swept
from queuesplit.solvers.runtime.budget import Budget
from queuesplit.solvers.runtime.settings import Settings

# The first barrier parameter for a chosen start, and for a point that is all but optimal.
NEAR, STAY = 1e-3, 1e-5
# How much worse than the solver's point a plan without tiny shares may be, as a fraction of its value.
_CLEANING_LOSS = 1e-8

engines.engine()  # Loads Ipopt with this module, so that the import never counts as solving time.


@dataclass(frozen=True, eq=False)
class Outcome:
    """How one local solve ended. `plan` is checked and has no tiny shares; without one, `value` is inf."""

    plan: Plan | None
    value: float
    """What was minimised: the plan's value, or an edited model's objective (negated if it maximises)."""
    converged: bool
    iterations: int
    seconds: float
    message: str
    iterates: tuple[Plan, ...] = field(default=(), repr=False)
    point: Point | None = field(default=None, repr=False)
    """The solver's last point, with its duals."""


NO_START = Outcome(None, math.inf, False, 0, 0.0, "No start was made.")


def failures(starts: Sequence[Outcome]) -> tuple[str, ...]:
    """A note on the starts that failed, if any did."""
    causes = Counter(start.message for start in starts if not start.converged and start.message != engines.STOPPED)
    if not causes:
        return ()
    ((cause, count),) = causes.most_common(1)
    which = "" if count == causes.total() else f", {count:,} of them like this"
    return (f"{causes.total():,} of {counted(len(starts), 'start')} failed{which}: {cause}",)


def no_proof(best: Outcome) -> str:
    """Why the best of some local solves is not called optimal."""
    if best.converged:
        return "Local solves prove nothing about plans that they did not reach."
    return f"The plan is feasible, but may not even be a local optimum: {best.message}"


class _Found(NamedTuple):
    plan: Plan | None
    value: float
    point: Point


@dataclass
class _Run:
    """What the solves that make up one descent share."""

    budget: Budget
    iterates: list[Plan] | None
    iterations: int = 0
    collapsed: bool = False
    size: float | None = None


def obstacle(problem: Problem, *, integers: bool = False) -> str | None:
    """Why the local solver cannot take the problem, or None. `integers` is for a caller that branches on them."""
    if not integers and (what := discrete_part(problem)):
        return f'{what} needs integer variables, which Ipopt cannot take. Use the method "auto" or "search".'
    engine, variables = engines.engine(), (len(problem.types) + 6) * problem.queues
    if variables > engine.most_variables:
        return (
            f"the model has about {variables:,} variables, and {engine.name} would not finish with more than "
            f'{engine.most_variables:,}. Install cyipopt, or use the method "search".'
        )
    return size_obstacle(problem)


def require(model: Any, edits: Edits) -> None:
    """Refuse an edited model that is too large for the local solver."""
    for _, block in edits.by_block(model):
        if reason := obstacle(block.problem, integers=True):
            raise NotApplicable(f"The edited model cannot be solved: {reason}")


def discrete_part(problem: Problem) -> str | None:
    """The first part of the problem that is known to need integers."""
    if not problem.split:
        return "split=False"
    discrete = ("apart", "max_types", "capacity_step") if problem.free else ("apart", "max_types")
    return next((f"the constraint {rule}" for rule in problem.constraints if rule.kind in discrete), None)


class LocalSolver:
    """Ipopt on a problem's model.

    Args:
        problem: The problem. For an edited model it is `Edits.problem`.
        model: Its model, if that is built already. It may hold several results of `build_model` as blocks.
        edited: The model's own rows and objective judge a point, where otherwise the formula does.
        relax: Treat integers as continuous, for a caller that branches on them. The model judges.
        settings: Gives Ipopt's `options` and `log`.
    """

    def __init__(
        self,
        problem: Problem,
        model: Any = None,
        *,
        edited: bool = False,
        relax: bool = False,
        settings: Settings | None = None,
    ) -> None:
        self.problem, self.name, self.notes = problem, engines.engine().name, engines.engine().notes
        self._options = engines.checked_options(settings.options, settings.log) if settings else {}
        self._model_judges = edited or relax
        self.model = model = build_model(problem) if model is None else model
        self.blocks: list[QueueColumns] = []
        own: list[Any] = []
        self.edits = edits_of(model) if edited else Edits(problem, problem)
        for block, edits in self.edits.by_block(model):
            self.blocks.append(QueueColumns(block, edits, len(own)))
            own += self.blocks[-1].variables
        self.program = program = Program(model, own, relax)
        program.regular = not (edited or problem.constraints)
        self.routes, self.capacities = self.blocks[0].routes, self.blocks[0].capacities
        self._open = open_routes(problem) | self._model_judges
        limits = problem.restrictions
        # Whether `allocate` knows everything that bears on the capacities.
        self._sweepable = not self._model_judges and not (
            problem.free and (limits.opaque or limits.type_wait or np.isfinite(limits.queue_wait).any())
        )
        typical = program.held()
        for block in self.blocks:
            block.limit_slacks(program)
            block.put(proportional_plan(block.problem), typical, program)
            if edited:
                block.rescale(typical, program)
        self._own = OwnVariables(program, len(own), typical)

    def solve(
        self,
        mask: ArrayLike | None = None,
        start: Plan | ArrayLike | None = None,
        *,
        low: ArrayLike | None = None,
        high: ArrayLike | None = None,
        seconds: float = math.inf,
        trace: bool = False,
        barrier: float = NEAR,
    ) -> Outcome:
        """The local optimum near a start.

        Args:
            mask: n × k, the routes that may be used.
            start: A plan or a routing, which need not be stable. By default each type is spread evenly.
            low: The least capacities.
            high: The greatest capacities.
            seconds: Stop after so long, with what there is.
            trace: Keep the plan at each iteration as `iterates`.
            barrier: How freely the solver may leave the start: NEAR, STAY, or up to about 0.1.
        """
        allowed = self._open if mask is None else np.asarray(mask, dtype=bool) & self._open
        least, most = self.bounds()
        most[self.routes][~allowed.ravel()] = 0.0
        if low is not None:
            least[self.capacities] = np.maximum(least[self.capacities], low)
        if high is not None:
            most[self.capacities] = np.minimum(most[self.capacities], high)
        if not isinstance(start, Plan):
            start = start_from(self.problem, np.ones(allowed.shape) if start is None else np.asarray(start), allowed)
        return self.descend(self.variables_at(start), least, most, seconds, trace=trace, barrier=barrier)

    def solve_from_random(self, seed: int, number: int, seconds: float = math.inf) -> Outcome:
        """The local optimum from start `number` of a seed."""
        low, high = self.bounds()
        high[self.routes][~self._open.ravel()] = 0.0
        barrier = start_barrier(number, len(self.problem.types))
        return self.descend(self.random_point(seed, number), low, high, seconds, barrier=barrier)

    def random_point(self, seed: int, number: int) -> Floats:
        """The program's variables at a random start. Blocks share one draw in every other round of the mix."""
        plans = (
            random_start(b.problem, seed + at * (number // len(MIX) % 2), number) for at, b in enumerate(self.blocks)
        )
        return self.variables_at(
            *plans, own=self._own.drawn(np.random.default_rng([seed, number, 1])) if number else None
        )

    def descend(
        self, start: Floats, low: Floats, high: Floats, seconds: float, *, trace: bool = False, barrier: float = NEAR
    ) -> Outcome:
        """`solve`, with the start and the bounds given for all the program's variables."""
        run = _Run(Budget(seconds), [] if trace else None)
        last = self._minimize(run, start, low, high, barrier, stop_on_collapse=True)
        best = self._finished(run, last, low, high)
        if run.collapsed and not (best.plan and best.point.converged):
            last = self._minimize(run, start, low, high, barrier)
            best = min(self._finished(run, last, low, high), best, key=lambda found: found.value)
        plan, value, point = best
        converged, iterates = point.converged and plan is not None, tuple(run.iterates or ())
        message = point.message if converged else self._cause(point)
        return Outcome(plan, value, converged, run.iterations, run.budget.seconds, message, iterates, point)

    def admitted(self, outcome: Outcome) -> Outcome:
        """The outcome with its point loaded into the model, and without its plan if the model does not admit that."""
        if outcome.plan is None or outcome.point is None:
            return outcome
        self.program.load(outcome.point.x)
        if (value := admit(self.model, self.edits)) < math.inf:
            return replace(outcome, value=value)
        return replace(
            outcome, plan=None, value=value, converged=False, message="The plan breaks a row, or is unstable."
        )

    def bounds(self) -> tuple[Floats, Floats]:
        """A copy of the model's bounds on all the program's variables."""
        return self.program.low.copy(), self.program.high.copy()

    def variables_at(self, *plans: Plan, own: Floats | None = None) -> Floats:
        """The program's variables at a plan for each block, and by default at typical values of the user's own."""
        x = np.concatenate([np.ones(self.blocks[-1].all.stop), self._own.typical if own is None else own])
        for block, plan in zip(self.blocks, plans, strict=True):
            block.put(plan, x, self.program)
        return x

    def plan_at(self, x: Floats) -> Plan:
        """The plan of the first block."""
        return self.blocks[0].plan_at(x)

    def _cause(self, point: Point) -> str:
        """Why a solve failed: the solver's reason, and the row at fault."""
        if point.message == engines.STOPPED or point.presolved.broken is not None:
            return point.message
        fault = self.program.fault(point.x)
        if point.converged:
            return fault or "The plan is unstable or breaks a constraint."
        return point.message if fault in point.message else f"{point.message} {fault}"

    def _minimize(
        self, run: _Run, start: Floats, low: Floats, high: Floats, barrier: float, *, stop_on_collapse: bool = False
    ) -> Point:
        """One solve. With `stop_on_collapse`, a queue that is about to vanish is closed and the solve goes on.

        The objective has no derivative where a queue has neither jobs nor capacity, so Ipopt only creeps there.
        """
        vanishing: list[int] = []

        def watch(x: Floats) -> bool:
            if run.iterates is not None:
                run.iterates.append(self.plan_at(x))
            for block in self.blocks if stop_on_collapse else ():
                vanishing.extend(block.vanishing(x, low, high))
            return not vanishing and not run.budget.expired

        point = minimize(
            self.program, start, low, high, barrier=barrier, objective_size=run.size, watch=watch, options=self._options
        )
        run.iterations += point.iterations
        if not vanishing:
            return point
        run.collapsed, most = True, high.copy()
        most[vanishing] = 0.0
        return self._minimize(run, point.x, low, most, STAY, stop_on_collapse=True)

    def _finished(self, run: _Run, last: Point, low: Floats, high: Floats) -> _Found:
        """The first plan without tiny shares that is as good as the solver's point, or else that point."""
        raw = self._judged(last)
        if last.presolved.broken is None:
            for found in self._cleaned(run, last, low, high):
                if found.plan is not None and found.value <= raw.value + _CLEANING_LOSS * abs(raw.value):
                    return found
        return raw

    def _judged(self, point: Point) -> _Found:
        """The plan at a point and its value, if it is feasible."""
        plan, nothing = self.plan_at(point.x), _Found(None, math.inf, point)
        if point.presolved.broken is not None:
            return nothing
        if self._model_judges:
            holds = self.program.breach(point.x).max() <= TOLERANCE / 10
            return _Found(plan, float(self.program.values(point.x)[0]), point) if holds else nothing
        totals = plan.routing.sum(axis=1, keepdims=True)
        if not (np.abs(totals - 1) < 1e-6).all():
            return nothing
        over = max(1.0, plan.capacities.sum() / self.problem.total_capacity) if self.problem.free else 1.0
        plan = Plan(self.problem, plan.routing / totals, plan.capacities / over)
        return _Found(plan, plan.value, point) if plan.feasible else nothing

    def _cleaned(self, run: _Run, last: Point, low: Floats, high: Floats) -> Iterator[_Found]:
        """Plans near the point that have no tiny shares, the cheapest to find first."""
        expected = self.program.row_sizes[0]
        # The optimum can lie far below the value that was expected, and tolerances are relative to that.
        reached = abs(float(self.program.values(last.x)[0]))
        run.size = max(reached, 1e-6 * expected) if reached < expected else None
        precise = last.converged and reached > 1e-3 * expected
        plans = [block.plan_at(last.x) for block in self.blocks]
        guesses = [list(supports(plan.problem, plan.routing, plan.capacities)) for plan in plans]
        for level in range(max(map(len, guesses))):
            chosen = [masks[min(level, len(masks) - 1)] for masks in guesses]
            for block, support in zip(self.blocks, chosen, strict=True):
                support &= high[block.routes].reshape(support.shape) > 0
            if self._sweepable and (precise or run.budget.expired) and chosen[0].any(axis=1).all():
                plan = swept(self.problem, plans[0].routing, chosen[0], low[self.capacities], high[self.capacities])
                if plan.feasible:
                    yield _Found(plan, plan.value, last)
            # First with no spare capacity in the queues that are left empty.
            routes_closed, both_closed = high.copy(), high.copy()
            for block, support in zip(self.blocks, chosen, strict=True):
                block.close(support, last.presolved.low, routes_closed, capacities=False)
                block.close(support, last.presolved.low, both_closed, capacities=True)
            for most in (both_closed, routes_closed)[np.array_equal(both_closed, routes_closed) :]:
                yield self._judged(self._minimize(run, last.x, low, most, STAY))
