"""A problem from a file and from flags, which override the file."""

import sys
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Annotated, Any

import typer

from queuesplit.commands.flags.problems import ExtensionName, QueueFlags, Servers, with_servers
from queuesplit.commands.flags.reading import ReadFlags
from queuesplit.inputs.examples import example_named
from queuesplit.models.errors import InputError
from queuesplit.models.problem import Extension, Problem, stored_arguments
from queuesplit.models.reporting.text import figure, plain, quoted


@dataclass(frozen=True, kw_only=True)
class ProblemFile:
    file: Annotated[
        Path,
        typer.Argument(metavar="FILE", help="A table of types, a problem in JSON, or an example such as mooncake."),
    ]
    shape: QueueFlags
    servers: Servers = None
    extension: ExtensionName = None
    reading: ReadFlags

    @property
    def inputs(self) -> list[Path | None]:
        code = Path(self.extension.rpartition(":")[0]) if self.extension else None
        return [self.file, self.shape.constraints, code]

    def read(self, **defaults: Any) -> tuple[Problem, tuple[str, ...]]:
        """The problem, and notes on how it was read. `defaults` are arguments of `Problem` that nothing else gives."""
        from queuesplit.inputs.problem_files import read_problem_or_types

        found = read_problem_or_types(self.file, **self.reading.options())
        notes = () if isinstance(found, dict) else found.notes
        shape, extension = self.shape, self.read_extension()
        if (about := example_named(self.file)) and shape.capacities is None:
            defaults = {"queues": 2} | defaults
            if shape.total_capacity is None and shape.load is None:
                shape = replace(shape, total_capacity=about.total_capacity)
                notes = (*notes, f"Its total capacity is {about.total_capacity:g}; --total-capacity sets another.")
        try:
            if isinstance(found, dict):
                types, given = stored_arguments(found, extension)
            else:
                types, given = found, {} if extension is None else {"extension": extension}
            if self.servers is not None:
                given = with_servers(given, self.servers, shape)
                if isinstance(given["servers"], list):
                    shape = replace(shape, queues=None)  # --queues frees only the counts of a file
            if given.get("capacities") is not None or isinstance(given.get("servers"), list | dict):
                defaults = {}
            problem = shape.problem(types, **defaults | given)
        except InputError as error:
            raise InputError(f"{plain(self.file)}: {error}") from None
        if self.shape.load is not None:
            scaled = "" if problem.free else ", and the fixed capacities were scaled to it"
            notes = (
                *notes,
                f"A load of {self.shape.load:g} takes capacity {figure(problem.total_capacity, 6)}{scaled}.",
            )
        return problem, notes

    def read_extension(self) -> Extension | None:
        if self.extension is None:
            return None
        from queuesplit.studies.comparison.user_code import errors_at, function_named, names_function

        if not names_function(self.extension):
            raise InputError(f"--extension is {quoted(self.extension)}. Give a file and a function: edits.py:refusal.")
        with errors_at("--extension"):
            function, folder = function_named(self.extension, Path())
        sys.path.append(str(folder))  # The function may import the file's neighbours when it runs.
        return function
