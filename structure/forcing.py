"""A built-in theorem's candidates where its proof does not reach, with no type exempt from its structure.

Where a proof holds, it may leave the types that a constraint names out of the structure, and take queues for alike.
Neither is right for a forced theorem. So its candidates are those of the bare types, in every order of the queues.
"""

import math
from collections.abc import Iterator, Sequence
from itertools import combinations

import numpy as np

from queuesplit.models.arrays import Mask
from queuesplit.models.problem import Problem
from queuesplit.structure.sites import bare, has_papers_queues, interchangeable, named_types
from queuesplit.structure.theorem import Theorem


class Forced(Theorem):
    """`alike` says that the model does not tell the queues apart, which only its reader can know."""

    def __init__(self, theorem: Theorem, alike: bool = False) -> None:
        self.theorem, self.alike = theorem, alike

    @staticmethod
    def is_needed(theorem: Theorem, problem: Problem) -> bool:
        on_sites = getattr(theorem.candidates, "__module__", "").startswith(f"{__package__}.")
        return on_sites and (not has_papers_queues(problem) or bool(named_types(problem).any()))

    def count(self, problem: Problem) -> int:
        orders = math.factorial(problem.queues) // math.prod(math.factorial(len(c)) for c in self._classes(problem))
        return self.theorem.count(bare(problem, free=True)) * orders

    def candidates(self, problem: Problem) -> Iterator[Mask]:
        orders = np.array(list(_orders(self._classes(problem), range(problem.queues))))
        allowed, jobless = problem.restrictions.allowed, problem.types.rate == 0
        for mask in self.theorem.candidates(bare(problem, free=True)):
            masks = mask[:, orders].transpose(1, 0, 2)
            masks[:, jobless] = np.eye(problem.queues, dtype=bool)[allowed[jobless].argmax(axis=1)]
            # Orders that differ only in empty queues give the same candidate.
            for arranged in {one.tobytes(): one for one in masks}.values():
                if (arranged & allowed).any(axis=1).all() or problem.extension is not None:
                    yield arranged & allowed

    def _classes(self, problem: Problem) -> list[list[int]]:
        queues = range(problem.queues)
        if problem.extension is None:
            return interchangeable(problem, queues)
        return [list(queues)] if self.alike else [[j] for j in queues]


def _orders(classes: Sequence[Sequence[int]], columns: Sequence[int]) -> Iterator[list[int]]:
    """Each way to deal the columns to the queues, but for swaps within a class. It gives each queue's column."""

    def dealt(classes: Sequence[Sequence[int]], left: Sequence[int]) -> Iterator[dict[int, int]]:
        if not classes:
            yield {}
            return
        for taken in combinations(left, len(classes[0])):
            for rest in dealt(classes[1:], [column for column in left if column not in taken]):
                yield dict(zip(classes[0], taken, strict=True)) | rest

    return ([deal[j] for j in columns] for deal in dealt(classes, columns))
