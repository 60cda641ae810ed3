"""The stages that work on a Pyomo model."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import chain
from typing import Any

from queuesplit.models.decomposition.form import Values
from queuesplit.models.decomposition.reading import decompose
from queuesplit.models.errors import NotApplicable
from queuesplit.models.formulation.build import build_model
from queuesplit.models.formulation.edits import Edits, edits_of
from queuesplit.models.formulation.plans import read_plan
from queuesplit.models.plan import Plan
from queuesplit.models.proofs.model_certificate import ModelCertificate
from queuesplit.models.reporting.text import counted, listing
from queuesplit.solvers.auto.best import Best, StageResult
from queuesplit.solvers.branch_and_price.method import FEW_ROUTES
from queuesplit.solvers.relaxation import relaxed, reordered
from queuesplit.solvers.runtime.budget import Budget
from queuesplit.solvers.runtime.compiling import KernelBudget, run_stage
from queuesplit.solvers.runtime.settings import Settings
from queuesplit.solvers.search import method as search
from queuesplit.solvers.task import Task


def new_stages() -> dict[str, Any]:
    return {
        "plain plans": _plain_plans,
        "decomposition": _Decomposition(),
        "a first plan by Ipopt": _Ipopt(until_found=True),
        "Ipopt": _Ipopt(),
        "SCIP": _scip,
    }


def _plain_plans(task: Task, best: Best, settings: Settings) -> StageResult:
    """The values that the model holds, the user's start, and pooling. Any plan shows if the model is unbounded."""
    import scipy.optimize  # noqa: F401  Its import is no part of the time.

    budget = Budget(settings.time_limit)
    best.point.take()
    if settings.start:
        best.offer(settings.start, budget.left)
    for plans in best.point.plain_plans():
        if budget.expired or best.point.take_plans(plans, budget.left):
            break
    return StageResult("auto", seconds=budget.seconds)


class _Decomposition:
    """Branch and price on the model's queues. Where the reading leaves terms out, it solves that relaxation."""

    def __init__(self) -> None:
        self._tree: Any = None
        self._watch: Any = None
        self._reading: Any = None
        self._seconds, self._cutoff, self._offered = 0.0, math.inf, math.inf

    def __call__(self, task: Task, best: Best, settings: Settings) -> StageResult | None:
        from queuesplit.solvers.branch_and_price.decomposed import BranchAndPrice
        from queuesplit.solvers.branch_and_price.early_end import Watch

        if self._tree and not self._watch.stopped and best.value >= self._offered:
            return None
        budget = KernelBudget(settings.time_limit)
        if self._tree is None or (self._reading.unbounded and best.found and self._cutoff == math.inf):
            self._reading, self._offered = task.reading, math.inf
            if self._reading.unbounded and best.found:  # Only better plans matter, which may bound those variables.
                self._cutoff = best.value
                self._reading = decompose(task.model, int(best.point.edits.objective.sense) * best.value)
            self._tree = BranchAndPrice(self._reading.decomposition, best.settings, partial(self._accept, best))
            self._watch = Watch(self._tree, settings.gap, best.seconds_left)
        tree, watch, reading = self._tree, self._watch, self._reading
        if best.value < self._offered:
            best.load()
            tree.offer(reading.values())
        run_stage(lambda: watch.advance(budget), settings, small=task.routes <= FEW_ROUTES)
        self._seconds, self._offered = self._seconds + budget.seconds, best.value
        return StageResult(
            "branch_and_price",
            "queuesplit branch and price",
            self._seconds,
            min(tree.bound, self._cutoff),
            stopped=watch.stopped,
            reason="" if not best.found or reading.outside else watch.reason,
            obstacle=self._obstacle(tree.bound),
            work=dict(tree.work),
            certificate=self._certificate,
        )

    def _certificate(self, best: Best) -> ModelCertificate:
        from queuesplit.solvers.branch_and_price.certificate import model_certificate

        bound = min(self._tree.bound, self._cutoff)
        return model_certificate(self._reading, self._tree.proof(), bound, best.value, self._cutoff)

    def _accept(self, best: Best, values: Values) -> bool:
        self._reading.load(values)
        admitted = best.point.take()
        if not (admitted or best.point.edits.blocks):
            best.hint = read_plan(best.task.model, best.task.problem)
        return admitted or bool(self._reading.outside)

    def _obstacle(self, bound: float) -> str:
        outside, unbounded = self._reading.outside, self._reading.unbounded
        sentences = [f"The bound leaves out {listing(outside, most=3)}."] if outside else []
        if unbounded and (outside or bound == -math.inf):
            sentences.append(f"Nothing bounds {listing(unbounded, most=3)}, so the model may be unbounded. Add bounds.")
        return " ".join(sentences)


class _Ipopt:
    """Local solves from the best plan, from the optima without the edits, and then at random."""

    def __init__(self, until_found: bool = False) -> None:
        self._until_found = until_found
        self._solves: Any = None
        self._starts: Iterator[Any] = iter(())
        self._start: Plan | None = None
        self._budget, self._seconds = Budget(0.0), 0.0

    def __call__(self, task: Task, best: Best, settings: Settings) -> StageResult | None:
        if self._satisfied(best):
            return None
        from queuesplit.solvers.nlp.model_solver import no_proof  # It loads Ipopt, which is no part of the time.

        self._budget = budget = KernelBudget(settings.time_limit)
        try:
            solves = self._solves = self._solves or self._begin(task, best, settings)
        except NotApplicable as refusal:
            return StageResult("auto", seconds=budget.seconds, obstacle="" if best.found else str(refusal))
        for _ in chain(self._from_other_stages(best), self._starts):
            if solves.best.value < best.value and solves.load():
                best.take(solves.solver.model, solves.solver.edits)
            if budget.expired or self._satisfied(best):
                break
        self._seconds += budget.seconds
        reason = f"This is the best of {counted(len(solves.starts), 'local solve')}."
        reason += "" if solves.best.converged or not solves.best.plan else f" {no_proof(solves.best)}"
        return StageResult(
            "auto",
            solves.solver.name,
            self._seconds,
            stopped=budget.expired,
            reason=reason if best.found and not self._until_found else "",
            work=solves.work,
            notes=() if self._until_found else solves.notes,
        )

    def _satisfied(self, best: Best) -> bool:
        return best.found if self._until_found else best.closed

    def _begin(self, task: Task, best: Best, settings: Settings) -> Any:
        from queuesplit.solvers.nlp import local
        from queuesplit.solvers.nlp.best_plan import BestPlan

        if reason := None if task.edits else local.obstacle(task.problem, integers=True):
            raise NotApplicable(f"No plan was looked for: {reason}")
        model = task.model if task.edits else build_model(task.problem)
        edits = task.edits or edits_of(model)
        best.load()
        solves = BestPlan(model, edits, lambda: self._budget.left, settings)
        self._starts = solves.improve(_unedited_optima(model, edits, settings), settings.starts, settings)
        return solves

    def _from_other_stages(self, best: Best) -> Iterator[Any]:
        """A solve from each plan that has come since the last turn."""
        solves = self._solves
        if best.start is not self._start:
            self._start = best.start
            yield solves.start_at(solves.solver.variables_at(best.start))
        if best.point and (best.value < solves.best.value or (best.point.edits.blocks and not solves.starts)):
            best.load()
            yield solves.start_at(solves.solver.program.held())


def _unedited_optima(model: Any, edits: Edits, settings: Settings) -> list[Sequence[Plan]]:
    """With the built-in constraints and, since an edit may have dropped some, without. Each is a plan per block."""
    problems = [its.problem for _, its in edits.by_block(model)]
    quick = Settings(gap=1e-3, time_limit=min(settings.time_limit / 8, 3.0) / len(problems), seed=settings.seed)
    pairs = [(relaxed(problem), problem.replace(constraints=())) for problem in problems]
    found = {old: search.solve(old, quick).plan for old in dict.fromkeys(old for pair in pairs for old in pair)}
    starts: list[Sequence[Plan]] = []
    for olds in dict.fromkeys(zip(*pairs, strict=True)):
        plans = [plan for old in olds if (plan := found[old]) is not None]
        if len(plans) == len(olds):
            starts += zip(*map(reordered, plans), strict=False)
    return starts


def _scip(task: Task, best: Best, settings: Settings) -> StageResult | None:
    from queuesplit.solvers.scip import method as scip

    if scip.obstacle(task.problem, settings):
        return None
    budget = Budget(settings.time_limit)
    try:
        claim, solver = scip.improve(best.point, replace(settings, options={}), budget)  # The options are Ipopt's.
    except NotApplicable as refusal:
        return StageResult("auto", seconds=budget.seconds, notes=(str(refusal),))
    hint = (
        'SCIP did not finish in its turn. To give it longer, use the method "scip".' if claim.stopped else claim.reason
    )
    return StageResult("scip", solver, budget.seconds, claim.bound, obstacle=hint, work={"SCIP nodes": claim.nodes})
