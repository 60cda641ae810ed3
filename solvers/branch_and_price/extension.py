"""The part of a Pyomo model that the master can take: the rows and the objective that are linear in its features."""

import math
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.core.expr import replace_expressions
from pyomo.repn import generate_standard_repn

from queuesplit.models.arrays import Floats
from queuesplit.models.constraints.base import Constraint
from queuesplit.models.constraints.kinds import CapacityRange
from queuesplit.models.formulation.fingerprint import Edits
from queuesplit.models.formulation.parts import active_rows, built, foreign_components, plan_variables
from queuesplit.models.formulation.refusals import the_objective
from queuesplit.models.reporting.text import listing
from queuesplit.solvers.branch_and_price.instance import CAPACITY, MOST_TYPES, SERVICE, WAIT, Extension

_LINEAR = "linear in routing, capacity, work, wait, type_wait, the original objective and continuous variables"
_MOST_TERMS = 20_000_000

Form = tuple[Floats, dict[int, float], float]
"""A linear expression: queues × features, the coefficients of the user's variables by position, and a constant."""


class LinearPart:
    """With rows left out it is a relaxation. Where the objective or the queues are outside the class, it is nothing."""

    def __init__(self, model: Any, edits: Edits) -> None:
        self.model, self.edits = model, edits
        self.rows: list[Any] = []
        self.variables: list[Any] = []
        """The user's own."""
        self.bounds = self.relaxes = self.adds_rows = False
        """Whether it bounds the model at all, leaves some of it out, and holds more than built-in constraints."""
        self.outside = ""
        """What keeps the model from a proof."""
        self._n, self._k = len(edits.problem.types), edits.problem.queues
        if not edits.queues_as_built:
            self.outside = f"the model's own rows were edited ({edits.summary})"
        elif self._n > MOST_TYPES or self._k * (2 * self._n + 3) * self._row_count() > _MOST_TERMS:
            self.outside = "the model is too large for branch and price"
        else:
            self._read()

    def _row_count(self) -> int:
        return sum(1 for _ in active_rows(self.model)) - self._n - 4 * self._k

    def _read(self) -> None:
        model, problem, n, k = self.model, self.edits.problem, self._n, self._k
        limited = problem.free and "capacity_is_limited" not in self.edits.rewritten
        held = self._held_constraints(limited or not problem.free)
        if not problem.free and not all(size.fixed for size in model.capacity.values()):
            held = self._held_constraints(False)
            problem = problem.replace(capacities=None, queues=k, total_capacity=problem.total_capacity, constraints=())
        self.problem = problem.replace(constraints=held.values())
        self._name_features()
        objective = the_objective(model)
        if (first := self._form(int(objective.sense) * objective.expr)) is None:
            self.outside = f"{objective.name} is not {_LINEAR}"
            return
        self._forms: list[Form] = [first]
        self._names = [objective.name]
        self._shares = np.stack([np.zeros((k, n)), np.ones((k, n))])
        self._capacity = np.stack([np.zeros(k), np.full(k, math.inf)])
        self._wait, self._utilization = np.full(k, math.inf), np.ones(k)
        for variable in (variable for part in plan_variables(model) for variable in part.values()):
            low, high = (variable.value,) * 2 if variable.fixed else variable.bounds
            self._take(self._linear(variable), low or None, high, variable.name)
        others = [part.name for part in foreign_components(model)]
        for row in active_rows(model):
            name, component = row.parent_component().local_name, row.parent_component()
            if component is built(model, name) and (limited or name != "capacity_is_limited"):
                continue
            if component is model.component("side") and isinstance(row.index(), tuple) and row.index()[0] in held:
                continue
            if self._take_row(row):
                self.rows.append(row)
            else:
                others.append(self._name(row))
        self.bounds, self.relaxes, self.adds_rows = (
            True,
            bool(others),
            len(self._forms) > 1 or bool(np.isfinite(self._wait).any()),
        )
        self.adds_rows |= bool(
            self.problem.restrictions.type_wait or np.isfinite(self.problem.restrictions.queue_wait).any()
        )
        self.extension = self._scaled(limited)
        rewarded = (self.extension.terms < 0).any(axis=0)
        rewarded[:, :n] = rewarded[:, CAPACITY] = False
        rewarding = list(dict.fromkeys(self._names[r] for r in np.flatnonzero(rewarded.any(axis=1))))
        if others:
            names = list(dict.fromkeys(others))
            self.outside = f"{listing(names, most=3)} {'is' if len(names) == 1 else 'are'} not {_LINEAR}"
        elif rewarding:
            verb = "rewards" if len(rewarding) == 1 else "reward"
            self.outside = f"{listing(rewarding, most=3)} {verb} a longer wait, which leaves the bound weak"

    def _held_constraints(self, within_total: bool) -> dict[int, Constraint]:
        """By number, the side constraints that the instance takes from the problem, and not from their rows."""
        problem, side = self.edits.problem, self.model.component("side")
        formulas = {id(formula) for formula in self.model.fingerprint.formulas("side")}
        if (
            side is None
            or "integers" in self.edits.rewritten
            or not formulas <= {id(row.expr) for row in side.values()}
        ):
            return {}
        dropped = {
            index[0]
            for index, row in side.items()
            if isinstance(index, tuple) and not (row.active and id(row.expr) in formulas)
        }
        return {
            number: rule
            for number, rule in enumerate(problem.constraints)
            if number not in dropped
            and rule not in problem.restrictions.opaque
            and (within_total or not isinstance(rule, CapacityRange))
        }

    def _name(self, row: Any) -> str:
        constraints, index = self.edits.problem.constraints, row.index()
        if (
            row.parent_component() is self.model.component("side")
            and isinstance(index, tuple)
            and index[0] in range(len(constraints))
        ):
            return f"{constraints[index[0]]} (constraint {index[0]})"
        return f"model.{row.name}"

    def _name_features(self) -> None:
        """For each variable of a plan, and each stand-in for a quotient: its queue, and its coefficients there."""
        model, problem, n = self.model, self.problem, self._n
        types, total = problem.types, problem.total_capacity
        self._features: dict[int, tuple[int, Floats]] = {}
        self._positions: dict[int, int] = {}
        self._stand_ins: dict[int, Any] = {}
        self._scratch = pyo.ConcreteModel()
        self._scratch.stand_in = pyo.VarList()
        unit, weights = np.eye(2 * n + 3), types.rate * types.cost
        work, capacity = types.rate * types.mean @ unit[:n], total * unit[CAPACITY]
        sums = {
            "spare": capacity - work,
            "moment": types.rate * types.second_moment @ unit[:n],
            "weight": weights @ unit[:n],
            "service": weights * types.mean @ unit[:n],
        }
        for j in range(self._k):
            parts = [
                *((model.routing[i, j], unit[i]) for i in range(n)),
                (model.work[j], work),
                (model.capacity[j], capacity),
            ]
            for kind, amounts in sums.items():
                if (share := built(model, f"{kind}_share")) is not None:
                    parts.append((share[j], amounts / built(model, f"{kind}_unit").value))
            for name, amounts in (
                ("wait", problem.loads.wait_scale * unit[WAIT]),
                ("service", problem.loads.scale * unit[SERVICE]),
            ):
                if (expression := built(model, name)) is not None:
                    self._stand_ins[id(expression[j])] = self._scratch.stand_in.add()
                    parts.append((self._stand_ins[id(expression[j])], amounts))
            self._features |= {id(part): (j, amounts) for part, amounts in parts}

    def _linear(self, variable: Any) -> Form:
        terms, (j, amounts) = np.zeros((self._k, 2 * self._n + 3)), self._features[id(variable)]
        terms[j] = amounts
        return terms, {}, 0.0

    def _form(self, expression: Any) -> Form | None:
        n, terms, own = self._n, np.zeros((self._k, 2 * self._n + 3)), {}
        try:
            form = generate_standard_repn(replace_expressions(expression, self._stand_ins))
        except (ArithmeticError, ValueError):  # The local solver names such a row, and says why.
            return None
        variables = (*form.linear_vars, *(variable for pair in form.quadratic_vars for variable in pair))
        if form.nonlinear_expr is not None or any(
            id(v) not in self._features and not v.is_continuous() for v in variables
        ):
            return None
        for pair, coefficient in zip(form.quadratic_vars, form.quadratic_coefs, strict=True):
            # Only a queue's wait times a sum of its shares is a feature.
            found = sorted(
                (self._features.get(id(v), (-1, terms[0])) for v in pair), key=lambda part: part[1][WAIT] != 0
            )
            (j, amounts), (other, wait) = found
            if not 0 <= j == other or amounts[n:].any() or not wait[WAIT]:
                return None
            terms[j, n : 2 * n] += coefficient * wait[WAIT] * amounts[:n]
        for variable, coefficient in zip(form.linear_vars, form.linear_coefs, strict=True):
            if id(variable) in self._features:
                j, amounts = self._features[id(variable)]
                terms[j] += coefficient * amounts
            else:
                if self._positions.setdefault(id(variable), len(self.variables)) == len(self.variables):
                    self.variables.append(variable)
                own[self._positions[id(variable)]] = float(coefficient)
        return terms, own, float(form.constant)

    def _take_row(self, row: Any) -> bool:
        if (form := self._form(row.body)) is not None:
            self._take(form, row.lb, row.ub, self._name(row))
            return True
        queues = [j for j, part in built(self.model, "utilization").items() if part is row.body]
        if queues and (row.lb or 0) <= 0 and (row.ub is None or row.ub > 0):
            self._utilization[queues] = np.minimum(self._utilization[queues], row.ub or 1.0)
            return True
        return False

    def _take(self, form: Form, low: float | None, high: float | None, name: str) -> None:
        """A row on one feature narrows its range, which pricing holds exactly. Others become rows of the master."""
        terms, own, constant = form
        single = np.argwhere(terms) if not own and np.count_nonzero(terms) == 1 else ()
        for sign, limit in ((-1, low), (1, high)):
            if limit is None or (sign < 0 and not own and limit <= constant and terms.min() >= 0):
                continue
            for j, feature in single:
                at, upper = (limit - constant) / terms[j, feature], sign * terms[j, feature] > 0
                ends = self._shares[:, j, feature] if feature < self._n else self._capacity[:, j]
                if feature < self._n or feature == 2 * self._n:
                    ends[int(upper)] = min(ends[1], at) if upper else max(ends[0], at)
                    break
                if feature == 2 * self._n + 1 and upper and at > 0:
                    self._wait[j] = min(self._wait[j], at)
                    break
            else:
                self._forms.append(
                    (sign * terms, {u: sign * value for u, value in own.items()}, sign * (constant - limit))
                )
                self._names.append(name)

    def _scaled(self, limited: bool) -> Extension:
        """Each row and each of the user's variables is measured against its size in a pooled plan."""
        n, k, loads = self._n, self._k, self.problem.loads
        terms, limits = (
            np.stack([form[0] for form in self._forms], axis=1),
            -np.array([form[2] for form in self._forms]),
        )
        own = np.zeros((len(limits), len(self.variables)))
        for r, (_, coefficients, _) in enumerate(self._forms):
            own[r, list(coefficients)] = list(coefficients.values())
        wait = 1 / loads.spare
        pooled = np.concatenate([np.full(n, 1 / k), np.full(n, wait / k), [1 / k, wait, loads.rows[3].sum() / k]])
        sizes = np.abs(terms).sum(axis=0) @ pooled
        sizes[1:] = np.where(limits[1:] != 0, np.abs(limits[1:]), sizes[1:])
        known = (own != 0) & (sizes > 0)[:, None]
        with np.errstate(divide="ignore", invalid="ignore"):
            logs = np.where(known, np.log(sizes[:, None] / np.abs(own)), 0.0)
        self.units = np.exp(logs.sum(axis=0) / np.maximum(known.sum(axis=0), 1))
        own *= self.units
        sizes = np.where(own.any(axis=1), np.abs(own).max(axis=1, initial=0.0), sizes)
        typical, sizes[0] = float(max(sizes[0], np.abs(terms[:, 0]).sum(axis=0) @ pooled)) or 1.0, 1.0
        sizes[sizes == 0] = 1.0
        ranges = np.array([variable.bounds for variable in self.variables], dtype=float).reshape(-1, 2).T
        ranges = np.where(np.isnan(ranges), [[-math.inf], [math.inf]], ranges) / self.units
        return Extension(
            terms=terms / sizes[:, None],
            own=own / sizes[:, None],
            limits=limits / sizes,
            own_range=ranges,
            shares=self._shares,
            capacity=self._capacity,
            wait=self._wait,
            utilization=self._utilization,
            within_total=limited or not self.problem.free,
            typical=typical,
        )
