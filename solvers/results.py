"""A solution written back into the user's Pyomo model."""

import pyomo.environ as pyo

from queuesplit.models.formulation.helpers import fit_helpers
from queuesplit.models.formulation.parts import record
from queuesplit.models.formulation.values import load_plan
from queuesplit.models.solution import Solution
from queuesplit.solvers.task import Task

_DUAL_SUFFIXES = ("dual", "rc", "ipopt_zL_out", "ipopt_zU_out")


def write_back(task: Task, solution: Solution) -> None:
    """A method that read the model has left its plan there. Suffixes that ask for duals are filled, or else emptied."""
    model = task.model
    if solution.plan is not None and task.edits is None:
        load_plan(model, solution.plan)
        for size in model.capacity.values():
            size.set_value(round(size.value) if size.is_integer() else size.value, skip_validation=True)
        fit_helpers(model, [row for side in record(model).sides for row, _ in side.rows if row.active])
    suffixes = [s for s in model.component_objects(pyo.Suffix) if s.local_name in _DUAL_SUFFIXES and s.import_enabled()]
    for suffix in suffixes:
        suffix.clear()
    if suffixes and solution.plan is not None:
        from queuesplit.solvers.nlp.duals import load_duals

        load_duals(model, task.edits, suffixes)
