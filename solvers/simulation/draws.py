"""Random jobs of a table's types, and the queues that they go to."""

from typing import Any

import numpy as np

from queuesplit.inputs.groups import Codes
from queuesplit.models import checks
from queuesplit.models.arrays import Floats
from queuesplit.models.errors import InputError
from queuesplit.models.job_types import Types
from queuesplit.models.limits import MAX_LOG_ROWS


def draw_jobs(types: Types, jobs: int, rng: np.random.Generator) -> tuple[Floats, Any, Floats]:
    """Poisson gaps, each job's type, and gamma work with that type's two moments."""
    if (jobs := checks.whole("The number of jobs", jobs, least=2)) > MAX_LOG_ROWS:
        raise InputError(f"{jobs:,} jobs are above the limit of {MAX_LOG_ROWS:,}. Ask for fewer.")
    rate = types.rate.sum()
    gaps = rng.exponential(1 / rate, jobs)
    codes = rng.choice(len(types), jobs, p=types.rate / rate).astype(np.int32)
    # A constant service time is the limit of a gamma with no spread.
    scv = np.maximum(types.second_moment / types.mean**2 - 1, 1e-30)
    # A very skewed gamma underflows to 0, and a job without work is no job.
    work = np.maximum(rng.gamma((1 / scv)[codes], (types.mean * scv)[codes]), (types.mean * 1e-12)[codes])
    return gaps, codes, work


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
