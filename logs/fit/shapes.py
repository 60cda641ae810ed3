"""A question about a log, before the log has types: a problem whose one type is all the jobs."""

from collections.abc import Mapping, Sequence
from typing import Any

from numpy.typing import ArrayLike

from queuesplit.inputs.groups import POOLED, Grouping, Totals
from queuesplit.inputs.log import Log
from queuesplit.logs.replay.servers import apportion
from queuesplit.models import checks
from queuesplit.models.errors import InputError
from queuesplit.models.job_types import Types
from queuesplit.models.problem import Problem


def checked_log(log: object) -> Log:
    if not isinstance(log, Log):
        raise InputError(f"log is a {type(log).__name__}. Give the result of read_log(source, time=, work=, by=).")
    if not log.span > 0:
        raise InputError("All jobs of the log arrive at the same time, so they have no rate. Check the time column.")
    return log


def served_by(log: Log, servers: int | None) -> Log:
    """The log for a divisible server, or for so many whole ones."""
    if servers is None:
        return log.divisible()
    if (widest := widest_job(log)) > servers:
        raise InputError(
            f"{log.source}: a job holds {widest:,} servers at once, and there are only {servers:,}. "
            "Give more --servers, or --width 1 if each job takes one."
        )
    return log.on_servers()


def widest_job(log: Log) -> int:
    return 1 if log.width is None else int(log.width.max())


def totals_of(log: Log, grouping: Grouping) -> Totals:
    return Totals.of(log.divisible().work, grouping.codes(log), len(grouping))


def pooled_types(log: Log) -> Types:
    return totals_of(log, POOLED).types(log.span)


def shape_of(
    log: Log,
    queues: int | Sequence[str] | None,
    capacities: ArrayLike | Mapping[str, float] | None,
    total_capacity: float | None,
    load: float | None,
    servers: int | None = None,
    **more: Any,
) -> Problem:
    """Two queues unless more is said. `load` sets the total capacity from the log's work, and else `servers` do."""
    types = pooled_types(log)
    if load is not None:
        if total_capacity is not None or capacities is not None:
            raise InputError("load sets the total capacity. Leave out either it, or total_capacity and capacities.")
        if checks.number("load", load) >= 1:
            raise InputError(f"load is {load:g}, which overloads the system. Give a fraction such as 0.8.")
        total_capacity = types.work / load
    queues = 2 if queues is None and capacities is None else queues
    if servers and total_capacity is None and capacities is None:
        total_capacity = servers
        if types.work >= servers:
            raise InputError(
                f"The system is overloaded: the jobs keep {types.work:.6g} servers of speed 1 busy, and there are "
                f"{servers:,}. Give more servers, or their --total-capacity in work per {log.per}, or a --load."
            )
    return on_servers(Problem(types, queues, capacities, total_capacity, **more), servers)


def on_servers(shape: Problem, servers: int | None) -> Problem:
    """The same total capacity as so many equal servers. Fixed capacities are rounded to whole ones."""
    if servers is None:
        return shape
    if shape.capacities is None:
        return shape.replace(queues=shape.queue_names[:servers], servers=servers)
    counts = apportion(shape.capacities, servers).tolist()
    return shape.replace(capacities=None, total_capacity=shape.total_capacity, servers=counts)


def posed(shape: Problem, totals: Totals, work: float, names: Sequence[str] | None = None) -> Problem:
    """The question for these types, with their rates scaled to bring so much work."""
    return shape.replace(types=totals.types(float(totals.work.sum()) / work, names))
