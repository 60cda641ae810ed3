"""Branch and bound over regions, the lowest bound first."""

import heapq
import math
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from queuesplit.models.arrays import Floats, Integers
from queuesplit.solvers.branch_and_price import region as regions
from queuesplit.solvers.branch_and_price.branching import Mixture, PseudoCosts, candidates
from queuesplit.solvers.branch_and_price.generation import Bound, Master, Relaxed
from queuesplit.solvers.branch_and_price.incumbent import BestQueues
from queuesplit.solvers.branch_and_price.instance import MasterProblem
from queuesplit.solvers.branch_and_price.plans.rounding import improve
from queuesplit.solvers.branch_and_price.plans.seeds import first_columns, first_multipliers
from queuesplit.solvers.branch_and_price.plans.whole_plans import WholePlans
from queuesplit.solvers.branch_and_price.pricing.knapsack.columns import Pool
from queuesplit.solvers.branch_and_price.region import Branch, Region
from queuesplit.solvers.runtime.budget import Budget

# A node is split once its bound can gain only this share of what it lacks.
_PATIENCE = 0.4
# Rounds between two searches for a plan, per search that has failed in a row.
_PAUSE = 15
# Column generation stops for a look at its solution after so many rounds, at most so many times.
_BATCH, _MOST_BATCHES = 20, 500
# Below the root, a branch then gains more than further rounds.
_BATCHES_BELOW_ROOT = 4


@dataclass(eq=False)
class Node:
    """With a certificate in view, the nodes stay linked as a tree. A side that holds no plan is None."""

    bound: Bound | None = None
    branch: Branch | None = None
    sides: list["Node | None"] = field(default_factory=list)


@dataclass(eq=False)
class _Waiting:
    node: Node
    region: Region
    columns: Pool
    source_of: Integers
    centre: Floats
    made_by: tuple[float, Branch] | None = None


class RegionTree:
    def __init__(
        self,
        instance: MasterProblem,
        plans: BestQueues,
        whole: WholePlans,
        gap: float,
        budget: Budget,
        recorded: bool,
        report: Callable[[], None],
    ) -> None:
        self.instance, self.plans, self.master = instance, plans, Master(instance, budget, recorded, report)
        self._gap, self._budget, self._recorded = gap, budget, recorded
        self._whole, self._pseudo_costs = whole, PseudoCosts()
        self._heap: list[tuple[float, int, _Waiting]] = []
        self._closed = self._current = math.inf
        self.nodes = self._made = self._next_polish = self._failures = 0
        self.root = None
        if region := regions.root(instance):
            self.root = Node()
            groups = np.full(instance.problem.queues, -1)
            waiting = _Waiting(
                self.root, region, first_columns(instance, plans), groups, first_multipliers(instance, plans)
            )
            self._push(0.0 if instance.extension is None else -math.inf, waiting)

    @property
    def lower(self) -> float:
        current = max(self._current, self.master.best.value) if self._current < math.inf else math.inf
        return min(self._closed, current, self._heap[0][0] if self._heap else math.inf)

    @property
    def finished(self) -> bool:
        return not self._heap or self._heap[0][0] >= self._goal

    @property
    def _goal(self) -> float:
        """A region with this bound can hold no plan that is better by more than the gap."""
        value = self.plans.value
        return value - 0.99 * self._gap * abs(value) if value < math.inf else math.inf

    def step(self) -> None:
        """Bound the most promising node, and close or split it."""
        inherited, _, waiting = heapq.heappop(self._heap)
        self.nodes += 1
        self._current = inherited
        bound, relaxed, choice = self._bound(waiting, inherited)
        self._current = math.inf
        waiting.node.bound = bound if self._recorded else None
        lower = max(inherited, bound.value)
        if waiting.made_by and math.isfinite(inherited):
            gain = (min(lower, self._goal) - inherited) / self._unit(inherited)
            if math.isfinite(gain):
                score, branch = waiting.made_by
                self._pseudo_costs.learn(branch, max(gain / score, 1e-3))
        if self._budget.expired and lower < self._goal:
            self._push(lower, waiting)
        elif relaxed is None or choice is None:
            self._closed = min(self._closed, lower)
        else:
            waiting.node.branch = choice[1]
            for upper in (False, True):
                region = regions.side(self.instance, waiting.region, choice[1], upper)
                waiting.node.sides.append(child := region and Node())
                if region and child:
                    self._push(
                        lower, _Waiting(child, region, relaxed.columns, relaxed.group_of, bound.multipliers, choice)
                    )
            if not self._recorded:
                waiting.node.sides.clear()

    def _bound(self, waiting: _Waiting, inherited: float) -> tuple[Bound, Relaxed | None, tuple[float, Branch] | None]:
        master, unit, patience = self.master, self._unit(inherited), _PATIENCE
        master.load(waiting.region, waiting.columns, waiting.source_of, waiting.centre, unit)
        for batch in range(_MOST_BATCHES):
            goal = self._goal
            done = master.generate(goal, self._gap * unit * (0.1 if patience else 0.01), patience, _BATCH)
            settled = done or (self.nodes > 1 and batch >= _BATCHES_BELOW_ROOT)
            if master.best.value >= goal or self._budget.expired or (relaxed := master.relaxed()) is None:
                break
            mixture = Mixture.of(self.instance, relaxed)
            choices = list(candidates(self.instance, waiting.region, relaxed, mixture)) if settled else []
            self._look_for_plans(relaxed, mixture, done and not choices)
            if not settled:
                continue
            if self._goal < goal and relaxed.value - master.best.value > patience * (self._goal - relaxed.value):
                continue  # The better plan may let this node close.
            if choices or (not patience and done):
                factor = self._pseudo_costs.factor
                return master.best, relaxed, max(choices, key=lambda pair: pair[0] * factor(pair[1]), default=None)
            patience = 0.0
        return master.best, None, None

    def _look_for_plans(self, relaxed: Relaxed, mixture: Mixture, pure: bool) -> None:
        """Each try that finds nothing better makes the next one wait longer."""
        plans, before = self.plans, self._goal
        if pure or self.master.rounds >= self._next_polish:
            if self.nodes == 1 or self.instance.discrete:
                self._whole.round(mixture.shares)
            if relaxed.value < self._goal:
                unit = self._unit(relaxed.bound.value)
                improve(self.instance, plans, unit, mixture.shares, mixture.capacities, relaxed.own)
            if self.instance.discrete and not pure and self.nodes > 10:
                self._whole.anneal(min(10 * self._failures + 10, 2000))
            self._failures = 0 if plans.value < before else self._failures + 1
            self._next_polish = self.master.rounds + _PAUSE * self._failures

    def _unit(self, bound: float) -> float:
        """The size of the objective."""
        sizes = (abs(size) for size in (self.plans.value, bound))
        return next((size for size in sizes if 1e-9 * self.instance.typical < size < math.inf), self.instance.typical)

    def _push(self, bound: float, waiting: _Waiting) -> None:
        self._made += 1
        heapq.heappush(self._heap, (bound, -self._made, waiting))
