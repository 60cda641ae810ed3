"""What may be said of a theorem's candidates: whether they are too many, and what their best plan proves."""

import math
from typing import Any

from queuesplit.models.errors import NotApplicable
from queuesplit.models.problem import Problem
from queuesplit.models.reporting.text import counted
from queuesplit.solvers.structured.solution import Candidates
from queuesplit.structure.catalogue import Choice
from queuesplit.structure.sites import named_types
from queuesplit.structure.theorem import Theorem

MAX_CANDIDATES = 3_000_000


def too_many(choice: Choice, source: Theorem, problem: Problem, most_routes: int = 1_000_000_000) -> str | None:
    """`most_routes` limits candidates × types × queues."""
    try:
        count = source.count(problem)
    except NotApplicable as error:
        return f"{choice.title} cannot be forced: {error}. Leave the theorem out."
    limit = min(MAX_CANDIDATES, most_routes // (len(problem.types) * problem.queues))
    if count <= limit:
        return None
    many = f"up to {count:,}" if count < 10**15 else f"over 10^{min(100, int(math.log10(count)))}"
    return (
        f'{choice.title} would give {many} candidates, and the limit at this size is {limit:,}. Use the method "auto".'
    )


def doubt(problem: Problem, choice: Choice) -> str:
    """Why an optimal plan may not be among the candidates."""
    if choice.failure is not None:
        return "The theorem was forced."
    if not choice.proved:
        return "The theorem is not one of the built-in ones, so the answer is only as sure as it is."
    if problem.restrictions.opaque and not problem.types.rate.all():
        return (
            f"The candidates give a type without jobs one queue, and {problem.restrictions.opaque[0]} may need another."
        )
    return ""


def described(
    choice: Choice, candidates: Candidates, bound: float, stopped: bool, proved_by: str = ""
) -> dict[str, Any]:
    """The fields of a `StructuredSolution` that tell of its theorem. `bound` holds for all candidates."""
    reason, found = doubt(candidates.problem, choice), bool((candidates.values < math.inf).any())
    proof = f"by {proved_by}, with no certificate" if proved_by else "proved"
    if stopped:
        reason = ""
    elif not candidates.settles(bound):
        reason += f" {counted(candidates.undecided, 'candidate')} could be solved only locally." * found
    elif reason:
        reason += f" {'This is the best plan' if found else 'There is no plan'} within its candidates ({proof})."
    return {
        "reason": reason.strip(),
        "notes": _story(choice, candidates.problem),
        "theorem": choice.name,
        "title": choice.title,
        "forced": choice.failure is not None,
        "passed_over": choice.passed_over,
        "candidates": candidates,
        "candidate_bound": bound,
    }


def _story(choice: Choice, problem: Problem) -> tuple[str, ...]:
    if choice.failure is not None:
        return (f"Forced: {choice.title} does not apply, since {choice.failure}. A better plan may exist.",)
    reasons = [f"Not {title}: {reason}." for title, reason in choice.passed_over.items()]
    if choice.proved and problem.split and (named := int(named_types(problem).sum())):
        reasons.append(f"The theorem does not place the {counted(named, 'type')} that a constraint names.")
    return (f"Candidates from {choice.title}.", *reasons)
