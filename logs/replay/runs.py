"""Jobs put through queues: where each went, and how long it waited."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from queuesplit.inputs.groups import Codes
from queuesplit.inputs.log import Log
from queuesplit.models.arrays import Floats, Integers


@dataclass(frozen=True, eq=False)
class SamplePath:
    """Each queue starts empty. A job takes its work divided by the speed of its server."""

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
        """One queue that serves the jobs of the least rank first, and never interrupts one."""
        from queuesplit.logs.replay import kernels

        count, waits = servers or 1, np.empty(len(log))
        behind, (head, tail, ready) = np.empty(len(log), np.int32), np.full((3, int(rank.max()) + 1), -1, np.int32)
        arrival, work, rank = _read_only(log.arrival, log.work, rank)
        free_at = np.full(count, -np.inf)
        kernels.by_priority(arrival, work, rank, float(capacity / count), free_at, behind, head, tail, ready, waits)
        return cls(log, np.zeros(len(log), dtype=np.int32), np.array([capacity]), waits, one_queue(servers))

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
        work = np.bincount(self.queue, self.log.work, len(self.capacities))
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.where(work > 0, work / (self.capacities * self.log.span), 0.0)

    def spare(self) -> tuple[Floats, Floats]:
        """Per queue, its capacity less its work, and the standard error of that work if arrivals are Poisson."""
        work, squares = (np.bincount(self.queue, self.log.work**power, len(self.capacities)) for power in (1, 2))
        return self.capacities - work / self.log.span, np.sqrt(squares) / self.log.span


def one_queue(servers: int | None) -> Integers | None:
    return None if servers is None else np.array([servers])


def speeds(capacities: Floats, servers: Integers | None) -> Floats:
    return capacities if servers is None else capacities / np.maximum(servers, 1)


def total_wait(
    log: Log, codes: Codes, queue_of: Codes, capacities: Floats, servers: Integers | None, waits: Floats
) -> float:
    """The sum of the waits, which are also written to `waits`, if job i goes to `queue_of[codes[i]]`."""
    from queuesplit.logs.replay import kernels

    speed = speeds(capacities, servers)
    arrival, work, codes, queue_of, speed = _read_only(log.arrival, log.work, codes, queue_of, speed)
    if servers is None:
        return kernels.lindley(arrival, work, codes, queue_of, speed, np.full(len(speed), -np.inf), waits)
    first = np.r_[0, np.cumsum(servers)]
    return kernels.whole_servers(arrival, work, codes, queue_of, speed, first, np.full(first[-1], -np.inf), waits)


def _read_only(*arrays: Any) -> Any:
    """Each mix of writeable and read-only arrays would be compiled anew."""
    views = [np.ascontiguousarray(array).view() for array in arrays]
    for view in views:
        view.flags.writeable = False
    return views


def draw_queues(routing: Floats, codes: Codes, rng: np.random.Generator) -> Codes:
    """Each job's queue. The jobs of a split type draw theirs at random, in the plan's proportions."""
    queue = routing.argmax(axis=1).astype(np.int32)[codes]
    split = np.count_nonzero(routing, axis=1) > 1
    if split.any():
        jobs = np.flatnonzero(split[codes])
        bounds = routing.cumsum(axis=1)
        kinds, draws = codes[jobs], rng.random(len(jobs))
        # The last bound is exactly 1, so rounding cannot send a job past the last queue that its type uses.
        queue[jobs] = sum(draws >= bound[kinds] for bound in (bounds / bounds[:, -1:]).T)
    return queue
