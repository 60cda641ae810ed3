"""A model from `build_model` in the form that suits a global solver: scaled, bounded, and without quotients.

Each quotient becomes a variable that a product defines, such as wait × capacity × slack = moments. An empty queue
is then no longer 0/0, and every relaxation is a bilinear one. The rows and the objective are the model's own.
"""

from typing import Any

import pyomo.environ as pyo
from pyomo.core.expr import AbsExpression, ExpressionReplacementVisitor, identify_variables
from pyomo.repn import generate_standard_repn

from queuesplit.models.constraints.base import TOLERANCE
from queuesplit.models.errors import InputError, NotApplicable
from queuesplit.models.formulation.core import units
from queuesplit.models.formulation.fingerprint import Edits
from queuesplit.models.formulation.parts import PLAN_VARIABLES, active_rows, built, foreign_components
from queuesplit.models.formulation.plans import proportional_plan
from queuesplit.models.formulation.refusals import the_objective
from queuesplit.models.formulation.values import excess
from queuesplit.models.reporting.text import plain

# Rows are multiplied by this. SCIP's least tolerance would otherwise cost a small queue more than a gap of 1e-6.
_MAGNIFIED = 100


class LiftedModel:
    """`model` shares the routing and the user's variables with `source`, and leaves `source` as it is.

    Its objective is a minimum, in units of `unit`. `known` is the source's objective at a feasible point, or None.
    """

    def __init__(self, source: Any, edits: Edits, known: float | None) -> None:
        for part in foreign_components(source):
            raise NotApplicable(
                f'The method "scip" takes algebraic constraints alone, and {plain(part.name)} is none. '
                "Write it with binary variables."
            )
        problem, objective = edits.problem, the_objective(source)
        self._plain = not (edits or problem.constraints)
        self.model: Any = pyo.ConcreteModel()
        substitutes: dict[int, Any] = {}
        model = self.model
        model.queues = pyo.Block(range(len(edits.by_block(source))))
        model.rows = pyo.Constraint(pyo.Any, doc="Indexed by the name of the source's row, and a side")
        self._blocks = [
            _LiftedQueues(block, its, lifted, substitutes)
            for (block, its), lifted in zip(edits.by_block(source), model.queues.values(), strict=True)
        ]
        self._rewritten = _Rewriter(substitutes, remove_named_expressions=True).walk_expression
        for row in active_rows(source):
            self._copy(row)
        self.unit = abs(known or 1.0) if edits.changed else problem.pooled_value
        sign = int(objective.sense)
        model.objective = pyo.Objective(expr=sign * self._rewritten(objective.expr) / self.unit)
        used = None
        if edits:
            formulas = (part.expr for part in (model.objective, *model.rows.values()))
            used = {id(variable) for formula in formulas for variable in identify_variables(formula)}
        for block in self._blocks:
            block.define(used)
        # A known plan bounds what would otherwise have no bound. The room keeps it well inside.
        self.capped = known is not None and not self._plain
        if self._plain:
            self._blocks[0].use_symmetry_and_pooling()
        elif known is not None and not edits.changed:
            self._blocks[0].cap_costs(2 * known)
        elif (
            known is not None and next(identify_variables(model.objective.expr, include_fixed=False), None) is not None
        ):
            model.rows[objective.name, "cap"] = model.objective.expr <= sign * known / self.unit + 0.1

    def load(self, values: Any) -> None:
        """Put a solution, which maps this model's variables to numbers, into the source's variables."""
        for variable, value in values.items():
            if not variable.fixed:
                value = value if variable.lb is None else max(value, variable.lb)
                value = value if variable.ub is None else min(value, variable.ub)
                variable.set_value(round(value) if variable.is_integer() else value, skip_validation=True)
        for block in self._blocks:
            block.load()

    def _copy(self, row: Any) -> None:
        rows, name = self.model.rows, row.name
        try:
            body = self._rewritten(row.body)
            form = generate_standard_repn(body)
        except (ArithmeticError, ValueError) as error:
            raise InputError(f"{plain(name)} cannot be evaluated: {plain(error)}. Check its parameters.") from None
        size = max(map(abs, (*form.linear_coefs, *form.quadratic_coefs)), default=1.0) / _MAGNIFIED or 1.0
        if form.is_constant():
            if excess(row) > TOLERANCE:
                rows[name, "never"] = self.model.queues[0].cost[0] <= -1
        # PySCIPOpt moves a constant to one side only of an equation or a range. The model's own equations have none.
        elif row.equality and self._plain:
            rows[name, "=="] = body / size == row.lb / size
        else:
            if row.lb is not None:
                rows[name, ">="] = body / size >= row.lb / size
            if row.ub is not None:
                rows[name, "<="] = body / size <= row.ub / size


class _Rewriter(ExpressionReplacementVisitor):
    def exitNode(self, node: Any, data: Any) -> Any:
        """Pyomo does not pass `abs` on, but SCIP recognises it in the root of a square."""
        new = super().exitNode(node, data)
        return (new.args[0] ** 2) ** 0.5 if isinstance(new, AbsExpression) else new


class _LiftedQueues:
    """The new variables and rows for one result of `build_model`, in `block`. It adds to `substitutes`."""

    def __init__(self, source: Any, edits: Edits, block: Any, substitutes: dict[int, Any]) -> None:
        self._source, self._edits, self._block = source, edits, block
        problem, queues = edits.problem, range(edits.problem.queues)
        block.rows = pyo.ConstraintList()
        # A solver's tolerances are absolute, so each variable of the queues becomes a share of its present total.
        total, work, unit = problem.total_capacity, problem.types.work, units(problem)
        self._totals = {"capacity": total, "work": work}
        self._totals |= {f"{kind}_share": size / built(source, f"{kind}_unit").value for kind, size in unit.items()}
        for name, size in self._totals.items():
            block.add_component(name, shares := pyo.Var(queues))
            for j, variable in source.component(name).items():
                bounds = (variable.value,) * 2 if variable.fixed else variable.bounds
                shares[j].bounds = tuple(None if bound is None else bound / size for bound in bounds)
                substitutes[id(variable)] = size * shares[j]
                if variable.is_integer():
                    block.rows.add(size * shares[j] == variable)
        for name in ("capacity_times_slack", "wait", "service", "utilization", "cost"):
            block.add_component(name, pyo.Var(queues, domain=pyo.NonNegativeReals))
        if edits.rewritten.intersection(PLAN_VARIABLES):
            return  # A quotient of variables that may be negative stays as it is.

        arrivals = sum(rate.value for rate in built(source, "rate").values())
        sizes = {"wait": unit["moment"] / (2 * total * unit["spare"]), "utilization": work / total}
        sizes |= {"service": unit["service"] / (total * arrivals)} if problem.sojourn else {}
        self._cost_unit = unit["weight"] * sizes["wait"] / arrivals
        # It is the formula as built that is replaced, so it is found inside one that the user has rewritten too.
        for name, size in sizes.items():
            for j, formula in enumerate(source.fingerprint.formulas(name)):
                substitutes[id(formula)] = size * block.component(name)[j]
        if "capacity_covers_work" not in edits.rewritten:
            block.utilization.setub(total / work)
        # The rows imply these bounds. But left to find them out, SCIP has cut the optimum off.
        limited = problem.free and not edits.rewritten & {"capacity_is_limited", "capacity_covers_work"}
        if limited or not edits.changed:
            most = built(source, "total_capacity").value if problem.free else total
            spare = unit["spare"] if edits.queues_as_built else most
            tops = most / total, 1.0 if edits.queues_as_built else most / work, most / total * spare / unit["spare"]
            for shares, top in zip((block.capacity, block.work, block.capacity_times_slack), tops, strict=True):
                for share in shares.values():
                    share.setub(top if share.ub is None else max(min(share.ub, top), share.lb or 0))

    def define(self, used: set[int] | None) -> None:
        """Tie the new variables to their quotients. `used` has the ids of those that an edited model needs."""
        block, problem = self._block, self._edits.problem
        # Rules of the user's own may reward a long wait. Otherwise nothing does, and half of each equation is enough.
        exact = used is not None or bool(problem.restrictions.opaque)

        def needed(variable: Any) -> bool:
            return used is None or id(variable) in used

        def define(product: Any, amount: Any) -> None:
            block.rows.add((0, _MAGNIFIED * (product - amount), 0 if exact else None))

        for j in range(problem.queues):
            if needed(block.wait[j]):
                define(block.capacity[j] * block.spare_share[j], block.capacity_times_slack[j])
                define(block.wait[j] * block.capacity_times_slack[j], block.moment_share[j])
                # A wait has no upper bound, and a weight of -1e-9 times a huge one would pass for a saving.
                block.rows.add(block.cost[j] == block.weight_share[j] * block.wait[j])
            if problem.sojourn and needed(block.service[j]):
                define(block.service[j] * block.capacity[j], block.service_share[j])
            if exact and needed(block.utilization[j]):
                define(block.utilization[j] * block.capacity[j], block.work[j])

    def use_symmetry_and_pooling(self) -> None:
        """What holds for a problem without any constraint or edit."""
        problem, capacity = self._edits.problem, self._block.capacity
        if problem.split:
            self.cap_costs(1.001 * (problem.pooled_value if problem.free else proportional_plan(problem).value))
        # Free queues are interchangeable, so one order of them is enough.
        for j in range(1, problem.queues) if problem.free else ():
            self._block.rows.add(capacity[j] <= capacity[j - 1])

    def cap_costs(self, value: float) -> None:
        """No queue of the best plan costs more than a whole plan that is known."""
        self._block.cost.setub(value / self._cost_unit)

    def load(self) -> None:
        for name, total in self._totals.items():
            for j, variable in self._source.component(name).items():
                if (
                    not (variable.fixed or variable.is_integer())
                    and (share := self._block.component(name)[j].value) is not None
                ):
                    variable.set_value(share * total, skip_validation=True)
