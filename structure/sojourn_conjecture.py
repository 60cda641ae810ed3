"""The paper's open conjecture on sojourn time."""

from queuesplit.models.problem import Problem
from queuesplit.structure.consecutive_blocks import ConsecutiveBlocks


class SojournConjecture(ConsecutiveBlocks):
    """Under Assumption 1, consecutive blocks may be optimal for sojourn too. It runs only when forced."""

    name = "sojourn_conjecture"
    title = "The sojourn conjecture (consecutive blocks)"
    numbers = ()

    def obstacle(self, problem: Problem) -> str | None:
        return "it is a conjecture, with no proof"
