"""A log of jobs: when each arrived, its work, and what was known of it on arrival."""

import datetime as dt
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self

from numpy.typing import NDArray

from queuesplit.models.arrays import Floats, Integers
from queuesplit.models.columns.headings import SECONDS
from queuesplit.models.errors import InputError
from queuesplit.models.reporting.text import Report, Table, counted, figure, quoted


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Log(Report):
    """One entry per job, in order of arrival. Jobs that arrive together keep the file's order."""

    arrival: Floats
    """In units of `per`, from 0 at the first job."""
    work: Floats
    """In units of `per` if it is known to be a time, and else as the file has it."""
    width: Integers | None = None
    """How many servers each job holds at once. None if each holds one."""
    work_is_total: bool = False
    """Whether `work` is summed over a job's servers, as in "run_time * cpus", or is what each of them does."""
    width_hint: str | None = None
    """A column such as "cpus" that shows jobs on several servers, where no width was given."""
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
    """The same as `per` if the work is known to be a time, and else None."""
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

    def divisible(self) -> Self:
        """The log for a divisible server, where a job's work is that of all its servers together."""
        if self.width is None:
            return self
        return replace(self, work=self.work if self.work_is_total else self.work * self.width, width=None)

    def on_servers(self) -> Self:
        """The log for whole servers, where each of a job's `width` servers does its `work`."""
        if self.width_hint:
            raise InputError(
                f"{self.source}: {quoted(self.width_hint)} is above 1 for {counted(self.parallel_jobs, 'job')}. If a "
                f"job holds that many servers at once, give --width {quoted(self.width_hint)} (width=); if not, "
                "give --width 1."
            )
        if self.width is None or not self.work_is_total:
            return self
        return replace(self, work=self.work / self.width, work_is_total=False)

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
