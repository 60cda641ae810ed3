"""Replay against Ciw, and `advise` on long logs.

The logs come from `generate_log` with bursts, and a job's size is known on arrival. Replay is the whole of
`replay`: the plan, one pooled queue, percentiles per type and the interval. Ciw simulates the plan alone, one
node at a time, on jobs that are already routed. The priority replay has three types on one server. `advise` is the
command on a CSV file, in a fresh process, with types chosen by cross-validation.
"""

import json
import sys
from collections.abc import Iterator, Sequence
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import ciw
import numpy as np
import pyarrow as pa
from pyarrow import csv

import queuesplit as qs
from benchmarks.harness import Child, Row, at_least, at_most, child, measured, paired
from queuesplit.inputs.groups import Bands
from queuesplit.inputs.log import Log
from queuesplit.logs.replay.policy import Policy
from queuesplit.models.arrays import Floats

_EDGE, _CAPACITIES, _SERVERS = 20.0, (3.0, 4.0), (6, 8)
_PLAN = {"edges": [_EDGE], "routing": np.eye(2), "capacities": _CAPACITIES}
_BANDS = Bands(np.array([2.0, _EDGE]))
_JOBS = 50_000


def rows() -> Iterator[Row]:
    yield from _against_ciw()
    yield from _long_logs()


def _against_ciw() -> Iterator[Row]:
    logs = [
        qs.read_log(qs.generate_log(jobs, burst=4, seed=seed), "time", "work", "work", time_unit="s")
        for seed, jobs in enumerate((1000, _JOBS, _JOBS, _JOBS))
    ]
    pairs = {
        "replay": (lambda log: qs.replay(log, _PLAN).waits, partial(_ciw_split, servers=(1, 1)), 100),
        "replay on 14 servers": (
            lambda log: qs.replay(log, _PLAN, servers=sum(_SERVERS)).waits,
            partial(_ciw_split, servers=_SERVERS),
            50,
        ),
        "replay with priorities": (_by_priority, _ciw_by_priority, 50),
    }
    for name, (ours, theirs, target) in pairs.items():
        times = paired({"ours": ours, "Ciw": theirs}, logs[1:], warm=logs[0])
        apart = max(np.abs(a - b).max() for a, b in zip(*times.results.values(), strict=True))
        yield at_least(f"{name}, {_JOBS:,} jobs: faster than Ciw", times.ratio("Ciw", "ours"), target)
        yield measured("its time", 1000 * times.seconds("ours"), "ms")
        yield at_most("greatest difference in a job's wait", float(apart), 1e-6, "s")


def _by_priority(log: Log) -> Floats:
    return Policy.pooled(sum(_CAPACITIES), "wait", log).with_priorities(_BANDS, log).run(log, 0).waits


def _ciw_split(log: Log, servers: Sequence[int]) -> Floats:
    waits = np.empty(len(log))
    for jobs, capacity, count in zip((log.work < _EDGE, log.work >= _EDGE), _CAPACITIES, servers, strict=True):
        waits[jobs] = _ciw(log.arrival[jobs], log.work[jobs] / (capacity / count), np.zeros(jobs.sum(), int), count)
    return waits


def _ciw_by_priority(log: Log) -> Floats:
    return _ciw(log.arrival, log.work / sum(_CAPACITIES), _BANDS.codes(log), 1)


def _ciw(arrival: Floats, service: Floats, rank: Any, servers: int) -> Floats:
    classes = {str(each): rank == each for each in range(rank.max() + 1)}
    gaps = {name: [*np.diff(arrival[jobs], prepend=0).tolist(), float("inf")] for name, jobs in classes.items()}
    network = ciw.create_network(
        arrival_distributions={name: [ciw.dists.Sequential(gaps[name])] for name in classes},
        service_distributions={name: [ciw.dists.Sequential(service[jobs].tolist())] for name, jobs in classes.items()},
        priority_classes={name: int(name) for name in classes},
        number_of_servers=[servers],
    )
    simulation = ciw.Simulation(network)
    simulation.simulate_until_max_customers(len(arrival))
    return np.array([record.waiting_time for record in sorted(simulation.get_all_records())])


def _long_logs() -> Iterator[Row]:
    variants = {"advise": [], "advise --servers 64": ["--servers", "64"]}
    runs = []
    with TemporaryDirectory() as folder:
        for jobs in (100_000, 1_000_000, 10_000_000):
            csv.write_csv(pa.Table.from_pandas(qs.generate_log(jobs, burst=4)), path := Path(folder) / "log.csv")
            runs.append({name: _advise(path, jobs, flags) for name, flags in variants.items()})
    for name in variants:
        _, short, long = (run[name] for run in runs)
        yield measured(f"{name} on 1 million rows", short.seconds, "s")
        yield measured("on 10 million rows", long.seconds, "s")
        yield at_most("10 million against 1 million", long.seconds / short.seconds, 12)
        yield at_most("peak memory at 10 million", long.megabytes, 2000, "MB")


def _advise(path: Path, jobs: int, more: Sequence[str]) -> Child:
    flags = ["--time", "time", "--time-unit", "s", "--work", "work", "--by", "work", "--load", "0.7", "--json"]
    run = child([sys.executable, "-m", "queuesplit", "advise", path, *flags, *more])
    if json.loads(run.output)["jobs"] != jobs:
        raise RuntimeError("advise left rows out.")
    return run
