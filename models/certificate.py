"""A proof that anyone can check: the problem, a plan, and a tree of regions with the multipliers of each leaf."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

from queuesplit.models import checks
from queuesplit.models.errors import InputError
from queuesplit.models.limits import FORMAT
from queuesplit.models.plan import Plan
from queuesplit.models.problem import Problem
from queuesplit.models.reporting.text import counted

_KEYS = ("problem", "value", "lower_bound", "routing", "capacities", "tree")


@dataclass(frozen=True, eq=False, repr=False)
class Certificate:
    """Claims, not facts: `verify` says whether they hold. Both numbers are inf where no plan is claimed to exist."""

    problem: Problem
    value: float
    lower_bound: float
    routing: Any
    capacities: Any
    tree: tuple[Any, ...]
    """The nodes in preorder: a branch is followed by its lower and then its upper side."""
    method: str = "search"
    """Whose tree it is: "search" or "branch_and_price"."""

    @classmethod
    def of(
        cls, problem: Problem, plan: Plan | None, lower_bound: float, tree: tuple[Any, ...], method: str = "search"
    ) -> Self:
        if plan is None:
            return cls(problem, math.inf, lower_bound, None, None, tree, method)
        return cls(problem, plan.value, lower_bound, plan.routing, plan.capacities, tree, method)

    def to_dict(self) -> dict[str, Any]:
        return {
            "format": FORMAT,
            "problem": self.problem.to_dict(),
            "value": None if self.value == math.inf else self.value,
            "lower_bound": None if self.lower_bound == math.inf else self.lower_bound,
            "routing": _listed(self.routing),
            "capacities": _listed(self.capacities),
            **({} if self.method == "search" else {"method": self.method}),
            "tree": list(self.tree),
        }

    @classmethod
    def from_dict(cls, data: Mapping[str, Any]) -> Self:
        checks.readable_format("the certificate", data)
        if not isinstance(data, Mapping):
            raise InputError(
                f"This is no certificate, but a {type(data).__name__}. "
                "Give solve(problem, certificate=True).certificate, or the JSON object that solve --certificate wrote."
            )
        if not isinstance(data.get("tree"), list):
            raise InputError('This is no certificate: it has no "tree". Write one with solve --certificate FILE.')
        checks.known_keys("The certificate", data, (*_KEYS, "format", "method"), required=_KEYS)
        value, lower_bound = (
            math.inf if data[key] is None else checks.number(f"The certificate's {key}", data[key], zero=True)
            for key in ("value", "lower_bound")
        )
        problem = Problem.from_dict(data["problem"])
        method = checks.choice("The certificate's method", data.get("method", "search"), ("search", "branch_and_price"))
        return cls(problem, value, lower_bound, data["routing"], data["capacities"], tuple(data["tree"]), method)

    def __repr__(self) -> str:
        return f"<Certificate: lower bound {self.lower_bound:.10g}, {counted(len(self.tree), 'node')}>"


def _listed(values: Any) -> Any:
    return values.tolist() if hasattr(values, "tolist") else values
