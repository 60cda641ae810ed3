"""A log of jobs: when each arrived, its work, and what was known of it on arrival."""

import datetime as dt
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from numpy.typing import NDArray

from queuesplit.models.arrays import Floats
from queuesplit.models.columns.headings import SECONDS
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
    by_columns: tuple[str, ...] = ()
    """The columns that `by_column` combines, if there are several."""
    work_unit: str | None = None
    """The unit of time that the work is in, if it is known to be a time."""
    start: dt.datetime | None = None
    """When the first job arrived, if the log has dates."""
    parallel_jobs: int = 0
    """How many jobs the log shows to need several processors at once."""
    options: Mapping[str, Any] = field(default_factory=dict)
    """The further arguments of `read_log` that read another such file alike."""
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

    def moment(self, time: float) -> dt.datetime | None:
        """The date and time of an entry of `arrival`, if the log has dates."""
        if self.start is None:
            return None
        passed = dt.timedelta(seconds=time * SECONDS[self.per])
        zone = self.start.tzinfo
        return (self.start.astimezone(dt.UTC) + passed).astimezone(zone) if zone else self.start + passed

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
