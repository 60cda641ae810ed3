"""The best of many candidates: bound them all, solve the most promising, and rule out or solve the rest."""

import math
from collections.abc import Iterable, Iterator
from itertools import islice, product

import numpy as np

from queuesplit.models.arrays import Floats, Integers, Mask
from queuesplit.models.errors import InputError
from queuesplit.models.plan import evaluate
from queuesplit.models.problem import Problem
from queuesplit.solvers.runtime.settings import Settings
from queuesplit.solvers.structured.boxes import CandidateBatch
from queuesplit.solvers.structured.branching import BranchAndBound
from queuesplit.solvers.structured.incumbent import CandidateIncumbent, OutOfTime, unpacked
from queuesplit.solvers.structured.subproblem import SubproblemSolver
from queuesplit.structure.sites import Sites

_MASK_CELLS = 2**20
"""How many routes are handled at once."""


class NeedsIntegers(Exception):
    """A candidate splits types, and the problem counts them or keeps them whole."""


class Enumeration:
    def __init__(self, problem: Problem, settings: Settings, effort: float = 6e6, corners: int = 8) -> None:
        """`effort` limits the branching, in boxes × routes. Past it, candidates are solved only locally, from
        their middle and from at most so many `corners`."""
        self.problem, self.settings, self.corners = problem, settings, corners
        self.incumbent = CandidateIncumbent(problem, settings)
        self.subproblems = SubproblemSolver(problem, self.incumbent.budget, settings)
        self.branching = BranchAndBound(self.incumbent, self.subproblems, effort)
        self.stopped, self.complete = False, False
        self._alike = _alike(problem)
        self._samples, self._whole = np.zeros(0), np.zeros(0, dtype=bool)
        self._batch_size = max(1, min(8192, _MASK_CELLS // problem.restrictions.allowed.size))

    def run(self, masks: Iterable[Mask], count: int) -> None:
        try:
            self._screen(iter(masks), count)
            self._solve_whole()
            self._branch()
            self._solve_from_corners()
        except OutOfTime:
            self.stopped = True
            if np.isfinite(self._samples).any():
                self._offer_middle(int(self._samples.argmin()))

    def _screen(self, masks: Iterator[Mask], count: int) -> None:
        parts, done = [], 0
        try:
            while batch := self._next_batch(masks):
                parts.append(self._first_look(self._checked(batch)))
                done += len(batch)
                self.incumbent.tick("bounding candidates", done, max(done, count))
            self.complete = True
        finally:
            if parts:
                packed, bounds, samples, whole = map(np.concatenate, zip(*parts, strict=True))
                self.incumbent.open(packed, bounds)
                self._samples, self._whole = samples, whole

    def _next_batch(self, masks: Iterator[Mask]) -> list[Mask]:
        """A batch is cut short when time is up, since a theorem can be slow to give its candidates."""
        batch: list[Mask] = []
        while more := list(islice(masks, min(256, self._batch_size - len(batch)))):
            batch += more
            if self.incumbent.budget.expired:
                break
        return batch

    def _checked(self, masks: list[Mask]) -> CandidateBatch:
        allowed = self.problem.restrictions.allowed
        return CandidateBatch(self.problem, checked_masks(masks, self.problem) & allowed, self._alike)

    def _first_look(self, batch: CandidateBatch) -> tuple[np.ndarray, ...]:
        limits, whole = self.problem.restrictions, ~batch.free.any(axis=1)
        counting = limits.apart or (limits.most_types < len(self.problem.types)).any()
        if not whole.all() and (counting or not self.problem.split):
            raise NeedsIntegers
        boxes = batch.boxes()
        if counting:
            served = batch.masks & (self.problem.types.rate > 0)[:, None]
            boxes.bound[(served.sum(axis=1) > limits.most_types).any(axis=1)] = np.inf
            for members in limits.apart:
                boxes.bound[(served[:, list(members)].sum(axis=1) > 1).any(axis=1)] = np.inf
        seen = self.branching.bounds.assess(boxes, np.full(len(boxes), np.inf))
        return np.packbits(batch.masks.reshape(len(boxes), -1), axis=1), seen.boxes.bound, seen.sample, whole

    def _solve_whole(self) -> None:
        """Candidates that split no type. They leave at most the capacities, a convex problem."""
        for candidate in self._best_first(self._whole):
            routing = self._middle(candidate)
            if self.problem.free and self.problem.restrictions.opaque:
                self.incumbent.record(candidate, self.subproblems.from_start(routing > 0, routing))
                continue
            plan = self.subproblems.best_for(routing)
            self.incumbent.bounds[candidate] = math.inf if plan is None else plan.value / self.problem.loads.scale
            if plan is not None and self.incumbent.bounds[candidate] < self.incumbent.cutoff(candidate):
                self.incumbent.record(candidate, plan)
                self.subproblems.check_capacities(plan)

    def _branch(self) -> None:
        """Candidates with split types, which are not convex: branch on each until none can hold a better plan."""
        order = np.lexsort((self.incumbent.bounds, self._samples))
        order = order[~self._whole[order]]
        while len(order := order[self.incumbent.bounds[order] < self.incumbent.cutoff(order)]):
            chosen, order = order[: self._batch_size], order[self._batch_size :]
            self.branching.settle(self._batch(chosen), chosen)

    def _solve_from_corners(self) -> None:
        """Candidates that the boxes left open, by Ipopt alone."""
        rng = np.random.default_rng(self.settings.seed)
        for candidate in self._best_first(~self._whole):
            batch = self._batch(np.array([candidate]))
            types = np.flatnonzero(batch.free[0])
            choices = [np.flatnonzero(row) for row in batch.masks[0, types]]
            corners = list(islice(product(*choices), self.corners + 1))
            if len(corners) > self.corners:
                corners = [tuple(map(rng.choice, choices)) for _ in range(self.corners)]
            starts = [batch.routing(0, types, np.eye(self.problem.queues)[list(corner)]) for corner in corners]
            for start in [self._middle(candidate), *starts]:
                self.incumbent.record(candidate, self.subproblems.from_start(batch.masks[0], start))
                self.incumbent.tick("solving candidates", int(self.incumbent.solved.sum()), None)

    def _best_first(self, among: Mask) -> Iterator[int]:
        order = np.flatnonzero(among & (self.incumbent.bounds < self.incumbent.cutoff(np.arange(len(among)))))
        for done, candidate in enumerate(order[np.argsort(self.incumbent.bounds[order], kind="stable")].tolist()):
            if self.incumbent.bounds[candidate] < self.incumbent.cutoff(candidate):
                self.incumbent.tick("solving candidates", done, len(order))
                yield candidate
            elif self.settings.prune:
                return

    def _batch(self, chosen: Integers) -> CandidateBatch:
        return CandidateBatch(self.problem, unpacked(self.problem, self.incumbent.packed[chosen]), self._alike)

    def _middle(self, candidate: int) -> Floats:
        batch = self._batch(np.array([candidate]))
        boxes = batch.boxes()
        return batch.routing(0, boxes.types[:, 0], boxes.middle[:, :, 0])

    def _offer_middle(self, candidate: int) -> None:
        """A plan that costs no solve, for a run that was stopped."""
        plan = evaluate(self.problem, self._middle(candidate))
        if plan.feasible and plan.value / self.problem.loads.scale < self.incumbent.least:
            self.incumbent.record(candidate, plan)
            self.subproblems.ran["the formula"] = None


def checked_masks(masks: list[Mask], problem: Problem) -> Mask:
    try:
        stacked = np.array(masks, dtype=bool)
    except (TypeError, ValueError):
        stacked = np.zeros(0, dtype=bool)
    if stacked.shape[1:] != (shape := (len(problem.types), problem.queues)):
        raise InputError(
            f"A candidate of the theorem is no mask of shape {shape}. "
            "Yield arrays of true and false with one row per type and one column per queue."
        )
    return stacked


def _alike(problem: Problem) -> Integers:
    """For each type, the first with the same site, or else the first that it is tied to."""
    site, tied = Sites.of(problem).of_type, problem.restrictions.groups()
    _, first, which = np.unique(site, return_index=True, return_inverse=True)
    return np.where(site >= 0, first[which], tied)
