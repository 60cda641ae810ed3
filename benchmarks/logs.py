"""Replay against Ciw, and `advise` on long logs.

The logs come from `generate_log` with bursts, and a job's size is known on arrival. Replay is the whole of
`replay`: the plan, one pooled queue, percentiles per type and the interval. Ciw simulates the plan alone, one
single-server node at a time, on jobs that are already routed. `advise` is the command on a CSV file, in a fresh
process, with types chosen by cross-validation.
"""

import json
import sys
from collections.abc import Iterator
from pathlib import Path
from tempfile import TemporaryDirectory

import ciw
import numpy as np
import pyarrow as pa
from pyarrow import csv

import queuesplit as qs
from benchmarks.harness import Child, Row, at_least, at_most, child, measured, paired
from queuesplit.inputs.log import Log
from queuesplit.models.arrays import Floats

_EDGE, _CAPACITIES = 20.0, (3.0, 4.0)
_PLAN = {"edges": [_EDGE], "routing": np.eye(2), "capacities": _CAPACITIES}
_JOBS = 50_000


def rows() -> Iterator[Row]:
    yield from _against_ciw()
    yield from _long_logs()


def _against_ciw() -> Iterator[Row]:
    logs = [
        qs.read_log(qs.generate_log(jobs, burst=4, seed=seed), "time", "work", "work", time_unit="s")
        for seed, jobs in enumerate((1000, _JOBS, _JOBS, _JOBS))
    ]
    times = paired({"replay": lambda log: qs.replay(log, _PLAN).waits, "Ciw": _ciw_waits}, logs[1:], warm=logs[0])
    apart = max(np.abs(ours - theirs).max() for ours, theirs in zip(*times.results.values(), strict=True))
    yield at_least(f"replay of {_JOBS:,} jobs: faster than Ciw", times.ratio("Ciw", "replay"), 100)
    yield measured("its time", 1000 * times.seconds("replay"), "ms")
    yield at_most("greatest difference in a job's wait", float(apart), 1e-6, "s")


def _ciw_waits(log: Log) -> Floats:
    waits = np.empty(len(log))
    for jobs, capacity in zip((log.work < _EDGE, log.work >= _EDGE), _CAPACITIES, strict=True):
        gaps = np.diff(log.arrival[jobs], prepend=0).tolist()
        network = ciw.create_network(
            arrival_distributions=[ciw.dists.Sequential([*gaps, float("inf")])],
            service_distributions=[ciw.dists.Sequential((log.work[jobs] / capacity).tolist())],
            number_of_servers=[1],
        )
        simulation = ciw.Simulation(network)
        simulation.simulate_until_max_customers(len(gaps))
        waits[jobs] = [record.waiting_time for record in simulation.get_all_records()]
    return waits


def _long_logs() -> Iterator[Row]:
    with TemporaryDirectory() as folder:
        _, short, long = (_advise(Path(folder) / "log.csv", jobs) for jobs in (10_000, 1_000_000, 10_000_000))
    yield measured("advise on 1 million rows", short.seconds, "s")
    yield measured("advise on 10 million rows", long.seconds, "s")
    yield at_most("10 million against 1 million", long.seconds / short.seconds, 12)
    yield at_most("peak memory at 10 million", long.megabytes, 2000, "MB")


def _advise(path: Path, jobs: int) -> Child:
    csv.write_csv(pa.Table.from_pandas(qs.generate_log(jobs, burst=4)), path)
    flags = ["--time", "time", "--time-unit", "s", "--work", "work", "--by", "work", "--load", "0.7", "--json"]
    run = child([sys.executable, "-m", "queuesplit", "advise", path, *flags])
    if json.loads(run.output)["jobs"] != jobs:
        raise RuntimeError("advise left rows out.")
    return run
