"""Local solves of any model of queues: compiled once, then solved from many starts and within many bounds."""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from queuesplit.models.arrays import Floats, Mask
from queuesplit.models.formulation.check import admit
from queuesplit.models.formulation.edits import Edits
from queuesplit.models.formulation.plans import proportional_plan
from queuesplit.models.limits import TOLERANCE
from queuesplit.models.plan import Plan
from queuesplit.models.reporting.text import counted
from queuesplit.solvers.nlp import engines
from queuesplit.solvers.nlp.bridge import Point, minimize
from queuesplit.solvers.nlp.program import Program
from queuesplit.solvers.nlp.queue_columns import QueueColumns
from queuesplit.solvers.nlp.starts import MIX, UserVariables, random_start
from queuesplit.solvers.nlp.tiny_shares import supports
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


class Judged(NamedTuple):
    """A point with its plan and value, or with None and inf if it is not feasible."""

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
    objective_size: float | None = None


class ModelSolver:
    """Ipopt on a model, whose own rows and objective judge a point. `settings` gives Ipopt's `options` and `log`.

    Integers count as continuous, so the caller must branch on them.
    """

    _takes_integers = True

    def __init__(self, model: Any, edits: Edits, settings: Settings | None = None) -> None:
        self.model, self.edits, self.problem = model, edits, edits.problem
        self.name, self.notes = engines.engine().name, engines.engine().notes
        self._options = engines.checked_options(settings.options, settings.log) if settings else {}
        self.blocks: list[QueueColumns] = []
        planned: list[Any] = []
        for block, its in edits.by_block(model):
            self.blocks.append(QueueColumns(block, its, len(planned)))
            planned += self.blocks[-1].variables
        self.program = program = Program(model, planned, self._takes_integers)
        typical = program.held()
        for block in self.blocks:
            block.limit_slacks(program)
            block.put(proportional_plan(block.problem), typical, program)
            block.rescale(typical, program)
        self._users = UserVariables(program, len(planned), typical)

    def random_point(self, seed: int, number: int) -> Floats:
        """The program's variables at a random start. Blocks share one draw in every other round of the mix."""
        plans = (
            random_start(b.problem, seed + at * (number // len(MIX) % 2), number) for at, b in enumerate(self.blocks)
        )
        users = self._users.drawn(np.random.default_rng([seed, number, 1])) if number else None
        return self.variables_at(*plans, users=users)

    def descend(
        self, start: Floats, low: Floats, high: Floats, seconds: float, *, trace: bool = False, barrier: float = NEAR
    ) -> Outcome:
        """The local optimum near a start. The start and the bounds are for all the program's variables."""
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

    def variables_at(self, *plans: Plan, users: Floats | None = None) -> Floats:
        """The program's variables at a plan for each block, and by default at typical values of the user's."""
        x = np.concatenate([np.ones(self.blocks[-1].all.stop), self._users.typical if users is None else users])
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
            self.program,
            start,
            low,
            high,
            barrier=barrier,
            objective_size=run.objective_size,
            watch=watch,
            options=self._options,
        )
        run.iterations += point.iterations
        if not vanishing:
            return point
        run.collapsed, most = True, high.copy()
        most[vanishing] = 0.0
        return self._minimize(run, point.x, low, most, STAY, stop_on_collapse=True)

    def _finished(self, run: _Run, last: Point, low: Floats, high: Floats) -> Judged:
        """The first plan without tiny shares that is as good as the solver's point, or else that point."""
        raw = self._judged(last)
        if last.presolved.broken is None:
            for found in self._cleaned(run, last, low, high):
                if found.plan is not None and found.value <= raw.value + _CLEANING_LOSS * abs(raw.value):
                    return found
        return raw

    def _judged(self, point: Point) -> Judged:
        if point.presolved.broken is not None or not self.program.breach(point.x).max() <= TOLERANCE / 10:
            return Judged(None, math.inf, point)
        return Judged(self.plan_at(point.x), float(self.program.values(point.x)[0]), point)

    def _cleaned(self, run: _Run, last: Point, low: Floats, high: Floats) -> Iterator[Judged]:
        """Plans near the point that have no tiny shares, the cheapest to find first."""
        expected = self.program.row_sizes[0]
        # The optimum can lie far below the value that was expected, and tolerances are relative to that.
        reached = abs(float(self.program.values(last.x)[0]))
        run.objective_size = max(reached, 1e-6 * expected) if reached < expected else None
        precise = last.converged and reached > 1e-3 * expected
        plans = [block.plan_at(last.x) for block in self.blocks]
        guesses = [list(supports(plan.problem, plan.routing, plan.capacities)) for plan in plans]
        for level in range(max(map(len, guesses))):
            chosen = [masks[min(level, len(masks) - 1)] for masks in guesses]
            for block, support in zip(self.blocks, chosen, strict=True):
                support &= high[block.routes].reshape(support.shape) > 0
            if (precise or run.budget.expired) and (plan := self._swept(plans[0], chosen[0], low, high)):
                yield Judged(plan, plan.value, last)
            # First with no spare capacity in the queues that are left empty.
            routes_closed, both_closed = high.copy(), high.copy()
            for block, support in zip(self.blocks, chosen, strict=True):
                block.close(support, last.presolved.low, routes_closed, capacities=False)
                block.close(support, last.presolved.low, both_closed, capacities=True)
            for most in (both_closed, routes_closed)[np.array_equal(both_closed, routes_closed) :]:
                yield self._judged(self._minimize(run, last.x, low, most, STAY))

    def _swept(self, plan: Plan, support: Mask, low: Floats, high: Floats) -> Plan | None:
        """A feasible plan within the support, where a formula gives one without a further solve."""
        return None
