"""Generated logs whose truth is known."""

import numpy as np

import queuesplit as qs
from queuesplit.inputs.log import Log

ALIKE = qs.Types.exponential([0.5, 0.3, 0.2], [1, 1, 1], names=["a", "b", "c"])
"""Nothing tells these apart, so pooling is best."""
UNLIKE = qs.Types([0.95, 0.05], [0.1, 18], scv=[0.5, 0.5], names=["short", "long"])
"""A queue for the short jobs saves most of the waiting."""
ODD_NAMES = ["=1+1", "<b>", "$x$"]


def log_of(arrival, work, by=None):
    """A log from lists. `by` holds names or numbers; by default a job's size is known."""
    arrival, work = np.asarray(arrival, dtype=float), np.asarray(work, dtype=float)
    fields = {"by": work if by is None else np.asarray(by), "by_column": "work" if by is None else "kind"}
    if fields["by"].dtype.kind in "UO":
        names, codes = np.unique(fields["by"], return_inverse=True)
        fields |= {"by": codes.astype(np.int32), "categories": tuple(map(str, names))}
    elif by is not None:
        fields["by"] = fields["by"].astype(float)
    return Log(arrival=arrival - arrival[0], work=work, **fields)


def made_log(types=None, jobs=4000, *, by="kind", later_speed=1.0, **options):
    """`later_speed` multiplies the arrival rate of the later half."""
    frame = qs.generate_log(jobs, types=types, **options)
    gaps = np.diff(frame["time"], prepend=0) / np.where(np.arange(jobs) < jobs // 2, 1, later_speed)
    return log_of(gaps.cumsum(), frame["work"], frame["kind"].to_numpy(dtype=str) if by == "kind" else None)
