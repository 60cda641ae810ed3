"""What a theorem is: it says whether it applies, how many candidates it leaves, and which."""

from collections.abc import Iterator

from queuesplit.models.arrays import Mask
from queuesplit.models.problem import Problem


class Theorem:
    """A claim that some optimal plan uses only the routes of one of a few candidates.

    Any object with these three methods can be passed to `solve` as `theorem=`. Its answer is never called optimal,
    since nothing here proves it, but `crosscheck` holds it against the other methods where its `obstacle` is None.
    """

    name = ""
    title = ""
    numbers: tuple[int, ...] = ()
    """The theorems of the paper that this one stands for."""

    def obstacle(self, problem: Problem) -> str | None:
        """Why the theorem does not apply, or None."""
        raise NotImplementedError

    def count(self, problem: Problem) -> int:
        """How many candidates there are at most, without making them.

        Raises:
            NotApplicable: The candidates have no meaning for this problem, so the theorem cannot even be forced.
        """
        raise NotImplementedError

    def candidates(self, problem: Problem) -> Iterator[Mask]:
        """Each distinct candidate once, as the n × k routes that it allows."""
        raise NotImplementedError
