"""Local solves of one problem's model: built and compiled once, then solved from many starts and within many masks."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from queuesplit.models.arrays import Floats, Mask
from queuesplit.models.constraints.base import TOLERANCE
from queuesplit.models.formulation.build import build_model, size_obstacle
from queuesplit.models.formulation.values import PLAN_VARIABLES, plan_values, proportional_plan
from queuesplit.models.plan import Plan
from queuesplit.models.problem import Problem
from queuesplit.solvers.budget import Budget
from queuesplit.solvers.nlp import engines
from queuesplit.solvers.nlp.bridge import Point, breach, minimize
from queuesplit.solvers.nlp.program import Program
from queuesplit.solvers.nlp.starts import open_routes, random_start, start_from
from queuesplit.solvers.nlp.tiny_shares import supports, swept

# The first barrier parameter. A large one pulls every start to the same centre, and so to the same local optimum.
# These are for a random start, for a chosen one, and for a point that is all but optimal.
EXPLORE, NEAR, STAY = 0.05, 1e-3, 1e-5
# How much worse than the solver's point a plan without dust may be, as a fraction of its value.
_CLEANING_LOSS = 1e-8
# A queue is vanishing when it has less than this share of the spare capacity, and little of any type.
_VANISHING = 1e-2

engines.engine()  # Loads Ipopt with this module, so that the import never counts as solving time.


@dataclass(frozen=True, eq=False)
class Outcome:
    """How one local solve ended. `plan` is checked and has no dust; without one, `value` is inf."""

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


def discrete_part(problem: Problem) -> str | None:
    """The first part of the problem that is known to need integers."""
    if not problem.split:
        return "split=False"
    discrete = ("apart", "max_types", "capacity_step") if problem.free else ("apart", "max_types")
    return next((f"the constraint {rule}" for rule in problem.constraints if rule.kind in discrete), None)


class LocalSolver:
    """Ipopt on a problem's model.

    Args:
        problem: The problem.
        model: Its model, if that is built already.
        edited: The model's own rows and objective judge a point, where otherwise the formula does.
        relax: Treat the model's own integers as continuous, for a caller that branches on them. The model judges.
    """

    def __init__(self, problem: Problem, model: Any = None, *, edited: bool = False, relax: bool = False) -> None:
        self.problem, self.name, self.notes = problem, engines.engine().name, engines.engine().notes
        self._model_judges = edited or relax
        self.model = model = build_model(problem) if model is None else model
        own = [
            variable for part in map(model.component, PLAN_VARIABLES) if part is not None for variable in part.values()
        ]
        self.program = program = Program(model, own, model.fingerprint.integers() if relax else ())
        routes = len(problem.types) * problem.queues
        self.routes, self.capacities = slice(routes), slice(routes, routes + problem.queues)
        self._slacks = slice(routes + 2 * problem.queues, routes + 3 * problem.queues)
        self._open = open_routes(problem) | self._model_judges
        limits = problem.restrictions
        # Whether `allocate` knows everything that bears on the capacities.
        self._sweepable = not self._model_judges and not (
            problem.free and (limits.unsaid or limits.type_wait or np.isfinite(limits.queue_wait).any())
        )
        self._helpers = program.held()[len(own) :]
        program.set_sizes(self.variables_at(proportional_plan(problem)))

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
            barrier: How freely the solver may leave the start: EXPLORE, NEAR or STAY.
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
        return self.solve(start=random_start(self.problem, seed, number), seconds=seconds, barrier=EXPLORE)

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
        return Outcome(plan, value, converged, run.iterations, run.budget.seconds, point.message, iterates, point)

    def bounds(self) -> tuple[Floats, Floats]:
        """A copy of the model's bounds on all the program's variables."""
        return self.program.low.copy(), self.program.high.copy()

    def variables_at(self, plan: Plan) -> Floats:
        """The program's variables at a plan. A queue that is not stable gets a little slack, to start from."""
        x = np.concatenate([*plan_values(plan).values(), self._helpers])
        x[self._slacks] = np.where(x[self._slacks] > 1e-9, x[self._slacks], 0.1 / self.problem.queues)
        return x

    def plan_at(self, x: Floats) -> Plan:
        return Plan(self.problem, x[self.routes].reshape(-1, self.problem.queues).copy(), x[self.capacities].copy())

    def _minimize(
        self, run: _Run, start: Floats, low: Floats, high: Floats, barrier: float, *, stop_on_collapse: bool = False
    ) -> Point:
        """One solve. With `stop_on_collapse`, a queue that is about to vanish is closed and the solve goes on.

        The objective has no derivative where a queue has neither jobs nor capacity, so Ipopt only creeps there.
        """
        k, closable = self.problem.queues, (low[self.capacities] == 0) & (high[self.capacities] > 0)
        vanishing: list[int] = []

        def watch(x: Floats) -> bool:
            if run.iterates is not None:
                run.iterates.append(self.plan_at(x))
            if stop_on_collapse:
                routing = x[self.routes]
                for j, slack in enumerate(x[self._slacks].tolist()):
                    if slack < _VANISHING and closable[j] and routing[j::k].max() < _VANISHING**0.5:
                        vanishing.append(j)
            return not vanishing and not run.budget.expired

        point = minimize(self.program, start, low, high, barrier=barrier, objective_size=run.size, watch=watch)
        run.iterations += point.iterations
        if not vanishing:
            return point
        run.collapsed, most = True, high.copy()
        most[self.capacities][vanishing] = 0.0
        return self._minimize(run, point.x, low, most, STAY, stop_on_collapse=True)

    def _finished(self, run: _Run, last: Point, low: Floats, high: Floats) -> _Found:
        """The first plan without dust that is as good as the solver's point, or else that point."""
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
            holds = breach(self.program, point.x).max() <= TOLERANCE / 10
            return _Found(plan, float(self.program.values(point.x)[0]), point) if holds else nothing
        totals = plan.routing.sum(axis=1, keepdims=True)
        if not (np.abs(totals - 1) < 1e-6).all():
            return nothing
        over = max(1.0, plan.capacities.sum() / self.problem.total_capacity) if self.problem.free else 1.0
        plan = Plan(self.problem, plan.routing / totals, plan.capacities / over)
        return _Found(plan, plan.value, point) if plan.feasible else nothing

    def _cleaned(self, run: _Run, last: Point, low: Floats, high: Floats) -> Iterator[_Found]:
        """Plans near the point that have no dust, the cheapest to find first."""
        raw, expected = self.plan_at(last.x), self.program.row_sizes[0]
        # The optimum can lie far below the value that was expected, and tolerances are relative to that.
        reached = abs(float(self.program.values(last.x)[0]))
        run.size = max(reached, 1e-6 * expected) if reached < expected else None
        precise = last.converged and reached > 1e-3 * expected
        for support in supports(self.problem, raw.routing, raw.capacities):
            support &= high[self.routes].reshape(support.shape) > 0
            if self._sweepable and (precise or run.budget.expired) and support.any(axis=1).all():
                plan = swept(self.problem, raw.routing, support, low[self.capacities], high[self.capacities])
                if plan.feasible:
                    yield _Found(plan, plan.value, last)
            for most in self._narrowed(support, last.presolved.low, high):
                yield self._judged(self._minimize(run, last.x, low, most, STAY))

    def _narrowed(self, support: Mask, low: Floats, high: Floats) -> Iterator[Floats]:
        """Upper bounds that close the other routes; first with no spare capacity in the queues that this empties."""
        most = high.copy()
        most[self.routes] = np.where(support.ravel() | (low[self.routes] > 0), high[self.routes], 0.0)
        empty = ~support[self.problem.types.rate > 0].any(axis=0) & (low < high)[self.capacities]
        if empty.any():
            closed = most.copy()
            closed[self.capacities][empty] = low[self.capacities][empty]
            yield closed
        yield most
