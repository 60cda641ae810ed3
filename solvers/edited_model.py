"""What the methods that work on a Pyomo model share: its best point so far, and the solution that it holds."""

import math
from collections.abc import Iterator, Sequence
from typing import Any, TypeVar

from queuesplit.models.formulation.check import admit
from queuesplit.models.formulation.completion import complete, objective_size
from queuesplit.models.formulation.edits import Edits
from queuesplit.models.formulation.parts import record
from queuesplit.models.formulation.plans import edited_plan, proportional_plan, user_variables
from queuesplit.models.formulation.values import load_plan
from queuesplit.models.plan import Plan
from queuesplit.models.solution import Solution
from queuesplit.solvers.relaxation import pooled_plans

S = TypeVar("S", bound=Solution)

_ROUNDING = 1e-9  # of the objective's terms


class BestPoint:
    """The best values of the model's variables that `admit` has passed. Until there are any, those it came with."""

    def __init__(self, model: Any, edits: Edits) -> None:
        self.model, self.edits = model, edits
        self.value = math.inf
        """The objective, negated if the model maximises."""
        self._variables = [*edits.planned, *edits.variables]
        self._values = [variable.value for variable in self._variables]

    def take(self) -> bool:
        """Whether the values that the model holds are a plan. They are kept if it is the best."""
        return self._keep(admit(self.model, self.edits))

    def take_plans(self, plans: Sequence[Plan], seconds: float) -> bool:
        """The same for a routing and capacities for each block, with the best values of the user's variables."""
        for (block, its), plan in zip(self.edits.by_block(self.model), plans, strict=True):
            load_plan(block, Plan(its.posed, plan.routing, plan.capacities))
        return self._keep(complete(self.model, self.edits, seconds))

    def plain_plans(self) -> Iterator[Sequence[Plan]]:
        """For `take_plans`: all jobs in one queue, for each queue, and then spread in proportion to capacity."""
        problems = [its.problem for _, its in self.edits.by_block(self.model)]
        pooled = zip(*map(pooled_plans, problems), strict=False)
        yield from (plans for plans in pooled if all(math.isfinite(plan.value) for plan in plans))
        yield [proportional_plan(problem) for problem in problems]

    def load(self) -> None:
        for variable, value in zip(self._variables, self._values, strict=True):
            variable.set_value(value, skip_validation=True)

    def resolution(self) -> float:
        """If the value is 0 but for rounding, that rounding, since a gap as a fraction of 0 never closes. Else 0."""
        self.load()
        rounding = _ROUNDING * objective_size(self.model, self.edits)
        self.load()
        return rounding if abs(self.value) <= rounding else 0.0

    def _keep(self, value: float) -> bool:
        if value < self.value:
            self.value, self._values = value, [variable.value for variable in self._variables]
        return value < math.inf


def edited_solution(
    kind: type[S], model: Any, edits: Edits, found: bool, gap: float, *, bound: float = -math.inf, **fields: Any
) -> S:
    """The solution that a model's values and a bound justify.

    Args:
        found: Whether the model holds a plan, which is checked here.
        bound: A proved lower bound on the objective, negated if the model maximises; inf if there is no plan.
    """
    blocks, value = edits.by_block(model), admit(model, edits) if found else math.inf
    plans = {block.name: edited_plan(block, its) for block, its in blocks} if value < math.inf else {}
    plan, built = next(iter(plans.values()), None), record(blocks[0][0]).problem
    only_servers = bool(edits.posed.servers) and not (edits.blocks or edits.rewritten)
    return kind.conclude(
        built if built.extension else plan.problem if plan else edits.posed,
        plan,
        gap=gap,
        value=plan.value if plan and not edits.changed else value,
        lower_bound=bound,
        maximises=not edits.objective.is_minimizing(),
        edited=bool(built.extension or (edits.changed and not only_servers)),
        blocks=plans if edits.blocks else {},
        variables=user_variables(model, edits) if plan else {},
        **fields,
    )
