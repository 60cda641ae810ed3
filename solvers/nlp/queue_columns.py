"""Where one result of `build_model` lies among a program's columns, and what is known of queues there."""

from typing import Any

import numpy as np

from queuesplit.models.arrays import Floats, Mask
from queuesplit.models.formulation.core import units
from queuesplit.models.formulation.edits import Edits
from queuesplit.models.formulation.parts import SUMS, built, plan_variables, record
from queuesplit.models.formulation.values import plan_values
from queuesplit.models.plan import Plan
from queuesplit.solvers.nlp.program import Program

# A queue is vanishing when it has less than this share of the spare capacity, and little of any type.
_VANISHING = 1e-2


class QueueColumns:
    """The columns from `first` on hold the block's `variables`."""

    def __init__(self, block: Any, edits: Edits, first: int) -> None:
        self.block, self.edits, self.problem = block, edits, edits.problem
        self.variables: list[Any] = []
        self._at: dict[str, slice] = {}
        for part in plan_variables(block):
            begin = first + len(self.variables)
            self._at[part.local_name] = slice(begin, begin + len(part))
            self.variables += part.values()
        self.all = slice(first, first + len(self.variables))
        self.routes, self.capacities, self._slacks = (self._at[name] for name in ("routing", "capacity", "spare_share"))
        self._spare = units(self.problem)["spare"] / built(block, "spare_unit").value

    def plan_at(self, x: Floats) -> Plan:
        return Plan(self.problem, x[self.routes].reshape(-1, self.problem.queues).copy(), x[self.capacities].copy())

    def put(self, plan: Plan, x: Floats, program: Program) -> None:
        """Set these columns to the plan. A queue that is not stable gets a little slack, to start from."""
        posed = self.edits.posed
        # Where the jobs overload the queues and an edit may refuse some, the start does.
        admitted = self.problem.types.work / posed.types.work if "every_job_is_routed" in self.edits.rewritten else 1.0
        for name, values in plan_values(Plan(posed, admitted * plan.routing, plan.capacities), self.block).items():
            x[self._at[name]] = values
        if not self.edits.formula_holds:
            self._follow_rows(x, program)
        slack = x[self._slacks]
        x[self._slacks] = np.where(slack > 1e-9 * self._spare, slack, 0.1 * self._spare / self.problem.queues)

    def rescale(self, x: Floats, program: Program) -> None:
        """The built scaling factors suit the model as built. Move them with the totals at a typical point."""
        old = record(self.block).problem
        for name, at in list(self._at.items())[1:]:
            total = x[at].sum() / {"capacity": old.total_capacity, "work": old.types.work}.get(name, 1.0)
            program.given_sizes[at] *= total if total > 0 else 1.0
        if (row := program.row_number(built(self.block, "capacity_is_limited"))) is not None:
            rewritten = "capacity_is_limited" in self.edits.rewritten
            program.given_row_sizes[row] *= np.nan if rewritten else x[self._slacks].sum()

    def limit_slacks(self, program: Program) -> None:
        """Restate the limit on capacity as one on the slacks. Near load 1 that halves Ipopt's iterations."""
        block, types = self.block, self.problem.types
        factors: dict[str, Any]
        factors = {"capacity_covers_work": -1.0, "work_adds_up": -1.0, "every_job_is_routed": -types.rate * types.mean}
        if self.problem.free and self.edits.queues_as_built and "capacity_is_limited" not in self.edits.rewritten:
            weights = np.zeros(len(program.row_low))
            for name, factor in factors.items():
                weights[np.array([program.row_number(row) for row in built(block, name).values()])] = factor
            program.add_equations(program.row_number(built(block, "capacity_is_limited")) or 0, weights)

    def vanishing(self, x: Floats, low: Floats, high: Floats) -> list[int]:
        """The columns of the capacities whose queues are about to vanish, and may."""
        k, first = self.problem.queues, self.capacities.start
        return [
            first + j
            for j, slack in enumerate(x[self._slacks].tolist())
            if slack < _VANISHING * self._spare
            and low[first + j] == 0 < high[first + j]
            and x[self.routes][j::k].max() < _VANISHING**0.5
        ]

    def close(self, support: Mask, low: Floats, high: Floats, *, capacities: bool) -> None:
        """Lower `high` to close the routes outside the support, and perhaps the queues that this empties."""
        high[self.routes][~support.ravel() & (low[self.routes] == 0)] = 0.0
        if capacities:
            empty = ~support[self.problem.types.rate > 0].any(axis=0)
            high[self.capacities][empty] = low[self.capacities][empty]

    def _follow_rows(self, x: Floats, program: Program) -> None:
        """Give the sums the values that the edited rows give them, by one Newton step each."""
        before, values, slopes = x[self._at["work"]].copy(), program.values(x), program.jacobian(x)
        for name in SUMS.keys() & self._at.keys() - {"spare_share"}:
            for j, part in built(self.block, SUMS[name]).items():
                column, row = self._at[name].start + j, program.row_number(part)
                if row is not None and slopes[row, column]:
                    value = x[column] - (values[row] - program.row_low[row]) / slopes[row, column]
                    x[column] = value if 0 <= value < np.inf else x[column]
        work, capacities = x[self._at["work"]], x[self.capacities]
        slack = capacities - work
        if self.problem.free and (old := capacities - before).sum() > 0:
            slack = old / old.sum() * max(slack.sum(), min(old.sum(), 0.01 * work.sum()))
            x[self.capacities] = work + slack
        x[self._slacks] = slack / built(self.block, "spare_unit").value
