"""A routing with its capacities, and every figure that follows from the formula."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from queuesplit.models.arrays import Floats, Integers, Mask
from queuesplit.models.constraints.base import TOLERANCE, Constraint
from queuesplit.models.errors import InputError, NotApplicable
from queuesplit.models.problem import Problem
from queuesplit.models.queues import whole_servers
from queuesplit.models.queues.allocation import allocate
from queuesplit.models.queues.pollaczek_khinchine import least_slack, queue_cost, queue_wait
from queuesplit.models.reporting.report import plan_parts
from queuesplit.models.reporting.text import Report, Table, quoted
from queuesplit.models.supply import are_whole

_ROUTED = 1e-6  # how far a row of the routing may be from summing to 1


@dataclass(frozen=True, eq=False, repr=False)
class Plan(Report):
    """A plan's figures, in the user's units. An empty queue has wait 0, and an unstable one inf."""

    problem: Problem
    routing: Floats
    capacities: Floats

    @cached_property
    def value(self) -> float:
        """The objective, or inf if a queue is unstable."""
        if not self._stable[self.used].all():
            return math.inf
        A, B, C, D = self._sums[:, self.used]
        shares, loads = self._shares[self.used], self.problem.scaled_types
        if count := self.problem.servers:
            return float(loads.scale * (C @ self.wait[self.used] / loads.wait_scale + D.sum() * count))
        return float(loads.scale * queue_cost(A, C, D, shares, shares - B).sum())

    @property
    def pooled_value(self) -> float:
        """The objective of one queue with all the capacity, or NaN where the formula does not say."""
        return self.problem.pooled_value

    @property
    def servers(self) -> Integers | None:
        """Per queue, how many whole servers it has. None if the capacity is divisible."""
        return np.round(self.capacities / self.problem.speed).astype(np.int64) if self.problem.servers else None

    @property
    def total_capacity(self) -> float:
        """What the queues share, which an edit of the model may have changed."""
        return self.problem.total_capacity

    @property
    def variables(self) -> Mapping[str, float]:
        """The values of the variables that the user added to the model, by name."""
        return {}

    @cached_property
    def used(self) -> Mask:
        """Per queue, whether it gets jobs."""
        return self.problem.scaled_types.rows[1] @ self.routing > 0

    @property
    def served(self) -> Mask:
        """n × k: whether the queue gets jobs of the type."""
        return (self.routing > 0) & (self.problem.types.rate > 0)[:, None]

    @property
    def rate(self) -> Floats:
        """Arrivals per queue."""
        return self.problem.types.rate @ self.routing

    @property
    def work(self) -> Floats:
        return self._sums[1] * self.problem.total_capacity

    @property
    def utilization(self) -> Floats:
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.where(self.used, self.work / self.capacities, 0.0)

    @cached_property
    def wait(self) -> Floats:
        """The mean wait per queue."""
        wait, stable = np.where(self.used, math.inf, 0.0), self._stable
        A, B, shares = self._sums[0, stable], self._sums[1, stable], self._shares[stable]
        if count := self.problem.servers:
            waiting = whole_servers.erlang_c(self.capacities[stable] / self.problem.speed, B * count)
            wait[stable] = whole_servers.queue_wait(waiting, A, np.where(B > 0, B, 1.0), shares - B)
        else:
            wait[stable] = queue_wait(A, shares, shares - B)
        return self.problem.scaled_types.wait_scale * wait

    @cached_property
    def type_wait(self) -> Floats:
        """The mean wait per type."""
        return self._per_type(self.wait)

    @cached_property
    def type_sojourn(self) -> Floats:
        """The mean wait plus the mean service time, per type."""
        if self.problem.servers:
            return self.type_wait + self.problem.types.mean / self.problem.speed
        with np.errstate(divide="ignore"):
            return self.type_wait + self.problem.types.mean * self._per_type(1 / self.capacities)

    @cached_property
    def broken(self) -> tuple[Constraint, ...]:
        """The side constraints that the plan breaks."""
        return tuple(rule for rule in self.problem.constraints if not rule.excess(self) <= TOLERANCE)

    @property
    def feasible(self) -> bool:
        """Whether the plan routes every job, is stable, keeps types whole if it must, and breaks no side constraint."""
        # Written so that NaN fails: a queue whose work is NaN would count as empty, and cost nothing.
        if not (self.routing.min() >= 0 and np.abs(self.routing.sum(axis=1) - 1).max() <= _ROUTED):
            return False
        whole = self.problem.split or bool(((self.routing > 0).sum(axis=1) == 1).all())
        fits = self.capacities.sum() <= self.problem.total_capacity * (1 + 1e-12)
        if self.problem.servers and not are_whole(self.capacities, self.problem.speed):
            return False
        return math.isfinite(self.value) and whole and bool(fits) and not self.broken

    def parts(self) -> Sequence[str | Table]:
        return plan_parts(self)

    def __repr__(self) -> str:
        return f"<Plan: value {self.value:.10g}>"

    @cached_property
    def _sums(self) -> Floats:
        _refuse_extension(self.problem)
        return self.problem.scaled_types.rows @ self.routing

    @property
    def _shares(self) -> Floats:
        return self.capacities / self.problem.total_capacity

    @property
    def _stable(self) -> Mask:
        return self._shares - self._sums[1] > least_slack(self._sums[1], self.problem.scaled_types.spare)

    def _per_type(self, per_queue: Floats) -> Floats:
        finite = np.isfinite(per_queue)
        return np.where(self.routing @ ~finite > 0, math.inf, self.routing @ np.where(finite, per_queue, 0.0))


def evaluate(problem: Problem, routing: ArrayLike, capacities: ArrayLike | None = None) -> Plan:
    """Any plan's `value`, and its figures per queue and type. An unstable plan has value inf.

    `routing` is n × k, and each row sums to 1. Without `capacities`, fixed ones are the problem's, and free ones
    are the best for this routing within any capacity ranges and utilisation limits.
    """
    if not isinstance(problem, Problem):
        raise InputError(f"evaluate got a {type(problem).__name__}. Give a Problem, and then the routing.")
    _refuse_extension(problem)
    shares = checked_routing(problem, routing)
    if capacities is not None:
        return Plan(problem, shares, checked_capacities(problem, capacities))
    if problem.capacities is not None:
        return Plan(problem, shares, problem.capacities)
    return Plan(problem, shares, (_best_servers if problem.servers else _best_capacities)(problem, shares))


def checked_routing(problem: Problem, routing: ArrayLike) -> Floats:
    """The routing as an array. Its rows sum to 1, unless an extension decides what they must sum to."""
    shape = len(problem.types), problem.queues
    shares = _array("routing", routing, shape, "one row per type and one column per queue")
    totals = shares.sum(axis=1)
    for i in np.flatnonzero(np.abs(totals - 1) > _ROUTED)[:1] if problem.extension is None else ():
        raise InputError(
            f"The routing of {quoted(problem.types.name(int(i)))} sums to {totals[i]:g}. Make it sum to 1."
        )
    return shares


def checked_capacities(problem: Problem, capacities: ArrayLike) -> Floats:
    """The capacities as an array. They are within the total and of whole servers, unless an extension decides that."""
    sizes = _array("capacities", capacities, (problem.queues,), "one number per queue")
    if problem.extension is not None:
        return sizes
    if sizes.sum() > problem.total_capacity * (1 + 1e-6):
        raise InputError(
            f"The capacities sum to {sizes.sum():g}, above the problem's total of {problem.total_capacity:g}. "
            "Lower them, or raise total_capacity."
        )
    if not problem.servers:
        return sizes
    if not are_whole(sizes, problem.speed):
        raise InputError(
            f"The capacities {quoted(sizes.tolist())} are not whole numbers of servers. "
            f"Give each queue's count times a server's speed, {problem.speed:.12g}."
        )
    return np.round(sizes / problem.speed) * problem.speed


def _refuse_extension(problem: Problem) -> None:
    if problem.extension is not None:
        raise NotApplicable(
            f"The built-in formula does not hold under the extension {quoted(problem.extension_name)}. "
            "Use qs.evaluate(problem, routing), which reads the model."
        )


def _best_servers(problem: Problem, routing: Floats) -> Floats:
    """The capacities of the best whole counts. Where no counts are stable, they follow the work."""
    loads, count, limits = problem.scaled_types, problem.servers or 0, problem.restrictions
    sums = loads.rows @ routing
    work, used = sums[1] * count, sums[1] > 0
    stable = np.where(used, np.floor(work + least_slack(work, loads.spare)) + 1, 0)
    low = np.maximum(stable, np.ceil(np.maximum(limits.low / problem.speed, work / limits.utilization) * (1 - 1e-9)))
    high = np.floor(limits.high / problem.speed * (1 + 1e-9))
    if low.sum() > count or (low > high).any():
        low, high = stable, np.full(problem.queues, count)
    if low.sum() > count:
        return np.diff(np.round(np.cumsum(work) / work.sum() * count), prepend=0) * problem.speed

    def cost(j: int, servers: int) -> float:
        A, B, C, _ = sums[:, j].tolist()
        return whole_servers.queue_cost(A, B, C, 0.0, servers, 1 / count)

    counts = whole_servers.best_counts(cost, low.astype(int), np.where(used, high, low).astype(int), count)
    return np.asarray(counts * problem.speed, dtype=float)


def _best_capacities(problem: Problem, routing: Floats) -> Floats:
    sums, total, k = problem.loads.rows @ routing, problem.total_capacity, problem.queues
    shares = np.empty(k)
    if problem.constraints:
        limits = problem.restrictions
        low, high = np.maximum(limits.low / total, sums[1] / limits.utilization), limits.high / total
        if (low <= high * (1 + 1e-12)).all() and allocate(sums, np.minimum(low, high), high, 1.0, shares) < math.inf:
            return shares * total
    allocate(sums, np.zeros(k), np.ones(k), 1.0, shares)
    return shares * total


def _array(key: str, given: Any, shape: tuple[int, ...], remedy: str) -> Floats:
    try:
        values = np.array(given, dtype=float)
    except (TypeError, ValueError):
        raise InputError(f"{key} is not an array of numbers. Give {remedy}.") from None
    if values.shape != shape:
        raise InputError(f"{key} has shape {values.shape}, not {shape}. Give {remedy}.")
    if not (values >= -1e-9).all():
        raise InputError(f"{key} holds a negative number or NaN. Give numbers of at least 0.")
    return np.maximum(values, 0.0, out=values)
