"""The box step: the master's multipliers stay near the best so far. Without it they swing between far corners."""

import numpy as np

from queuesplit.models.arrays import Floats

# The first radius, as a share of each multiplier. With more types it is less, since a wide box costs many pivots.
_RADIUS, _FEW_TYPES = 0.05, 40
GROWTH, SHRINKAGE = 2.5, 0.7
"""After a good step to the box's edge, and after a bad one."""
_LEAST_RADIUS, _MOST_RADIUS = 1e-6, 1e9
# A multiplier near 0 may move by the radius times this share of the types' mean.
_FLOOR = 0.03
# A multiplier that keeps pressing on one side gets this much more room each round, up to its limit.
_STEERING = 1.4


class BoxStep:
    """The multipliers are those of n types, the objective's weight, and the rows'."""

    def __init__(self, centre: Floats, n: int, most_stretch: Floats) -> None:
        self.centre, self._n, self._most_stretch = centre, n, most_stretch
        self._radius = self._first_radius = _RADIUS * min(1.0, _FEW_TYPES / n)
        self._stretch, self._side = np.ones(len(centre)), np.zeros(len(centre))
        # Where constraints are tight, equally good multipliers run off to infinity, and rounding then eats the bound.
        # So the box has a ceiling, which rises only when the box must grow.
        self._ceiling = 2 * max(np.abs(centre).max(), 5.0)
        self.resize(1.0)

    def resize(self, factor: float) -> bool:
        """Returns whether the box could grow any further."""
        self._radius = min(max(self._radius * factor, _LEAST_RADIUS), _MOST_RADIUS)
        sizes, n = np.abs(self.centre), self._n
        reach = self._radius * self._stretch * (sizes + (_FLOOR * sizes[:n].mean() + 1e-3 / n))
        if factor > 1:
            self._ceiling = max(self._ceiling, factor * min(self._ceiling, (sizes + reach).max()))
        self.low, self.high = (
            np.maximum(self.centre - reach, -self._ceiling),
            np.minimum(self.centre + reach, self._ceiling),
        )
        return self._radius < _MOST_RADIUS

    def restart(self) -> None:
        self._radius = self._first_radius

    def presses(self, point: Floats) -> bool:
        """Whether the point lies on the box's edge. The box remembers where."""
        side = np.trunc(1.0001 * (2 * point - self.low - self.high) / (self.high - self.low))
        if pressed := bool(side.any()):
            self._stretch = np.clip(self._stretch * _STEERING ** (side * self._side), 1.0, self._most_stretch)
            self._side = side
        return pressed
