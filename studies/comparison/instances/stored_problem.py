"""A problem as a study keeps it: as JSON, which needs no code, and with the code of those constraints that do."""

import json
import pickle
import sys
from dataclasses import dataclass, field
from numbers import Real
from typing import Any, Self

from queuesplit.models.constraints.base import Constraint
from queuesplit.models.errors import InputError
from queuesplit.models.problem import Problem
from queuesplit.studies.comparison.user_code import digest, fingerprint, packed


@dataclass(frozen=True)
class StoredProblem:
    text: str = field(repr=False)
    load: float
    needs: tuple[str, ...] = ()
    """The constraints that need their code."""
    code: bytes = field(default=b"", repr=False)
    """All constraints, pickled, if any needs its code. It is never written to the folder, or read from one."""
    folder: str = ""
    """Where the modules that the code imports may lie."""

    @classmethod
    def of(cls, problem: Problem, folder: str = "") -> Self:
        own = [constraint for constraint in problem.constraints if not _is_built_in(constraint)]
        data = problem.replace(constraints=()).to_dict() | {"constraints": list(map(_entry, problem.constraints))}
        code = packed(problem.constraints, f"the constraint {own[0]}") if own else b""
        load = problem.types.work / problem.total_capacity
        return cls(json.dumps(data), load, tuple(dict.fromkeys(map(str, own))), code, folder)

    @property
    def digest(self) -> str:
        return digest(self.text)

    @property
    def constrained(self) -> bool:
        return not self.text.endswith('"constraints": []}')

    @property
    def complete(self) -> bool:
        return bool(self.code) or not self.needs

    def problem(self) -> Problem:
        if not self.complete:
            raise InputError(f"The constraint {self.needs[0]} needs its code. Give the study as it was first given.")
        if not self.code:
            return Problem.from_dict(json.loads(self.text))
        if self.folder and self.folder not in sys.path:
            sys.path.append(self.folder)
        return Problem.from_dict(json.loads(self.text) | {"constraints": pickle.loads(self.code)})


def _is_built_in(constraint: Constraint) -> bool:
    return bool(constraint.kind) and type(constraint).__module__.startswith("queuesplit.")


def _entry(constraint: Constraint) -> dict[str, Any]:
    """In place of code stands a kind that no reader knows, so that the file is never solved without it."""
    if _is_built_in(constraint):
        return constraint.to_dict()
    code = getattr(constraint, "function", type(constraint))
    held = [*(cell.cell_contents for cell in getattr(code, "__closure__", None) or ())]
    held += getattr(code, "__defaults__", None) or ()
    numbers = [str(value) for value in held if isinstance(value, Real)]
    return {"kind": "code", "name": str(constraint), "source": fingerprint(code), "numbers": numbers}
