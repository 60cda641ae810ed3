"""A problem from a file and from flags, which override the file."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

import typer

from queuesplit.commands.problem_flags import QueueFlags
from queuesplit.commands.reading import ReadFlags
from queuesplit.models import checks
from queuesplit.models.errors import InputError
from queuesplit.models.job_types import Types
from queuesplit.models.problem import _OWN_KEYS, _TYPE_KEYS, Problem
from queuesplit.models.text import figure, plain


@dataclass(frozen=True, kw_only=True)
class ProblemFile:
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A table of types, or a problem in JSON.")]
    shape: QueueFlags
    reading: ReadFlags

    @property
    def inputs(self) -> list[Path | None]:
        return [self.file, self.shape.constraints]

    def read(self, **defaults: Any) -> tuple[Problem, tuple[str, ...]]:
        """The problem, and notes on how it was read. `defaults` are arguments of `Problem` that nothing else gives."""
        from queuesplit.inputs.problem_files import read_problem_or_types

        found = read_problem_or_types(self.file, **self.reading.options())
        notes = () if isinstance(found, dict) else found.notes
        try:
            types, given = _stored(found) if isinstance(found, dict) else (found.types, {})
            if given.get("capacities") is not None:
                defaults = {}
            problem = self.shape.problem(types, **defaults | given)
        except InputError as error:
            raise InputError(f"{plain(self.file)}: {error}") from None
        if self.shape.load is not None:
            scaled = "" if problem.free else ", and the fixed capacities were scaled to it"
            notes = (
                *notes,
                f"A load of {self.shape.load:g} takes capacity {figure(problem.total_capacity, 6)}{scaled}.",
            )
        return problem, notes


def _stored(data: dict[str, Any]) -> tuple[Types, dict[str, Any]]:
    """The types of a stored problem and its other arguments, which need not fit together until flags are added."""
    checks.readable_format("the problem", data)
    checks.known_keys("The problem", data, (*_TYPE_KEYS, *_OWN_KEYS, "format"), required=_TYPE_KEYS[:3])
    types = Types(**{key: data[key] for key in _TYPE_KEYS if key in data})
    return types, {key: data[key] for key in _OWN_KEYS if data.get(key) is not None}
