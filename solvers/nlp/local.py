"""Local solves of a problem, within any mask of routes; and what is too large or too discrete for Ipopt."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from queuesplit.models.arrays import Floats, Mask
from queuesplit.models.errors import NotApplicable
from queuesplit.models.formulation.build import build_model
from queuesplit.models.formulation.edits import Edits
from queuesplit.models.formulation.parts import size_obstacle
from queuesplit.models.plan import Plan
from queuesplit.models.problem import Problem
from queuesplit.solvers.nlp import engines
from queuesplit.solvers.nlp.bridge import Point
from queuesplit.solvers.nlp.model_solver import NEAR, Judged, ModelSolver, Outcome
from queuesplit.solvers.nlp.starts import open_routes, start_barrier, start_from
from queuesplit.solvers.nlp.tiny_shares import swept
from queuesplit.solvers.runtime.settings import Settings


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


class LocalSolver(ModelSolver):
    """Ipopt on a problem's own model. The formula judges each plan."""

    _takes_integers = False

    def __init__(self, problem: Problem, settings: Settings | None = None) -> None:
        super().__init__(build_model(problem), Edits(problem, problem), settings)
        self.program.regular = not problem.constraints
        self.routes, self.capacities = self.blocks[0].routes, self.blocks[0].capacities
        self._open = open_routes(problem)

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

    def _judged(self, point: Point) -> Judged:
        plan, nothing = self.plan_at(point.x), Judged(None, math.inf, point)
        totals = plan.routing.sum(axis=1, keepdims=True)
        if point.presolved.broken is not None or not (np.abs(totals - 1) < 1e-6).all():
            return nothing
        over = max(1.0, plan.capacities.sum() / self.problem.total_capacity) if self.problem.free else 1.0
        plan = Plan(self.problem, plan.routing / totals, plan.capacities / over)
        return Judged(plan, plan.value, point) if plan.feasible else nothing

    def _swept(self, plan: Plan, support: Mask, low: Floats, high: Floats) -> Plan | None:
        limits = self.problem.restrictions
        # The sweep chooses free capacities, and knows nothing of these.
        unknown = limits.opaque or limits.type_wait or np.isfinite(limits.queue_wait).any()
        if (self.problem.free and unknown) or not support.any(axis=1).all():
            return None
        plan = swept(self.problem, plan.routing, support, low[self.capacities], high[self.capacities])
        return plan if plan.feasible else None
