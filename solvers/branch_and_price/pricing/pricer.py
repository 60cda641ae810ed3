"""What the master asks of a pricer. This is all that it knows of a queue's formula.

A column is one queue, as a row of coordinates: its variables, then its sums, then its terms. A queue's `ranges` are
2 × coordinates. `weights` are the master's multipliers times the kind's entries, so a column costs weights · features.
"""

from typing import Any, NamedTuple, Protocol, runtime_checkable

from queuesplit.models.arrays import Floats, Mask
from queuesplit.solvers.runtime.budget import Budget

LEEWAY = 1.04
"""A column may pass a cap by this factor. Bounds take the caps at a box's least terms, so no box need be narrower."""


class Priced(NamedTuple):
    columns: Floats
    bound: float
    """No column within the ranges costs less. It is below the goal if that was not proved."""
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

    def cap(self, caps: Floats) -> None:
        """From now on, leave out the columns in which a variable times a term is above these: terms × variables."""

    def columns(self, variables: Floats, ranges: Floats) -> Floats:
        """Columns within the ranges that have these variables, or nearly. Those that cannot be made are left out."""

    def improve(
        self, weights: Floats, ranges: Floats, starts: Floats, level: float, precision: float, most: int
    ) -> Floats:
        """Cheap columns near the starts, and about `most` neighbours of the best. It proves nothing.

        A start may lie outside the ranges. Each column costs less than `level`, and gains below `precision` are left.
        """

    def price(
        self, weights: Floats, ranges: Floats, goal: float, level: float, most: int, budget: Budget, record: bool
    ) -> Priced:
        """Prove that no column costs less than `goal`, within `most` boxes.

        It may give up on finding a column below `level`, which is a little above `goal`.
        """


class Cells(NamedTuple):
    """Columns that stay columns, with the same terms, wherever their `movable` variables go within a few limits."""

    loads: Floats
    """Limits × columns × those variables. A limit holds if the variables times their loads sum to at most 1."""
    prices: Floats
    """Limits × columns: a guess of each limit's multiplier."""
    tops: Floats
    """Columns × those variables: how high each may go."""
    closed: Mask
    """The columns in which nothing can move, such as an empty queue without capacity."""


@runtime_checkable
class CellPricer(Pricer, Protocol):
    """The master moves the variables itself, so one column stands for very many, and it needs far fewer rounds."""

    movable: int
    """How many variables may move in a cell."""

    def admits(self, ranges: Floats, columns: Floats) -> Mask:
        """Which of another node's columns are columns here."""

    def cells(self, weights: Floats, ranges: Floats, columns: Floats) -> Cells: ...

    def narrowed(self, weights: Floats, ranges: Floats, columns: Floats, level: float) -> Floats:
        """Smaller ranges that hold the columns given, and provably every column that costs less than `level`."""

    def explore(
        self, weights: Floats, ranges: Floats, starts: Floats, level: float, tolerance: float, most: int, budget: Budget
    ) -> Priced:
        """Up to `most` columns below `level`, from all over the ranges. The best is nearly the cheapest there is."""
