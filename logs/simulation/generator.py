"""Made-up logs, for examples and for testing advice where the truth is known."""

from typing import Any

import numpy as np

from queuesplit.models import checks
from queuesplit.models.errors import InputError
from queuesplit.models.job_types import Types
from queuesplit.solvers.simulation.draws import draw_jobs

_TYPICAL = Types([0.7, 0.25, 0.05], [1, 4, 60], scv=[0.5, 1, 1.5], names=["chat", "search", "report"])
_BURST_JOBS = 100
"""The mean number of jobs in a burst, and in the calm after it."""


def generate_log(jobs: int = 20_000, *, types: Types | None = None, burst: float = 1.0, seed: int = 0) -> Any:
    """A seeded log as a DataFrame with the columns `time` (seconds), `kind` and `work`.

    Args:
        jobs: The number of rows.
        types: Their rates and moments; work is gamma distributed. By default, three kinds that bring one job
            and 4.7 units of work a second.
        burst: How many times faster jobs arrive in a burst than in the calm between; 1 gives Poisson arrivals.
            Each phase lasts 100 jobs on average, and the overall rate stays that of `types`.
        seed: The same seed gives the same log.
    """
    import pandas as pd

    types = _TYPICAL if types is None else types
    if not isinstance(types, Types):
        raise InputError(f"types is a {type(types).__name__}. Give a Types.")
    if checks.number("burst", burst) < 1:
        raise InputError(f"burst is {burst:g}. Give at least 1, which means no bursts.")
    rng = np.random.default_rng(checks.whole("seed", seed, least=0))
    gaps, codes, work = draw_jobs(types, jobs, rng)
    in_burst = (np.cumsum(rng.random(len(gaps)) < 1 / _BURST_JOBS) + rng.integers(2)) % 2 == 1
    gaps *= np.where(in_burst, 1.0, burst) * 2 / (1 + burst)
    kind = pd.Categorical.from_codes(codes, categories=list(types.names))
    return pd.DataFrame({"time": np.cumsum(gaps), "kind": kind, "work": work})
