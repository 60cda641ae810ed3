"""The compiled replay."""

from queuesplit.inputs.groups import Codes
from queuesplit.models.arrays import Floats
from queuesplit.solvers.compiling import kernel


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
