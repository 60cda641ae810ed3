"""Lower bounds on blocks of consecutive types, between cuts that are known only to lie in a range.

With a multiplier ν on spare capacity, a block costs min over s of  cost(A, B, C, D, s) + ν s. For any ν = w + r + u
that is at least  3 (w r A C)^(1/3) + 2 √(u D) − (r + u) B,  which is concave in the sums. Within a range, types are
counted at the range's least a, c and d per unit of work. The sums are then linear in where the cut lies, so the
cheapest path cuts at the ends of ranges, and the error falls with the square of their width.
"""

import math
from typing import NamedTuple, Self

import numpy as np

from queuesplit.models.arrays import Floats, Integers, Mask
from queuesplit.models.queues.allocation import slack_at_price
from queuesplit.models.queues.pollaczek_khinchine import queue_cost
from queuesplit.solvers.runtime.compiling import kernel
from queuesplit.solvers.sizing import A, B, C, D

# Halving only the heaviest ranges keeps their number down where many types carry next to nothing.
_HALVED = 96


class Ranges(NamedTuple):
    """Disjoint ranges of positions from 0 to n, in order, and for each of the k + 1 cuts those that it may lie in."""

    first: Integers
    last: Integers
    open: Mask

    @classmethod
    def whole(cls, n: int, k: int) -> Self:
        """Every way to cut n types into at most k blocks. The cuts that are not needed lie at n."""
        first = np.unique(np.r_[np.linspace(1, n, 17).astype(np.int64), 0])
        allowed = np.zeros((k + 1, len(first)), dtype=bool)
        allowed[0, 0] = allowed[1:k, 1:] = allowed[k, -1] = True
        return cls(first, np.r_[first[1:] - 1, n], allowed)

    def narrowed(self, allowed: Mask, weight: Floats) -> "Ranges":
        """The ranges that are still allowed, with the heaviest of them halved."""
        halved = allowed.any(axis=0) & (self.first < self.last)
        halved[np.argsort(-weight * halved)[_HALVED:]] = False
        parent = np.repeat(np.arange(len(halved)), allowed.any(axis=0).astype(int) + halved)
        first, last = self.first[parent], self.last[parent]
        upper = np.flatnonzero(np.diff(parent) == 0) + 1
        last[upper - 1] = (first[upper] + last[upper]) // 2
        first[upper] = last[upper - 1] + 1
        return Ranges(first, last, allowed[:, parent])


class Paths(NamedTuple):
    """What the shortest paths through some ranges show."""

    through: Floats
    """For each cut and range, a bound on the Lagrangian cost of every plan that has the cut there."""
    cuts: Integers
    """The positions of the shortest path."""
    weight: Floats
    """How much each range holds."""


class Blocks:
    """The types in order, as rows a, b, c and d."""

    def __init__(self, rows: Floats) -> None:
        # One more column lets position n start a piece.
        self._rows, self._per_work = np.zeros((2, len(rows), rows.shape[1] + 1))
        self._rows[:, :-1], self._per_work[:, :-1] = rows, rows / rows[B]

    def sums(self, cuts: Integers) -> Floats:
        """A, B, C and D between successive cuts. Differences of running sums would lose the small blocks."""
        return np.ascontiguousarray(np.add.reduceat(self._rows, cuts, axis=1)[:, :-1] * (np.diff(cuts) > 0))

    def paths(self, ranges: Ranges, multiplier: float) -> Paths:
        ends = np.stack([ranges.first, ranges.last], axis=1).ravel()
        pieces = self.sums(ends)
        light = np.minimum.reduceat(self._per_work, ends, axis=1)[:, ::2] * pieces[B, ::2]
        costs = np.full((len(ends), len(ends)), math.inf)
        _block_costs(pieces, np.ascontiguousarray(light), ranges.open[:-1].T @ ranges.open[1:], multiplier, costs)
        costs[-2:, -2:] = 0.0

        closed = np.where(ranges.open.repeat(2, axis=1), 0.0, math.inf)
        forward, backward = closed.copy(), closed.copy()
        for j in range(1, len(closed)):
            forward[j] += (forward[j - 1, :, None] + costs).min(axis=0)
            backward[-1 - j] += (costs + backward[-j]).min(axis=1)
        path = [0]
        for remaining in backward[1:]:
            path.append(int((costs[path[-1]] + remaining).argmin()))
        through = (forward + backward).reshape(len(closed), -1, 2).min(axis=2)
        return Paths(through, ends[path], pieces[: C + 1, ::2].sum(axis=0))


@kernel
def _block_costs(pieces: Floats, light: Floats, needed: Mask, multiplier: float, costs: Floats) -> None:
    """Bound the blocks from either end of a range to either end of a later one, or of the same one.

    `pieces` has the sums in each range and then up to the next; `light` has each range's sums at its least ratios.
    """
    for i in range(len(needed)):
        a = b = c = d = 0.0
        if needed[i, i] and light[B, i] > 0:
            P, work, service = light[A, i] * light[C, i], light[B, i], light[D, i]
            slack = slack_at_price(P, work, service, multiplier)[0]
            cost = queue_cost(light[A, i], light[C, i], service, work + slack, slack) + multiplier * slack
            costs[2 * i, 2 * i + 1] = cost if slack > 0 else 0.0
            costs[2 * i, 2 * i] = costs[2 * i + 1, 2 * i + 1] = 0.0
        for j in range(i + 1, len(needed)):
            for p in range(max(2 * j - 2, 2 * i + 1), 2 * j):
                a, b, c, d = a + pieces[A, p], b + pieces[B, p], c + pieces[C, p], d + pieces[D, p]
            if not needed[i, j]:
                continue
            # The multipliers that are exact for cuts in the middle of both ranges serve all four corners.
            P = (a + (light[A, i] + light[A, j]) / 2) * (c + (light[C, i] + light[C, j]) / 2)
            work, service = b + (light[B, i] + light[B, j]) / 2, d + (light[D, i] + light[D, j]) / 2
            slack = slack_at_price(P, work, service, multiplier)[0]
            capacity = work + slack
            w, r, u = P / (capacity * slack * slack), P / (capacity * capacity * slack), service / (capacity * capacity)
            fit = multiplier / (w + r + u)
            w, r, u = w * fit, r * fit, u * fit
            for before in range(2):
                for after in range(2):
                    x, y = 1 - before, after
                    P = (a + x * light[A, i] + y * light[A, j]) * (c + x * light[C, i] + y * light[C, j])
                    work, service = b + x * light[B, i] + y * light[B, j], d + x * light[D, i] + y * light[D, j]
                    cost = 3 * np.cbrt(w * r * P) + 2 * np.sqrt(u * service) - (r + u) * work
                    costs[2 * i + before, 2 * j + after] = cost if fit > 0 else 0.0
