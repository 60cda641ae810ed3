"""What the master asks of a pricer. This is all that it knows of a queue's formula.

A column is one queue, as a row of coordinates: its variables, then its sums, then its terms. A queue's `ranges` are
2 × coordinates. `weights` are the master's multipliers times the kind's entries, so a column costs weights · features.
"""

from typing import Any, NamedTuple, Protocol

from queuesplit.models.arrays import Floats, Mask


class Priced(NamedTuple):
    columns: Floats
    bound: float
    """No column within the ranges costs less. It is inf if there is none."""
    boxes: int
    evidence: Any = None
    """What the checker needs to repeat the bound, if that was asked for."""


class Pricer(Protocol):
    ranges: Floats
    """Of a queue before any branch."""
    integer: Mask
    """Per coordinate. A column may hold fractions there, which the tree then branches on."""
    branchable: Mask
    """The coordinates whose ranges the pricer keeps to."""

    def columns(self, variables: Floats, ranges: Floats) -> Floats:
        """Columns within the ranges that have these variables, or nearly. Those that cannot be made are left out."""

    def improve(self, weights: Floats, ranges: Floats, starts: Floats, level: float, most: int) -> Floats:
        """At most so many cheap columns near the starts, each of a cost below `level`. It proves nothing."""

    def price(self, weights: Floats, ranges: Floats, goal: float, level: float, most: int, record: bool) -> Priced:
        """Prove that no column costs less than `goal`, within `most` boxes.

        On finding columns below `level`, which is above `goal`, it may end early with a lower bound than that.
        """
