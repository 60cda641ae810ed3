"""The compiled replays."""

from typing import Any

from queuesplit.inputs.groups import Codes
from queuesplit.models.arrays import Floats, Integers
from queuesplit.solvers.runtime.compiling import inner, kernel


@kernel
def lindley(
    arrival: Floats, work: Floats, codes: Codes, queue_of: Codes, capacities: Floats, free_at: Floats, waits: Floats
) -> float:
    """Fill in each job's wait, first come first served in the queue `queue_of[codes[i]]`, and return their sum.

    `free_at` holds the time at which each queue will have served the jobs so far.
    """
    total = 0.0
    for i in range(len(arrival)):
        queue = queue_of[codes[i]]
        start = max(free_at[queue], arrival[i])
        free_at[queue] = start + work[i] / capacities[queue]
        waits[i] = start - arrival[i]
        total += waits[i]
    return total


@kernel
def whole_servers(
    arrival: Floats,
    work: Floats,
    codes: Codes,
    queue_of: Codes,
    speeds: Floats,
    first: Integers,
    free_at: Floats,
    waits: Floats,
) -> float:
    """As `lindley`, but a job takes the server of its queue that comes free first (Kiefer and Wolfowitz).

    `free_at[first[j]:first[j + 1]]` is a heap of the times at which queue j's servers come free.
    """
    total = 0.0
    for i in range(len(arrival)):
        queue = queue_of[codes[i]]
        root = first[queue]
        start = max(free_at[root], arrival[i])
        _replace_least(free_at, root, first[queue + 1] - root, start + work[i] / speeds[queue])
        waits[i] = start - arrival[i]
        total += waits[i]
    return total


@kernel
def by_priority(
    arrival: Floats,
    work: Floats,
    rank: Codes,
    speed: float,
    free_at: Floats,
    behind: Codes,
    head: Codes,
    tail: Codes,
    ready: Codes,
    waits: Floats,
) -> None:
    """Fill in each job's wait in one queue whose servers take the earliest job of the least rank, and finish it.

    The waiting jobs of a rank are a linked list from `head` (−1 at the start) by `behind` to `tail`. `ready` is a
    heap of the ranks that have one, and `free_at` a heap of the times at which the servers come free.
    """
    now, arrived, ranks = arrival[0], 0, 0
    for _ in range(len(arrival)):
        now = max(now, free_at[0])
        if ranks == 0:
            now = max(now, arrival[arrived])
        while arrived < len(arrival) and arrival[arrived] <= now:
            own = rank[arrived]
            if head[own] < 0:
                head[own] = arrived
                _push(ready, ranks, own)
                ranks += 1
            else:
                behind[tail[own]] = arrived
            tail[own], behind[arrived] = arrived, -1
            arrived += 1
        best = ready[0]
        job = head[best]
        head[best] = behind[job]
        if head[best] < 0:
            ranks -= 1
            _replace_least(ready, 0, ranks, ready[ranks])
        waits[job] = now - arrival[job]
        _replace_least(free_at, 0, len(free_at), now + work[job] / speed)


@inner
def _replace_least(heap: Any, root: int, size: int, value: Any) -> None:
    """Put the value in place of the least one in the binary heap `heap[root:root + size]`."""
    place, child = 0, 1
    while child < size:
        if child + 1 < size and heap[root + child + 1] < heap[root + child]:
            child += 1
        if value <= heap[root + child]:
            break
        heap[root + place] = heap[root + child]
        place, child = child, 2 * child + 1
    heap[root + place] = value


@inner
def _push(heap: Codes, size: int, value: int) -> None:
    place = size
    while place > 0 and value < heap[(place - 1) // 2]:
        heap[place] = heap[(place - 1) // 2]
        place = (place - 1) // 2
    heap[place] = value
