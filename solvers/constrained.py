"""What "auto" does with wait limits, free extensions and edited models: Ipopt finds plans, and the search bounds them.

The optimum without those constraints is a lower bound, and is the proved answer if it happens to satisfy them.
"""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import islice, permutations
from typing import TYPE_CHECKING, Any

import numpy as np

from queuesplit.models.arrays import Floats
from queuesplit.models.constraints.kinds import MaxTypes
from queuesplit.models.errors import InputError
from queuesplit.models.plan import Plan, evaluate
from queuesplit.models.problem import Problem
from queuesplit.models.solution import Solution
from queuesplit.solvers import auto
from queuesplit.solvers.budget import interrupted
from queuesplit.solvers.infeasibility import linear_conflict, priced_conflict, wait_conflict
from queuesplit.solvers.relaxation import implied_constraints, relaxed
from queuesplit.solvers.settings import Progress, Settings
from queuesplit.solvers.wait_prices import WaitPrices

if TYPE_CHECKING:
    from queuesplit.solvers.nlp.best_plan import BestPlan

_MOST_ORDERS = 24
_PRICE_ROUNDS = 12


def solve(problem: Problem, settings: Settings) -> Solution:
    return Attempt(problem, settings).run()


class Attempt:
    """One run on a problem, or on its `model` if the user has added constraints to that."""

    def __init__(self, problem: Problem, settings: Settings, model: Any = None) -> None:
        self.problem, self.settings, self.model = problem, settings, model
        self.plan: Plan | None = None
        self.bound, self.reason = -math.inf, ""
        self.local: BestPlan | None = None
        self._searches: list[Solution] = []
        self._notes: list[str] = []
        self._stopped = False

    def run(self) -> Solution:
        self._work()
        if self.local is not None:
            self._keep(self.local.best.plan)
        return self._solution()

    def _work(self) -> None:
        known = self._known()
        if known is None:
            return
        relaxation = relaxed(known)
        first = self._search(relaxation, self.settings.gap, self._left / 2)
        self.bound, self.reason = first.lower_bound, first.reason if first.status == "infeasible" else ""
        orders = [] if first.plan is None else list(reordered(first.plan))
        self._offer_each(orders)
        if self._settled or self._ruled_out(wait_conflict(known, self.bound)):
            return
        # Ipopt seldom ends with an empty queue, which meets any limit.
        self._offer_each(pooled_plans(known))
        closed = [MaxTypes(0, j) for j in np.flatnonzero(np.isfinite(known.restrictions.queue_wait)).tolist()]
        if 0 < len(closed) < known.queues - 1 and not self._settled:
            found = self._quick_search(relaxation.replace(constraints=[*relaxation.constraints, *closed]), 1e-6)
            self._offer_each([found.plan] if found.plan else [])
        if self.plan is None and first.plan and self._ruled_out(priced_conflict(known, first.plan, self._quick_search)):
            return
        local = self._local()
        if (
            local
            and self.plan is None
            and self._ruled_out(linear_conflict(local.solver.program, known, self._left / 4))
        ):
            return
        self._descend(orders)
        if known.restrictions.type_wait and first.plan is not None:
            self._price_waits(WaitPrices(relaxation, known.restrictions.type_wait), first)
            self._ruled_out(wait_conflict(known, self.bound) if self.plan is None else None)
        self._descend(orders=(), starts=self.settings.starts)

    def _descend(self, orders: Sequence[Plan], starts: int = 0) -> None:
        if self.local is not None and not self._settled:
            for outcome in self.local.improve(orders, starts, self.settings):
                self._keep(outcome.plan)
                if self._settled:
                    break

    def _known(self) -> Problem | None:
        """The problem with every built-in constraint that its model implies; None if those contradict."""
        if (self.model is None and not self.problem.restrictions.opaque) or (local := self._local()) is None:
            return self.problem
        try:
            return self.problem.replace(
                constraints=[*self.problem.constraints, *implied_constraints(local.solver.model)]
            )
        except InputError:
            self._ruled_out("The constraints leave a type without a queue, or a capacity without a value.")
            return None

    def _price_waits(self, pricing: WaitPrices, first: Solution) -> None:
        """Raise the bound by prices on the wait limits: Ipopt's duals first, then cutting planes."""
        for plan in filter(None, (first.plan, self.plan)):
            pricing.learn(plan)
        # The other half of the time is kept for the random starts.
        highest, reserve = first.value, min(self._left / 2, 1e9)
        prices = None if self.local is None else self.local.wait_prices(pricing.types)
        for _ in range(_PRICE_ROUNDS):
            if self._settled or self._left <= reserve:
                return
            if prices is None or not prices.any():
                prices, top = pricing.next_prices(highest)
                left_open = self.plan.value - self.bound if self.plan else 0.0
                if prices.max() < highest / 2 and top - self.bound <= max(0.01 * left_open, 1e-9 * first.value):
                    return
            highest = max(highest, 10 * prices.max())
            if highest > 1e8 * first.value:
                return
            found = self._priced_search(pricing, prices, first)
            self.bound, prices = max(self.bound, found.lower_bound - prices.sum()), None
            if found.plan is None:
                return
            plan = pricing.learn(found.plan)
            self._offer_each([plan])
            self._descend([plan])

    def _priced_search(self, pricing: WaitPrices, prices: Floats, first: Solution) -> Solution:
        # The priced value holds the prices too, so its gap must be narrower to leave the same room.
        gap = self.settings.gap * first.value / (first.value + prices.sum()) / 2
        return self._search(pricing.priced(prices), gap, self._left / 3)

    def _quick_search(self, problem: Problem, gap: float) -> Solution:
        """A search that is only worth a try: running out of time in it does not stop the run."""
        stopped = self._stopped
        found = self._search(problem, gap, min(self._left / 20, 3.0))
        self._stopped = stopped
        return found

    def _search(self, problem: Problem, gap: float, seconds: float) -> Solution:
        certificate = self.settings.certificate and not self._searches
        # A priced problem's value and bound are not the user's.
        progress = None if self._searches else self.settings.progress
        settings = replace(self.settings, gap=gap, time_limit=seconds, certificate=certificate, progress=progress)
        found = auto.solve(problem, settings)
        self._searches.append(found)
        self._stopped |= found.status == "limit"
        self.settings.report(Progress("bounds", len(self._searches), None, self._value, self.bound))
        return found

    def _local(self) -> BestPlan | None:
        from queuesplit.solvers.nlp import local
        from queuesplit.solvers.nlp.best_plan import BestPlan

        if self.local is None and not self._notes:
            if reason := local.obstacle(self.problem, integers=True):
                self._notes.append(f"No local solver ran: {reason}")
            else:
                self.local = BestPlan(self.problem, self.model, lambda: self._left, self.settings)
        return self.local

    def _offer_each(self, plans: Iterable[Plan]) -> None:
        for plan in (replace(plan, problem=self.problem) for plan in plans):
            if self._settled:
                return
            if plan.value < self._value and plan.feasible and (self.model is None or self._model_accepts(plan)):
                self._keep(plan)

    def _model_accepts(self, plan: Plan) -> bool:
        return self.local is not None and self.local.complete(plan)

    def _keep(self, plan: Plan | None) -> None:
        if plan is not None and plan.value < self._value and plan.feasible:
            self.plan = plan

    def _ruled_out(self, reason: str | None) -> bool:
        if reason:
            self.bound, self.reason = math.inf, reason
        return bool(reason)

    @property
    def _value(self) -> float:
        return math.inf if self.plan is None else self.plan.value

    @property
    def _settled(self) -> bool:
        closed = self.plan is not None and self._value - self.bound <= self.settings.gap * self._value
        return closed or self.bound == math.inf

    @property
    def _seconds(self) -> float:
        """Summed over the parts, each of which leaves out its own imports and compilation."""
        return sum(found.seconds for found in self._searches) + (self.local.seconds if self.local else 0.0)

    @property
    def _left(self) -> float:
        return 0.0 if interrupted() else max(0.0, self.settings.time_limit - self._seconds)

    def _solution(self) -> Solution:
        local, first = self.local, self._searches[0] if self._searches else None
        ran = list(dict.fromkeys(found.solver for found in self._searches))
        work = dict(sum((Counter(found.work) for found in self._searches), Counter()))
        notes, stopped = list(self._notes), self._stopped or not self._left
        if local is not None and (local.starts or not ran):
            ran, work, notes = [*ran, local.solver.name], work | local.work, notes + list(local.notes)
        if self.plan is not None and not self._settled and not stopped:
            self.reason = _NO_PROOF
        proof = first if first is not None and self._settled and first.lower_bound == self.bound else None
        if self.settings.certificate and proof is None:
            notes.append("There is no certificate: the search alone does not prove this answer.")
        elif self.settings.certificate:
            notes.append("The certificate covers the provable constraints, which suffice for this bound.")
        return Solution.conclude(
            self.problem,
            self.plan,
            gap=self.settings.gap,
            lower_bound=self.bound,
            stopped=stopped,
            method=proof.method if proof and len(ran) == 1 else "auto",
            solver=", ".join(ran) or "none",
            seconds=self._seconds,
            reason=self.reason,
            notes=tuple(notes),
            work=work,
            certificate=proof.certificate if proof else None,
        )


_NO_PROOF = "The search cannot hold wait limits or free extensions exactly, so the plan is the best local one."


def pooled_plans(problem: Problem) -> Iterator[Plan]:
    """All jobs in one queue, for each queue."""
    for row in np.eye(problem.queues):
        yield evaluate(problem, np.tile(row, (len(problem.types), 1)))


def reordered(plan: Plan) -> Iterator[Plan]:
    """The plan, and then with its queues in other orders: a constraint may tell apart queues that were alike."""
    problem = plan.problem
    seen: set[bytes] = set()
    for order in islice(permutations(range(problem.queues)), 5000):
        routing = plan.routing[:, order]
        if (key := routing.tobytes()) not in seen and len(seen) < _MOST_ORDERS:
            seen.add(key)
            yield Plan(problem, routing, plan.capacities[list(order)] if problem.free else plan.capacities)
        if len(seen) == _MOST_ORDERS or np.size(routing) > 100_000:
            return
