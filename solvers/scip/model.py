"""A model from `build_model` in the form that suits a global solver: scaled, bounded, and without quotients.

Each quotient becomes a variable that a product defines, such as wait × capacity × slack = moments. An empty queue
is then no longer 0/0, and every relaxation is a bilinear one. The rows and the objective are the model's own.
"""

from typing import Any

import pyomo.environ as pyo
from pyomo.core.expr import replace_expressions
from pyomo.repn import generate_standard_repn

from queuesplit.models.errors import InputError, NotApplicable
from queuesplit.models.formulation.fingerprint import Edits, foreign_components
from queuesplit.models.formulation.values import proportional_plan
from queuesplit.models.reporting.text import plain

# Rows are multiplied by this. SCIP's least tolerance would otherwise cost a small queue more than a gap of 1e-6.
_MAGNIFIED = 100


class LiftedModel:
    """`model` shares the variables of `source`, except for capacity and work, and leaves `source` as it is."""

    def __init__(self, source: Any, edits: Edits) -> None:
        for part in foreign_components(source):
            raise NotApplicable(
                f'The method "scip" takes algebraic constraints alone, and {plain(part.name)} is none. '
                "Write it with binary variables."
            )
        self.source, self.problem, self.edits = source, source.fingerprint.problem, edits
        self.plain = not (edits or self.problem.constraints)
        self.model: Any = pyo.ConcreteModel()
        self.model.rows = pyo.ConstraintList()
        self._substitutes: dict[int, Any] = {}
        self._totals = {"capacity": self.problem.total_capacity, "work": self.problem.types.work}
        self._scale_capacities()
        self._lift_quotients()
        for row in source.component_data_objects(pyo.Constraint, active=True):
            self._copy(row)
        self._copy_objective()
        if self.problem.free and self.plain:
            # The queues are interchangeable, so one order of them is enough.
            for j in range(1, self.problem.queues):
                self.model.rows.add(self.model.capacity[j] <= self.model.capacity[j - 1])

    def load(self, values: Any) -> None:
        """Put a solution, which maps this model's variables to numbers, into the source's variables."""
        for variable, value in values.items():
            if not variable.fixed:
                variable.set_value(round(value) if variable.is_integer() else value, skip_validation=True)
        for name, total in self._totals.items():
            for j, variable in self.source.component(name).items():
                if not variable.fixed and (share := self.model.component(name)[j].value) is not None:
                    variable.set_value(max(share, 0.0) * total, skip_validation=True)

    def cap_costs(self, value: float) -> None:
        """No queue of the best plan costs more than a whole plan that is known."""
        self.model.cost.setub(value * self.problem.loads.spare / self.problem.loads.scale)

    def _scale_capacities(self) -> None:
        """A solver's tolerances are absolute, so capacity and work become shares, each of its own total."""
        for name, total in self._totals.items():
            shares = pyo.Var(range(self.problem.queues))
            self.model.add_component(name, shares)
            for j, variable in self.source.component(name).items():
                bounds = (variable.value,) * 2 if variable.fixed else variable.bounds
                shares[j].bounds = tuple(None if bound is None else bound / total for bound in bounds)
                self._substitutes[id(variable)] = total * shares[j]
                if variable.is_integer():
                    self.model.rows.add(total * shares[j] == variable)

    def _lift_quotients(self) -> None:
        model, source, loads = self.model, self.source, self.problem.loads
        queues = range(self.problem.queues)
        for name in ("capacity_times_slack", "wait", "service", "utilization", "cost"):
            model.add_component(name, pyo.Var(queues, domain=pyo.NonNegativeReals))
        if not self.edits.changed:
            # The rows imply this. But left to find it out, SCIP has cut the optimum off.
            for share in (*model.capacity.values(), *model.work.values(), *model.capacity_times_slack.values()):
                share.setub(1 if share.ub is None else max(min(share.ub, 1), share.lb or 0))
        if self.problem.split and self.plain:
            known = self.problem.pooled_value if self.problem.free else proportional_plan(self.problem).value
            self.cap_costs(1.001 * known)
        # Rules of the user's own may reward a long wait. Otherwise nothing does, and half of each equation is enough.
        exact = bool(self.edits or self.problem.restrictions.unsaid)

        def define(product: Any, amount: Any) -> None:
            model.rows.add((0, _MAGNIFIED * (product - amount), 0 if exact else None))

        for j in queues:
            define(model.capacity[j] * source.spare_share[j], model.capacity_times_slack[j])
            define(model.wait[j] * model.capacity_times_slack[j], source.moment_share[j])
            self._stand_in("wait", j, loads.wait_scale / loads.spare)
            # A wait has no upper bound, and a weight of -1e-9 times a huge one would pass for a saving.
            model.rows.add(model.cost[j] == source.weight_share[j] * model.wait[j])
            if self.problem.sojourn:
                define(model.service[j] * model.capacity[j], source.service_share[j])
                self._stand_in("service", j, loads.scale * float(loads.rows[3].sum()))
            if exact:
                define(model.utilization[j] * model.capacity[j], model.work[j])
                self._stand_in("utilization", j, self._totals["work"] / self._totals["capacity"])

    def _stand_in(self, name: str, j: int, unit: float) -> None:
        """Let the variable of this name replace the source's expression, unless the user gave that a new meaning."""
        expressions = self.source.component(name)
        if expressions is not None and f"{name}[{j}] is changed" not in self.edits.changed:
            self._substitutes[id(expressions[j])] = unit * self.model.component(name)[j]

    def _copy(self, row: Any) -> None:
        body = replace_expressions(row.body, self._substitutes)
        form = generate_standard_repn(body)
        size = max(map(abs, (*form.linear_coefs, *form.quadratic_coefs)), default=1.0) / _MAGNIFIED or 1.0
        # PySCIPOpt moves a constant to one side only of an equation or a range. The model's own equations have none.
        if row.equality and self.plain:
            self.model.rows.add(body / size == row.lb / size)
            return
        if row.lb is not None:
            self.model.rows.add(body / size >= row.lb / size)
        if row.ub is not None:
            self.model.rows.add(body / size <= row.ub / size)

    def _copy_objective(self) -> None:
        """In units of `unit`, and as a minimum."""
        objectives = list(self.source.component_data_objects(pyo.Objective, active=True))
        if len(objectives) != 1:
            raise InputError(f"The model has {len(objectives)} active objectives. Leave exactly one active.")
        self.objective = objectives[0]
        self.unit = 1.0 if self.edits.changed else self.problem.pooled_value
        expression = replace_expressions(self.objective.expr, self._substitutes)
        self.model.objective = pyo.Objective(expr=int(self.objective.sense) * expression / self.unit)
