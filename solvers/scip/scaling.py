"""The size of each variable and expression of a model, in the user's units.

SCIP's tolerances are absolute, so it is given every one of them divided by its size. A size changes with the units
as the quantity itself does, and so SCIP sees the same numbers in any units.
"""

import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from statistics import geometric_mean, median_low
from typing import Any

from pyomo.core import expr as nodes
from pyomo.repn import generate_standard_repn

from queuesplit.models.formulation.parts import built, queue_models

# A bound from here on stands for none.
_INFINITE = 1e19


class Sizes:
    """A variable's size is that at which its term weighs as much as the rest of a row in which it is linear."""

    def __init__(self, model: Any, expressions: Sequence[tuple[Any, float]]) -> None:
        """`expressions` are the rows' bodies, each with the size of its limit."""
        self._of_variable: dict[int, float] = {}
        self._of_node: dict[int, tuple[Any, float]] = {}
        blocks = queue_models(model)
        for block in blocks:
            self._of_variable |= {id(share): 1.0 for share in block.routing.values()}
        self._infer([(generate_standard_repn(body, quadratic=False), limit) for body, limit in expressions], blocks)

    def __call__(self, node: Any) -> float:
        if is_constant(node):
            return abs(number(node))
        if node.is_variable_type():
            return 1.0 if node.is_integer() else self._of_variable.setdefault(id(node), _guess(node))
        if id(node) not in self._of_node:
            self._of_node[id(node)] = node, self._of_operation(node)  # Holding the node keeps its id from reuse.
        return self._of_node[id(node)][1]

    def _of_operation(self, node: Any) -> float:
        if node.is_named_expression_type() or isinstance(node, nodes.NegationExpression | nodes.AbsExpression):
            return self(node.args[0])
        if isinstance(node, nodes.SumExpression):
            return sum(map(self, node.args))
        if isinstance(node, nodes.ProductExpression):
            return self(node.args[0]) * self(node.args[1])
        if isinstance(node, nodes.DivisionExpression):
            return self(node.args[0]) / self(node.args[1])
        if isinstance(node, nodes.PowExpression) and is_constant(node.args[1]):
            return self(node.args[0]) ** number(node.args[1])
        return math.sqrt(self(node.args[0])) if node.getname() == "sqrt" else 1.0

    def _infer(self, forms: list[tuple[Any, float]], blocks: list[Any]) -> None:
        """Sizes spread from the routing and the constants, first along linear rows, and then along all."""
        for linear_only in (True, False):
            while hints := self._hints(form for form in forms if form[0].is_linear() or not linear_only):
                self._of_variable |= {key: median_low(sizes) for key, sizes in hints.items()}
            for block in blocks if linear_only else ():
                self._size_the_spare(block)

    def _hints(self, forms: Iterable[tuple[Any, float]]) -> dict[int, list[float]]:
        hints = defaultdict(list)
        for form, limit in forms:
            terms = [(v, abs(factor)) for v, factor in zip(form.linear_vars, form.linear_coefs, strict=True) if factor]
            unknown = [(variable, factor) for variable, factor in terms if not self._is_known(variable)]
            if not unknown or not all(map(self._is_known, form.nonlinear_vars)):
                continue
            rest = abs(form.constant) + limit + (0.0 if form.is_linear() else self(form.nonlinear_expr))
            rest += sum(factor * self(variable) for variable, factor in terms if self._is_known(variable))
            for variable, factor in unknown if rest else ():
                hints[id(variable)].append(min(rest / factor, _reach(variable)))
        return hints

    def _is_known(self, variable: Any) -> bool:
        return variable.is_integer() or id(variable) in self._of_variable

    def _size_the_spare(self, block: Any) -> None:
        """Its row gives it the size of the capacity, but under heavy load it is far smaller."""
        capacities = block.capacity.values()
        total = sum(self(one) for one in capacities if one.fixed)
        total += max((self(one) for one in capacities if not one.fixed), default=0.0)
        if (spare := total - max(map(self, block.work.values()))) > 1e-9 * total:
            size = spare / built(block, "spare_unit").value
            self._of_variable |= {id(share): size for share in block.spare_share.values()}


def is_constant(node: Any) -> bool:
    if not hasattr(node, "is_potentially_variable") or not node.is_potentially_variable():
        return True
    return node.is_variable_type() and node.fixed


def number(node: Any) -> float:
    return float(node() if callable(node) else node)


def _reach(variable: Any) -> float:
    """The largest size that the variable's bounds allow."""
    return math.inf if None in variable.bounds else max(map(abs, variable.bounds)) or math.inf


def _guess(variable: Any) -> float:
    """For a variable that no row says anything of: from its bounds, and its value in the known plan."""
    hints = [abs(hint) for hint in (*variable.bounds, variable.value) if hint and abs(hint) < _INFINITE]
    return geometric_mean(hints or [1.0])
