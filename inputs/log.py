"""A log of jobs: when each arrived, its work, and what was known of it on arrival."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from numpy.typing import NDArray

from queuesplit.models.arrays import Floats
from queuesplit.models.reporting.text import Report, Table, counted, figure


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Log(Report):
    """One entry per job, in order of arrival. Jobs that arrive together keep the file's order."""

    arrival: Floats
    """In units of `per`, from 0 at the first job."""
    work: Floats
    by: NDArray[Any] | None = None
    """Numbers, or positions in `categories`."""
    categories: tuple[str, ...] | None = None
    per: str = "second"
    time_unit: str | None = None
    """The unit in which a numeric time column was read."""
    time_columns: tuple[str, ...] = ("time",)
    work_column: str = "work"
    by_column: str | None = None
    source: str = "The log"
    left_out: Mapping[str, int] = field(default_factory=dict)
    """How many rows were left out, by reason."""
    notes: tuple[str, ...] = ()
    """How the file was read, and the rows left out."""

    @property
    def span(self) -> float:
        """The time from the first arrival to the last."""
        return float(self.arrival[-1] - self.arrival[0])

    @property
    def size_known(self) -> bool:
        """Whether a job's work is known when it arrives."""
        return self.by is self.work or self.by_column == self.work_column

    def parts(self) -> Sequence[str | Table]:
        size = f"{counted(len(self), 'job')} over {figure(self.span)} {self.per}s"
        return [
            f"{self.source}: {size}, with mean work {figure(self.work.mean())}.",
            *["\n".join(self.notes)] * bool(self.notes),
        ]

    def __len__(self) -> int:
        return len(self.arrival)

    def __repr__(self) -> str:
        return f"<Log: {counted(len(self), 'job')} over {figure(self.span)} {self.per}s>"
