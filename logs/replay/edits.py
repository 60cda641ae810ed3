"""A replay or a simulation knows the built-in queues only, so it refuses the plan of any other model."""

from collections.abc import Mapping

import numpy as np

from queuesplit.models.errors import NotApplicable
from queuesplit.models.plan import Plan
from queuesplit.models.problem import Problem
from queuesplit.models.reporting.text import quoted
from queuesplit.models.solution import Solution


def refuse_edits(tool: str, source: object, place: str = "The plan") -> None:
    """`source` is a problem, a solution, a plan, or what was stored of a solution."""
    if edit := _edit_of(source):
        raise NotApplicable(
            f"{place} is for {edit}, which {tool} cannot honour: it serves every job, and knows only the built-in "
            f"queues. To {tool} the routing without the edit, give it qs.evaluate(plain_problem, routing, capacities)."
        )


def _edit_of(source: object) -> str | None:
    match source:
        case Problem(extension_name=name) if name:
            return f"the extension {quoted(name)}"
        case Solution():
            return _edit_of(source.problem) or ("an edited model" if source.edited else None)
        case Plan():
            # An edited model's plan is of a subclass if its figures are not the formula's.
            own_figures = type(source) is not Plan or not np.allclose(source.routing.sum(axis=1), 1)
            return _edit_of(source.problem) or ("an edited model" if own_figures else None)
        case {"problem": {"extension": str(name)}} | {"extension": str(name)}:
            return f"the extension {quoted(name)}"
        case Mapping() if source.get("edited") or source.get("blocks"):
            return "an edited model"
    return None
