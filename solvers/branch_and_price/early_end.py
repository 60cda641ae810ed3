"""A run's trace, and its end before the time limit once the gap falls too slowly to close."""

import math
from typing import NamedTuple

from queuesplit.solvers.branch_and_price.decomposed import BranchAndPrice
from queuesplit.solvers.runtime.budget import Budget


class EarlyEnd(NamedTuple):
    """A run ends early if all of these hold."""

    gap: float
    """The gap is below this."""
    trial: float
    """It has had this share of its time limit."""
    overrun: float
    """At its present rate it needs more than so many times that limit."""
    longest_limit: float = math.inf
    """A longer limit counts as this."""


ALONE = EarlyEnd(gap=1e-4, trial=0.1, overrun=10.0)
WITH_A_RIVAL = EarlyEnd(gap=math.inf, trial=0.25, overrun=1.0, longest_limit=30.0)
_LEAST_SECONDS, _LEAST_NODES = 1.0, 20


class Moment(NamedTuple):
    seconds: float
    nodes: int
    bound: float
    value: float
    estimate: float
    """Of the bound. It rises more steadily than what is proved."""

    def gap(self, bound: float) -> float:
        return (self.value - bound) / abs(self.value) if self.value and math.isfinite(self.value - bound) else math.inf


class Watch:
    """Drives a tree through its turns, which have `limit` seconds in all."""

    def __init__(self, tree: BranchAndPrice, gap: float, limit: float, rule: EarlyEnd = ALONE) -> None:
        self._tree, self._gap, self._limit, self._rule = tree, gap, limit, rule
        self.trace: list[Moment] = []
        self.seconds, self.ended_early = 0.0, False

    def advance(self, budget: Budget) -> None:
        """The time that the budget has already counted is part of this turn."""

        def gives_up() -> bool:
            seconds = self.seconds + budget.seconds
            if not self.trace or seconds > 1.05 * self.trace[-1].seconds:
                self._note(seconds)
                self.ended_early = falls_too_slowly(self.trace, self._gap, self._limit, self._rule)
            return self.ended_early

        self._tree.advance(budget, gives_up)
        self.seconds += budget.seconds
        self._note(self.seconds)

    @property
    def stopped(self) -> bool:
        """Whether the budget ended the last turn."""
        return not (self._tree.finished or self.ended_early)

    @property
    def reason(self) -> str:
        """Why a gap is left, if one is."""
        if self.stopped:
            return "Stopped before the gap closed. Raise the time limit, or ask for a larger gap."
        if self.ended_early:
            last = self.trace[-1]
            return (
                f"Ended early: the gap is {last.gap(last.bound):.1e}, and it falls too slowly to reach "
                f"{self._gap:g} within the time limit. Ask for a gap of {ALONE.gap:g}, or raise the limit."
            )
        return "No branch raises the bound any further. Ask for a larger gap."

    def _note(self, seconds: float) -> None:
        tree = self._tree
        self.trace.append(Moment(seconds, tree.work["nodes"], tree.bound, tree.value, tree.estimate))


def falls_too_slowly(trace: list[Moment], wanted: float, limit: float, rule: EarlyEnd) -> bool:
    """The gap falls as a power of time. The last three quarters of the run give that power."""
    now, limit = trace[-1], min(limit, rule.longest_limit)
    if now.seconds < max(_LEAST_SECONDS, rule.trial * limit) or now.nodes < _LEAST_NODES:
        return False
    then = next((moment for moment in reversed(trace) if 0 < moment.seconds <= now.seconds / 4), None)
    if then is None or not now.gap(now.bound) < rule.gap:
        return False
    earlier, gap = then.gap(then.estimate), now.gap(now.estimate)
    if not (wanted < gap < math.inf and 0 < earlier < math.inf):
        return False
    power = math.log(earlier / gap) / math.log(now.seconds / then.seconds)
    return math.log(gap / wanted) > power * math.log(rule.overrun * limit / now.seconds)
