"""A problem as a study keeps it: as JSON, which needs no code, and with the code of those parts that do."""

import json
import pickle
import sys
from dataclasses import dataclass, field
from functools import partial
from numbers import Real
from typing import Any, Self

from queuesplit.models.constraints.base import Constraint
from queuesplit.models.errors import InputError
from queuesplit.models.problem import Extension, Problem
from queuesplit.models.reporting.text import listing
from queuesplit.studies.comparison.user_code import digest, fingerprint, packed


@dataclass(frozen=True)
class StoredProblem:
    text: str = field(repr=False)
    load: float
    needs: tuple[str, ...] = ()
    """The constraints, and the extension, that need their code. An extension from the cookbook goes by its name."""
    source: str = ""
    """Changes when the extension's code does."""
    code: bytes = field(default=b"", repr=False)
    """The constraints and the extension, pickled, if needed. It is never written to the folder, or read from one."""
    folder: str = ""
    """Where the modules that the code imports may lie."""

    @classmethod
    def of(cls, problem: Problem, folder: str = "") -> Self:
        needs, source = [str(constraint) for constraint in problem.constraints if not _is_built_in(constraint)], ""
        if problem.extension is not None and _recipe(problem.extension_name) is not problem.extension:
            needs, source = [*needs, problem.extension_name], digest(json.dumps(_identity(problem.extension)))
        data = problem.replace(constraints=()).to_dict() | {"constraints": list(map(_entry, problem.constraints))}
        code = packed((problem.constraints, problem.extension), listing(needs, most=3)) if needs else b""
        load = problem.types.work / problem.total_capacity
        return cls(json.dumps(data), load, tuple(dict.fromkeys(needs)), source, code, folder)

    @property
    def digest(self) -> str:
        return digest(self.text)

    @property
    def constrained(self) -> bool:
        return '"constraints": []' not in self.text

    @property
    def complete(self) -> bool:
        return bool(self.code) or not self.needs

    def problem(self) -> Problem:
        if not self.complete:
            raise InputError(f"The instance needs the code of {self.needs[0]}. Give the study as it was first given.")
        data = json.loads(self.text)
        if not self.code:
            return Problem.from_dict(data, _recipe(data["extension"]) if "extension" in data else None)
        if self.folder and self.folder not in sys.path:
            sys.path.append(self.folder)
        constraints, extension = pickle.loads(self.code)
        return Problem.from_dict(data | {"constraints": constraints}, extension)


def _recipe(name: str) -> Extension | None:
    from queuesplit.studies.recipes import RECIPES

    return RECIPES.get(name)


def _is_built_in(constraint: Constraint) -> bool:
    return bool(constraint.kind) and type(constraint).__module__.startswith("queuesplit.")


def _entry(constraint: Constraint) -> dict[str, Any]:
    """In place of code stands a kind that no reader knows, so that the file is never solved without it."""
    if _is_built_in(constraint):
        return constraint.to_dict()
    return {"kind": "code", "name": str(constraint), **_identity(getattr(constraint, "function", type(constraint)))}


def _identity(code: Any) -> dict[str, Any]:
    """Its source, and the numbers that it was made with."""
    held = [*code.args, *code.keywords.values()] if isinstance(code, partial) else []
    code = getattr(code, "func", code)
    held += [cell.cell_contents for cell in getattr(code, "__closure__", None) or ()]
    held += getattr(code, "__defaults__", None) or ()
    return {"source": fingerprint(code), "numbers": [str(value) for value in held if isinstance(value, Real)]}
