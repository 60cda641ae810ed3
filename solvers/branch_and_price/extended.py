"""Branch and price on a Pyomo model, through its linear part."""

from dataclasses import replace
from typing import Any

from queuesplit.models.arrays import Floats
from queuesplit.models.errors import NotApplicable
from queuesplit.models.formulation.fingerprint import Edits
from queuesplit.models.formulation.values import fit_helpers, holds, load_plan
from queuesplit.models.plan import Plan
from queuesplit.models.solution import Solution
from queuesplit.solvers.branch_and_price.extension import LinearPart
from queuesplit.solvers.branch_and_price.instance import MasterProblem
from queuesplit.solvers.branch_and_price.run import Assistant, BranchAndPriceSolution, TimedTree, warm_up
from queuesplit.solvers.nlp.edited_solution import edited_solution
from queuesplit.solvers.runtime.compiling import uses_kernels
from queuesplit.solvers.runtime.settings import Settings


def solve_model(model: Any, settings: Settings, edits: Edits) -> Solution:
    linear = LinearPart(model, edits)
    if linear.relaxes or not linear.bounds:
        raise NotApplicable(f'The method "branch_and_price" does not apply: {linear.outside}. Use the method "auto".')
    found = solve_linear_part(linear, settings)
    if linear.outside and found.status not in ("optimal", "infeasible"):
        found = replace(
            found, reason=f"{'Not proved optimal' if found.plan else 'No plan was found'}: {linear.outside}."
        )
    if settings.certificate:
        note = "There is no certificate: only built-in kinds of constraint can have one."
        found = replace(found, notes=(*found.notes, note))
    return found


@uses_kernels(warm_up)
def solve_linear_part(linear: LinearPart, settings: Settings, assistant: Assistant | None = None) -> Solution:
    """The model holds the plan afterwards. If the part leaves rows out, the plan may break those."""
    model = linear.model

    def accepts(plan: Plan, own: Floats) -> bool:
        load_plan(model, plan)
        for variable, value in zip(linear.variables, (own * linear.units).tolist(), strict=True):
            variable.set_value(value, skip_validation=True)
        return not plan.broken and holds(linear.rows)

    run = TimedTree(MasterProblem(linear.problem, linear.extension), replace(settings, certificate=False), accepts)
    run.advance(assistant=assistant)
    plan, fields = run.plans.plan, run.fields
    if plan is not None:
        accepts(plan, run.plans.own)
        if len(model.integers) and not linear.relaxes:
            _fit_integers(linear)
    gap, bound = fields.pop("gap"), fields.pop("lower_bound")
    edits = replace(linear.edits, changed=("it is relaxed",)) if linear.relaxes else linear.edits
    return edited_solution(
        BranchAndPriceSolution, model, edits, plan is not None, gap, bound=bound, trace=run.trace, **fields
    )


def _fit_integers(linear: LinearPart) -> None:
    """Give values to the variables of the built-in constraints' rows."""
    read = set(map(id, linear.rows))
    fit_helpers(linear.model, [row for row in linear.model.side.values() if row.active and id(row) not in read])
