"""Branch and price on a decomposition. A run can be stopped, given plans from elsewhere, and resumed."""

import math
from collections import Counter
from collections.abc import Callable, Sequence
from typing import Protocol

import numpy as np

from queuesplit.models.arrays import Floats
from queuesplit.models.decomposition.form import Decomposition, Values, Variables
from queuesplit.solvers.branch_and_price.master.generation import Bound, Context, Start
from queuesplit.solvers.branch_and_price.master.region import Branch
from queuesplit.solvers.branch_and_price.master.rows import Rows
from queuesplit.solvers.branch_and_price.master.tree import BranchingRules, Plans, RegionTree
from queuesplit.solvers.branch_and_price.plans.general import GeneralPlans
from queuesplit.solvers.branch_and_price.pricing.formula.pricer import FormulaPricer
from queuesplit.solvers.branch_and_price.pricing.knapsack.pricer import KnapsackPricer
from queuesplit.solvers.branch_and_price.pricing.knapsack.recognition import knapsack_queue
from queuesplit.solvers.branch_and_price.pricing.pricer import CellPricer, Pricer
from queuesplit.solvers.runtime.budget import Budget
from queuesplit.solvers.runtime.settings import Progress, Settings

_REPORT_EVERY = 0.2  # seconds
_SEEDS = 12


class AcceptedPlans(Plans, Protocol):
    @property
    def best_value(self) -> float:
        """Of the plans that the caller accepts. It differs from `value` if the decomposition leaves out a row."""

    def offer(self, values: Values, tolerance: float) -> bool: ...


class BranchAndPrice:
    """`accept` is the caller's check of a plan. Values and bounds are minimised, and in the model's units."""

    def __init__(
        self,
        form: Decomposition,
        settings: Settings,
        accept: Callable[[Values], bool] = lambda values: True,
        pricers: Sequence[Pricer] | None = None,
        plans: AcceptedPlans | None = None,
        multipliers: Floats | None = None,
        rules: BranchingRules | None = None,
    ) -> None:
        self._form, self._settings, self._multipliers, self._rules = form, settings, multipliers, rules
        self._plans = plans or GeneralPlans(form, accept)
        rows, random = Rows(form), np.random.default_rng(settings.seed)
        self._context = Context(rows, pricers or _pricers(rows), settings.certificate, Budget(0), Counter(), random)
        self._tree: RegionTree | None = None
        self._offered: list[Values] = []

    def offer(self, values: Values) -> None:
        """A plan, or values near one."""
        self._plans.offer(values, tolerance=1e-7)
        self._plans.look(values, settled=True, effort=self._context.effort)
        self._offered.append(values)

    def advance(self, budget: Budget, gives_up: Callable[[], bool] = lambda: False) -> None:
        """Work until the gap closes, no branch is left or the budget ends."""
        self._context.budget, reported = budget, budget.seconds
        if (tree := self._tree) is None:
            cutoff = self._settings.cutoff / abs(self._form.scale)
            cutoff = min(cutoff + 1e-12 * abs(cutoff), self._form.cutoff)
            tree = self._tree = RegionTree(
                self._context, self._plans, self._start(), self._settings.gap, cutoff, self._rules
            )
        while not (tree.finished or budget.expired or gives_up()):
            tree.step()
            if budget.seconds > reported + _REPORT_EVERY:
                reported = budget.seconds
                self._settings.report(Progress("Branch and price", self.work["nodes"], None, self.value, self.bound))

    @property
    def finished(self) -> bool:
        return self._tree is not None and self._tree.finished

    @property
    def value(self) -> float:
        return self._plans.best_value * abs(self._form.scale)

    @property
    def bound(self) -> float:
        """It is inf if no plan exists."""
        return self._lower * abs(self._form.scale)

    @property
    def estimate(self) -> float:
        """About what the bound would be if all that is known were proved."""
        return self._tree.estimate * abs(self._form.scale) if self._tree else -math.inf

    @property
    def work(self) -> dict[str, int]:
        return {what: self._context.work[what] for what in ("nodes", "rounds", "boxes")}

    def proof(self) -> list[Branch | Bound | None]:
        """The tree in preorder, the lower side first. A leaf is None if its ranges are empty, or it proves nothing."""
        nodes: list[Branch | Bound | None] = []
        waiting = [self._tree.root] if self._tree else []
        while waiting:
            node = waiting.pop()
            if node.branch and not (node.bound and node.bound.value >= self._lower):
                nodes.append(node.branch)
                waiting += reversed(node.sides)
            else:
                nodes.append(node.bound)
        return nodes or [None]

    @property
    def _lower(self) -> float:
        return min(self._tree.root.lower, self._form.cutoff, self._plans.value) if self._tree else -math.inf

    def _start(self) -> Start:
        context, known = self._context, [*self._offered, *[self._plans.least] * (self._plans.least is not None)]
        columns = []
        for number, (kind, pricer) in enumerate(zip(self._form.kinds, context.pricers, strict=True)):
            given = [values.queues[number] for values in known if values]
            points = _sample(kind.variables, context.random, 0 if isinstance(pricer, CellPricer) else 10 * _SEEDS)
            sampled = pricer.columns(points, pricer.ranges)[:_SEEDS]
            columns.append(np.concatenate([sampled, *(pricer.columns(queues, pricer.ranges) for queues in given)]))
        multipliers = np.eye(1, self._form.limits.shape[1])[0] if self._multipliers is None else self._multipliers
        return Start(columns, columns, multipliers, context.first_rows | (multipliers != 0))


def _pricers(rows: Rows) -> Sequence[Pricer]:
    """The knapsack pricer if it takes every kind. A certificate still needs the boxes of the formula pricer."""
    kinds = rows.form.kinds
    formulas = [FormulaPricer(kind) for kind in kinds]
    queues = [knapsack_queue(kind, its.can_gain[1]) for kind, its in zip(kinds, rows.kinds, strict=True)]
    knapsacks = [KnapsackPricer(k, queue, f) for k, queue, f in zip(kinds, queues, formulas, strict=True) if queue]
    return knapsacks if len(knapsacks) == len(kinds) else formulas


def _sample(variables: Variables, random: np.random.Generator, count: int) -> Floats:
    """Points with few or many variables above their least, since a descent cannot leave the empty queue."""
    (low, high), shape = variables.ranges, (count, len(variables.integer))
    fractions = random.uniform(0.3, 1.3, shape).clip(max=1) * (random.random(shape) < random.random((shape[0], 1)))
    points = low + fractions * (high - low)
    return np.where(variables.integer, points.round(), points)
