"""The one walk of a tree: it makes each branch itself, so the leaves that it reaches cover every plan."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from queuesplit.models.arrays import Floats, Integers, Mask
from queuesplit.models.limits import MAX_PROOF_BOXES, MAX_PROOF_DEPTH

Parts = tuple[Any, ...]
"""Sets of plans, as arrays with a row for each set. NumPy is fast only on many at once."""
Side = Callable[[Parts, Integers, Mask], Parts]
"""Given copies of parts, the positions of their branches and whether the upper side is wanted, those sides."""


class Flaw(Exception):
    """Why a certificate proves nothing."""


def leaves(is_branch: Mask, roots: Parts, side: Side, batch: int) -> Iterator[tuple[Integers, Parts]]:
    """The leaves' positions and parts, in batches, for one tree in preorder after another."""
    first, upper = _links(is_branch, len(roots[0]))
    waiting, found, count = [(0, first, roots)], [], 0
    while waiting:
        depth, positions, parts = waiting.pop()
        if len(positions) > batch:
            half = len(positions) // 2
            waiting += [(depth, positions[rows], _rows(parts, rows)) for rows in (slice(half, None), slice(half))]
            continue
        if depth > MAX_PROOF_DEPTH:
            raise Flaw(f"a tree is deeper than the limit of {MAX_PROOF_DEPTH:,}.")
        splits = is_branch[positions]
        if len(rows := np.flatnonzero(~splits)):
            found.append((positions[rows], *_rows(parts, rows)))
            count += len(rows)
        if len(rows := np.flatnonzero(splits).repeat(2)):
            branches, is_upper = positions[rows], np.arange(len(rows)) % 2 == 1
            children = np.where(is_upper, upper[branches], branches + 1)
            waiting.append((depth + 1, children, side(_rows(parts, rows), branches, is_upper)))
        if found and (count >= batch or not waiting):
            joined = tuple(map(np.concatenate, zip(*found, strict=True)))
            positions, *ordered = _rows(joined, np.argsort(joined[0]))
            yield positions, tuple(ordered)
            found, count = [], 0


def _rows(parts: Parts, rows: Any) -> Parts:
    return tuple(array[rows] for array in parts)


def _links(is_branch: Mask, trees: int) -> tuple[Integers, Integers]:
    """Where each tree begins, and where each branch's upper side does: at the next node with as many sides open."""
    open_sides = np.cumsum(np.concatenate([[trees], np.where(is_branch, 1, -1)]))
    if not open_sides[:-1].all():
        raise Flaw(f"node {np.argmin(open_sides != 0)} is beyond the end of its tree.")
    if open_sides[-1]:
        raise Flaw("the leaves do not cover every plan: a side of a branch is missing.")
    order = np.argsort(open_sides, kind="stable")
    upper = np.zeros_like(order)
    upper[order[:-1]] = order[1:]
    return order[np.searchsorted(open_sides[order], np.arange(trees, 0, -1))], upper


def limit_boxes(count: int) -> None:
    if count > MAX_PROOF_BOXES:
        raise Flaw(f"there are over {MAX_PROOF_BOXES:,} boxes, which is the limit.")


def boxes(
    sides: Integers, at: Floats, roots: Floats, whole: Mask, batch: int
) -> Iterator[tuple[Integers, Integers, Floats]]:
    """Batches of leaves as positions, trees and boxes (2 × sides each). A node with a negative side is a leaf.

    Any other splits its side at `at`. The upper part of a whole side starts at the next whole number.
    """
    if not np.isfinite(at).all():
        raise Flaw("a branch is not at a number.")

    def side(parts: Parts, positions: Integers, is_upper: Mask) -> Parts:
        box, rows, cut, end = parts[1], np.arange(len(positions)), sides[positions], at[positions]
        end = np.where(whole[cut] & is_upper & (abs(end) < 2**52), np.floor(end) + 1, end)
        box[rows, 1 - is_upper, cut] = np.minimum(np.maximum(end, box[rows, 0, cut]), box[rows, 1, cut])
        return parts

    for positions, (trees, box) in leaves(sides >= 0, (np.arange(len(roots)), roots), side, batch):
        yield positions, trees, box


def runs(trees: Integers) -> Iterator[tuple[int, slice]]:
    """Each tree of a batch, with its rows."""
    starts = np.flatnonzero(np.diff(trees, prepend=-1)).tolist()
    for start, end in zip(starts, [*starts[1:], len(trees)], strict=True):
        yield int(trees[start]), slice(start, end)
