"""A study's instances: every combination of the entries of each block."""

import os
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from itertools import product
from math import prod
from pathlib import Path
from typing import Any, NamedTuple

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
    Addition,
    Family,
    constraint_sets,
    extensions_of,
    family_of,
    problems_of,
    to_be_replaced,
)
from queuesplit.studies.comparison.instances.stored_problem import StoredProblem
from queuesplit.studies.comparison.user_code import errors_at

MAX_RUNS = 1_000_000
KEYS = (
    *("families", "problems", "types", "queues", "capacities", "objectives"),
    *("loads", "split", "constraints", "servers", "extensions", "seeds"),
)

_DEFAULTS = {"types": 10, "queues": 2, "capacities": ["fixed", "free"], "objectives": "wait", "split": True, "seeds": 3}
_SOURCES = ("families", "problems")
_SHAPE = ("queues", "capacities", "objectives")


class _Point(NamedTuple):
    """One combination of a block's entries. None stands for a missing key."""

    types: Any
    queues: Any
    capacities: Any
    objective: Any
    load: float | None
    split: Any
    constraints: Addition
    servers: int | None
    extension: Addition
    seed: int


def instances_of(place: str, data: Mapping[str, Any], folder: Path, most: int) -> tuple[Instance, ...]:
    top = {key: data[key] for key in KEYS if key in data}
    found: dict[str, Instance] = {}
    tried: set[tuple[str, bool]] = set()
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
                new = instance.extension and (instance.extension, instance.free) not in tried
                if new and instance.stored and instance.stored.complete:
                    tried.add((instance.extension, instance.free))
                    _try_extension(instance)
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
    keys["constraints"] = constraint_sets(keys["constraints"], folder) if "constraints" in keys else [Addition()]
    keys["extensions"] = extensions_of(keys["extensions"], folder) if "extensions" in keys else [Addition()]
    if "families" in beside or "problems" not in beside:
        families = [family_of(entry, folder) for entry in entries("families", beside.get("families", "general"))]
        for family, point in _points(_DEFAULTS | keys, most, families):
            yield _drawn(family, point)
    if "problems" in beside:
        # A problem keeps its own shape, unless the change stands beside it.
        own = {key: value for key, value in keys.items() if key != "types" and (key not in _SHAPE or key in beside)}
        problems = list(problems_of(beside["problems"], folder, all(one.name for one in keys["extensions"])))
        for (name, problem), point in _points({"seeds": 1} | own, most, problems):
            yield _given(name, problem, point)


def _points(keys: Mapping[str, Any], most: int, sources: list[Any]) -> Iterator[tuple[Any, _Point]]:
    def axis(key: str, check: Callable[..., Any], *rule: Any) -> list[Any]:
        return [check(f"the {key} entry", one, *rule) for one in entries(key, keys[key])] if key in keys else [None]

    counted = not isinstance(keys["seeds"], list | tuple | range | np.ndarray)
    axes = (
        sources,
        axis("types", _size, MAX_TYPES),
        axis("queues", _size, MAX_QUEUES),
        axis("capacities", checks.choice, ("fixed", "free")),
        axis("objectives", checks.choice, OBJECTIVES),
        axis("loads", _load, all(one.name for one in keys["extensions"])),
        axis("split", _flag),
        keys["constraints"],
        axis("servers", checks.whole),
        keys["extensions"],
        range(min(checks.whole("seeds", keys["seeds"]), most + 1)) if counted else axis("seeds", checks.whole, 0),
    )
    if prod(map(len, axes)) > most:
        raise InputError(f"this passes the limit of {MAX_RUNS:,} runs. Ask for fewer seeds, sizes or methods.")
    return ((source, _Point._make(point)) for source, *point in product(*axes))


def _drawn(family: Family, point: _Point) -> Instance:
    k, free, servers, load = point.queues, point.capacities == "free", point.servers or 0, point.load
    shape = family.size or point.types, k, point.seed, free, point.objective, load, point.split, point.constraints.name
    instance = Instance(family.name, *shape, servers=servers, extension=point.extension.name)
    if family.built_in and not instance.variant:
        return instance
    with errors_at(instance.name):
        types, total = family.draw(point.types, point.seed), 1.0
        if family.size and not family.built_in:
            total = types.work / (load or table_load(point.seed))
        elif load:
            types = _with_work(types, load)
        elif types.work >= 1 and not point.extension.name:
            raise InputError(f"the types bring work {types.work:g}, and the total capacity is 1. Give loads.")
        arguments = queue_arguments(k, free, total, servers) | {"objective": point.objective, "split": point.split}
        problem = Problem(types, **arguments, extension=to_be_replaced if types.work >= total else None)
        return _completed(replace(instance, types=len(types)), problem, point)


def _given(name: str, problem: Problem, point: _Point) -> Instance:
    k, free = point.queues or problem.queues, problem.free if point.capacities is None else point.capacities == "free"
    servers, extension = point.servers or problem.servers or 0, point.extension.name or problem.extension_name
    changes: dict[str, Any] = {
        "objective": point.objective or problem.objective,
        "split": problem.split if point.split is None else point.split,
    }
    labels: dict[str, Any] = {"load": point.load, "constraints": point.constraints.name, "extension": extension}
    instance = Instance(name, len(problem.types), k, point.seed, free, given=True, servers=servers, **labels, **changes)
    with errors_at(instance.name):
        if (k, free, servers) != (problem.queues, problem.free, problem.servers or 0):
            changes |= queue_arguments(k, free, problem.total_capacity, servers)
            changes |= {"queues": problem.queue_names} if k == problem.queues else {}
        if point.load:
            changes["types"] = _with_work(problem.types, point.load * problem.total_capacity)
            changes |= {"extension": to_be_replaced} if point.load >= 1 else {}
        return _completed(instance, problem.replace(**changes), point)


def _completed(instance: Instance, problem: Problem, point: _Point) -> Instance:
    added = problem.replace(constraints=point.constraints.make(problem, point.seed)).constraints
    problem = problem.replace(constraints=problem.constraints + added)
    if point.extension.name:
        if (extension := point.extension.make(problem, point.seed)) is None:
            raise InputError(f"the extension {quoted(point.extension.name)} returned None. Return edit(model).")
        problem = problem.replace(extension=extension)
    return replace(instance, stored=StoredProblem.of(problem, point.extension.folder or point.constraints.folder))


def _try_extension(instance: Instance) -> None:
    """A fault in it should stop the study before the first run, and not fail in every one."""
    from queuesplit.models.formulation.build import build_model

    with errors_at(instance.name):
        build_model(instance.problem())


def _with_work(types: Types, work: float) -> Types:
    """The same jobs, arriving faster or slower. Capacities, and limits on them, keep their meaning."""
    return Types(types.rate * (work / types.work), types.mean, types.second_moment, cost=types.cost, names=types.names)


def _contents(instance: Instance) -> tuple[Instance, str]:
    return instance, instance.stored.text if instance.stored else ""


def _size(place: str, value: object, most: int) -> int:
    if (size := checks.whole(place, value)) > most:
        raise InputError(f"{place} is {size:,}, above the limit of {most:,}. Ask for fewer.")
    return size


def _load(place: str, value: object, extended: bool) -> float:
    if (load := checks.number(place, value)) >= 1 and not extended:
        raise InputError(f"{place} is {load:g}. Give a fraction below 1, such as 0.8.")
    # So that NumPy's 0.7000000000000001 is named 0.7.
    return float(f"{load:.12g}")


def _flag(place: str, value: object) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise InputError(f"{place} is {quoted(value)}. Give true or false.")
    return bool(value)
