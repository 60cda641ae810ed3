"""The compiled replays."""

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
def wide_jobs(
    arrival: Floats,
    work: Floats,
    width: Integers,
    speed: float,
    servers: int,
    ends: Floats,
    held: Integers,
    waits: Floats,
) -> None:
    """Fill in each job's wait in one queue, where it needs `width` servers at once and none overtakes it.

    `ends` is a heap of the times at which the running jobs end, and `held` has their widths.
    """
    now, free, running = arrival[0], servers, 0
    for job in range(len(arrival)):
        now = max(now, arrival[job])
        while running and (ends[0] <= now or free < width[job]):
            now, free = max(now, ends[0]), free + held[0]
            running = _pop(ends, held, running)
        waits[job] = now - arrival[job]
        free -= width[job]
        running = _push(ends, held, running, now + work[job] / speed, width[job])


@kernel
def by_priority(
    arrival: Floats,
    work: Floats,
    width: Integers,
    rank: Codes,
    speed: float,
    servers: int,
    ends: Floats,
    held: Integers,
    behind: Codes,
    tail: Codes,
    ranks: Floats,
    heads: Integers,
    waits: Floats,
) -> None:
    """As `wide_jobs`, but the earliest job of the least rank is the next to start.

    The waiting jobs of a rank are a list, linked by `behind`, that ends at `tail` (−1 if there are none).
    `ranks` is a heap of the ranks that have such a list, and `heads` has the first job of each.
    """
    now, free, running, arrived, lists = arrival[0], servers, 0, 0, 0
    while arrived < len(arrival) or lists:
        while running and ends[0] <= now:
            free += held[0]
            running = _pop(ends, held, running)
        while arrived < len(arrival) and arrival[arrived] <= now:
            own = rank[arrived]
            if tail[own] < 0:
                lists = _push(ranks, heads, lists, float(own), arrived)
            else:
                behind[tail[own]] = arrived
            tail[own] = arrived
            arrived += 1
        if lists and (width[heads[0]] <= free or not running):
            job = heads[0]
            if job == tail[rank[job]]:
                tail[rank[job]] = -1
                lists = _pop(ranks, heads, lists)
            else:
                heads[0] = behind[job]
            waits[job] = now - arrival[job]
            free -= width[job]
            running = _push(ends, held, running, now + work[job] / speed, width[job])
        elif arrived < len(arrival) and (not lists or arrival[arrived] < ends[0]):
            now = arrival[arrived]
        else:
            now = ends[0]


@inner
def _replace_least(heap: Floats, root: int, size: int, value: float) -> None:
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
def _push(keys: Floats, items: Integers, size: int, key: float, item: int) -> int:
    """Add an item to a binary heap, and return its new size."""
    place = size
    while place > 0 and key < keys[(place - 1) // 2]:
        parent = (place - 1) // 2
        keys[place], items[place] = keys[parent], items[parent]
        place = parent
    keys[place], items[place] = key, item
    return size + 1


@inner
def _pop(keys: Floats, items: Integers, size: int) -> int:
    """Remove the item with the least key from a binary heap, and return its new size."""
    last, place, child = size - 1, 0, 1
    while child < last:
        if child + 1 < last and keys[child + 1] < keys[child]:
            child += 1
        if keys[last] <= keys[child]:
            break
        keys[place], items[place] = keys[child], items[child]
        place, child = child, 2 * child + 1
    keys[place], items[place] = keys[last], items[last]
    return last
