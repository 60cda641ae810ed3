"""Seeded families of instances. A name, a size and a seed always give the same problem."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.random import Generator

from queuesplit.models import checks
from queuesplit.models.arrays import Floats
from queuesplit.models.job_types import Types
from queuesplit.models.problem import Problem
from queuesplit.studies.comparison.instances.stored_problem import StoredProblem

LOAD, HEAVY_LOAD = 0.8, 0.99
TABLES = ("mooncake", "azure_code", "subway")
COLUMNS = (
    *("family", "problem", "types", "queues", "capacities", "objective"),
    *("load", "split", "constraints", "servers", "extension", "seed"),
)


def _draw(rng: Generator, n: int) -> tuple[Floats, Floats, Floats]:
    """Means, shares of the work and SCVs. Published figures rest on the order of these draws."""
    mean = 10 ** rng.uniform(-1, 1, n)
    share = rng.dirichlet(np.ones(n))
    return mean, share, 10 ** rng.uniform(-1, 1, n)


def _general(rng: Generator, n: int, load: float = LOAD) -> Types:
    mean, share, scv = _draw(rng, n)
    return Types(load * share / mean, mean, scv=scv)


def _exponential(rng: Generator, n: int) -> Types:
    mean, share, _ = _draw(rng, n)
    return Types.exponential(LOAD * share / mean, mean)


def _ordered(rng: Generator, n: int) -> Types:
    """Assumption 1: the general family's ratios v/m, dealt out again in the order of the means."""
    mean, share, scv = _draw(rng, n)
    ratio = np.empty(n)
    ratio[mean.argsort()] = np.sort(mean * (1 + scv))
    return Types(LOAD * share / mean, mean, ratio * mean)


def _heavy_traffic(rng: Generator, n: int) -> Types:
    return _general(rng, n, load=HEAVY_LOAD)


def _costs(rng: Generator, n: int) -> Types:
    types = _general(rng, n)
    return Types(types.rate, types.mean, types.second_moment, cost=10 ** rng.uniform(-1, 1, n))


def _degenerate(rng: Generator, n: int) -> Types:
    """Points (m, v) on a coarse lattice: types coincide, share a mean, or lie three on a line."""
    mean = rng.choice([0.25, 1.0, 4.0], n)
    second_moment = mean * rng.choice([1.0, 2.0, 3.0], n) * np.where(mean > 1, 4.0, 1.0)
    return Types(LOAD * rng.dirichlet(np.ones(n)) / mean, mean, second_moment)


_DRAWN: dict[str, Callable[[Generator, int], Types]] = {
    "exponential": _exponential,
    "ordered": _ordered,
    "general": _general,
    "heavy_traffic": _heavy_traffic,
    "costs": _costs,
    "degenerate": _degenerate,
}
FAMILIES = (*_DRAWN, *TABLES)


def family_types(family: str, n: int, seed: int = 0) -> Types:
    """Types for a total capacity of 1. A real table has its own size, and the seed only draws its load."""
    if checks.choice("The family", family, FAMILIES) in _DRAWN:
        return _DRAWN[family](np.random.default_rng(seed), n)
    from queuesplit.inputs.examples import example

    table = example(family)
    capacity = table.work / table_load(seed)
    return Types(table.rate, table.mean / capacity, table.second_moment / capacity**2, names=table.names)


def table_load(seed: int) -> float:
    return np.random.default_rng(seed).uniform(0.5, 0.95)


def queue_arguments(k: int, free: bool, total: float = 1.0, servers: int = 0) -> dict[str, Any]:
    """For `Problem`. Fixed capacities are in the ratio k : k − 1 : … : 1, as nearly as whole servers allow."""
    sizes = np.arange(k, 0, -1)
    if free:
        return {"queues": k, "capacities": None, "total_capacity": total, "servers": servers or None}
    if servers:
        counts = np.diff(np.ceil(np.cumsum(sizes) * servers / sizes.sum()), prepend=0).astype(int).tolist()
        return {"queues": k, "capacities": None, "total_capacity": total, "servers": counts}
    return {"queues": k, "capacities": total * sizes / sizes.sum()}


@dataclass(frozen=True)
class Instance:
    """One problem of a study. The first six fields are the whole recipe for a built-in one; any other is `stored`."""

    family: str
    types: int
    queues: int
    seed: int = 0
    free: bool = False
    objective: str = "wait"
    load: float | None = None
    """The one that was asked for."""
    split: bool = True
    constraints: str = ""
    """The name of the set."""
    given: bool = False
    """Whether `family` is the name of a problem."""
    servers: int = 0
    """How many whole ones, or 0 for a divisible server."""
    extension: str = ""
    """Its name."""
    stored: StoredProblem | None = field(default=None, compare=False, repr=False)

    @property
    def capacities(self) -> str:
        return "free" if self.free else "fixed"

    @property
    def model(self) -> str:
        """How its model differs from the paper's, if it does."""
        return ", ".join(filter(None, ["whole servers" if self.servers else "", self.extension]))

    @property
    def variant(self) -> list[str]:
        words = (f"load{self.load}" if self.load else "", "" if self.split else "whole", self.constraints)
        return list(filter(None, (*words, f"{self.servers}servers" if self.servers else "", self.extension)))

    @property
    def name(self) -> str:
        shape = f"{self.family}-n{self.types}-k{self.queues}-{self.capacities}-{self.objective}"
        return "-".join([shape, *self.variant, f"s{self.seed}"])

    def columns(self) -> dict[str, Any]:
        """Its part of a row of runs.csv."""
        derived = {"problem": self.family if self.given else "", "load": self.load or float(f"{self._own_load():.6g}")}
        return {key: derived[key] if key in derived else getattr(self, key) for key in COLUMNS}

    def problem(self) -> Problem:
        if self.stored:
            return self.stored.problem()
        types = family_types(self.family, self.types, self.seed)
        return Problem(types, **queue_arguments(self.queues, self.free), objective=self.objective)

    def _own_load(self) -> float:
        if self.stored:
            return self.stored.load
        return (
            table_load(self.seed) if self.family in TABLES else HEAVY_LOAD if self.family == "heavy_traffic" else LOAD
        )
