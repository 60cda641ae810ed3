"""Whether a theorem's structure survives on a problem, or what it costs."""

import math
from dataclasses import dataclass
from typing import Literal

from queuesplit.models.reporting.report import percent
from queuesplit.models.reporting.text import figure
from queuesplit.models.solution import Solution, finite
from queuesplit.solvers.structured.solution import StructuredSolution

Finding = Literal["survives", "fails", "open"]


def excess(value: float, reference: float, resolution: float = 0.0) -> float:
    """How far a minimised value lies above another, as a fraction of that one. `resolution` is mere rounding."""
    if not math.isfinite(value):
        return value
    return 0.0 if abs(value - reference) <= resolution else (value - reference) / (abs(reference) or 1.0)


def finding(within: tuple[float, float], overall: tuple[float, float], gap: float, resolution: float = 0.0) -> Finding:
    """From the best value and the bound, within the candidates and over all plans. Each was solved to the gap."""
    (value, candidate_bound), (best, bound) = within, overall
    if math.isfinite(best) and excess(candidate_bound, best, resolution) > max(gap, 1e-6):
        return "fails"
    return "survives" if math.isfinite(bound) and excess(value, bound, resolution) <= 3 * max(gap, 1e-6) else "open"


@dataclass(frozen=True)
class Survival:
    """The best plan within a theorem's candidates, against the best of all."""

    structured: StructuredSolution
    best: Solution

    @property
    def verdict(self) -> Finding:
        within = self.structured.minimised[0], self.structured.candidate_bound
        return finding(within, self.best.minimised, self.structured.candidates.gap, self.best.resolution)

    @property
    def loss(self) -> float:
        """What the structure costs, as a fraction of the best value; inf if no candidate has a plan."""
        return max(0.0, excess(self.structured.minimised[0], self.best.minimised[0], self.best.resolution))

    def to_dict(self) -> dict[str, object]:
        return {"theorem": self.structured.theorem, "verdict": self.verdict, "loss": finite(self.loss)}

    def __str__(self) -> str:
        title, proved = self.structured.title, self.best.status == "optimal"
        best = f"the {'proved optimum' if proved else 'best plan found'}"
        scip = " by SCIP, with no certificate" if self.structured.proved_by or self.best.proved_by else ""
        if self.verdict == "survives":
            return f"The structure survives: the best plan within {title} matches {best}{scip and ',' + scip}."
        best += f" ({figure(self.best.value, 7)})"
        if self.structured.plan is None:
            if self.verdict == "fails":
                return f"The structure fails: no plan lies within {title}, unlike {best}. Proved{scip}."
            return f"Whether the structure survives is open: no plan was found within {title}."
        cost = f"{figure(self.structured.value, 7)}, {percent(self.loss)} worse than {best}"
        if self.verdict == "open":
            return f"Whether the structure survives is open: the best plan found within {title} has {cost}."
        if proved and self.structured.settled:
            return f"The structure fails: the best plan within {title} has {cost}. Both are proved{scip}."
        return f"The structure fails (proved{scip}): the best plan found within {title} has {cost}."
