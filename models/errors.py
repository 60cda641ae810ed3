"""Errors that a user can mend. Each message names the place, the cause and the remedy."""

from collections.abc import Iterable
from difflib import get_close_matches

from queuesplit.models.reporting.text import listing, quoted


class InputError(ValueError):
    """Bad input, such as more work than capacity."""


class NotApplicable(InputError):
    """The chosen method cannot solve this problem, or would not finish."""


class Unbounded(InputError):
    """An edited model has plans of any value, so none is the best."""


class BadType(InputError):
    """A fault in one job type. A reader puts its file and row in front of `cause`."""

    def __init__(self, message: str, position: int = 0, cause: str = "") -> None:
        super().__init__(message)
        self.position, self.cause = position, cause


def suggestion(given: object, known: Iterable[str]) -> str:
    """The remedy for an unknown name: the nearest known one, or else the choices."""
    known = list(known)
    nearest = get_close_matches(str(given), known[:10_000], n=1)
    return f"Did you mean {quoted(nearest[0])}?" if nearest else f"Use one of: {listing(known, most=14)}."
