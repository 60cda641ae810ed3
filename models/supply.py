"""A problem's queues, capacities and servers, from the several ways to give them."""

from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np

from queuesplit.models import checks
from queuesplit.models.arrays import Floats
from queuesplit.models.errors import InputError
from queuesplit.models.limits import MAX_QUEUES, MAX_SERVERS
from queuesplit.models.reporting.text import quoted


class Supply(NamedTuple):
    queue_names: tuple[str, ...]
    capacities: Floats | None
    total_capacity: float
    servers: int | None


def checked_supply(queues: Any, capacities: Any, total_capacity: Any, servers: Any) -> Supply:
    """These arguments of `Problem` in their standard form."""
    if isinstance(capacities, Mapping):
        queues, capacities = in_order("capacities", capacities, queues)
    if isinstance(servers, Mapping):
        queues, servers = in_order("servers", servers, queues)
    fixed = None if capacities is None else _capacities(capacities)
    counts = _counts(servers) if _is_list(servers) else None
    servers = checked_servers(servers if counts is None else int(counts.sum()))
    total = _total(total_capacity, fixed, servers)
    if servers and fixed is not None:
        counts = _counts_in(fixed, total / servers, counts)
    if servers and counts is not None:
        fixed = counts * (total / servers)
    if fixed is not None:
        fixed.flags.writeable = False
    return Supply(_queue_names(queues, fixed, "servers" if capacities is None else "capacities"), fixed, total, servers)


def checked_servers(servers: object) -> int | None:
    count = None if servers is None else checks.whole("The number of servers", servers)
    if count and count > MAX_SERVERS:
        raise InputError(f"{count} servers are above the limit of {MAX_SERVERS:,}. Give fewer.")
    return count


def are_whole(capacities: Floats, speed: float) -> bool:
    """Whether each capacity is that of a whole number of servers."""
    return bool((np.abs(capacities / speed - np.round(capacities / speed)) <= 1e-6).all())


def in_order(key: str, sizes: Mapping[Any, Any], queues: Any) -> tuple[Any, list[Any]]:
    """The argument `queues` and a list, for a mapping from names to sizes. A list of queues sets the order."""
    names = list(sizes)
    if isinstance(queues, list | tuple):
        if len(queues) != len(names) or any(name not in queues for name in names):
            raise InputError(f"queues is {quoted(queues)}, but {key} names {quoted(names)}. Give {key} alone.")
        names = list(queues)
    elif queues is not None and queues != len(names):
        return queues, list(sizes.values())  # refused where the two are compared
    return names, [sizes[name] for name in names]


def default_names(count: int) -> tuple[str, ...]:
    return tuple(f"queue {j}" for j in range(count))


def _is_list(given: Any) -> bool:
    return (
        isinstance(given, Iterable) and not isinstance(given, str | set | frozenset) and getattr(given, "ndim", 1) == 1
    )


def _capacities(given: Any) -> Floats:
    if not _is_list(given):
        raise InputError(f"capacities is {quoted(given)}. Give a list with one number per queue.")
    return np.array([checks.number(f"The capacity of queue {j}", size, zero=True) for j, size in enumerate(given)])


def _counts(given: Any) -> Floats:
    counts = [checks.whole(f"The number of servers of queue {j}", count, least=0) for j, count in enumerate(given)]
    checked_servers(sum(counts))
    return np.array(counts, dtype=float)


def _counts_in(fixed: Floats, speed: float, counts: Floats | None) -> Floats:
    if not speed or not are_whole(fixed, speed):
        raise InputError(
            f"The capacities {quoted(fixed.tolist())} are not whole numbers of servers of speed {speed:g}. "
            "Give each queue's count instead, as in servers=[6, 2]."
        )
    if counts is not None and not np.array_equal(counts, np.round(fixed / speed)):
        raise InputError("The capacities are not in the proportions of the servers. Give servers and total_capacity.")
    return np.round(fixed / speed)


def _total(given: Any, fixed: Floats | None, servers: int | None) -> float:
    total = float(servers or 1) if given is None else checks.number("total_capacity", given)
    if fixed is None:
        return total
    if given is not None and abs(fixed.sum() - total) > 1e-9 * total:
        raise InputError(f"The capacities sum to {fixed.sum():g}, but total_capacity is {total:g}. Leave it out.")
    return float(fixed.sum())


def _queue_names(queues: Any, fixed: Floats | None, key: str) -> tuple[str, ...]:
    if queues is None and fixed is None:
        raise InputError(
            "The problem has no queues. Give queues to choose the capacities too, or capacities to fix them."
        )
    names = tuple(queues) if isinstance(queues, list | tuple) else None
    if names is not None and (not all(isinstance(name, str) for name in names) or len(set(names)) < len(names)):
        raise InputError(f"queues is {quoted(queues)}. Give their number, or a list of distinct names.")
    if queues is None and fixed is not None:
        queues = len(fixed)
    count = checks.whole("The number of queues", queues if names is None else len(names))
    if count > MAX_QUEUES:
        raise InputError(f"There are {count:,} queues, above the limit of {MAX_QUEUES}. Ask for fewer.")
    if fixed is not None and len(fixed) != count:
        raise InputError(f"queues is {count}, but {key} has {len(fixed)} entries. Give {key} alone.")
    return names or default_names(count)
