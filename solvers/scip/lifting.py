"""The queues of a model in the form that suits a global solver: bounded, and without quotients.

Each quotient becomes a variable that a product defines, such as wait × capacity × spare = moments. An empty queue
is then no longer 0/0, and every relaxation is a bilinear one. All is in scaled terms, as in `ScaledModel`.
"""

from functools import partial
from typing import Any

from queuesplit.models.formulation.parts import built, built_formulas, plan_variables
from queuesplit.models.formulation.plans import proportional_plan
from queuesplit.models.problem import Problem
from queuesplit.solvers.scip.scaling import number
from queuesplit.solvers.scip.translation import MAGNIFIED, ScaledModel


class LiftedQueues:
    """One result of `build_model`. `problem` is given only if the model is that problem's, with no edit."""

    def __init__(self, block: Any, scaled: ScaledModel, problem: Problem | None) -> None:
        self._block, self._scaled, self._problem = block, scaled, problem
        # An edit may reward a long wait. Otherwise nothing does, and half of each equation is enough.
        self._exact = problem is None or bool(problem.restrictions.opaque)
        self._costs: dict[int, Any] = {}
        self.costs_are_capped = False
        self._most = self._most_capacity()
        variables = (variable for part in plan_variables(block) for variable in part.values())
        if any(variable.lb is None or variable.lb < 0 for variable in variables):
            self._most = None
            return  # A quotient of variables that may be negative stays as it is.
        # It is the formula as built that is replaced, so it is found inside one that the user has rewritten too.
        for name, lift in (("wait", self._wait), ("utilization", self._utilization), ("service", self._service)):
            for j, formula in enumerate(built_formulas(block, name)):
                scaled.substitutes[id(formula)] = partial(lift, j)

    def add_implied_bounds(self, known: float | None) -> None:
        """The rows imply these. But left to find them out, SCIP has cut the optimum off."""
        block, problem, scaled = self._block, self._problem, self._scaled
        service = ["service"] if built(block, "service") is not None else []
        if self._most:
            for j in block.queues:
                self._cap(block.capacity[j], self._most)
                self._cap(block.work[j], self._work() or self._most)
        if problem is not None and not problem.constraints:
            # Free queues are interchangeable, so one order of them is enough.
            for j in range(1, problem.queues) if problem.free else ():
                scaled.scip.addCons(scaled(block.capacity[j]) <= scaled(block.capacity[j - 1]))
            if problem.split:
                self._cap_costs(1.001 * (problem.pooled_value if problem.free else proportional_plan(problem).value))
        # An objective that is as built and minimised is above 0.
        elif known and known > 0 and all(map(self._as_built, ("objective", "cost_of_delay", "wait", *service))):
            self._cap_costs(2 * known)

    def _cap_costs(self, value: float) -> None:
        """No queue of the best plan costs more than a whole plan that is known."""
        block, sizes, self.costs_are_capped = self._block, self._scaled.sizes, True
        weight = built(block, "weight_unit").value / sum(map(number, built(block, "rate").values()))
        for j, cost in self._costs.items():
            self._scaled.scip.chgVarUb(cost, value / (weight * sizes(block.weight_share[j]) * sizes(block.wait[j])))

    def _wait(self, j: int) -> Any:
        block, scaled, scip = self._block, self._scaled, self._scaled.scip
        capacity, spare, top = block.capacity[j], block.spare_share[j], None
        if capacity.fixed and not capacity.value:
            return 0.0
        if self._most:
            top = self._most * (self._most - self._work()) / built(block, "spare_unit").value
            top = max(top, 0.0) / (scaled.sizes(capacity) * scaled.sizes(spare) or 1.0)
        capacity_times_spare = scip.addVar(ub=top)
        self._define(scaled(capacity) * scaled(spare), capacity_times_spare)
        wait = self._quotient(scaled(block.moment_share[j]), capacity_times_spare)
        # A wait has no upper bound, and a weight of -1e-9 times a huge one would pass for a saving.
        self._costs[j] = scip.addVar()
        scip.addCons(self._costs[j] == scaled(block.weight_share[j]) * wait)
        return wait

    def _utilization(self, j: int) -> Any:
        work, capacity, sizes = self._block.work[j], self._block.capacity[j], self._scaled.sizes
        if capacity.fixed and not capacity.value:
            return 0.0
        top = sizes(capacity) / sizes(work) if self._as_built("capacity_covers_work") else None
        return self._quotient(self._scaled(work), self._scaled(capacity), top)

    def _service(self, j: int) -> Any:
        return self._quotient(self._scaled(self._block.service_share[j]), self._scaled(self._block.capacity[j]))

    def _quotient(self, numerator: Any, denominator: Any, top: float | None = None) -> Any:
        quotient = self._scaled.scip.addVar(ub=top)
        self._define(quotient * denominator, numerator)
        return quotient

    def _define(self, product: Any, amount: Any) -> None:
        surplus = -MAGNIFIED * (amount - product)
        if not isinstance(surplus, float):
            self._scaled.scip.addCons(surplus == 0 if self._exact else surplus >= 0)

    def _cap(self, variable: Any, top: float) -> None:
        if not variable.fixed:
            own = self._scaled(variable)
            top = max(min(top / self._scaled.sizes(variable), own.getUbOriginal()), own.getLbOriginal())
            self._scaled.scip.chgVarUb(own, top)

    def _most_capacity(self) -> float | None:
        """The total capacity, if the rows limit it and make it cover the work."""
        capacities = self._block.capacity.values()
        if not self._as_built("capacity_covers_work"):
            return None
        if all(capacity.fixed for capacity in capacities):
            return sum(capacity.value for capacity in capacities)
        return built(self._block, "total_capacity").value if self._as_built("capacity_is_limited") else None

    def _work(self) -> float:
        """The total work, or 0 if an edit may have changed it."""
        rate, mean = built(self._block, "rate"), built(self._block, "mean")
        as_built = self._as_built("every_job_is_routed") and self._as_built("work_adds_up")
        return sum(number(rate[i]) * number(mean[i]) for i in rate) if as_built else 0.0

    def _as_built(self, name: str) -> bool:
        rows, formulas = self._block.component(name), built_formulas(self._block, name)
        present = [] if rows is None else [id(row.expr) for row in rows.values() if row.active]
        return bool(formulas) and present == list(map(id, formulas))
