"""Branch and price on a `Problem`: a run that can be resumed, and its answer."""

from dataclasses import dataclass, field

import numpy as np

from queuesplit.models.arrays import Floats
from queuesplit.models.certificate import Certificate
from queuesplit.models.problem import Problem
from queuesplit.models.solution import Solution
from queuesplit.solvers.branch_and_price.built_in.deductions import Deductions
from queuesplit.solvers.branch_and_price.built_in.instance import ScaledInstance
from queuesplit.solvers.branch_and_price.built_in.plans import BuiltInPlans
from queuesplit.solvers.branch_and_price.built_in.proof import certificate_tree
from queuesplit.solvers.branch_and_price.built_in.seeds import first_multipliers
from queuesplit.solvers.branch_and_price.decomposed import BranchAndPrice
from queuesplit.solvers.branch_and_price.early_end import ALONE, WITH_A_RIVAL, Watch
from queuesplit.solvers.runtime.budget import Budget
from queuesplit.solvers.runtime.compiling import KernelBudget
from queuesplit.solvers.runtime.settings import Settings


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class BranchAndPriceSolution(Solution):
    trace: Floats = field(default_factory=lambda: np.empty((0, 4)))
    """Rows of seconds, nodes, lower bound and best value."""


class ProblemRun:
    def __init__(self, problem: Problem, limit: float, rival: bool) -> None:
        self._problem, self._limit, self._begun = problem, limit, False
        self._early_end = WITH_A_RIVAL if rival else ALONE

    def advance(self, settings: Settings) -> Solution:
        """Work for the settings' time limit, with their start as one more plan. The answer covers all turns."""
        budget = KernelBudget(settings.time_limit)
        if self._begun:
            self._plans.budget = budget
            self._plans.take(settings.start)
        else:
            self._begin(settings, budget)
        self._watch.advance(budget)
        return self._solution(settings)

    def _begin(self, settings: Settings, budget: Budget) -> None:
        plans = self._plans = BuiltInPlans(ScaledInstance(self._problem), settings.start, settings.seed, budget)
        form = plans.form
        self._tree = BranchAndPrice(
            form.decomposition,
            settings,
            pricers=form.pricers,
            plans=plans,
            multipliers=first_multipliers(form, plans.queues),
            rules=Deductions(form),
        )
        self._watch, self._begun = Watch(self._tree, settings.gap, self._limit, self._early_end), True

    def _solution(self, settings: Settings) -> Solution:
        tree, watch, plan, certificate = self._tree, self._watch, self._plans.queues.plan, None
        trace = np.array(watch.trace)[:, :4]
        trace[:, 2] = trace[:, 2].clip(min=0.0) * (1 - min(1e-10, 0.005 * settings.gap))  # with room for rounding
        bound = float(trace[-1, 2])
        if settings.certificate:
            nodes = certificate_tree(self._plans.form, tree.proof() if bound else [None])
            certificate = Certificate.of(self._problem, plan, min(bound, tree.value), nodes, "branch_and_price")
        return BranchAndPriceSolution.conclude(
            self._problem,
            plan,
            gap=settings.gap,
            lower_bound=bound,
            stopped=watch.stopped,
            method="branch_and_price",
            solver="queuesplit branch and price",
            reason=watch.reason if plan else "",
            work=tree.work,
            seconds=watch.seconds,
            certificate=certificate,
            trace=trace,
        )
