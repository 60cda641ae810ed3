"""An expression's value beside the size of its terms, which is what its rounding is relative to."""

import math
from collections.abc import Mapping
from typing import Any

from pyomo.core.expr import (
    AbsExpression,
    DivisionExpression,
    NegationExpression,
    ProductExpression,
    SumExpression,
    native_types,
)
from pyomo.core.expr.numvalue import is_potentially_variable


def excess(row: Any) -> float:
    """By what fraction of its terms the present values break a row: 0 where it binds, below 0 where there is room."""
    return Evaluator({}).excess(row)


class Evaluator:
    """It remembers each part, so it serves one point only. `least_sizes` are those of some variables, by id."""

    def __init__(self, least_sizes: Mapping[int, float]) -> None:
        self._least = least_sizes
        # Each entry holds its part, because the id of a part that is gone may come again.
        self._known: dict[int, tuple[float, float, Any]] = {}

    def excess(self, row: Any) -> float:
        body, size = self.value_and_size(row.body)
        if not math.isfinite(body):
            return math.inf
        heavier = (size + abs(body)) / 2  # The sum of the terms of the heavier sign.
        sides = [(sign, bound) for sign, bound in ((-1, row.lb), (1, row.ub)) if bound is not None]
        return max((sign * (body - bound) / (max(heavier, abs(bound)) or 1.0) for sign, bound in sides), default=-1.0)

    def value_and_size(self, expression: Any) -> tuple[float, float]:
        """Both are NaN where the expression is not defined."""
        known, waiting = self._known, [expression]
        try:
            while waiting:
                part = waiting[-1]
                if type(part) in native_types or not part.is_expression_type():
                    value = float(part if type(part) in native_types else part(exception=False))
                    known[id(part)] = value, max(abs(value), self._least.get(id(part), 0.0)), part
                elif unknown := [argument for argument in part.args if id(argument) not in known]:
                    waiting += unknown
                    continue
                else:
                    known[id(part)] = *_applied(part, [known[id(argument)] for argument in part.args]), part
                waiting.pop()
        except (ArithmeticError, ValueError, TypeError):
            return math.nan, math.nan
        return known[id(expression)][:2]


def _applied(part: Any, operands: list[tuple[float, float, Any]]) -> tuple[float, float]:
    values, sizes, _ = zip(*operands, strict=True) if operands else ((), (), ())
    if isinstance(part, ProductExpression):
        # The least size of a share must not pass to its product with a huge wait.
        if all(map(is_potentially_variable, part.args)):
            return values[0] * values[1], max(abs(values[0] * values[1]), _cancelled(part, values, sizes))
        return values[0] * values[1], sizes[0] * sizes[1]
    if isinstance(part, SumExpression):
        return math.fsum(values), sum(sizes)
    if isinstance(part, DivisionExpression):
        varies = is_potentially_variable(part.args[1])
        return values[0] / values[1], (abs(values[0]) if varies else sizes[0]) / abs(values[1])
    value = float(part._apply_operation(list(values)))
    passes_on = isinstance(part, NegationExpression | AbsExpression) or part.is_named_expression_type()
    return value, sizes[0] if passes_on else abs(value)


def _cancelled(part: Any, values: Any, sizes: Any) -> float:
    """The size that a product has through a factor that is a sum, whose terms may cancel."""
    return max(sizes[at] * abs(values[1 - at]) * _is_sum(part.args[at]) for at in (0, 1))


def _is_sum(part: Any) -> bool:
    """Or a sum times or over a constant."""
    if isinstance(part, ProductExpression | DivisionExpression | NegationExpression):
        varying = [each for each in part.args if is_potentially_variable(each)]
        is_divisor = isinstance(part, DivisionExpression) and is_potentially_variable(part.args[1])
        return len(varying) == 1 and not is_divisor and _is_sum(varying[0])
    return isinstance(part, SumExpression)
