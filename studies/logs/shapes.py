"""A question about a log, before the log has types: a problem whose one type is all the jobs."""

from collections.abc import Mapping, Sequence
from typing import Any

from numpy.typing import ArrayLike

from queuesplit.inputs.groups import POOLED, Grouping, Totals
from queuesplit.inputs.log import Log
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


def totals_of(log: Log, grouping: Grouping) -> Totals:
    return Totals.of(log.work, grouping.codes(log), len(grouping))


def pooled_types(log: Log) -> Types:
    return totals_of(log, POOLED).types(log.span)


def shape_of(
    log: Log,
    queues: int | Sequence[str] | None,
    capacities: ArrayLike | Mapping[str, float] | None,
    total_capacity: float | None,
    load: float | None,
    **more: Any,
) -> Problem:
    """Two queues unless more is said. `load` sets the total capacity from the log's work."""
    types = pooled_types(log)
    if load is not None:
        if total_capacity is not None or capacities is not None:
            raise InputError("load sets the total capacity. Leave out either it, or total_capacity and capacities.")
        if checks.number("load", load) >= 1:
            raise InputError(f"load is {load:g}, which overloads the system. Give a fraction such as 0.8.")
        total_capacity = types.work / load
    queues = 2 if queues is None and capacities is None else queues
    return Problem(types, queues, capacities, total_capacity, **more)


def posed(shape: Problem, totals: Totals, work: float, names: Sequence[str] | None = None) -> Problem:
    """The question for these types, with their rates scaled to bring so much work."""
    return shape.replace(types=totals.types(float(totals.work.sum()) / work, names))
