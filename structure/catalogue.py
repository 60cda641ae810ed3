"""The built-in theorems, sharpest first, and the choice among them."""

from dataclasses import dataclass, field
from numbers import Integral
from typing import Any

from queuesplit.models.errors import InputError, NotApplicable, suggestion
from queuesplit.models.problem import Problem
from queuesplit.models.reporting.text import quoted
from queuesplit.structure.consecutive_blocks import ConsecutiveBlocks, CostOrder, SojournConjecture
from queuesplit.structure.forcing import Forced
from queuesplit.structure.nested_blocks import NestedBlocks
from queuesplit.structure.one_queue import OneQueue
from queuesplit.structure.polygons import Polygons
from queuesplit.structure.separating_line import SeparatingLine
from queuesplit.structure.sites import bare, has_papers_queues
from queuesplit.structure.theorem import Theorem
from queuesplit.structure.three_segments import ThreeSegments
from queuesplit.structure.whole_types import WholeTypes

THEOREMS = (
    OneQueue(),
    ConsecutiveBlocks(),
    CostOrder(),
    ThreeSegments(),
    SeparatingLine(),
    NestedBlocks(),
    Polygons(),
    WholeTypes(),
    SojournConjecture(),
)
NAMES = tuple(theorem.name for theorem in THEOREMS)


@dataclass(frozen=True)
class Choice:
    theorem: Theorem
    failure: str | None = None
    """Why the theorem does not apply, if it was forced."""
    passed_over: dict[str, str] = field(default_factory=dict)
    """By title, why each sharper theorem does not apply."""

    @property
    def proved(self) -> bool:
        """Whether an optimal plan is known to be among the candidates."""
        return self.failure is None and type(self.theorem) in map(type, THEOREMS)

    @property
    def name(self) -> str:
        return getattr(self.theorem, "name", "") or type(self.theorem).__name__

    @property
    def title(self) -> str:
        return getattr(self.theorem, "title", "") or self.name

    def source(self, problem: Problem, alike: bool = False) -> Theorem:
        """What counts and gives the candidates. `alike` says that an extension does not tell the queues apart."""
        claimed = self.failure is None and has_papers_queues(problem)
        return Forced(self.theorem, alike) if not claimed and Forced.is_needed(self.theorem, problem) else self.theorem


def choose(problem: Problem, wanted: object = None) -> Choice:
    """The wanted theorem, whether it applies or not, or else the sharpest that applies.

    None applies to an extension. There it is the one that would apply to the bare types, forced.
    """
    if wanted is None and problem.servers and problem.extension is None:
        raise NotApplicable(
            'the theorems rest on a divisible server, and this problem has whole servers. Use the method "auto", or '
            "name a theorem to force it."
        )
    if wanted is None and problem.extension is not None:
        wanted = choose(bare(problem)).theorem
    if wanted is not None:
        theorem = find(wanted)
        return Choice(theorem, theorem.obstacle(problem))
    if THEOREMS[0].obstacle(problem) is None:
        return Choice(THEOREMS[0])
    costs = problem.types.cost[problem.types.rate > 0]
    # Theorems 6 and 7 are one rule, named for whether there are costs.
    beside_the_point = {OneQueue, SojournConjecture, ConsecutiveBlocks if costs.min() < costs.max() else CostOrder}
    beside_the_point |= {WholeTypes} if problem.split else {ThreeSegments, SeparatingLine, NestedBlocks, Polygons}
    passed_over: dict[str, str] = {}
    for theorem in (theorem for theorem in THEOREMS if type(theorem) not in beside_the_point):
        reason = theorem.obstacle(problem)
        if reason is None:
            return Choice(theorem, None, passed_over)
        passed_over[theorem.title] = reason
    # The last one tried is the most general, so its reason rules out all.
    raise NotApplicable(f'no theorem covers this problem: {reason}. Use the method "auto".')


def find(wanted: Any) -> Theorem:
    """A theorem by name or by its number in the paper. An object with a theorem's methods stands for itself."""
    if all(callable(getattr(wanted, method, None)) for method in ("obstacle", "count", "candidates")):
        return wanted() if isinstance(wanted, type) else wanted
    if isinstance(wanted, str | Integral) and not isinstance(wanted, bool):
        key = str(wanted).strip().lower().replace("-", "_")
        for theorem in THEOREMS:
            if key in (theorem.name, *map(str, theorem.numbers)):
                return theorem
    raise InputError(
        f"The theorem {quoted(wanted)} is unknown. {suggestion(wanted, NAMES)} The paper's numbers, 1 to 10, work too."
    )
