"""The decomposition's rows: a column's entries for the master, and the multipliers' weights for a pricer."""

import math
from functools import cached_property

import numpy as np

from queuesplit.models.arrays import Floats, Integers, Mask
from queuesplit.models.decomposition.form import Decomposition, Kind

POLE = 1e12
"""A term whose range reaches this far is taken to have no end."""
_MOST_DENSE = 50_000


class KindRows:
    def __init__(self, kind: Kind, limits: Floats) -> None:
        self.variables, self.first_term = kind.sums.shape[1], sum(kind.sums.shape)
        self._sparse, self._limits = kind.entries, limits
        self._transposed = (kind.entries.toarray() if math.prod(kind.entries.shape) <= _MOST_DENSE else kind.entries).T

    @cached_property
    def _nonzeros(self) -> tuple[Integers, Integers, Floats]:
        """Their rows, features and values."""
        entries = self._sparse
        rows, kept = np.repeat(np.arange(entries.shape[0]), np.diff(entries.indptr)), entries.data != 0
        return rows[kept], entries.indices[kept].astype(np.int64), entries.data[kept]

    @cached_property
    def can_gain(self) -> Mask:
        """2 × features: whether a lower value, or a higher one, can lower a column's cost."""
        (rows, features, values), gains = self._nonzeros, np.zeros((2, self._sparse.shape[1]), dtype=bool)
        # The multiplier of a row with an upper limit is positive, and that of one with a lower limit negative.
        negative, positive = np.isfinite(self._limits[:, rows])
        positive |= rows == 0
        gains[0, features[np.where(values > 0, positive, negative)]] = True
        gains[1, features[np.where(values > 0, negative, positive)]] = True
        return gains

    @cached_property
    def by_variable(self) -> tuple[Integers, Floats]:
        """The rows that read each variable, padded with 0, and its factors there: alone, and times each term."""
        (rows, features, values), m, count = self._nonzeros, self.variables, self._sparse.shape[0]
        terms, variables = np.divmod(features + (features >= m), m + 1)
        kept = (rows > 0) & (variables < m)
        pairs, pair_of = np.unique(variables[kept] * count + rows[kept], return_inverse=True)
        variable, row = np.divmod(pairs, count)
        rank = np.arange(len(pairs)) - np.searchsorted(variable, variable)
        places = np.zeros((m, rank.max(initial=0) + 1), dtype=np.int64)
        factors = np.zeros((1 + self._sparse.shape[1] // (m + 1), *places.shape))
        places[variable, rank], factors[terms[kept], variable[pair_of], rank[pair_of]] = row, values[kept]
        return places, factors

    @cached_property
    def summed(self) -> Mask:
        """The variables whose products with terms are in the objective, and in no other row."""
        (rows, features, _), m = self._nonzeros, self.variables
        variable = np.where(features >= m, (features - m) % (m + 1), m)
        return np.isin(np.arange(m), variable[rows == 0]) & ~np.isin(np.arange(m), variable[rows > 0])

    def weights(self, multipliers: Floats) -> Floats:
        return self._transposed @ multipliers

    def features(self, columns: Floats) -> Floats:
        m, terms = self.variables, columns[:, self.first_term :]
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
        for t, start in enumerate(range(m, self.can_gain.shape[1], m + 1)):
            for upper in (False, True):
                if abs(ranges[int(upper), self.first_term + t]) >= POLE:
                    rewarded = self.can_gain[int(upper), start : start + m + 1] & np.append(ranges[1, :m] > 0, True)
                    features += (start + np.flatnonzero(rewarded)).tolist()
                    sources += [(self.first_term + t, upper)] * int(rewarded.sum())
        rays = self._transposed[features]
        signs = np.array([1.0 if upper else -1.0 for _, upper in sources])
        return (rays if isinstance(rays, np.ndarray) else rays.toarray()) * signs[:, None], sources


class Rows:
    def __init__(self, form: Decomposition) -> None:
        distinct = {id(kind.entries): kind for kind in form.kinds}
        made = {key: KindRows(kind, form.limits) for key, kind in distinct.items()}
        self.form, self.kinds = form, [made[id(kind.entries)] for kind in form.kinds]
        self.shared = form.entries.T.toarray()
        """Shared variables × rows."""
        self.limits = form.limits.copy()
        self.limits[:, 0] = -form.offset
        self.equations = self.limits[0] == self.limits[1]
        separate = self.equations.copy()
        separate[0] = False
        for places, _ in (kind.by_variable for kind in made.values()):
            separate[places[separate[places].sum(axis=1) > 1]] = False
        self.separate = int(separate.sum())
        self.order = np.append(np.flatnonzero(separate), np.flatnonzero(~separate)[1:])
        """The rows but the objective. The first `separate` are equations of which no two share a queue's variable."""

    def feasible(self, multipliers: Floats) -> Floats:
        """With 0 for a multiplier that asks for a limit which its row lacks."""
        return np.where(np.isfinite(np.where(multipliers > 0, *self.limits[::-1])), multipliers, 0.0)

    def constant(self, multipliers: Floats, shared: Floats) -> float:
        """The Lagrangian without the queues, where each shared variable sits at its cheaper end.

        It allows for rows that a plan meets but for rounding.
        """
        limits = np.where(multipliers == 0, 0.0, np.where(multipliers > 0, *self.limits[::-1]))
        value = -multipliers @ limits - 1e-12 * np.abs(multipliers[1:]) @ (1 + np.abs(limits[1:]))
        return float(value + self.shared_costs(multipliers, shared).sum() if shared.size else value)

    def rounded(self, shared: Floats, activity: Floats, tolerance: float) -> Floats:
        """The shared integers made whole, where that breaks no row and costs nothing. `activity` has the rows' values.

        The master's solution is central, so it has fractions even where nothing rests on them.
        """
        shared, (low, high) = shared.copy(), self.limits.copy()
        low[0], high[0] = -math.inf, activity[0]
        low, high = np.minimum(low, activity) - tolerance, np.maximum(high, activity) + tolerance
        for whole in (np.floor, np.ceil):
            for v in np.flatnonzero(self.form.shared.integer & (shared % 1 > 0)).tolist():
                moved = activity + (whole(shared[v]) - shared[v]) * self.shared[v]
                if ((low <= moved) & (moved <= high)).all():
                    shared[v], activity = whole(shared[v]), moved
        return shared

    def shared_costs(self, multipliers: Floats, shared: Floats) -> Floats:
        costs, doubt = self.shared @ multipliers, 1e-13 * np.abs(self.shared) @ np.abs(multipliers)
        with np.errstate(invalid="ignore"):
            ends = np.array([costs - doubt, costs + doubt])[:, None] * shared
        return np.where(np.isnan(ends), 0.0, ends).min(axis=(0, 1))
