"""Plans for the tree: first from heuristics, and then from the master's solutions."""

from queuesplit.models.arrays import Floats
from queuesplit.models.decomposition.form import Values
from queuesplit.models.plan import Plan
from queuesplit.models.problem import Problem
from queuesplit.solvers.branch_and_price.built_in.form import BuiltInForm
from queuesplit.solvers.branch_and_price.built_in.incumbent import BestQueues
from queuesplit.solvers.branch_and_price.built_in.instance import ScaledInstance
from queuesplit.solvers.branch_and_price.built_in.rounding import improve
from queuesplit.solvers.branch_and_price.built_in.whole_plans import WholePlans
from queuesplit.solvers.runtime.budget import Budget
from queuesplit.solvers.search.method import MANY_QUEUES
from queuesplit.solvers.search.routes import only_routes_are_chosen
from queuesplit.solvers.search.scaled_problem import ScaledProblem
from queuesplit.solvers.search.tree import Tree

# Rounds between two looks, for each that has failed in a row.
_PAUSE = 15
_LOOKS_BEFORE_ANNEALING = 4


class BuiltInPlans:
    def __init__(self, instance: ScaledInstance, start: Plan | None, seed: int, budget: Budget) -> None:
        self.instance, self.queues, self.budget = instance, BestQueues(instance), budget
        self._search = _search_for(instance.problem, budget)
        self.take(start)
        self._whole = WholePlans(instance, self.queues, seed)
        self._whole.construct(budget)
        self.form = BuiltInForm(instance, self._size)
        self._looks, self._failures, self._next_look = 0, 0, 0.0

    @property
    def value(self) -> float:
        return self.queues.value / self.form.typical

    @property
    def least(self) -> Values | None:
        return self.form.values(self.queues.shares, self.queues.capacities) if self.queues.plan else None

    best_value = value

    def offer(self, values: Values, tolerance: float) -> bool:
        return self.queues.offer(*self.form.queues(values))

    def take(self, plan: Plan | None) -> None:
        """A plan from elsewhere, which need not be feasible."""
        if plan is not None:
            shares, capacities = plan.routing[self.instance.first].T, plan.capacities / plan.problem.total_capacity
            if not self.queues.offer(shares, capacities) and not plan.feasible:
                self._polish(shares, capacities)

    def look(self, near: Values, settled: bool, effort: float) -> None:
        """Each try that finds nothing better makes the next one wait longer."""
        before, (shares, capacities), discrete = self.value, self.form.queues(near), self.instance.discrete
        promising = settled and self.instance.waits(shares, capacities)[1] < self.queues.value * (1 - 1e-7)
        if effort < self._next_look and not promising:
            return
        self._looks += 1
        if self._failures < 2 or discrete:
            self._whole.round_off(shares, self.budget)
        self._polish(shares, capacities)
        if discrete and not settled and self._looks > _LOOKS_BEFORE_ANNEALING:
            self._whole.anneal(min(10 * self._failures + 10, 2000), self.budget)
        self._failures = 0 if self.value < before * (1 - 1e-7) else self._failures + 1
        self._next_look = effort + _PAUSE * self._failures

    def _polish(self, shares: Floats, capacities: Floats) -> None:
        if self._search is None:
            improve(self.instance, self.queues, self._size, shares, capacities, self.budget)
            return
        self._search.relaxation.budget, incumbent = self.budget, self._search.incumbent
        if incumbent.descend_from(self.instance.plan(shares, capacities), rival=self.queues.plan):
            self.take(incumbent.plan())

    @property
    def _size(self) -> float:
        """Of the objective."""
        return self.queues.value if self.queues.plan else self.instance.pooled


def _search_for(problem: Problem, budget: Budget) -> Tree | None:
    """Many fixed queues split more types than SLSQP can take, so the search's descent polishes their plans."""
    if not only_routes_are_chosen(problem) or problem.queues <= MANY_QUEUES:
        return None
    return Tree(ScaledProblem(problem), 0.0, budget, recorded=False)
