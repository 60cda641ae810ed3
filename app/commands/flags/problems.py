"""The flags that pose a problem and steer its solver."""

import re
from collections.abc import Mapping
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Annotated, Any

import typer

from queuesplit.models import checks
from queuesplit.models.errors import InputError
from queuesplit.models.job_types import Types
from queuesplit.models.problem import Problem
from queuesplit.models.reporting.text import plain, quoted
from queuesplit.models.supply import checked_supply, in_order
from queuesplit.solvers.methods import METHODS
from queuesplit.solvers.runtime.settings import Settings

_SIZE_KEYS = ("capacities", "total_capacity", "servers", "extension")


def _problem_flag(*names: str, metavar: str | None = None, help: str) -> Any:
    return typer.Option(*names, metavar=metavar, help=help, rich_help_panel="Problem", show_default=False)


def solver_flag(*names: str, metavar: str | None = None, help: str) -> Any:
    return typer.Option(*names, metavar=metavar, help=help, rich_help_panel="Solver")


Method = Annotated[str, solver_flag(metavar="NAME", help=f"One of: {', '.join(METHODS)}.")]


@dataclass(frozen=True, kw_only=True)
class SolverFlags:
    gap: Annotated[float, solver_flag(metavar="G", help="The relative gap that counts as optimal.")] = Settings.gap
    time_limit: Annotated[float, solver_flag(metavar="S", help="Seconds for a solve; inf is no limit.")] = (
        Settings.time_limit
    )
    starts: Annotated[int, solver_flag(metavar="N", help="Random starts, where Ipopt runs.")] = Settings.starts
    seed: Annotated[int, solver_flag(metavar="N", help="Seeds all that is random.")] = Settings.seed

    def __post_init__(self) -> None:
        Settings(**self.options())  # refuses a bad value before any file is read

    def options(self) -> dict[str, Any]:
        """Keyword arguments for `solve`."""
        return asdict(self)


@dataclass(frozen=True, kw_only=True)
class TheoremFlags:
    theorem: Annotated[
        str | None, solver_flag(metavar="NAME", help="Make the structured method use this theorem, by name or number.")
    ] = None
    no_prune: Annotated[bool, solver_flag("--no-prune", help="Make it solve every candidate.")] = False

    def options(self) -> dict[str, Any]:
        """Keyword arguments for `solve`."""
        return {"theorem": self.theorem, "prune": not self.no_prune}


@dataclass(frozen=True, kw_only=True)
class QueueFlags:
    queues: Annotated[
        int | None, _problem_flag(metavar="K", help="At most this many queues, with the best capacities.")
    ] = None
    capacities: Annotated[
        str | None, _problem_flag(metavar="A,B", help="Fixed capacities: 35000,15000 or main=35000,express=15000.")
    ] = None
    total_capacity: Annotated[
        float | None, _problem_flag(metavar="T", help="What the queues share, in work per unit of time; 1 by default.")
    ] = None
    load: Annotated[
        float | None, _problem_flag(metavar="L", help="Set the total capacity to give this load, such as 0.8.")
    ] = None
    objective: Annotated[str | None, _problem_flag(metavar="NAME", help="wait (the default) or sojourn.")] = None
    no_split: Annotated[bool, _problem_flag("--no-split", help="Keep each type in one queue.")] = False
    constraints: Annotated[Path | None, _problem_flag(metavar="FILE", help="Side constraints to add, as JSON.")] = None

    def __post_init__(self) -> None:
        if self.load is not None and self.total_capacity is not None:
            raise InputError("--load and --total-capacity both set the total capacity. Give one of them.")
        if self.load is not None:
            checks.number("--load", self.load)
        if self.total_capacity is not None:
            checks.number("--total-capacity", self.total_capacity)
        if self.queues is not None:
            checks.whole("--queues", self.queues)

    def problem(self, types: Types, **given: Any) -> Problem:
        """The problem for these types. `given` holds arguments of `Problem`, which the flags override."""
        if self.load is not None and self.load >= 1 and "extension" not in given:
            raise InputError(f"--load is {self.load:g}, which overloads the system. Give a fraction such as 0.8.")
        arguments = given | self._sizes(types, given)
        counts = arguments.get("servers")
        if isinstance(counts, list | Mapping):
            if self.queues is not None or self.capacities is not None:
                arguments["servers"] = checked_supply(None, None, None, counts).servers
        elif arguments.get("queues") is None and arguments.get("capacities") is None:
            fix = "--servers 6,2" if counts else "--capacities"
            raise InputError(f"No queues are given. Add --queues 2 to choose capacities, or {fix} to fix them.")
        if types.work >= 1 and all(arguments.get(key) is None for key in _SIZE_KEYS):
            raise InputError(
                f"The system is overloaded: the jobs bring work {types.work:.6g}, and the total capacity is 1 by "
                f"default. Give a --total-capacity above {types.work:.6g}, or --load 0.8."
            )
        if self.objective is not None:
            arguments["objective"] = self.objective
        if self.no_split:
            arguments["split"] = False
        if self.constraints is not None:
            from queuesplit.inputs.problem_files import read_constraints

            arguments["constraints"] = [*Problem(types, **arguments).constraints, *read_constraints(self.constraints)]
        return Problem(types, **arguments)

    def _sizes(self, types: Types, given: Mapping[str, Any]) -> dict[str, Any]:
        """The arguments queues, capacities and total_capacity."""
        total = self.total_capacity if self.load is None else types.work / self.load
        queues = given.get("queues")
        if self.capacities is not None:
            queues, sizes = _capacities(self.capacities, queues)
            if self.queues not in (None, len(sizes)):
                raise InputError(f"--queues is {self.queues}, but --capacities lists {len(sizes)}. Give one of them.")
            if self.load is None:
                return {"queues": queues, "capacities": sizes, "total_capacity": total}
        elif given.get("capacities") is not None:
            queues, sizes = _stored_capacities(given["capacities"], queues)
        else:
            return {"queues": self._queues(queues), "total_capacity": total or given.get("total_capacity")}
        if self.capacities is None and self.queues is not None:
            return {"queues": self._queues(queues), "capacities": None, "total_capacity": total or sum(sizes)}
        if total is None or not sum(sizes):
            return {"queues": queues, "capacities": sizes}
        return {"queues": queues, "capacities": [total * size / sum(sizes) for size in sizes], "total_capacity": total}

    def _queues(self, given: Any) -> Any:
        return given if self.queues is None else _names_for(self.queues, given) or self.queues


Servers = Annotated[
    str | None,
    _problem_flag(metavar="N", help="The capacity is N equal servers, and a job takes one. 6,2 fixes the counts."),
]
ExtensionName = Annotated[
    str | None, _problem_flag(metavar="FILE.py:FUNCTION", help="Run this function to edit the Pyomo model.")
]


def with_servers(given: dict[str, Any], text: str, shape: QueueFlags) -> dict[str, Any]:
    """A file's arguments of `Problem` under --servers. If the file has servers too, they keep their speed."""
    entry = r"\s*(0|[1-9][0-9]{0,17})\s*"
    if not re.fullmatch(rf"{entry}(,{entry})*|[^=,]+={entry}(,[^=,]+={entry})*", text):
        raise InputError(f"--servers is {quoted(text)}. Give their number, or each queue's: 8 or 6,2 or main=6,fast=2.")
    queues, capacities, total = map(given.get, ("queues", "capacities", "total_capacity"))
    names, counts = _capacities(text, queues)
    if given.get("servers") is not None:
        fixed = capacities is not None or isinstance(given["servers"], list | dict)
        before = checked_supply(queues if fixed else queues or 1, capacities, total, given["servers"])
        total = before.total_capacity * sum(counts) / (before.servers or 1)
        queues, capacities = list(before.queue_names) if queues or fixed else None, None
    if len(counts) == 1 and "=" not in text:
        return given | {"servers": int(counts[0]), "queues": queues, "capacities": capacities, "total_capacity": total}
    if shape.capacities is not None or shape.queues not in (None, len(counts)):
        raise InputError(f"--servers {plain(text)} fixes the queues. Drop --queues and --capacities.")
    if capacities is not None:
        total = sum(_stored_capacities(capacities, queues)[1])
    return given | {"servers": counts, "queues": names, "capacities": None, "total_capacity": total}


def _names_for(count: int, queues: Any) -> list[str] | None:
    """A file's names for the queues, which its constraints may use, if they still fit."""
    return queues if isinstance(queues, list) and len(queues) == count else None


def _capacities(text: str, queues: Any) -> tuple[list[str] | None, list[float]]:
    entries = [entry.rpartition("=") for entry in text.split(",")]
    names, numbers = [name.strip() for name, _, _ in entries], [number.strip() for _, _, number in entries]
    problem = f"--capacities is {quoted(text)}. Give one number per queue, with no thousands separators"
    if any(re.match(r"0\d\d", number) for number in numbers) or any(names) != all(names):
        raise InputError(f"{problem}: 35000,15000 or main=35000,express=15000.")
    try:
        sizes = [float(number) for number in numbers]
    except ValueError:
        raise InputError(f"{problem}: 35000,15000.") from None
    sizes = [checks.number("A capacity in --capacities", size, zero=True) for size in sizes]
    return names if all(names) else _names_for(len(sizes), queues), sizes


def _stored_capacities(capacities: Any, queues: Any) -> tuple[Any, list[float]]:
    if isinstance(capacities, Mapping):
        queues, capacities = in_order("capacities", capacities, queues)
    if not isinstance(capacities, list):
        raise InputError(f"capacities is {quoted(capacities)}. Give a list with one number per queue.")
    return queues, [checks.number(f"The capacity of queue {j}", size, zero=True) for j, size in enumerate(capacities)]
