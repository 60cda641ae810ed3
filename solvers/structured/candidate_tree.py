"""The best plan within a list of candidates, for any model: branch and bound over sets of candidates.

The model is solved with only the routes that some candidate of a set allows. That bounds them all, and settles the set
if the plan lies within one. Otherwise the set is divided into those that allow a route, and those that do not.
"""

import heapq
import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from itertools import count, islice, permutations
from typing import Any

import numpy as np
import pyomo.environ as pyo

from queuesplit.models.arrays import Floats, Integers, Mask
from queuesplit.models.formulation.edits import edits_of
from queuesplit.models.formulation.parts import queue_models, value_range
from queuesplit.models.solution import closes
from queuesplit.solvers.methods import run
from queuesplit.solvers.runtime.budget import Budget
from queuesplit.solvers.runtime.settings import Progress, Settings

# A set is first solved only to this gap, which mostly shows that it must be divided.
_ROUGH_GAP = 1e-2
# A solve may take this share of the time limit, or the second if it is of all candidates. Then its set is divided.
_SLICE, _ROOT_SLICE = 0.05, 0.25
_LEAST_SECONDS = 1.0
# So few candidates are solved one by one, since their union takes about ten times as long as one.
_FEW = 16
# The route to branch on is chosen from so many candidates at most.
_SAMPLE = 1_000
_MOST_ORDERS = 120


class CandidateTree:
    """Values and bounds are minimised, in the user's units. The model holds the best plan after `run`."""

    def __init__(self, model: Any, masks: Mask, alike: bool, settings: Settings, budget: Budget) -> None:
        """`alike` says that the model does not tell its queues apart."""
        self._model, self._masks, self._alike, self._settings, self._budget = model, masks, alike, settings, budget
        self._routes = [np.array([*b.routing.values()], object).reshape(masks.shape[1:]) for b in queue_models(model)]
        self._all_routed = ["every_job_is_routed" not in its.rewritten for _, its in edits_of(model).by_block(model)]
        self._variables = list(model.component_data_objects(pyo.Var))
        self._best = [variable.value for variable in self._variables]
        self.values, self.bounds = np.full(len(masks), math.inf), np.full(len(masks), -math.inf)
        self.least, self.resolution, self.solves, self.proved_by = math.inf, 0.0, 0, ""
        self.solvers: dict[str, None] = {}
        required = np.any([[[value_range(x)[0] > 0 for x in row] for row in routes] for routes in self._routes], axis=0)
        self.bounds[~masks[:, required].all(axis=1)] = math.inf

    def run(self) -> None:
        try:
            if self._settings.prune:
                self._branch()
            # What is left open now shares all the time that there is.
            left = self._open(np.argsort(self.bounds, kind="stable"))
            for number, candidate in enumerate(left[:, None]):
                if self._budget.expired:
                    break
                self._bound(candidate, self._settings.gap, self._budget.left / min(len(left) - number, 4))
        finally:
            for variable, value in zip(self._variables, self._best, strict=True):
                variable.set_value(value, skip_validation=True)

    def _branch(self) -> None:
        tie, share = count(), _ROOT_SLICE
        sets = [(-math.inf, next(tie), np.arange(len(self.bounds)))]
        while sets and not self._budget.expired:
            for part in self._divided(self._open(heapq.heappop(sets)[2]), share * self._budget.limit):
                heapq.heappush(sets, (self.bounds[part].min(), next(tie), part))
            share = _SLICE

    def _divided(self, members: Integers, seconds: float) -> list[Integers]:
        """Bound the set, and give the parts of what that leaves open."""
        gap = self._settings.gap
        if len(members) <= _FEW:
            for candidate in members[:, None]:
                self._bound(candidate, gap, seconds)
            return []
        value, routing = self._bound(members, max(gap, _ROUGH_GAP), seconds)
        if routing is not None:
            # The candidate nearest to the plan is likely to be good, and so to rule others out.
            nearest, routing = self._nearest(members, routing)
            self._bound(nearest, gap, seconds)
            closed = closes(value, self.bounds[members].min(), _ROUGH_GAP)
            if gap < _ROUGH_GAP and closed and value >= self._cutoff(members):  # The set may hold nothing better.
                self._bound(members, gap, seconds)
        if len(members := self._open(members)) <= _FEW:
            return [members] if len(members) else []
        allows = self._masks.reshape(len(self._masks), -1)[members, self._route_to_branch_on(members, routing)]
        return [members[allows], members[~allows]]

    def _bound(self, members: Integers, gap: float, seconds: float) -> tuple[float, Floats | None]:
        """Solve with the routes that any member allows. Returns the value and the routing, summed over the blocks."""
        if self._budget.expired or not len(self._open(members)):
            return math.inf, None
        allowed = self._masks[members].any(axis=0)
        if self._alike and len(members) == len(self._masks) > _FEW:
            allowed[:] = True  # Queues that stay alike are priced once, and their orders are not branched on.
        seconds = min(max(seconds, _LEAST_SECONDS), self._budget.left)
        # Half the gap leaves room for a better plan to move the cutoff.
        limits: dict[str, Any] = {"gap": gap / 2, "time_limit": seconds, "cutoff": self._cutoff(members)}
        with self._only(allowed):
            found = run("auto", self._model, replace(self._settings, **limits, theorem=None, progress=None, start=None))
        value, bound = found.minimised
        self.solves, self.proved_by = self.solves + 1, found.proved_by or self.proved_by
        self.solvers |= dict.fromkeys(name for name in found.solver.split(", ") if name != "none")
        self.bounds[members] = np.maximum(self.bounds[members], bound)
        routing = None
        if found.plan is not None:
            routing = np.sum([plan.routing for plan in found.blocks.values() or [found.plan]], axis=0)
            holders = members[self._masks[:, routing > 0][members].all(axis=1)]
            self.values[holders] = np.minimum(self.values[holders], value)
            if len(holders) and value < self.least:
                self.least, self.resolution = value, found.resolution
                self._best = [variable.value for variable in self._variables]
        settled = int((self.bounds >= self._cutoff(members)).sum())
        self._settings.report(Progress("candidates", settled, len(self.bounds)))
        return value, routing

    def _cutoff(self, members: Integers) -> float:
        """A bound from which nothing is left to gain. Without pruning, a candidate competes only with itself."""
        rival = self.least if self._settings.prune else float(self.values[members].min(initial=math.inf))
        return rival - max(self._settings.gap * abs(rival), self.resolution) if math.isfinite(rival) else rival

    def _open(self, members: Integers) -> Integers:
        return members[self.bounds[members] < self._cutoff(members)]

    def _nearest(self, members: Integers, routing: Floats) -> tuple[Integers, Floats]:
        """The member that allows most of the routing, and that routing with its queues in the order that fits best."""
        orders = islice(permutations(range(routing.shape[1])), _MOST_ORDERS if self._alike else 1)
        best = -1.0, members[:1], routing
        for shares in (routing[:, order] for order in orders):
            kept = self._masks[:, shares > 0][members] @ shares[shares > 0]
            if kept.max() > best[0]:
                best = kept.max(), members[[kept.argmax()]], shares
        return best[1:]

    def _route_to_branch_on(self, members: Integers, routing: Floats | None) -> int:
        """One that divides the set evenly, and whose two parts both forbid much of the plan."""
        flat = self._masks[members].reshape(len(members), -1)
        share = flat.mean(axis=0)
        routes = np.flatnonzero((share > 0) & (share < 1))
        score = (share * (1 - share))[routes]
        if routing is not None:
            used = np.flatnonzero(routing)
            sample = flat[np.linspace(0, len(flat) - 1, min(len(flat), _SAMPLE)).astype(int)].astype(np.float32)
            for side in (sample[:, routes], 1 - sample[:, routes]):
                score = score * (0.01 + (side.T @ sample[:, used] == 0) @ routing.ravel()[used])
        return int(routes[score.argmax()])

    @contextmanager
    def _only(self, allowed: Mask) -> Iterator[None]:
        """A type's one route is fixed at 1 where the model routes every job, which leaves its solver less to do."""
        fixings = []
        for routes, all_routed in zip(self._routes, self._all_routed, strict=True):
            sole = routes[allowed & (allowed.sum(axis=1, keepdims=True) == 1) & all_routed]
            fixings += [(share, 0) for share in routes[~allowed] if not share.fixed]
            fixings += [(share, 1) for share in sole if not share.fixed and value_range(share)[1] >= 1]
        for share, value in fixings:
            share.fix(value)
        try:
            yield
        finally:
            for share, _ in fixings:
                share.unfix()
