"""Lesson 5's spatial branch and bound, for any relaxation."""

import heapq
from collections.abc import Callable

Box = list[tuple[float, float]]
Step = tuple[float, list[tuple[float, Box]]]
"""The incumbent, and every box with its bound. The lowest bound comes first."""


def branch_and_bound(relax: Callable[[Box], tuple[float, float]], root: Box, gap: float) -> list[Step]:
    """Every step until the gap is closed. `relax` gives a box's lower bound, and the positive value of any plan."""
    bound, incumbent = relax(root)
    boxes = [(bound, root)]
    history = [(incumbent, boxes.copy())]
    while boxes[0][0] < incumbent * (1 - gap):
        inherited, box = heapq.heappop(boxes)
        widths = [high - low for low, high in box]
        side = widths.index(max(widths))
        low, high = box[side]
        for half in ((low, (low + high) / 2), ((low + high) / 2, high)):
            child = [*box[:side], half, *box[side + 1 :]]
            bound, value = relax(child)
            incumbent = min(incumbent, value)
            heapq.heappush(boxes, (max(bound, inherited), child))
        history.append((incumbent, boxes.copy()))
    return history
