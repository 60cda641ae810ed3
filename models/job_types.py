"""The job types: arrival rates and the moments of their service times at capacity 1."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from queuesplit.models import checks
from queuesplit.models.arrays import Floats, Mask, restore
from queuesplit.models.errors import BadType, InputError
from queuesplit.models.limits import MAX_TYPES
from queuesplit.models.reporting.text import Report, Table, counted, figure, quoted

# A table of constant service times, rounded to six digits, can put the second moment this far below mean².
_ROUNDING = 2e-5
# Products of four such numbers still fit a float.
_SMALLEST, _LARGEST = 1e-60, 1e60
_SHOWN = 30


@dataclass(frozen=True, init=False, eq=False, repr=False)
class Types(Report):
    """Arrival rates and service moments at capacity 1, one entry per type of job.

    Give exactly one of `second_moment`, `scv` (variance / mean²) and `variance`.
    `cost` weighs a type's waiting, and is 1 by default. A type may have rate 0.
    """

    rate: Floats
    mean: Floats
    second_moment: Floats
    cost: Floats
    given_names: tuple[str, ...] | None

    def __init__(
        self,
        rate: ArrayLike,
        mean: ArrayLike,
        second_moment: ArrayLike | None = None,
        *,
        scv: ArrayLike | None = None,
        variance: ArrayLike | None = None,
        cost: ArrayLike | None = None,
        names: Iterable[object] | None = None,
    ) -> None:
        spreads = {"second_moment": second_moment, "scv": scv, "variance": variance}
        spreads = {key: values for key, values in spreads.items() if values is not None}
        if len(spreads) != 1:
            raise InputError(
                "Types needs exactly one of second_moment, scv and variance, "
                f"but got {' and '.join(spreads) or 'none'}. "
                "For exponential service times, use Types.exponential(rate, mean)."
            )
        given = {"rate": rate, "mean": mean, **spreads} | ({} if cost is None else {"cost": cost})
        columns = {key: _column(key, values) for key, values in given.items()}
        if isinstance(names, str | set | frozenset) or not isinstance(names, Iterable | None):
            raise InputError(f"names is {quoted(names)}. Give a list with one name per type.")
        object.__setattr__(self, "given_names", None if names is None else tuple(map(str, names)))
        _check_lengths({**columns, "names": self.given_names})
        _check_order({**given, "names": names})
        self._check_names()
        for key, column in columns.items():
            self._check_range(key, column)

        squared = columns["mean"] ** 2
        if scv is not None:
            columns["second_moment"] = squared * (1 + columns.pop("scv"))
        elif variance is not None:
            columns["second_moment"] = squared + columns.pop("variance")
        columns.setdefault("cost", np.ones(len(squared)))
        for key, column in columns.items():
            column.flags.writeable = False
            object.__setattr__(self, key, column)
        self._refuse(
            self.second_moment < squared * (1 - _ROUNDING),
            lambda i: (
                f"second_moment {self.second_moment[i]:g} is below mean² = {squared[i]:g}, which no distribution "
                'allows.\nIf this column holds variances, name it "variance".'
            ),
        )
        if not self.rate.any():
            raise InputError("Every type has rate 0, so no job arrives. Give at least one rate above 0.")

    @classmethod
    def exponential(
        cls, rate: ArrayLike, mean: ArrayLike, cost: ArrayLike | None = None, names: Iterable[object] | None = None
    ) -> Self:
        """Types whose service times are exponential."""
        return cls(rate, mean, scv=np.ones(len(_column("mean", mean))), cost=cost, names=names)

    @classmethod
    def from_frame(cls, frame: Any) -> Self:
        """Types from a DataFrame with one row per type and the usual column names."""
        from queuesplit.models.columns.meanings import type_arguments

        return cls(**type_arguments(frame))

    @cached_property
    def names(self) -> tuple[str, ...]:
        return self.given_names or tuple(self.name(i) for i in range(len(self)))

    @property
    def work(self) -> float:
        """The capacity that the jobs keep busy."""
        return float(self.rate @ self.mean)

    def name(self, position: int) -> str:
        return self.given_names[position] if self.given_names else f"type {position}"

    def index(self, key: int | str) -> int:
        """The position of a type that is given by name or by position."""
        return checks.position("type", key, len(self), self.names if isinstance(key, str) else ())

    def to_dict(self) -> dict[str, Any]:
        data: dict[str, Any] = {key: getattr(self, key).tolist() for key in ("rate", "mean", "second_moment")}
        if (self.cost != 1).any():
            data["cost"] = self.cost.tolist()
        if self.given_names:
            data["names"] = list(self.given_names)
        return data

    def parts(self) -> Sequence[str | Table]:
        columns = self.rate, self.mean, self.second_moment, self.cost
        rows = [[self.name(i), *(figure(column[i]) for column in columns)] for i in range(min(len(self), _SHOWN))]
        more = f" The first {_SHOWN}:" if len(self) > _SHOWN else ""
        return [
            f"{counted(len(self), 'type')} with total work {figure(self.work)}.{more}",
            Table(["type", "rate", "mean", "second moment", "cost"], rows),
        ]

    def __len__(self) -> int:
        return len(self.rate)

    def __repr__(self) -> str:
        return f"<Types: {counted(len(self), 'type')}, work {figure(self.work)}>"

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Types) and self._key() == other._key()

    def __hash__(self) -> int:
        return hash(self._key())

    def __setstate__(self, state: dict[str, Any]) -> None:
        restore(self, state)

    def _key(self) -> tuple[object, ...]:
        return *(column.tobytes() for column in (self.rate, self.mean, self.second_moment, self.cost)), self.given_names

    def _refuse(self, faulty: Mask, cause: Callable[[int], str]) -> None:
        if faulty.any():
            i = int(faulty.argmax())
            name = f" ({quoted(self.given_names[i])})" if self.given_names else ""
            raise BadType(f"Type {i}{name}: {cause(i)}", i, cause(i))

    def _check_range(self, key: str, column: Floats) -> None:
        may_be_zero = key in ("rate", "scv", "variance")
        remedy = f"Give a number {'of at least' if may_be_zero else 'above'} 0."
        self._refuse(np.isnan(column), lambda i: f"{key} is missing or not a number (NaN). {remedy}")
        wrong_sign = column < 0 if may_be_zero else column <= 0
        self._refuse(wrong_sign | np.isinf(column), lambda i: f"{key} is {column[i]:g}. {remedy}")
        self._refuse(
            (column > _LARGEST) | ((column > 0) & (column < _SMALLEST) & (key not in ("scv", "variance"))),
            lambda i: f"{key} {column[i]:g} is outside {_SMALLEST:g} to {_LARGEST:g}. Choose another unit.",
        )

    def _check_names(self) -> None:
        first: dict[str, int] = {}
        for i, name in enumerate(self.given_names or ()):
            if first.setdefault(name, i) != i:
                cause = "this name is a duplicate of an earlier type's. Give each type a name of its own."
                raise BadType(f"Type {i} ({quoted(name)}): {cause}", i, cause)


def _column(key: str, values: object) -> Floats:
    # NumPy would turn a duration into its count of ticks, whose length the user never chose.
    if getattr(getattr(values, "dtype", None), "kind", None) in ("m", "M"):
        raise InputError(f"{key} holds dates or durations. Give plain numbers, such as a Series' .dt.total_seconds().")
    try:
        if np.iscomplexobj(values):  # type: ignore[arg-type]
            raise TypeError
        column = np.array(values, dtype=float, ndmin=1)
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"{key} is {quoted(values)}, which is not all numbers. Give one number per type.") from None
    if column.ndim != 1:
        raise InputError(f"{key} has shape {column.shape}. Give a flat list, one number per type.")
    if isinstance(values, np.ma.MaskedArray):
        column[np.ma.getmaskarray(values)] = np.nan
    return column


def _check_order(columns: dict[str, Any]) -> None:
    """Columns are paired by position, so Series with the same labels in two orders would be paired wrongly."""
    labelled = [(key, values.index) for key, values in columns.items() if hasattr(values, "iloc")]
    for (key, labels), (other, others) in combinations(labelled, 2):
        if not labels.equals(others) and set(labels) == set(others):
            raise InputError(
                f"{key} and {other} have the same labels in different orders. "
                f"Put them in one order, as with {other}.reindex({key}.index)."
            )


def _check_lengths(columns: dict[str, Any]) -> None:
    n = len(columns["rate"])
    if n == 0:
        raise InputError("There are no types. Give at least one.")
    if n > MAX_TYPES:
        raise InputError(f"There are {n:,} types, above the limit of {MAX_TYPES:,}. Group similar ones.")
    for key, column in columns.items():
        if column is not None and len(column) != n:
            raise InputError(f"The lengths differ: rate has {n} and {key} has {len(column)}. Give one entry per type.")
