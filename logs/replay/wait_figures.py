"""The mean and the percentiles of waits, per group of jobs."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from queuesplit.inputs.groups import Codes
from queuesplit.logs.wording import duration
from queuesplit.models.arrays import Floats
from queuesplit.models.reporting.text import figure
from queuesplit.models.solution import finite

HEADER = ("mean", "median", "95th", "99th")
PLAIN_HEADER = ("mean", "half within", "95% within", "99% within")
_LEVELS = (0.5, 0.95, 0.99)


@dataclass(frozen=True)
class Waits:
    """Percentiles are interpolated as in NumPy. With no jobs, every figure is NaN."""

    jobs: int
    mean: float
    median: float
    p95: float
    p99: float

    @classmethod
    def of(cls, times: Floats) -> Self:
        return cls(len(times), float(times.mean()), *np.quantile(times, _LEVELS).tolist())

    def cells(self, per: str | None = None) -> list[str]:
        """With `per`, the unit of the figures, each is written in the unit that suits it."""
        return [
            duration(value, per) if per else figure(value) for value in (self.mean, self.median, self.p95, self.p99)
        ]

    def to_dict(self) -> dict[str, Any]:
        return {key: value if key == "jobs" else finite(value) for key, value in vars(self).items()}


def waits_by(times: Floats, codes: Codes, size: int) -> list[Waits]:
    """The figures of each of `size` groups."""
    jobs = np.bincount(codes, minlength=size)
    # NumPy's stable sort of small integers takes linear time.
    ordered = times[np.argsort(codes.astype(np.min_scalar_type(size)), kind="stable")]
    starts = np.cumsum(jobs) - jobs
    for start, count in zip(starts[jobs > 1].tolist(), jobs[jobs > 1].tolist(), strict=True):
        ordered[start : start + count].sort()
    figures, seen = np.full((size, 4), np.nan), jobs > 0
    figures[seen, 0] = np.add.reduceat(ordered, starts[seen]) / jobs[seen]
    for column, level in enumerate(_LEVELS, 1):
        rank = level * (jobs[seen] - 1)
        low, high = (ordered[starts[seen] + side(rank).astype(int)] for side in (np.floor, np.ceil))
        figures[seen, column] = low + (high - low) * (rank % 1)
    return [Waits(count, *row) for count, row in zip(jobs.tolist(), figures.tolist(), strict=True)]
