"""The branches for discrete constraints: on a route, or on a capacity that comes in steps."""

import math
from typing import Any

import numpy as np

from queuesplit.models.arrays import Floats
from queuesplit.solvers.search.bounding.relaxation import Relaxation, Routing
from queuesplit.solvers.search.incumbent import Incumbent
from queuesplit.solvers.search.layout import (
    CAPACITY,
    Jobs,
)

Division = tuple[dict[str, Any], list[tuple[Floats, Jobs | None]]]
"""A branch as a certificate has it, and the box and the routes of each side. A side without routes is empty."""

# Few such steps fit in the total, so they are settled first, before many boxes would each repeat the branch.
_COARSE_STEP = 0.05


class Discrete:
    def __init__(self, relaxation: Relaxation, incumbent: Incumbent) -> None:
        self._relaxation, self._incumbent = relaxation, incumbent
        self._scaled, self._routes = relaxation.scaled, relaxation.routes

    def division(self, routing: Routing, node: Floats, urgent: bool) -> Division | None:
        """The branch that cuts off a routing which breaks a constraint, if that is urgent or a weighty choice."""
        routes, step = self._routes, self._scaled.step
        route = routes.crowded(routing.jobs, self._relaxation.in_full(routing)) if routes.shared else None
        route = route or routes.divided(routing.fractional, routing.shares)
        if route is not None and (urgent or routes.weighty[route[0]]):
            return self._by_route(routing, node, *route)
        if step and (urgent or step > _COARSE_STEP):
            return self._by_capacity(routing, node)
        return None

    def _by_route(self, routing: Routing, node: Floats, row: int, queue: int) -> Division:
        self._incumbent.offer(routing.without(1.0))
        sides = self._routes.branch(routing.jobs, row, queue)
        branch = {"branch": "route", "type": int(self._scaled.type_of[row]), "queue": queue}
        return branch, [(node if jobs is None else self._routes.confine(node, jobs), jobs) for jobs in sides]

    def _by_capacity(self, routing: Routing, node: Floats) -> Division | None:
        scaled, low, high = self._scaled, node[CAPACITY], node[CAPACITY + 1]
        if (low == high).all():
            return None
        value, capacities = self._incumbent.sized(routing.sums, low, high)
        units = (capacities if value < math.inf else (low + high) / 2) / scaled.step
        misfit = np.abs(units - units.round()) if value < math.inf else high - low
        if misfit.max() < 1e-9:
            return None
        self._incumbent.offer(routing)
        queue = int(misfit.argmax())
        # Each side must be smaller than the range, whose ends need not be whole steps.
        steps = min(math.floor(units[queue]), math.ceil(high[queue] / scaled.step - 1e-9) - 1)
        below, above = node, node.copy()
        below[CAPACITY + 1, queue] = steps * scaled.step
        above[CAPACITY, queue] = (steps + 1) * scaled.step
        sides = [(side, routing.jobs if scaled.restart(side) else None) for side in (below, above)]
        return {"branch": "capacity", "queue": queue, "steps": steps}, sides
