"""A problem from a file and from flags, which override the file."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

import typer

from queuesplit.commands.flags.problems import QueueFlags
from queuesplit.commands.flags.reading import ReadFlags
from queuesplit.models.errors import InputError
from queuesplit.models.problem import Problem, stored_arguments
from queuesplit.models.reporting.text import figure, plain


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
            types, given = stored_arguments(found) if isinstance(found, dict) else (found, {})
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
