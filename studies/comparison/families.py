"""Seeded families of instances. A name, a size and a seed always give the same problem."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from queuesplit.models import checks
from queuesplit.models.arrays import Floats
from queuesplit.models.job_types import Types
from queuesplit.models.problem import Problem

LOAD = 0.8
TABLES = ("mooncake", "azure_code", "subway")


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
    return _general(rng, n, load=0.99)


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
    rng = np.random.default_rng(seed)
    if checks.choice("The family", family, FAMILIES) in _DRAWN:
        return _DRAWN[family](rng, n)
    from queuesplit.inputs.examples import example

    table = example(family)
    capacity = table.work / rng.uniform(0.5, 0.95)
    return Types(table.rate, table.mean / capacity, table.second_moment / capacity**2, names=table.names)


@dataclass(frozen=True)
class Instance:
    """The recipe for one problem. Fixed capacities are k, k − 1, …, 1, scaled to sum to 1."""

    family: str
    types: int
    queues: int
    seed: int = 0
    free: bool = False
    objective: str = "wait"

    @property
    def capacities(self) -> str:
        return "free" if self.free else "fixed"

    @property
    def name(self) -> str:
        return f"{self.family}-n{self.types}-k{self.queues}-{self.capacities}-{self.objective}-s{self.seed}"

    def problem(self) -> Problem:
        types = family_types(self.family, self.types, self.seed)
        if self.free:
            return Problem(types, queues=self.queues, objective=self.objective)
        sizes = np.arange(self.queues, 0, -1)
        return Problem(types, capacities=sizes / sizes.sum(), objective=self.objective)
