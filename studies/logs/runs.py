"""Jobs put through queues: where each went, and how long it waited."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from queuesplit.inputs.groups import Codes
from queuesplit.inputs.log import Log
from queuesplit.models.arrays import Floats


@dataclass(frozen=True, eq=False)
class SamplePath:
    """Each queue starts empty and serves in order of arrival; a job takes its work divided by the capacity."""

    log: Log
    queue: Codes
    capacities: Floats
    waits: Floats

    @classmethod
    def of(cls, log: Log, queue: Codes, capacities: Floats) -> Self:
        waits, capacities = np.empty(len(log)), np.array(capacities, dtype=float)
        total_wait(log, queue, np.arange(len(capacities), dtype=np.int32), capacities, waits)
        return cls(log, queue, capacities, waits)

    @classmethod
    def pooled(cls, log: Log, capacity: float) -> Self:
        return cls.of(log, np.zeros(len(log), dtype=np.int32), np.array([capacity]))

    def times(self, objective: str) -> Floats:
        """Each job's wait, or its sojourn."""
        return self.waits + self.log.work / self.capacities[self.queue] if objective == "sojourn" else self.waits

    def mean(self, objective: str) -> float:
        return float(self.times(objective).mean())

    @property
    def utilization(self) -> Floats:
        """Per queue, the work that arrived over what it could serve in the log's span."""
        work = np.bincount(self.queue, self.log.work, len(self.capacities))
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.where(work > 0, work / (self.capacities * self.log.span), 0.0)


def total_wait(log: Log, codes: Codes, queue_of: Codes, capacities: Floats, waits: Floats) -> float:
    """The sum of the waits, which are also written to `waits`, if job i goes to `queue_of[codes[i]]`."""
    from queuesplit.studies.logs.lindley import lindley

    # Each mix of writeable and read-only arrays would be compiled anew.
    given: list[Any] = [
        np.ascontiguousarray(array).view() for array in (log.arrival, log.work, codes, queue_of, capacities)
    ]
    for array in given:
        array.flags.writeable = False
    arrival, work, codes, queue_of, capacities = given
    return lindley(arrival, work, codes, queue_of, capacities, np.full(len(capacities), -np.inf), waits)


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
