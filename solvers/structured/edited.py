"""The method "structured" on a model that no theorem covers: the best plan strictly within a theorem's candidates."""

import math
from collections.abc import Iterable
from itertools import islice
from typing import Any

import numpy as np

from queuesplit.models.arrays import Mask
from queuesplit.models.decomposition.reading import decompose
from queuesplit.models.errors import NotApplicable
from queuesplit.models.formulation.edits import Edits, edits_of
from queuesplit.models.formulation.parts import queue_models, record
from queuesplit.models.problem import Problem
from queuesplit.solvers.edited_model import edited_solution
from queuesplit.solvers.runtime.budget import Budget
from queuesplit.solvers.runtime.compiling import KernelBudget
from queuesplit.solvers.runtime.settings import Settings
from queuesplit.solvers.structured.candidate_tree import CandidateTree
from queuesplit.solvers.structured.claims import described, too_many
from queuesplit.solvers.structured.enumeration import checked_masks
from queuesplit.solvers.structured.solution import Candidates, StructuredSolution
from queuesplit.structure.catalogue import choose

# The tree holds a byte for each route of each candidate.
_MOST_ROUTES = 200_000_000


def best_within(model: Any, problem: Problem, settings: Settings) -> StructuredSolution:
    """The model holds that plan afterwards. If it has several blocks of queues, one candidate holds for them all."""
    budget, edits = KernelBudget(settings.time_limit), edits_of(model)
    alike = _queues_are_alike(model, problem)
    try:
        if any([*block.routing] != [*queue_models(model)[0].routing] for block in queue_models(model)):
            raise NotApplicable('the blocks differ in their types or queues, so no candidate fits all. Use "auto".')
        choice = choose(problem, settings.theorem)
        source = choice.source(problem, alike)
        if reason := too_many(choice, source, problem, _MOST_ROUTES):
            raise NotApplicable(reason)
    except NotApplicable as error:
        raise NotApplicable(f'The method "structured" does not apply: {error}') from None
    masks, complete = _listed(source.candidates(problem), problem, budget)
    tree = CandidateTree(model, masks, alike, settings, budget)
    tree.run()
    within = min(float(tree.bounds.min(initial=math.inf)), tree.least) if complete else -math.inf
    candidates = Candidates(problem, settings.gap, _packed(masks), tree.values, tree.bounds, tree.resolution)
    stopped = budget.expired and not candidates.settles(within)
    return edited_solution(
        StructuredSolution,
        model,
        edits,
        tree.least < math.inf,
        settings.gap,
        bound=within if choice.proved else -math.inf,
        stopped=stopped,
        method="structured",
        solver=", ".join(tree.solvers) or "none",
        seconds=budget.seconds,
        work={"candidates": len(masks), "solved": tree.solves},
        pruning=settings.prune,
        resolution=tree.resolution,
        proved_by=tree.proved_by,
        **described(choice, candidates, within, stopped, tree.proved_by),
    )


def as_theorems_see_it(model: Any, edits: Edits) -> Problem:
    """An edited model stands for its problem with an extension, unless all that it adds is whole servers."""
    extension = record(queue_models(model)[0]).problem.extension
    if edits.posed.servers and not (extension or edits.blocks or edits.rewritten or edits.narrowed):
        return edits.posed
    return edits.posed.replace(extension=extension or _edit)


def _edit(model: Any) -> None:
    raise NotApplicable("The problem stands for an edited model, and cannot build it again.")


def _queues_are_alike(model: Any, problem: Problem) -> bool:
    """Whether any plan stays one, of the same value, when its queues are swapped."""
    reading = decompose(model)
    return not reading.outside and [kind.count for kind in reading.decomposition.kinds] == [problem.queues]


def _listed(candidates: Iterable[Mask], problem: Problem, budget: Budget) -> tuple[Mask, bool]:
    """The distinct candidates, and whether the time sufficed for all."""
    batches, candidates = [np.zeros((0, len(problem.types), problem.queues), dtype=bool)], iter(candidates)
    while (batch := list(islice(candidates, 256))) and not budget.expired:
        batches.append(checked_masks(batch, problem))
    masks = np.concatenate(batches)
    first = np.unique(_packed(masks), axis=0, return_index=True)[1]
    return masks[np.sort(first)], not batch


def _packed(masks: Mask) -> Any:
    return np.packbits(masks.reshape(len(masks), masks.shape[1] * masks.shape[2]), axis=1)
