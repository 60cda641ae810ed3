"""What a size must achieve, and the search for the least that does."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

import numpy as np

from queuesplit.models import checks
from queuesplit.models.arrays import Floats
from queuesplit.models.errors import InputError
from queuesplit.models.limits import MAX_SERVERS
from queuesplit.models.problem import Problem
from queuesplit.models.reporting.report import measure
from queuesplit.models.reporting.text import amount, counted
from queuesplit.models.supply import checked_servers

CONFIDENCE = 0.9
# One log, cut into a few blocks, says nothing of rarer events.
_MOST_CONFIDENCE = 0.99


@dataclass(frozen=True)
class Goal:
    """A limit on the mean or a percentile of the objective, which is to hold with this confidence."""

    target: float
    objective: str
    percentile: float | None
    confidence: float = CONFIDENCE

    @classmethod
    def checked(cls, target: object, objective: str, percentile: object, confidence: object = CONFIDENCE) -> Self:
        level = None if percentile is None else checks.number("percentile", percentile)
        if level is not None and not 1 < level < 100:
            raise InputError(f"percentile is {level:g}. Give a percentage above 1 and below 100, such as 80 or 99.9.")
        if not 0.5 <= (chance := checks.number("confidence", confidence)) <= _MOST_CONFIDENCE:
            raise InputError(f"confidence is {chance:g}. Give a fraction from 0.5 to {_MOST_CONFIDENCE}, such as 0.9.")
        return cls(checks.number("target", target, zero=level is not None), objective, level, chance)

    def figure(self, times: Floats) -> float:
        """The mean of these times, or their percentile."""
        if self.percentile is None:
            return float(times.mean())
        return float(np.percentile(times, self.percentile, method="inverted_cdf"))

    def met(self, times: Floats) -> bool:
        if self.percentile is None:
            return bool(times.mean() <= self.target)
        return bool(100 * np.count_nonzero(times <= self.target) >= self.percentile * len(times))

    @property
    def name(self) -> str:
        what = measure(self.objective)
        return f"mean {what}" if self.percentile is None else f"{what} at percentile {self.percentile:g}"

    def in_words(self, target: str) -> str:
        if self.percentile is None:
            return f"a {self.name} of {target}"
        verb = "finished" if self.objective == "sojourn" else "started"
        return f"{self.percentile:g}% of the jobs {verb} {f'within {target}' if self.target else 'at once'}"


@dataclass(frozen=True)
class SizeUnit:
    """What a size counts: whole servers, or a total capacity that `servers` may share."""

    counts_servers: bool
    servers: int | None = None

    @classmethod
    def checked(cls, servers: object) -> Self:
        return cls(True) if isinstance(servers, str) and servers == "auto" else cls(False, checked_servers(servers))

    def servers_at(self, size: float) -> int | None:
        return int(size) if self.counts_servers else self.servers

    def resized(self, problem: Problem, size: float) -> Problem:
        return problem.replace(servers=round(size)) if self.counts_servers else problem.replace(total_capacity=size)

    def above(self, work: float) -> float:
        """The least size that keeps up with this work."""
        work *= 1 + 1e-6
        return float(math.floor(work) + 1) if self.counts_servers else work

    def least(self, meets: Callable[[float], bool], start: float, precision: float = 1e-4) -> float:
        """The least size from `start` on that meets a goal, by bisection; inf if there is none."""
        most, step = (MAX_SERVERS, 1.0) if self.counts_servers else (1e20 * start, start / 32)
        low = high = start
        while high > most or not meets(high):
            if high >= most:
                return math.inf
            low, high, step = high, min(high + step, most), 3 * step
        while high - low > (1 if self.counts_servers else precision * high):
            middle = (low + high) // 2 if self.counts_servers else (low + high) / 2
            low, high = (low, middle) if meets(middle) else (middle, high)
        return float(high)

    def in_words(self, size: float) -> str:
        return counted(int(size), "server") if self.counts_servers else f"a capacity of {amount(size)}"

    def refusal(self, goal: Goal, time_unit: str) -> InputError:
        what = f"number of servers, up to {MAX_SERVERS:,}," if self.counts_servers else "sensible capacity"
        cause = ", and that the jobs themselves are short enough" * (goal.objective == "sojourn")
        return InputError(f"No {what} meets the target {goal.target:g}. Check that it is in {time_unit}{cause}.")
