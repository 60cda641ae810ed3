"""The value of an expression in every row of a table."""

import ast
import operator
from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import reduce
from typing import Any

import numpy as np

from queuesplit.inputs.formats.options import ReadOptions
from queuesplit.inputs.formats.table import RawTable
from queuesplit.inputs.parsing.expressions import Expression
from queuesplit.inputs.parsing.names import BLANK
from queuesplit.inputs.parsing.operands import Operand, holds_quantities, literal, read_operands
from queuesplit.models.columns.headings import SECONDS, folded
from queuesplit.models.reporting.text import counted, quoted

UNKNOWN = 0.5
"""The truth of a comparison with a blank. As in SQL, "and" takes the least truth and "or" the greatest."""

_DAY = SECONDS["day"]
_OPERATORS: dict[type, Any] = {
    **{ast.Add: operator.add, ast.Sub: operator.sub, ast.Mult: operator.mul, ast.Div: operator.truediv},
    **{ast.Eq: operator.eq, ast.NotEq: operator.ne, ast.Lt: operator.lt, ast.LtE: operator.le},
    **{ast.Gt: operator.gt, ast.GtE: operator.ge},
}


class Evaluation:
    """One pass over the table. `positions` holds the column of each name in the expression."""

    def __init__(
        self, expression: Expression, positions: Mapping[str, int], table: RawTable, options: ReadOptions
    ) -> None:
        self.expression, self.positions, self.table, self.options = expression, positions, table, options
        self._as_text = set(self._compared_as_text())
        names = [node for node in ast.walk(expression.tree) if isinstance(node, ast.Name)]
        quantities, texts = (
            {positions[node.id] for node in names if (node in self._as_text) == is_text} for is_text in (False, True)
        )
        self.quantities, self._texts, self.unreadable = read_operands(table, quantities, texts, options)
        with np.errstate(all="ignore"):
            self.result = self._value(expression.tree)

    def _compared_as_text(self) -> Iterator[ast.expr]:
        for node in ast.walk(self.expression.tree):
            for left, sign, right in self._pairs(node) if isinstance(node, ast.Compare) else ():
                names = [side for side in (left, right) if isinstance(side, ast.Name)]
                if isinstance(sign, ast.Eq | ast.NotEq | ast.In | ast.NotIn) and (
                    any(isinstance(side, ast.Constant) and isinstance(side.value, str) for side in (left, right))
                    or (len(names) == 2 and not holds_quantities(self.table, self.positions[names[0].id], self.options))
                ):
                    yield from names

    def _pairs(self, node: ast.Compare) -> Iterator[tuple[ast.expr, ast.cmpop, ast.expr]]:
        for left, sign, right in zip([node.left, *node.comparators], node.ops, node.comparators, strict=False):
            yield from ((left, sign, item) for item in self._items(sign, right))

    @staticmethod
    def _items(sign: ast.cmpop, node: ast.expr) -> list[ast.expr]:
        return node.elts if isinstance(sign, ast.In | ast.NotIn) and isinstance(node, ast.Tuple | ast.List) else [node]

    def _value(self, node: ast.expr) -> Operand:
        match node:
            case ast.Name(id=name):
                return (self._texts if node in self._as_text else self.quantities)[self.positions[name]]
            case ast.Constant(value=str() as text):
                return Operand("text", np.zeros(1, np.int32), (text.strip() or BLANK,))
            case ast.Constant(value=number):
                return Operand("number", np.array([number]))
            case ast.UnaryOp(op=ast.Not(), operand=inner):
                return Operand("truth", 1 - self._truth(inner))
            case ast.UnaryOp(op=sign, operand=inner):
                factor = Operand("number", np.array([-1.0 if isinstance(sign, ast.USub) else 1.0]))
                return self._product(factor, ast.Mult(), self._value(inner))
            case ast.BinOp(left=left, op=sign, right=right):
                combine = self._sum if isinstance(sign, ast.Add | ast.Sub) else self._product
                return combine(self._value(left), sign, self._value(right))
            case ast.BoolOp(op=sign, values=parts):
                join: Any = np.minimum if isinstance(sign, ast.And) else np.maximum
                return Operand("truth", reduce(join, map(self._truth, parts)))
            case ast.Compare(left=left, ops=signs, comparators=others):
                return Operand("truth", reduce(np.minimum, map(self._test, [left, *others], signs, others)))
        raise self.expression.error('has a list that does not follow "in". Remove it.')

    def _truth(self, node: ast.expr) -> Any:
        if (value := self._value(node)).kind != "truth":
            raise self.expression.error("needs a comparison on each side of and, or and not, such as cpus > 0.")
        return value.values

    def _test(self, left: ast.expr, sign: ast.cmpop, right: ast.expr) -> Any:
        if not isinstance(sign, ast.In | ast.NotIn):
            return self._compare(self._value(left), sign, self._value(right))
        value = self._value(left)
        hits = (self._compare(value, ast.Eq(), self._value(item)) for item in self._items(sign, right))
        found = reduce(np.maximum, hits, np.zeros(len(value.values), np.float16))
        return found if isinstance(sign, ast.In) else 1 - found

    def _compare(self, left: Operand, sign: ast.cmpop, right: Operand) -> Any:
        test = _OPERATORS[type(sign)]
        if left.kind == right.kind == "text":
            codes: dict[str, int] = {}
            spelt: Any = str if self.options.exact_names else lambda label: folded(label).removesuffix(".")
            ours, theirs = (
                np.array([codes.setdefault(spelt(label), len(codes)) for label in side.labels], np.int32)[side.values]
                for side in (left, right)
            )
            return test(ours, theirs).astype(np.float16)
        left, right = self._alike(self._read(left, right), self._read(right, left))
        unknown = np.isnan(left.values) | np.isnan(right.values)
        return np.where(unknown, np.float16(UNKNOWN), test(left.values, right.values))

    def _read(self, side: Operand, other: Operand) -> Operand:
        if side.kind != "text":
            return side
        if len(side.values) > 1:
            raise self.expression.error("compares a column with both text and numbers. Put each value in quotes.")
        if (found := literal(side.labels[0], other, self.table, self.options)) is None:
            raise self.expression.error(
                f"compares {quoted(side.labels[0])} with a {other.kind}. Write it as the column's cells are written."
            )
        return found

    def _alike(self, left: Operand, right: Operand) -> tuple[Operand, Operand]:
        """The two as one kind. A bare constant beside a duration is in seconds."""
        pair = [left, right]
        if left.kind == right.kind == "number" and left.unit and right.unit and left.unit != right.unit:
            return left, replace(right, values=right.values * (right.unit / left.unit), unit=left.unit)
        if {left.kind, right.kind} == {"number", "duration"}:
            for i, side in enumerate(pair):
                if side.kind == "number" and (side.unit or len(side.values) == 1):
                    pair[i] = Operand("duration", side.values * (side.unit or 1))
        if pair[0].kind != pair[1].kind or left.kind in ("text", "truth"):
            raise self.expression.error(
                f"joins a {left.kind} with a {right.kind}. Subtract a date or time from another to get a duration, "
                "and give a column of numbers beside one its unit in the heading, as in pause_s."
            )
        return pair[0], pair[1]

    def _sum(self, left: Operand, sign: ast.operator, right: Operand) -> Operand:
        left, right = self._alike(left, right)
        if left.kind == "moment" and (isinstance(sign, ast.Add) or left.on_clock != right.on_clock):
            raise self.expression.error("can only subtract a date from a date, or a time of day from a time of day.")
        values = _OPERATORS[type(sign)](left.values, right.values)
        if left.kind == "number":
            return Operand("number", values, unit=left.unit or right.unit)
        values = values / np.timedelta64(1, "s") if left.kind == "moment" else values
        if left.on_clock and right.on_clock and (late := values < -_DAY / 2).any():
            values[late] += _DAY
            rows = counted(int(late.sum()), "row")
            self.table.notes.append(f"In {rows}, {quoted(self.expression.text)} was taken to pass midnight.")
        return Operand("duration", values)

    def _product(self, left: Operand, sign: ast.operator, right: Operand) -> Operand:
        power = (left.kind == "duration") + (right.kind == "duration") * (1 if isinstance(sign, ast.Mult) else -1)
        if not {left.kind, right.kind} <= {"number", "duration"} or power not in (0, 1):
            raise self.expression.error(
                f"multiplies or divides a {left.kind} by a {right.kind}. Use numbers, or a duration and a number. "
                "If 3:05 is a duration, end its heading in (mm:ss) or (hh:mm)."
            )
        values = _OPERATORS[type(sign)](left.values, right.values)
        found = Operand("duration" if power else "number", np.where(np.isinf(values), np.nan, values))
        return found if power else replace(found, unit=_product_unit(left, sign, right))


def _product_unit(left: Operand, sign: ast.operator, right: Operand) -> float | None:
    """A time stays a time when it is scaled. A constant that leads to another unit, as in ms / 1000, converts it."""
    divides = isinstance(sign, ast.Div)
    if right.unit and (left.unit or divides):
        return None
    time, factor = (right, left) if right.unit else (left, right)
    if not time.unit or len(factor.values) > 1:
        return time.unit
    converted = time.unit * factor.values[0] ** (1 if divides else -1)
    return next((length for length in SECONDS.values() if np.isclose(length, converted, atol=0)), time.unit)
