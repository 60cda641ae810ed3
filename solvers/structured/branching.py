"""Solving candidates with split types globally: their boxes are halved until none can hold a better plan."""

from dataclasses import dataclass, replace

import numpy as np

from queuesplit.models.arrays import Floats, Integers
from queuesplit.solvers.structured.bounds import Assessment, Bounds
from queuesplit.solvers.structured.boxes import Boxes, CandidateBatch
from queuesplit.solvers.structured.collinear import Line
from queuesplit.solvers.structured.incumbent import CandidateIncumbent
from queuesplit.solvers.structured.subproblem import SubproblemSolver

_CELLS = 2**15
"""How many routes of boxes are assessed at once. More would leave the processor's cache."""
_OWN_EFFORT = 2000
"""What a candidate may spend even when the common allowance is gone."""


@dataclass(frozen=True, eq=False)
class _Pending:
    """A batch in the works. Its arrays have one entry per candidate."""

    batch: CandidateBatch
    candidates: Integers
    left_open: Floats
    """The least bound of the boxes that were given up on, or inf."""
    spent: Floats


class BranchAndBound:
    def __init__(self, incumbent: CandidateIncumbent, subproblems: SubproblemSolver, effort: float) -> None:
        self.incumbent, self.subproblems, self.bounds = incumbent, subproblems, Bounds(incumbent.problem)
        self.effort, self.boxes = effort, 0

    def settle(self, batch: CandidateBatch, candidates: Integers) -> None:
        """Raise each candidate's bound to the cutoff, or as far as the effort allows."""
        incumbent, count = self.incumbent, len(candidates)
        roots = replace(batch.boxes(), bound=incumbent.bounds[candidates])
        work = _Pending(batch, candidates, np.full(count, np.inf), np.zeros(count))
        two_queues = batch.masks.any(axis=1, where=batch.free[:, :, None]).sum(axis=1) == 2
        lines = [Line.of(batch, owner) for owner in np.flatnonzero(two_queues & (batch.free.sum(axis=1) > 2)).tolist()]
        owners = [line.owner for line in lines if line]
        self._exhaust(work, roots[~np.isin(roots.owner, owners)].unpadded(), None)
        for line in filter(None, lines):
            for boxes in line.boxes(roots[line.owner : line.owner + 1]):
                self._exhaust(work, boxes, line)
        proved = np.minimum(work.left_open, incumbent.cutoff(candidates))
        incumbent.bounds[candidates] = np.maximum(incumbent.bounds[candidates], proved)

    def _exhaust(self, work: _Pending, roots: Boxes, line: Line | None) -> None:
        routes = roots.low.shape[0] * roots.low.shape[1]
        stack, most = [roots], max(16, _CELLS // routes)
        while stack:
            boxes = self._worth_a_look(work, stack.pop())
            if len(boxes) > most:
                stack += [boxes[most:], boxes[:most]]
            elif len(boxes):
                self.incumbent.tick("branching", self.boxes, None)
                self.boxes += len(boxes)
                seen = self.bounds.assess(boxes, self.incumbent.cutoff(work.candidates[boxes.owner]))
                self._try_samples(work, seen, line)
                alive = seen.boxes.bound < self.incumbent.cutoff(work.candidates[boxes.owner])
                stack.append(seen.boxes[alive].halves(seen.route[alive]))
                self.effort -= routes * len(stack[-1])
                work.spent[:] += routes * np.bincount(stack[-1].owner, minlength=len(work.spent))

    def _worth_a_look(self, work: _Pending, boxes: Boxes) -> Boxes:
        alive = boxes.bound < self.incumbent.cutoff(work.candidates[boxes.owner])
        given_up = (work.left_open < np.inf) | ((work.spent > _OWN_EFFORT) & (self.effort <= 0))
        dropped = alive & given_up[boxes.owner]
        np.minimum.at(work.left_open, boxes.owner[dropped], boxes.bound[dropped])
        alive &= ~dropped
        return boxes if alive.all() else boxes[alive]

    def _try_samples(self, work: _Pending, seen: Assessment, line: Line | None) -> None:
        """Hand Ipopt each candidate with a box whose middle beats the best plan so far, the best middle first."""
        incumbent, boxes = self.incumbent, seen.boxes
        better = np.flatnonzero(seen.sample < incumbent.cutoff(work.candidates[boxes.owner], 0.25))
        better = better[np.argsort(seen.sample[better], kind="stable")]
        for box in better[np.sort(np.unique(boxes.owner[better], return_index=True)[1])].tolist():
            owner, point = int(boxes.owner[box]), (boxes.types[:, box], seen.middle[:, :, box])
            candidate = int(work.candidates[owner])
            if seen.sample[box] >= incumbent.cutoff(candidate, 0.25):
                continue
            start = line.routing(*point) if line else work.batch.routing(owner, *point)
            incumbent.record(candidate, self.subproblems.from_start(work.batch.masks[owner], start))
            incumbent.tick("branching", self.boxes, None)
            if seen.sample[box] < incumbent.cutoff(candidate, 0.25):
                # A side constraint rules the middle out. The bounds cannot see it, so they would never close.
                work.left_open[owner] = min(work.left_open[owner], boxes.bound[box])
        if len(better) and incumbent.best is not None:
            self.bounds.learn(incumbent.problem.loads.rows @ incumbent.best.routing)
