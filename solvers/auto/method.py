"""The method "auto": the fastest that can prove its answer, and else the best plan with the best bound."""

from dataclasses import replace
from typing import Any

from queuesplit.models.plan import Plan
from queuesplit.models.problem import Problem
from queuesplit.models.solution import Solution
from queuesplit.solvers import methods
from queuesplit.solvers.auto import exact
from queuesplit.solvers.auto.stages import Stages
from queuesplit.solvers.branch_and_price import method as branch_and_price
from queuesplit.solvers.runtime.settings import Settings


def obstacle(problem: Problem, settings: Settings) -> None:
    return None


def solve(problem: Problem, settings: Settings) -> Solution:
    if problem.restrictions.opaque:
        from queuesplit.solvers.auto import edited

        return edited.solve_opaque(problem, settings)
    stages = Stages(problem, settings)
    if methods.obstacle("search", problem, settings):
        _under_wait_limits(stages, problem)
    else:
        for stage in (exact.run_chain, exact.run_short_search, exact.run_branch_and_price, exact.run_long_search):
            if not stages.over:
                stage(stages, problem)
    return stages.result()


def solve_edited(model: Any, settings: Settings, edits: Any) -> Solution:
    from queuesplit.solvers.auto import edited

    return edited.solve_model(model, settings, edits)


def _under_wait_limits(stages: Stages, problem: Problem) -> None:
    """The optimum without the limits is a bound, and the answer if it meets them."""

    def admit(plan: Plan) -> bool:
        found = Solution.conclude(problem, replace(plan, problem=problem), gap=0, method="auto", solver="")
        return stages.offer(found)

    exact.run_relaxation(stages, problem, admit)

    def ipopt(seconds: float) -> Solution:
        from queuesplit.models.formulation.fingerprint import Edits
        from queuesplit.solvers.auto import edited

        return edited.run_ipopt(stages, None, Edits(problem), seconds / 2)

    # With many types the root of branch and price takes long, so Ipopt comes first.
    many = len(problem.reduced.rows) > exact.MANY_TYPES
    if many and not stages.over:
        ipopt(stages.left)
    if not (stages.over or methods.obstacle("branch_and_price", problem, stages.settings)):
        stages.add(branch_and_price.solve(problem, stages.next(), assistant=None if many else ipopt))
    if not (stages.over or stages.best or any("starts" in run.work for run in stages.runs)):
        ipopt(stages.left)
