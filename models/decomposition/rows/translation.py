"""A Pyomo model as rows over a graph."""

import math
from dataclasses import dataclass, field
from typing import Any

import pyomo.environ as pyo
from pyomo.core import expr as pyomo_nodes
from pyomo.core.expr.numeric_expr import MaxExpression, MinExpression
from pyomo.core.expr.numvalue import native_types

from queuesplit.models.decomposition.algebra import intervals
from queuesplit.models.decomposition.algebra.graph import (
    UNKNOWN,
    VARIABLE,
    Combination,
    ExpressionGraph,
    Node,
    Row,
    add,
    below,
    is_defined,
    is_whole,
    multiple,
)
from queuesplit.models.decomposition.algebra.intervals import EVERYTHING, NONNEGATIVE, Interval
from queuesplit.models.decomposition.tape import ABS, ERLANG_C, EXP, LOG, MAX, TIMES
from queuesplit.models.errors import InputError
from queuesplit.models.formulation.parts import active_rows, built, foreign_components, row_name, the_objective
from queuesplit.models.queues.whole_servers import is_erlang_c
from queuesplit.models.reporting.text import plain

DERIVED = ("work", "moment_share", "spare_share", "weight_share", "service_share")
ROLES = ("routing", "servers", "capacity", *DERIVED)
NO_BOUND = 1e20
DEEPEST = 80
"""Later steps recurse on a formula, so it must not be nested more deeply."""
_RANGES = {"sin": (-1.0, 1.0), "cos": (-1.0, 1.0), "atan": (-1.5708, 1.5708), "asin": (-1.5708, 1.5708)}


@dataclass(eq=False)
class Queue:
    name: str
    among: int = 1
    """How many queues share the jobs."""
    variables: list[Node] = field(default_factory=list)


class Translation:
    """The objective is minimised: it is the model's times `sign`."""

    def __init__(self, model: Any) -> None:
        self.model, self.graph = model, ExpressionGraph()
        self.variables: dict[int, Node] = {}
        """Those that are not fixed, by the id of Pyomo's."""
        self.role: dict[Node, str] = {}
        """For a built variable, the name of its component."""
        self.home: dict[Node, Queue] = {}
        self.rows: list[Row] = []
        self.jumps: dict[Node, Node] = {}
        """The integer variables that stand for an Expr_if's condition, a floor or a ceil, each with its argument."""
        self.bases: dict[Node, Node] = {}
        """The base of each power with a variable exponent. The power's node is right where that is not negative."""
        self.outside = [f"{part.name} is a {part.ctype.__name__}" for part in foreign_components(model)]
        self._conditions: dict[tuple[Node, bool], Node] = {}
        self._read: dict[int, tuple[Any, Node]] = {}
        for variable in model.component_data_objects(pyo.Var, active=True):
            self.node(variable)
        self._find_queues()
        goal = the_objective(model)
        self.sign = 1.0 if goal.sense == pyo.minimize else -1.0
        self.objective = self._row(self.sign * goal.expr, EVERYTHING, self._name(goal))
        # Of the rows in `never_negative`, those on a wait itself imply the others.
        needed = set(map(id, active_rows(model)))
        for row in model.component_data_objects(pyo.Constraint, active=True):
            low, body, high = row.to_bounded_expression(evaluate_bounds=True)
            if id(row) in needed or body.is_named_expression_type():
                self.rows.append(self._row(body, _limits(low, high, math.inf), row_name(row, model)))

    def _row(self, body: Any, limits: Interval, name: str) -> Row:
        try:
            return Row(self.node(body), limits, name)
        except ValueError:
            raise InputError(
                f"{plain(name)} cannot be evaluated: a part of it is undefined whatever the plan. "
                "Check its parameters, and the fixed values of its variables."
            ) from None

    def node(self, expression: Any) -> Node:
        if _is_number(expression):
            return self.graph.combine(constant=_number(expression))
        if id(expression) not in self._read:
            try:
                node = self._translated(expression)
                if node.depth > DEEPEST:
                    raise RecursionError
            except RecursionError:
                node = self.graph.leaf(UNKNOWN, "a formula that is nested too deeply", EVERYTHING, source=expression)
            except (ArithmeticError, NotImplementedError):
                name = _operation_name(expression)
                node = self.graph.leaf(UNKNOWN, name, _RANGES.get(name, EVERYTHING), source=expression)
            self._read[id(expression)] = expression, node  # Holding the expression keeps its id from being reused.
        return self._read[id(expression)][1]

    def _find_queues(self) -> None:
        for block in self.model.block_data_objects(active=None):
            if "_built" not in vars(block):
                continue
            suffix = "" if block is self.model else f" of {block.local_name}"
            queues = [Queue(f"queue {j}{suffix}", len(built(block, "queues"))) for j in built(block, "queues")]
            for role in ROLES:
                for index, variable in ({} if (part := built(block, role)) is None else part).items():
                    if node := self.variables.get(id(variable)):
                        self.role[node], self.home[node] = role, queues[index[1] if role == "routing" else index]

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
            return graph.combine(constant=_number(expression))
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
        bounds, integer = _limits(variable.lb, variable.ub, NO_BOUND), variable.is_integer()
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
                add(total, self.node(term.args[1]).parts(), _number(term.args[0]))
            else:
                add(total, self.node(term).parts())
        for kink in [part for part in total if part is not None and part.operation == ABS and len(total) > 1]:
            total = self._with_max(total, kink)
        return self.graph.linear(self._gathered(total))

    def _with_max(self, parts: Combination, kink: Node) -> Combination:
        """a + b + |a − b| as 2 max(a, b), and the like, whose enclosures do not lose the parts that cancel."""
        graph, (difference,) = self.graph, kink.operands
        if kink not in parts or not (parts.keys() & difference.parts().keys()) - {None}:
            return parts
        zero, choices = graph.combine(), [parts]
        plus = graph.linear({part: weight for part, weight in difference.parts().items() if weight > 0})
        for a, b in ((difference, zero), (plus, graph.combine((plus, 1.0), (difference, -1.0)))):
            for sign in (1.0, -1.0):
                same = graph.combine((self._extreme([a, b], sign), 2 * sign), (a, -sign), (b, -sign), (kink, -1.0))
                add(choice := dict(parts), same.parts(), parts[kink])
                choices.append(choice)
        return min(choices, key=lambda choice: len(choice.keys() - {None}))

    def _gathered(self, parts: Combination) -> Combination:
        """Σ share × g as (Σ share) × g, so that Σ work / capacity over the types reads one sum."""
        groups: dict[tuple[Queue, tuple[Node, ...]], list[tuple[Node, Node]]] = {}
        for part in parts:
            if part is not None and part.operation == TIMES:
                shares = [(factor, queue) for factor in part.operands if (queue := self._queue_of_shares(factor))]
                if len(shares) == 1:
                    ((share, queue),) = shares
                    rest = tuple(factor for factor in part.operands if factor is not share)
                    groups.setdefault((queue, rest), []).append((part, share))
        for (_, rest), members in groups.items():
            if len(members) > 1:
                total = self.graph.combine(*((share, parts.pop(part)) for part, share in members))
                add(parts, self.graph.product(total, *rest).parts())
        return parts

    def _queue_of_shares(self, node: Node) -> Queue | None:
        """The queue, if the node is a combination of that queue's shares."""
        queues = {self.home[part] if part and self.role.get(part) == "routing" else None for part in node.parts()}
        return queues.pop() if len(queues) == 1 else None

    def _power(self, base: Node, exponent: Node) -> Node:
        """exp(exponent × log base). Both guards are lost in rounding unless the base is 0, which has no logarithm."""
        graph = self.graph
        if exponent.constant:
            return graph.power(base, exponent.number)
        positive = base if base.range[0] > 0 else graph.combine((base, 1.0), constant=1e-200)
        logarithm = graph.function(LOG, positive)
        if base.range[0] <= 0 and exponent.range[0] < 0.1 and not is_whole(exponent.parts()):
            logarithm = graph.combine((logarithm, 1.0), (graph.power(positive, -1.0), -1e-150))
        power = graph.function(EXP, graph.product(exponent, logarithm))
        self.bases[power] = base
        return power

    def _extreme(self, operands: list[Node], sign: float) -> Node:
        """The greatest, or with the sign -1 the least."""
        greatest, *others = (self.graph.combine((operand, sign)) for operand in operands)
        for other in others:
            greatest = self.graph.function(MAX, greatest, other)
        return self.graph.combine((greatest, sign))

    def _choice(self, condition: Any, then: Any, otherwise: Any) -> Node:
        graph = self.graph
        if condition.__class__ in native_types or condition.is_fixed():
            return self.node(then if pyo.value(condition) else otherwise)
        if not isinstance(condition, pyomo_nodes.InequalityExpression):
            raise NotImplementedError
        less, more, first, second = map(self.node, (*condition.args, then, otherwise))
        slack = graph.combine((more, 1.0), (less, -1.0))
        # Branches that differ by a multiple of what the condition compares are a min or a max.
        gain = graph.combine((first, 1.0), (second, -1.0))
        if (ratio := multiple(gain.parts(), slack.parts())) and math.isclose(
            gain.parts().get(None, 0.0), ratio * slack.parts().get(None, 0.0), rel_tol=1e-14
        ):
            return self._extreme([first, second], math.copysign(1.0, ratio))
        # Both branches are evaluated, so the condition cannot keep one from dividing by 0.
        if not all(is_defined(node, [each.range for each in node.operands]) for node in below([first, second], {})):
            raise NotImplementedError
        holds = self._condition(condition, slack)
        fails = graph.combine((holds, -1.0), constant=1.0)
        return graph.combine((graph.product(holds, first), 1.0), (graph.product(fails, second), 1.0))

    def _condition(self, condition: Any, slack: Node) -> Node:
        """A binary that is 1 where the slack is above 0, and 0 where it is below. At 0 it may be either."""
        graph = self.graph
        if is_whole(slack.parts()):
            slack = graph.combine((slack, 1.0), constant=-0.5 if condition.strict else 0.5)
        if known := self._conditions.get((slack, condition.strict)):
            return known
        holds = graph.leaf(VARIABLE, "the condition of an Expr_if", (0.0, 1.0), True, pyo.Expr_if(condition, 1, 0))
        self._conditions[slack, condition.strict], self.jumps[holds], (low, high) = holds, slack, slack.range
        if slack.depth <= 1 and math.isfinite(high - low):
            bodies = [
                graph.combine((slack, -1.0), (holds, max(high, 0.0))),
                graph.combine((slack, 1.0), (holds, min(low, 0.0)), constant=-min(low, 0.0)),
            ]
        else:
            bodies = [graph.product(graph.combine((holds, 2.0), constant=-1.0), slack)]
        self.rows += [Row(body, NONNEGATIVE, "an Expr_if") for body in bodies]
        return holds

    def _rounded(self, expression: Any, argument: Node) -> Node:
        """An integer within 1 of the argument. Where the argument is whole, it may be either of two."""
        name, graph = expression.getname(), self.graph
        if is_whole(argument.parts()):
            return argument
        # A count divided by 4 moves in steps of a quarter, so its next whole number is at most three quarters away.
        steps = (n for n in range(2, 129) if is_whole({part: n * w for part, w in argument.parts().items()}))
        reach = 1 - 1 / next(steps, math.inf)
        distance = (0.0, reach) if name == "ceil" else (-reach, 0.0)
        bounds = intervals.whole(intervals.linear([(argument.range, 1.0), (distance, 1.0)], 0.0))
        result = graph.leaf(VARIABLE, f"the result of a {name}", bounds, True, expression)
        self.jumps[result] = argument
        self.rows.append(Row(graph.combine((result, 1.0), (argument, -1.0)), distance, f"a {name}"))
        return result

    def _function(self, expression: Any, operands: list[Node]) -> Node:
        graph, name = self.graph, expression.getname()
        if all(operand.constant for operand in operands):
            return graph.combine(constant=float(expression._apply_operation([each.number for each in operands])))
        if isinstance(expression, pyomo_nodes.ExternalFunctionExpression) and not is_erlang_c(expression):
            raise NotImplementedError
        if name in ("ceil", "floor"):
            return self._rounded(expression, *operands)
        if name == "sqrt":
            return graph.power(operands[0], 0.5)
        if name == "log10":
            return graph.combine((graph.function(LOG, *operands), 1 / math.log(10)))
        if name == "tanh":  # 2 / (1 + exp(-2x)) - 1, where x is kept from overflowing that.
            kept = self._extreme([operands[0], graph.combine(constant=-20.0)], 1.0)
            decay = graph.function(EXP, graph.combine((kept, -2.0)))
            return graph.combine((graph.power(graph.combine((decay, 1.0), constant=1.0), -1.0), 2.0), constant=-1.0)
        if name not in (known := {"exp": EXP, "log": LOG, "abs": ABS, "erlang_c": ERLANG_C}):
            raise NotImplementedError
        return graph.function(known[name], *operands)


def _is_number(expression: Any) -> bool:
    return expression.__class__ in native_types or not expression.is_potentially_variable()


def _number(expression: Any) -> float:
    """Calling an expression evaluates it without the error log that pyo.value writes."""
    try:
        if math.isfinite(number := float(expression() if callable(expression) else expression)):
            return number
    except (ArithmeticError, TypeError):
        pass
    raise ValueError


def _operation_name(expression: Any) -> str:
    if isinstance(expression, pyomo_nodes.UnaryFunctionExpression | pyomo_nodes.Expr_ifExpression):
        return str(expression.getname())
    external = isinstance(expression, pyomo_nodes.ExternalFunctionExpression)
    return "an external function" if external else "an expression that cannot be read"


def _limits(low: float | None, high: float | None, largest: float) -> Interval:
    return (
        -math.inf if low is None or low <= -largest else float(low),
        math.inf if high is None or high >= largest else float(high),
    )
