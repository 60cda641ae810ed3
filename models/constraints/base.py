"""What a side constraint is: Pyomo rows, a check of a plan, and the structure that it keeps."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any, ClassVar, Self

import numpy as np

from queuesplit.models import checks
from queuesplit.models.constraints.restrictions import Restrictions
from queuesplit.models.errors import InputError
from queuesplit.models.limits import TOLERANCE as TOLERANCE
from queuesplit.models.reporting.text import quoted
from queuesplit.models.views import PlanView, ProblemView

_KINDS: dict[str, type[Constraint]] = {}


class Constraint:
    """The base of every kind of side constraint.

    A new kind is a frozen dataclass with `rows`, and usually `excess`. With a `kind` of its own it can also be
    written in JSON. If it can say itself in terms of `Restrictions`, `restrict` gives it proofs and certificates.
    """

    kind: ClassVar[str] = ""

    def __init_subclass__(cls) -> None:
        if cls.__dict__.get("kind"):
            _KINDS[cls.kind] = cls

    def rows(self, model: Any, problem: ProblemView) -> Iterable[Any]:
        """Relations over the components of `build_model(problem)`."""
        raise NotImplementedError(f"{type(self).__name__} must define rows(model, problem).")

    def excess(self, plan: PlanView) -> float:
        """By what fraction the plan breaks the constraint: 0 where it binds, below 0 where there is room."""
        from queuesplit.models.formulation.side_rows import row_excess

        return row_excess(self, plan)

    def restrict(self, restrictions: Restrictions, problem: ProblemView) -> bool:
        """Narrow `restrictions` to what the constraint implies. Return True if that says all of it."""
        return False

    def numeric_fields(self) -> dict[str, float]:
        """The fields declared as `float` that have a value: those that `explain` prices and `sweep` varies."""
        if not dataclasses.is_dataclass(self):
            return {}
        fields = dataclasses.fields(self)
        values = {field.name: getattr(self, field.name) for field in fields if "float" in str(field.type)}
        return {name: float(value) for name, value in values.items() if isinstance(value, Real)}

    def replace(self, **changes: Any) -> Self:
        """A copy with some fields changed."""
        return dataclasses.replace(self, **changes)  # type: ignore[type-var]

    def to_dict(self) -> dict[str, Any]:
        if not self.kind or not dataclasses.is_dataclass(self):
            raise InputError(f"The constraint {self} cannot be stored. Write it as a dataclass with a `kind`.")
        return {"kind": self.kind, **self._fields()}

    @staticmethod
    def of(given: object) -> Constraint:
        """A constraint from itself, from its JSON form, or from a function of the model."""
        if isinstance(given, Constraint):
            return given
        if callable(given) and not isinstance(given, type):
            return Function(given)
        if not isinstance(given, Mapping) or "kind" not in given:
            raise InputError(
                f'{quoted(given)} is no constraint. Give one such as {{"kind": "forbid", "type": 3, "queue": 0}}.'
            )
        cls: Any = _KINDS[checks.choice("the kind", given["kind"], _KINDS)]
        fields = dataclasses.fields(cls)
        required = [f.name for f in fields if f.default is f.default_factory is dataclasses.MISSING]
        checks.known_keys(cls.kind, given, ["kind", *(f.name for f in fields)], required)
        return cls(**{key: value for key, value in given.items() if key != "kind"})

    def _fields(self) -> dict[str, Any]:
        if not dataclasses.is_dataclass(self):
            return {}
        values = ((field.name, getattr(self, field.name)) for field in dataclasses.fields(self))
        return {key: _builtin(value) for key, value in values if value is not None}

    def __str__(self) -> str:
        fields = ", ".join(f"{key}={value!r}" for key, value in self._fields().items())
        return f"{self.kind or type(self).__name__}({fields})"


@dataclass(frozen=True)
class Function(Constraint):
    """A function from the model to a Pyomo relation, or to several."""

    function: Callable[[Any], Any]

    def rows(self, model: Any, problem: ProblemView) -> Iterable[Any]:
        result = self.function(model)
        # Pyomo reads (low, expression, high) as one row.
        ranged = isinstance(result, tuple) and len(result) == 3 and isinstance(result[0], Real | None)
        return result if isinstance(result, Iterable) and not ranged else [result]

    def __str__(self) -> str:
        return f"function {getattr(self.function, '__name__', 'of the model')}"


def _builtin(value: Any) -> Any:
    if isinstance(value, tuple | list | np.ndarray):
        return [_builtin(item) for item in value]
    return value.item() if isinstance(value, np.generic) else value
