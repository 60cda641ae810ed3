"""Nothing to choose: one queue takes every job."""

from collections.abc import Iterator

from queuesplit.models.arrays import Mask
from queuesplit.models.problem import Problem
from queuesplit.structure.assumptions import papers_queues
from queuesplit.structure.site_set import EMPTY
from queuesplit.structure.sites import Sites
from queuesplit.structure.theorem import Theorem


class OneQueue(Theorem):
    """Only one queue has capacity, or all types are alike and more queues than types never help."""

    name = "one_queue"
    title = "One queue"

    def obstacle(self, problem: Problem) -> str | None:
        return "several queues can be used" if len(Sites.of(problem).queues) > 1 else papers_queues(problem)

    def count(self, problem: Problem) -> int:
        return 1

    def candidates(self, problem: Problem) -> Iterator[Mask]:
        sites = Sites.of(problem)
        sizes = problem.restrictions.high[list(sites.queues)]
        return sites.masks([tuple(sites.everything if j == sizes.argmax() else EMPTY for j in range(len(sizes)))])
