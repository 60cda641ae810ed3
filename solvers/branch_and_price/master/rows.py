"""The decomposition's rows, as the master and the pricers need them: entries from columns, and weights from multipliers."""

import math

import numpy as np

from queuesplit.models.arrays import Floats
from queuesplit.models.decomposition.form import Decomposition, Kind

POLE = 1e12
"""A term whose range reaches this far is taken to have no end."""
_MOST_DENSE = 50_000


class KindRows:
    def __init__(self, kind: Kind, limits: Floats) -> None:
        self.variables, self._first_term = kind.sums.shape[1], sum(kind.sums.shape)
        entries = kind.entries
        self._entries = entries.toarray() if math.prod(entries.shape) <= _MOST_DENSE else entries
        self._transposed = self._entries.T
        # The multiplier of a row with an upper limit is positive, and that of one with a lower limit negative.
        positive, negative = np.isfinite(limits[1]), np.isfinite(limits[0])
        positive[0] = True
        above, below = (entries > 0).T.astype(float), (entries < 0).T.astype(float)
        self._can_gain = np.array([above @ positive + below @ negative, below @ positive + above @ negative]) > 0
        """2 × features: whether a lower value, or a higher one, can lower a column's cost."""

    def weights(self, multipliers: Floats) -> Floats:
        return self._transposed @ multipliers

    def features(self, columns: Floats) -> Floats:
        m, terms = self.variables, columns[:, self._first_term :]
        features = np.empty((len(columns), m + terms.shape[1] * (m + 1)))
        features[:, :m] = columns[:, :m]
        for t, start in enumerate(range(m, features.shape[1], m + 1)):
            features[:, start : start + m], features[:, start + m] = columns[:, :m] * terms[:, t, None], terms[:, t]
        return features

    def entries(self, columns: Floats) -> Floats:
        """Columns × rows."""
        return self.features(columns) @ self._transposed

    def rays(self, ranges: Floats) -> tuple[Floats, list[tuple[int, bool]]]:
        """Where a row rewards a term that has no end, the directions in which the term can grow, as rays × rows.

        They keep the multipliers to those at which pricing has a least cost. Each comes with its coordinate and end.
        """
        m, features, sources = self.variables, [], []
        for t, start in enumerate(range(m, self._can_gain.shape[1], m + 1)):
            for upper in (False, True):
                if abs(ranges[int(upper), self._first_term + t]) >= POLE:
                    rewarded = self._can_gain[int(upper), start : start + m + 1] & np.append(ranges[1, :m] > 0, True)
                    features += (start + np.flatnonzero(rewarded)).tolist()
                    sources += [(self._first_term + t, upper)] * int(rewarded.sum())
        rays = self._transposed[features]
        signs = np.array([1.0 if upper else -1.0 for _, upper in sources])
        return (rays if isinstance(rays, np.ndarray) else rays.toarray()) * signs[:, None], sources


class Rows:
    def __init__(self, form: Decomposition) -> None:
        self.form, self.kinds = form, [KindRows(kind, form.limits) for kind in form.kinds]
        self.shared = form.entries.T.toarray()
        """Shared variables × rows."""
        self.limits = form.limits.copy()
        self.limits[:, 0] = -form.offset
        self.equations = self.limits[0] == self.limits[1]

    def feasible(self, multipliers: Floats) -> Floats:
        """With 0 for a multiplier that asks for a limit which its row lacks."""
        return np.where(np.isfinite(np.where(multipliers > 0, *self.limits[::-1])), multipliers, 0.0)

    def constant(self, multipliers: Floats, shared: Floats) -> float:
        """The Lagrangian without the queues, where each shared variable sits at its cheaper end.

        It allows for rows that a plan meets but for rounding.
        """
        limits = np.where(multipliers == 0, 0.0, np.where(multipliers > 0, *self.limits[::-1]))
        value = -multipliers @ limits - 1e-12 * np.abs(multipliers[1:]) @ (1 + np.abs(limits[1:]))
        return float(value + self.shared_costs(multipliers, shared).sum())

    def shared_costs(self, multipliers: Floats, shared: Floats) -> Floats:
        costs, doubt = self.shared @ multipliers, 1e-13 * np.abs(self.shared) @ np.abs(multipliers)
        with np.errstate(invalid="ignore"):
            ends = np.array([costs - doubt, costs + doubt])[:, None] * shared
        return np.where(np.isnan(ends), 0.0, ends).min(axis=(0, 1))
