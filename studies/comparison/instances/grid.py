"""A study's instances: every combination of the entries of each block."""

import os
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from itertools import product
from math import prod
from pathlib import Path
from typing import Any

import numpy as np

from queuesplit.models import checks
from queuesplit.models.errors import InputError
from queuesplit.models.job_types import Types
from queuesplit.models.limits import MAX_QUEUES, MAX_TYPES
from queuesplit.models.problem import OBJECTIVES, Problem
from queuesplit.models.reporting.text import quoted
from queuesplit.studies.comparison.instances.families import Instance, queue_arguments, table_load
from queuesplit.studies.comparison.instances.instance_files import read_instances
from queuesplit.studies.comparison.instances.sources import (
    NO_CONSTRAINTS,
    ConstraintSet,
    Family,
    constraint_sets,
    family_of,
    problems_of,
)
from queuesplit.studies.comparison.instances.stored_problem import StoredProblem
from queuesplit.studies.comparison.user_code import errors_at

MAX_RUNS = 1_000_000
KEYS = ("families", "problems", "types", "queues", "capacities", "objectives", "loads", "split", "constraints", "seeds")

_DEFAULTS = {"types": 10, "queues": 2, "capacities": ["fixed", "free"], "objectives": "wait", "split": True, "seeds": 3}
_SOURCES = ("families", "problems")
_SHAPE = ("queues", "capacities", "objectives")


def instances_of(place: str, data: Mapping[str, Any], folder: Path, most: int) -> tuple[Instance, ...]:
    top = {key: data[key] for key in KEYS if key in data}
    found: dict[str, Instance] = {}
    for number, block in enumerate(entries(f"{place}: instances", data.get("instances", {})), 1):
        where = f"{place}, instances block {number}" if "instances" in data else place
        if isinstance(block, str | os.PathLike):
            instances = iter(read_instances(folder / block))
        else:
            instances = _block(top, dict(checks.known_keys(where, block, KEYS)), folder, most - len(found))
        with errors_at(where):
            for instance in instances:
                # Some file systems take no notice of case.
                if _contents(found.setdefault(instance.name.casefold(), instance)) != _contents(instance):
                    raise InputError(f"two different instances are named {quoted(instance.name)}. Rename a source.")
    return tuple(found.values())


def entries(place: str, given: Any) -> list[Any]:
    """A list, for which a single entry may stand."""
    listed = list(given[: MAX_RUNS + 1]) if isinstance(given, list | tuple | range | np.ndarray) else [given]
    if not listed:
        raise InputError(f"{place} is empty. Give at least one entry, or leave the key out.")
    return listed


def _block(top: dict[str, Any], block: dict[str, Any], folder: Path, most: int) -> Iterator[Instance]:
    keys = top | block
    beside = block if block.keys() & _SOURCES else keys
    sets = constraint_sets(keys["constraints"], folder) if "constraints" in keys else [NO_CONSTRAINTS]
    if "families" in beside or "problems" not in beside:
        families = [family_of(entry, folder) for entry in entries("families", beside.get("families", "general"))]
        for family, n, *point in _points(_DEFAULTS | keys, most, families, sets):
            yield _drawn(family, n, *point)
    if "problems" in beside:
        # A problem keeps its own shape, unless the change stands beside it.
        own = {key: value for key, value in keys.items() if key != "types" and (key not in _SHAPE or key in beside)}
        problems = list(problems_of(beside["problems"], folder))
        for (name, problem), _, *point in _points({"seeds": 1} | own, most, problems, sets):
            yield _given(name, problem, *point)


def _points(keys: Mapping[str, Any], most: int, sources: list[Any], sets: list[ConstraintSet]) -> Iterator[Any]:
    """Each source, size, queues, capacities, objective, load, split, set and seed. None stands for a missing key."""

    def axis(key: str, check: Callable[..., Any], *rule: Any) -> list[Any]:
        return [check(f"the {key} entry", one, *rule) for one in entries(key, keys[key])] if key in keys else [None]

    counted = not isinstance(keys["seeds"], list | tuple | range | np.ndarray)
    axes = (
        sources,
        axis("types", _size, MAX_TYPES),
        axis("queues", _size, MAX_QUEUES),
        axis("capacities", checks.choice, ("fixed", "free")),
        axis("objectives", checks.choice, OBJECTIVES),
        axis("loads", _load),
        axis("split", _flag),
        sets,
        range(min(checks.whole("seeds", keys["seeds"]), most + 1)) if counted else axis("seeds", checks.whole, 0),
    )
    if prod(map(len, axes)) > most:
        raise InputError(f"this passes the limit of {MAX_RUNS:,} runs. Ask for fewer seeds, sizes or methods.")
    return product(*axes)


def _drawn(family: Family, n: int, *point: Any) -> Instance:
    k, capacities, objective, load, split, rules, seed = point
    instance = Instance(
        family.name, family.size or n, k, seed, capacities == "free", objective, load, split, rules.name
    )
    if family.built_in and load is None and split and not rules.name:
        return instance
    with errors_at(instance.name):
        types, total = family.draw(n, seed), 1.0
        if family.size and not family.built_in:
            total = types.work / (load or table_load(seed))
        elif load:
            types = _with_work(types, load)
        elif types.work >= 1:
            raise InputError(f"the types bring work {types.work:g}, and the total capacity is 1. Give loads.")
        problem = Problem(types, **queue_arguments(k, instance.free, total), objective=objective, split=split)
        return _constrained(replace(instance, types=len(types)), problem, rules)


def _given(name: str, problem: Problem, *point: Any) -> Instance:
    k, capacities, objective, load, split, rules, seed = point
    k, free = k or problem.queues, problem.free if capacities is None else capacities == "free"
    changes: dict[str, Any] = {
        "objective": objective or problem.objective,
        "split": problem.split if split is None else split,
    }
    instance = Instance(
        name, len(problem.types), k, seed, free, load=load, constraints=rules.name, given=True, **changes
    )
    with errors_at(instance.name):
        if (k, free) != (problem.queues, problem.free):
            changes |= queue_arguments(k, free, problem.total_capacity)
            changes |= {"queues": problem.queue_names} if k == problem.queues else {}
        if load:
            changes["types"] = _with_work(problem.types, load * problem.total_capacity)
        return _constrained(instance, problem.replace(**changes), rules)


def _constrained(instance: Instance, problem: Problem, rules: ConstraintSet) -> Instance:
    added = problem.replace(constraints=rules.make(problem, instance.seed)).constraints
    problem = problem.replace(constraints=problem.constraints + added)
    return replace(instance, stored=StoredProblem.of(problem, rules.folder))


def _with_work(types: Types, work: float) -> Types:
    """The same jobs, arriving faster or slower. Capacities, and limits on them, keep their meaning."""
    return Types(types.rate * (work / types.work), types.mean, types.second_moment, cost=types.cost, names=types.names)


def _contents(instance: Instance) -> tuple[Instance, str]:
    return instance, instance.stored.text if instance.stored else ""


def _size(place: str, value: object, most: int) -> int:
    if (size := checks.whole(place, value)) > most:
        raise InputError(f"{place} is {size:,}, above the limit of {most:,}. Ask for fewer.")
    return size


def _load(place: str, value: object) -> float:
    if (load := checks.number(place, value)) >= 1:
        raise InputError(f"{place} is {load:g}. Give a fraction below 1, such as 0.8.")
    # So that NumPy's 0.7000000000000001 is named 0.7.
    return float(f"{load:.12g}")


def _flag(place: str, value: object) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise InputError(f"{place} is {quoted(value)}. Give true or false.")
    return bool(value)
