"""A Pyomo model's variables, expressions and rows in SCIP, each divided by its size."""

import math
from collections.abc import Callable
from typing import Any

import pyscipopt
from pyomo.core import expr as nodes

from queuesplit.models.errors import NotApplicable
from queuesplit.solvers.scip.scaling import Sizes, is_constant, number

MAGNIFIED = 100
"""Rows are multiplied by this. SCIP's least tolerance would otherwise cost a small queue more than a gap of 1e-6."""

# A bound of so many times its variable's size only strains the arithmetic. Dropping it keeps SCIP's bound valid.
_FAR = 1e9


class ScaledModel:
    """Calling it gives an expression divided by its size."""

    def __init__(self, scip: Any, sizes: Sizes) -> None:
        self.scip, self.sizes = scip, sizes
        self.variables: list[Any] = []
        """The model's variables that SCIP has."""
        self.substitutes: dict[int, Callable[[], Any]] = {}
        """By the id of an expression, what to put in its place, once it is needed."""
        self._done: dict[int, Any] = {}

    def __call__(self, node: Any) -> Any:
        if is_constant(node) or not self.sizes(node):
            return math.copysign(1.0, number(node)) if self.sizes(node) else 0.0
        if id(node) not in self._done:
            substitute = self.substitutes.get(id(node))
            make = self._variable if node.is_variable_type() else self._operation
            self._done[id(node)] = substitute() if substitute else make(node)
        return self._done[id(node)]

    def add_row(self, row: Any) -> None:
        body, size = MAGNIFIED * self(row.body), (self.sizes(row.body) or 1.0) / MAGNIFIED
        body = pyscipopt.Expr() + body
        if row.equality:
            self.scip.addCons(body == row.lb / size)
            return
        if row.lb is not None:
            self.scip.addCons(body >= row.lb / size)
        if row.ub is not None:
            self.scip.addCons(body <= row.ub / size)

    def load(self, solution: Any) -> None:
        """Give the model's variables the values of one of SCIP's solutions."""
        for variable in self.variables:
            value = self.sizes(variable) * self.scip.getSolVal(solution, self(variable))
            value = value if variable.lb is None else max(value, variable.lb)
            value = value if variable.ub is None else min(value, variable.ub)
            variable.set_value(round(value) if variable.is_integer() else value, skip_validation=True)

    def _variable(self, variable: Any) -> Any:
        self.variables.append(variable)
        size, (low, high) = self.sizes(variable), variable.bounds
        return self.scip.addVar(
            lb=None if low is None or low < -_FAR * size else low / size,
            ub=None if high is None or high > _FAR * size else high / size,
            vtype="I" if variable.is_integer() else "C",
        )

    def _operation(self, node: Any) -> Any:
        first, name = node.args[0], node.getname()
        if node.is_named_expression_type():
            return self(first)
        if isinstance(node, nodes.SumExpression):
            terms = [self.sizes(term) / self.sizes(node) * self(term) for term in node.args]
            return sum(terms) if all(isinstance(term, float) for term in terms) else pyscipopt.quicksum(terms)
        if isinstance(node, nodes.NegationExpression):
            return -self(first)
        if isinstance(node, nodes.ProductExpression):
            return self(first) * self(node.args[1])
        if isinstance(node, nodes.DivisionExpression):
            return self(first) / self(node.args[1])
        if isinstance(node, nodes.PowExpression):
            power = node.args[1]
            if is_constant(power):
                return self(first) ** number(power)
            return _apply("exp", self.sizes(power) * self(power) * self._log(first))
        if name == "abs":
            return abs(self(first))
        if name == "sqrt":
            return _apply(name, self(first))
        if name in ("log", "log10"):
            return self._log(first) / (math.log(10) if name == "log10" else 1.0)
        if name in ("exp", "sin", "cos"):
            return _apply(name, self.sizes(first) * self(first))
        if name == "tan":
            return _apply("sin", angle := self.sizes(first) * self(first)) / _apply("cos", angle)
        if name == "tanh":
            return 1 - 2 / (_apply("exp", 2 * self.sizes(first) * self(first)) + 1)
        raise NotApplicable(f"it has no operation {name}")

    def _log(self, node: Any) -> Any:
        return _apply("log", self(node)) + math.log(self.sizes(node))


def _apply(function: str, argument: Any) -> Any:
    return getattr(math if isinstance(argument, float) else pyscipopt, function)(argument)
