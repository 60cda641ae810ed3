"""Which stages run on a task, in which order, and for how long. Nothing is solved here."""

import math
from typing import NamedTuple

from queuesplit.models.errors import NotApplicable
from queuesplit.models.problem import Problem
from queuesplit.solvers.branch_and_price import method as branch_and_price
from queuesplit.solvers.chain import method as chain
from queuesplit.solvers.runtime.settings import Settings
from queuesplit.solvers.search import method as search
from queuesplit.solvers.search.routes import only_routes_are_chosen
from queuesplit.solvers.task import Task

# The search's time grows up to ninefold with each queue, but more slowly with the types than branch and price's.
_FEW_FREE_QUEUES, _FEW_QUEUES, _GROWTH_PER_QUEUE = 4, 6, 9.0
_FEW_TYPES, _MANY_TYPES = 60, 200
_LUCKY_SEARCH_SECONDS = 0.2  # with `_FEW_QUEUES`
# With a gap above this after a first turn of branch and price, the fault may lie with the plan.
_WIDE_GAP = 3e-3

SCIP_SECONDS = 3.0
"""How long SCIP looks for a bound on a model without integers."""


class Step(NamedTuple):
    stage: str
    share: float = 1.0
    """Of the time that is left."""
    most_seconds: float = math.inf
    least_gap: float = 0.0
    """The step is skipped if the gap is below this. With no plan, or no bound, the gap is infinite."""


def schedule(task: Task, settings: Settings) -> list[Step]:
    """The steps end as soon as the gap is closed. A stage that comes twice resumes."""
    if task.edits:
        return _for_model(task, settings)
    if task.relaxation is task.problem:
        return _for_searchable(task.problem, settings)
    steps = _relaxation_steps(task, settings, 0.5)
    if task.problem.restrictions.opaque or branch_and_price.obstacle(task.problem, settings):
        return [*steps, Step("Ipopt")]
    if len(task.problem.reduced.rows) > _MANY_TYPES:  # One start of Ipopt would take seconds.
        return [*steps, Step("branch and price"), Step("Ipopt", least_gap=math.inf)]
    return [*steps, *_tree_with_ipopt("branch and price")]


def tree_alone(task: Task) -> list[Step]:
    """For the method "branch_and_price" on an edited model."""
    if task.reading is None:
        raise NotApplicable('The method "branch_and_price" does not apply: the model is too large. Use "auto".')
    return [Step("plain plans", 0.1), *_steps_for_ranges(task), Step("decomposition")]


def _for_searchable(problem: Problem, settings: Settings) -> list[Step]:
    steps = _chain_steps(problem, settings, 1.0)
    if not _suits_branch_and_price(problem, settings):
        return [*steps, Step("search")]
    if _has_few_queues(problem):
        steps.append(Step("short search", 0.1, 2.0))
    elif problem.constraints or not problem.free:
        steps.append(Step("short search", 0.05, 0.3))
        steps += [Step("exchanges", 0.2, 3.0)] * _has_sizes_to_match(problem)
    if _search_may_finish(problem, settings.time_limit) and not _counts_types(problem):
        return [*steps, Step("branch and price, while it gains", 0.5), Step("search")]
    return [*steps, Step("branch and price")]


def _for_model(task: Task, settings: Settings) -> list[Step]:
    reading, steps = task.reading, [Step("plain plans", 0.1)]
    if reading is None:
        return [*steps, *_relaxation_steps(task, settings, 0.5), Step("Ipopt")]
    if not settings.certificate:  # The relaxation's would not be about this model.
        steps += _relaxation_steps(task, settings, 0.1, 1.0)
    steps += _steps_for_ranges(task)
    variables = (reading.decomposition.shared, *(kind.variables for kind in reading.decomposition.kinds))
    integers = any(part.integer.any() for part in variables)
    scip = Step("SCIP", 0.5, math.inf if integers else SCIP_SECONDS)
    if reading.outside:
        return [*steps, Step("decomposition", 0.2, 3.0), Step("Ipopt", 0.5), scip, Step("decomposition"), Step("Ipopt")]
    return [*steps, *_tree_with_ipopt("decomposition"), scip._replace(least_gap=_WIDE_GAP)]


def _steps_for_ranges(task: Task) -> list[Step]:
    """A plan's value may give a range to the variables that have none."""
    return [Step("a first plan by Ipopt", 0.3)] if task.reading and task.reading.unbounded else []


def _tree_with_ipopt(tree: str) -> list[Step]:
    """While the gap is wide, Ipopt gets a short turn early, and one for its other starts once no proof has come."""
    early = [Step(tree, 0.2, 2.0), Step("Ipopt", 0.25, 5.0, _WIDE_GAP)]
    return [*early, Step(tree, 0.5), Step("Ipopt", 0.7, least_gap=_WIDE_GAP), Step(tree), Step("Ipopt")]


def _relaxation_steps(task: Task, settings: Settings, share: float, most_seconds: float = math.inf) -> list[Step]:
    """The relaxation's optimum is a bound, and the answer if the task admits it."""
    if (problem := task.relaxation) is None:
        return []
    steps = _chain_steps(problem, settings, share)
    if _has_few_queues(problem) or not _suits_branch_and_price(problem, settings):
        return [*steps, Step("search", share, most_seconds)]
    return [*steps, Step("search", 0.05, 0.3)] if problem.constraints or not problem.free else steps


def _chain_steps(problem: Problem, settings: Settings, share: float) -> list[Step]:
    if not chain.obstacle(problem, settings):
        return [Step("chain", share)]
    unrestricted = problem.free and not problem.constraints
    if unrestricted and _queues(problem) >= search.MANY_QUEUES and not _suits_branch_and_price(problem, settings):
        return [Step("chain, for a start", 0.5, 2.0)]
    return []


def _queues(problem: Problem) -> int:
    return min(problem.queues, len(problem.reduced.rows)) if problem.free else problem.queues


def _has_few_queues(problem: Problem) -> bool:
    """Then the search nearly always ends at once."""
    few_types = len(problem.reduced.rows) <= _FEW_TYPES
    return _queues(problem) <= (_FEW_FREE_QUEUES if problem.free and few_types else _FEW_QUEUES)


def _suits_branch_and_price(problem: Problem, settings: Settings) -> bool:
    """Whether it may do better than the search."""
    if len(problem.reduced.rows) <= _MANY_TYPES:
        return True
    discrete = not problem.split or problem.restrictions.apart or _counts_types(problem)
    return bool(discrete or _queues(problem) > _FEW_QUEUES) and not branch_and_price.obstacle(problem, settings)


def _has_sizes_to_match(problem: Problem) -> bool:
    return only_routes_are_chosen(problem) and len(set(problem.restrictions.high.tolist()) - {0.0}) > 2


def _counts_types(problem: Problem) -> bool:
    """Under `max_types` the search's bound is weak: it ends at once, or hardly at all."""
    return bool((problem.restrictions.most_types < len(problem.types)).any())


def _search_may_finish(problem: Problem, seconds: float) -> bool:
    """Without a time limit it is judged as for ten minutes."""
    beyond = min(problem.queues, len(problem.reduced.rows)) - _FEW_QUEUES
    return _LUCKY_SEARCH_SECONDS * _GROWTH_PER_QUEUE**beyond < min(seconds, 600)
