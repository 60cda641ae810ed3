"""Jobs put through queues: where each went, and how long it waited."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from queuesplit.inputs.groups import Codes, part
from queuesplit.inputs.log import Log
from queuesplit.models.arrays import Floats, Integers


@dataclass(frozen=True, eq=False)
class SamplePath:
    """Each queue starts empty. A job takes its work divided by the speed of a server.

    A job waits for ever in a queue with fewer servers than its width.
    """

    log: Log
    queue: Codes
    capacities: Floats
    waits: Floats
    servers: Integers | None = None
    """How many equal servers share each queue's capacity. None is one each."""

    @classmethod
    def of(cls, log: Log, queue: Codes, capacities: Floats, servers: Integers | None = None) -> Self:
        """First come, first served."""
        waits, capacities = np.empty(len(log)), np.array(capacities, dtype=float)
        total_wait(log, queue, np.arange(len(capacities), dtype=np.int32), capacities, servers, waits)
        return cls(log, queue, capacities, waits, servers)

    @classmethod
    def pooled(cls, log: Log, capacity: float, servers: int | None = None) -> Self:
        return cls.of(log, np.zeros(len(log), dtype=np.int32), np.array([capacity]), one_queue(servers))

    @classmethod
    def by_priority(cls, log: Log, rank: Codes, capacity: float, servers: int | None = None) -> Self:
        """One queue that serves the jobs of the least rank first, and never interrupts one. No job may be too wide."""
        from queuesplit.solvers.simulation import kernels

        count, ranks, waits = servers or 1, int(rank.max()) + 1, np.empty(len(log))
        width = np.ones(len(log), np.int64) if log.width is None else log.width.astype(np.int64, copy=False)
        jobs = _read_only(log.arrival, log.work, width, rank)
        lists = np.empty(len(log), np.int32), np.full(ranks, -1, np.int32), *_heap(ranks)
        arguments: Any = *jobs, float(capacity / count), count, *_heap(count), *lists, waits
        kernels.by_priority(*arguments)
        return cls(log, np.zeros(len(log), dtype=np.int32), np.array([capacity]), waits, one_queue(servers))

    def part(self, jobs: slice) -> Self:
        """These jobs alone, with the waits that they had among all the others."""
        return replace(self, log=part(self.log, jobs), queue=self.queue[jobs], waits=self.waits[jobs])

    def times(self, objective: str) -> Floats:
        """Each job's wait, or its sojourn."""
        if objective != "sojourn":
            return self.waits
        return self.waits + self.log.work / speeds(self.capacities, self.servers)[self.queue]

    def mean(self, objective: str) -> float:
        return float(self.times(objective).mean())

    @property
    def utilization(self) -> Floats:
        """Per queue, the work that arrived over what it could serve in the log's span."""
        work = np.bincount(self.queue, self.log.divisible().work, len(self.capacities))
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.where(work > 0, work / (self.capacities * self.log.span), 0.0)

    def spare(self) -> tuple[Floats, Floats]:
        """Per queue, its capacity less its work, and the standard error of that work if arrivals are Poisson."""
        sizes = self.log.divisible().work
        work, squares = (np.bincount(self.queue, sizes**power, len(self.capacities)) for power in (1, 2))
        return self.capacities - work / self.log.span, np.sqrt(squares) / self.log.span


def one_queue(servers: int | None) -> Integers | None:
    return None if servers is None else np.array([servers])


def speeds(capacities: Floats, servers: Integers | None) -> Floats:
    return capacities if servers is None else capacities / np.maximum(servers, 1)


def total_wait(
    log: Log, codes: Codes, queue_of: Codes, capacities: Floats, servers: Integers | None, waits: Floats
) -> float:
    """The sum of the waits, which are also written to `waits`, if job i goes to `queue_of[codes[i]]`."""
    from queuesplit.solvers.simulation import kernels

    if servers is None:
        arrival, work, codes, queue_of, capacities = _read_only(log.arrival, log.work, codes, queue_of, capacities)
        return kernels.lindley(arrival, work, codes, queue_of, capacities, np.full(len(capacities), -np.inf), waits)
    if log.width is not None:
        return _total_wait_of_wide_jobs(log, log.width, queue_of[codes], speeds(capacities, servers), servers, waits)
    return ServerPools(capacities, servers).serve(log.arrival, log.work, codes, queue_of, waits)


class ServerPools:
    """Queues of whole servers that remember their jobs from one call to the next."""

    def __init__(self, capacities: Floats, servers: Integers) -> None:
        self.speeds, self.first = speeds(capacities, servers), np.r_[0, np.cumsum(servers)]
        self.free_at = np.full(self.first[-1], -np.inf)

    def serve(self, arrival: Floats, work: Floats, codes: Codes, queue_of: Codes, waits: Floats) -> float:
        """As `total_wait`."""
        from queuesplit.solvers.simulation import kernels

        arrival, work, codes, queue_of, speeds = _read_only(arrival, work, codes, queue_of, self.speeds)
        return kernels.whole_servers(arrival, work, codes, queue_of, speeds, self.first, self.free_at, waits)


def _total_wait_of_wide_jobs(
    log: Log, width: Integers, queue: Codes, speed: Floats, servers: Integers, waits: Floats
) -> float:
    from queuesplit.solvers.simulation import kernels

    waits.fill(np.inf)
    for j, count in enumerate(servers.tolist()):
        if len(own := np.flatnonzero((queue == j) & (width <= count))):
            jobs, found = (log.arrival[own], log.work[own], width[own].astype(np.int64)), np.empty(len(own))
            kernels.wide_jobs(*jobs, float(speed[j]), count, *_heap(count), found)
            waits[own] = found
    return float(waits.sum())


def _heap(size: int) -> tuple[Floats, Integers]:
    return np.empty(size), np.empty(size, np.int64)


def _read_only(*arrays: Any) -> Any:
    """Each mix of writeable and read-only arrays would be compiled anew."""
    views = [np.ascontiguousarray(array).view() for array in arrays]
    for view in views:
        view.flags.writeable = False
    return views
