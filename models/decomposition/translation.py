"""A Pyomo model as rows over a graph."""

import math
from dataclasses import dataclass
from typing import Any

import pyomo.environ as pyo
from pyomo.core import expr as pyomo_nodes
from pyomo.core.expr.numeric_expr import MaxExpression, MinExpression
from pyomo.core.expr.numvalue import native_types

from queuesplit.models.decomposition import intervals
from queuesplit.models.decomposition.graph import UNKNOWN, VARIABLE, Combination, Graph, Node, add, below
from queuesplit.models.decomposition.intervals import EVERYTHING, Interval
from queuesplit.models.decomposition.tape import ABS, ERLANG_C, EXP, LOG, MAX
from queuesplit.models.errors import InputError
from queuesplit.models.formulation.parts import foreign_components
from queuesplit.models.queues.whole_servers import is_erlang_c

NO_BOUND = 1e20
ALMOST_ZERO = 1e-200
"""Added to the base of x**y, which is defined at x = 0 although exp(y log x) is not."""


@dataclass(frozen=True, eq=False)
class Row:
    body: Node
    limits: Interval
    name: str


class Translation:
    """The objective is minimised: it is the model's times `sign`."""

    def __init__(self, model: Any) -> None:
        self.model, self.graph = model, Graph()
        self.variables: dict[int, Node] = {}
        """Those that are not fixed, by the id of Pyomo's."""
        self.rows: list[Row] = []
        self.outside = [f"{part.name} is a {part.ctype.__name__}" for part in foreign_components(model)]
        self._read: dict[int, tuple[Any, Node]] = {}
        for variable in model.component_data_objects(pyo.Var, active=True):
            self.node(variable)
        objectives = list(model.component_data_objects(pyo.Objective, active=True))
        if len(objectives) != 1:
            raise InputError(f"The model has {len(objectives)} active objectives. Keep exactly one active.")
        (goal,) = objectives
        self.sign = 1.0 if goal.sense == pyo.minimize else -1.0
        self.objective = Row(self.graph.combine((self.node(goal.expr), self.sign)), EVERYTHING, self._name(goal))
        for row in model.component_data_objects(pyo.Constraint, active=True):
            low, body, high = row.to_bounded_expression(evaluate_bounds=True)
            self.rows.append(Row(self.node(body), _limits(low, high, math.inf), self._name(row)))

    def node(self, expression: Any) -> Node:
        if _is_number(expression):
            return self.graph.combine(constant=float(pyo.value(expression)))
        if id(expression) not in self._read:
            try:
                node = self._translated(expression)
            except (ArithmeticError, NotImplementedError, RecursionError):
                node = self.graph.leaf(UNKNOWN, _operation_name(expression), EVERYTHING, source=expression)
            self._read[id(expression)] = expression, node  # Holding the expression keeps its id from being reused.
        return self._read[id(expression)][1]

    def _name(self, component: Any) -> str:
        inside = component.model() is self.model.model()
        return str(component.getname(fully_qualified=True, relative_to=self.model if inside else None))

    def _translated(self, expression: Any) -> Node:
        graph = self.graph
        if expression.is_variable_type():
            return self._variable(expression)
        if expression.is_named_expression_type():
            return self.node(expression.expr)
        if isinstance(expression, pyomo_nodes.SumExpression):
            return self._sum(expression)
        if isinstance(expression, pyomo_nodes.Expr_ifExpression):
            return self._choice(*expression.args)
        if isinstance(expression, pyomo_nodes.ExternalFunctionExpression) and expression.is_fixed():
            return graph.combine(constant=float(pyo.value(expression)))
        if not expression.is_numeric_type() or any(isinstance(each, str) for each in expression.args):
            raise NotImplementedError
        operands = [self.node(each) for each in expression.args]
        if isinstance(expression, pyomo_nodes.NegationExpression):
            return graph.combine((operands[0], -1.0))
        if isinstance(expression, pyomo_nodes.ProductExpression):
            return graph.product(*operands)
        if isinstance(expression, pyomo_nodes.DivisionExpression):
            return graph.quotient(*operands)
        if isinstance(expression, pyomo_nodes.PowExpression):
            return self._power(*operands)
        if isinstance(expression, MaxExpression | MinExpression):
            return self._extreme(operands, 1.0 if isinstance(expression, MaxExpression) else -1.0)
        return self._function(expression, operands)

    def _variable(self, variable: Any) -> Node:
        name, (_, _, step) = self._name(variable), variable.domain.get_interval()
        bounds, integer = _limits(*variable.bounds, NO_BOUND), variable.is_integer()
        bounds = intervals.whole(bounds) if integer else bounds
        if variable.fixed:
            if variable.value is None:
                raise InputError(f"{name} is fixed, but has no value. Give it one, as in {name}.fix(1).")
            value = float(variable.value)
            node = self.graph.combine(constant=value)
            allowed = intervals.meet(bounds, intervals.whole((value, value))) if integer else bounds
            self.rows.append(Row(node, allowed, f"the bounds of {name}"))
            return node
        if step != 0 and not integer:
            self.outside.append(f"{name} has the domain {variable.domain}")
        self.variables[id(variable)] = self.graph.leaf(VARIABLE, name, bounds, integer, variable)
        return self.variables[id(variable)]

    def _sum(self, expression: Any) -> Node:
        total: Combination = {}
        for term in expression.args:
            if term.__class__ is pyomo_nodes.MonomialTermExpression:  # Most terms are, and they need no node.
                add(total, self.node(term.args[1]).parts(), float(pyo.value(term.args[0])))
            else:
                add(total, self.node(term).parts())
        return self.graph.linear(total)

    def _power(self, base: Node, exponent: Node) -> Node:
        graph = self.graph
        if exponent.constant:
            return graph.power(base, exponent.number)
        if base.range[0] < 0 and any(node.integer for node in below([exponent], {})):
            raise NotImplementedError
        positive = base if base.range[0] > 0 else graph.combine((base, 1.0), constant=ALMOST_ZERO)
        return graph.function(EXP, graph.product(exponent, graph.function(LOG, positive)))

    def _extreme(self, operands: list[Node], sign: float) -> Node:
        """The greatest, or with the sign -1 the least."""
        greatest, *others = (self.graph.combine((operand, sign)) for operand in operands)
        for other in others:
            greatest = self.graph.function(MAX, greatest, other)
        return self.graph.combine((greatest, sign))

    def _choice(self, condition: Any, then: Any, otherwise: Any) -> Node:
        """An Expr_if whose branches differ by a multiple of what its condition compares is a min or a max."""
        if condition.__class__ in native_types or condition.is_fixed():
            return self.node(then if pyo.value(condition) else otherwise)
        if not isinstance(condition, pyomo_nodes.InequalityExpression):
            raise NotImplementedError
        less, more, first, second = map(self.node, (*condition.args, then, otherwise))
        slack = self.graph.combine((more, 1.0), (less, -1.0)).parts()
        gain = self.graph.combine((first, 1.0), (second, -1.0)).parts()
        ratios = [gain[key] / slack[key] for key in slack] if gain.keys() == slack.keys() else []
        if not ratios or not all(math.isclose(ratio, ratios[0], rel_tol=1e-14) for ratio in ratios):
            raise NotImplementedError
        return self._extreme([first, second], math.copysign(1.0, ratios[0]))

    def _function(self, expression: Any, operands: list[Node]) -> Node:
        graph, name = self.graph, expression.getname()
        if all(operand.constant for operand in operands):
            return graph.combine(constant=float(pyo.value(expression)))
        if isinstance(expression, pyomo_nodes.ExternalFunctionExpression) and not is_erlang_c(expression):
            raise NotImplementedError
        if name == "sqrt":
            return graph.power(operands[0], 0.5)
        if name == "log10":
            return graph.combine((graph.function(LOG, *operands), 1 / math.log(10)))
        if name not in (known := {"exp": EXP, "log": LOG, "abs": ABS, "erlang_c": ERLANG_C}):
            raise NotImplementedError
        return graph.function(known[name], *operands)


def _is_number(expression: Any) -> bool:
    return expression.__class__ in native_types or not expression.is_potentially_variable()


def _operation_name(expression: Any) -> str:
    if isinstance(expression, pyomo_nodes.UnaryFunctionExpression | pyomo_nodes.Expr_ifExpression):
        return str(expression.getname())
    return "a function" if isinstance(expression, pyomo_nodes.ExternalFunctionExpression) else "an expression"


def _limits(low: float | None, high: float | None, largest: float) -> Interval:
    return (
        -math.inf if low is None or low <= -largest else float(low),
        math.inf if high is None or high >= largest else float(high),
    )
