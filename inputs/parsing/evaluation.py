"""The value of an expression in every row of a log."""

import ast
import operator
import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import reduce
from typing import Any, Literal

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from queuesplit.inputs.formats.options import ReadOptions, flag
from queuesplit.inputs.formats.table import Column, RawRows, RawTable
from queuesplit.inputs.parsing.arrivals import epoch_unit
from queuesplit.inputs.parsing.expressions import Expression
from queuesplit.inputs.parsing.names import BLANK, categories
from queuesplit.inputs.parsing.numbers import Numbers
from queuesplit.inputs.parsing.timestamps import Stamps, to_utc
from queuesplit.models.arrays import Mask
from queuesplit.models.columns.headings import SECONDS, loosely
from queuesplit.models.reporting.text import counted, quoted

UNKNOWN = 0.5
"""The truth of a comparison with a blank. As in SQL, "and" takes the least truth and "or" the greatest."""

_DAY = SECONDS["day"]
_OPERATORS: dict[type, Any] = {
    **{ast.Add: operator.add, ast.Sub: operator.sub, ast.Mult: operator.mul, ast.Div: operator.truediv},
    **{ast.Eq: operator.eq, ast.NotEq: operator.ne, ast.Lt: operator.lt, ast.LtE: operator.le},
    **{ast.Gt: operator.gt, ast.GtE: operator.ge},
}
_MOMENT = re.compile(
    r"(?i)start|beg[iau]n|(?<![a-z])end|finish|stop|complet(ed|ion_?t)|done|depart|arriv|submit|answer|clos"
)


@dataclass(frozen=True)
class Operand:
    """Durations are in seconds, and moments are datetime64. NaN or NaT is unknown, and so is a truth of ½."""

    kind: Literal["number", "duration", "moment", "text", "truth"]
    values: NDArray[Any]
    """One per row, or one for all rows. For text, positions in `labels`."""
    labels: tuple[str, ...] = ()
    unit: float | None = None
    """The seconds in the unit of a number that is known to be a time; NaN if that unit is unclear."""
    on_clock: bool = False
    """Whether the values could be times of day."""
    in_utc: bool = False


class ParsedColumns:
    """A log's columns, each parsed once. Iterating gives the numeric ones that may show the decimal mark."""

    def __init__(self, table: RawTable, rows: RawRows, options: ReadOptions, witnesses: list[int]) -> None:
        self.table, self.rows, self.options, self._witnesses = table, rows, options, witnesses
        self.clock: dict[int, float] = {}
        """The column of arrival times, if it is numeric, and the seconds in its unit."""
        self._numbers: dict[int, Numbers] = {}

    def __getitem__(self, position: int) -> Column:
        return Column(self.table, position, self.rows.columns[position], self.rows.numbers, self.options)

    def __iter__(self) -> Iterator[Numbers]:
        return (self.numbers(i) for i in self._witnesses if self.holds(Numbers, i) > 0.5)

    def numbers(self, position: int) -> Numbers:
        if position not in self._numbers:
            self._numbers[position] = Numbers(self[position])
        return self._numbers[position]

    def holds(self, kind: type[Numbers | Stamps], position: int) -> float:
        """The share of the first filled cells that this parser can read."""
        sample = self[position].sample()
        return float(kind(sample).read.mean()) if len(sample.cells) else float(kind is Numbers)

    def operand(self, parsed: Numbers | Stamps) -> Operand:
        if isinstance(parsed, Numbers):
            values = parsed.values(self)
            if parsed.durations:
                return Operand("duration", values, on_clock=not (values >= _DAY).any())
            return Operand("number", values, unit=parsed.column.table.unit_of(parsed.column.position))
        nanoseconds, local = parsed.values()
        if parsed.dated and parsed.zone and local.any():
            to_utc(nanoseconds, local, parsed.zone, self.table)
        moments = np.where(parsed.read, nanoseconds.view("datetime64[ns]"), np.datetime64("NaT", "ns"))
        return Operand("moment", moments, on_clock=not parsed.dated, in_utc=bool(parsed.in_utc or parsed.zone))


class Evaluation:
    def __init__(self, expression: Expression, columns: ParsedColumns) -> None:
        self.expression, self.columns = expression, columns
        self.parsed: dict[int, Numbers | Stamps] = {}
        """The columns that were read as quantities, by position."""
        self.unfinished: Mask = np.zeros(len(columns.rows.numbers), bool)
        """The rows where "end - start" has a start and no end."""
        with np.errstate(all="ignore"):
            self.result = self._value(expression.tree)

    def quantity(self) -> Operand:
        if self.result.kind not in ("number", "duration"):
            raise self.expression.error(f"gives a {self.result.kind}. Give a number or a duration, as in end - start.")
        return self.result

    def _value(self, node: ast.expr) -> Operand:
        match node:
            case ast.Name(id=name):
                i, columns = self.expression.positions[name], self.columns
                is_dated = node is not self.expression.tree and columns.holds(Stamps, i) > columns.holds(Numbers, i)
                self.parsed[i] = Stamps(columns[i]) if is_dated else columns.numbers(i)
                return columns.operand(self.parsed[i])
            case ast.Constant(value=str() as text):
                return Operand("text", np.zeros(1, np.int32), (text.strip() or BLANK,))
            case ast.Constant(value=number):
                return Operand("number", np.array([number]))
            case ast.UnaryOp(op=ast.Not(), operand=inner):
                return Operand("truth", 1 - self._truth(inner))
            case ast.UnaryOp(op=sign, operand=inner):
                factor = Operand("number", np.array([-1.0 if isinstance(sign, ast.USub) else 1.0]))
                return self._product(factor, ast.Mult(), self._value(inner))
            case ast.BinOp(left=ast.Name() as end, op=ast.Sub(), right=ast.Name() as start):
                return self._elapsed(end, start)
            case ast.BinOp(left=left, op=sign, right=right):
                combine = self._sum if isinstance(sign, ast.Add | ast.Sub) else self._product
                return combine(self._value(left), sign, self._value(right))
            case ast.BoolOp(op=sign, values=parts):
                join: Any = np.minimum if isinstance(sign, ast.And) else np.maximum
                return Operand("truth", reduce(join, map(self._truth, parts)))
            case ast.Compare(left=left, ops=signs, comparators=others):
                return Operand("truth", reduce(np.minimum, map(self._test, [left, *others], signs, others)))
        raise self.expression.error('has a list that does not follow "in". Remove it.')

    def _elapsed(self, *names: ast.Name) -> Operand:
        """One column minus another. If they are an end and a start, some jobs may have no end yet."""
        end, start = map(self._value, names)
        clock, positions = self.columns.clock, [self.expression.positions[name.id] for name in names]
        if end.kind == start.kind == "number" and (known := start.values[~np.isnan(start.values)]).size:
            since_1970 = epoch_unit(np.median(known, keepdims=True))
            is_named = all(_MOMENT.search(name.id) for name in names)
            if not (clock.keys() & positions or is_named or (since_1970 and not np.ptp(known) > 0.1 * known.max())):
                return self._sum(end, ast.Sub(), start)
            # Such numbers are on the same clock as the arrival times.
            unit = end.unit or start.unit or SECONDS.get(since_1970 or "") or next(iter(clock.values()), None)
            end, start = (replace(side, unit=side.unit or unit) for side in (end, start))
        elif end.kind != start.kind or not (end.kind == "moment" or all(_MOMENT.search(name.id) for name in names)):
            return self._sum(end, ast.Sub(), start)
        if end.in_utc != start.in_utc:
            raise self.expression.error(f"subtracts times with and without a zone. Give {flag('time_zone')}.")
        end, start = self._alike(end, start)
        # An end before the log's first start, such as 0 or 1970, is a placeholder.
        too_early = (end.values < np.fmin.reduce(start.values)) & (not end.on_clock)
        unfinished = (np.isnan(end.values) | too_early) & ~np.isnan(start.values)
        self.unfinished |= unfinished
        if self.columns.options.unfinished == "keep":
            last = np.fmax.reduce(np.fmax(end.values, start.values))
            end = replace(end, values=np.where(unfinished, last, end.values))
        return self._sum(end, ast.Sub(), start)

    def _truth(self, node: ast.expr) -> Any:
        if (value := self._value(node)).kind != "truth":
            raise self.expression.error("needs a comparison on each side of and, or and not, such as cpus > 0.")
        return value.values

    def _test(self, left: ast.expr, sign: ast.cmpop, right: ast.expr) -> Any:
        if not isinstance(sign, ast.In | ast.NotIn):
            return self._compare(left, sign, right)
        items = right.elts if isinstance(right, ast.Tuple | ast.List) else [right]
        found = reduce(np.maximum, (self._compare(left, ast.Eq(), item) for item in items), np.zeros(1, np.float16))
        return found if isinstance(sign, ast.In) else 1 - found

    def _compare(self, one: ast.expr, sign: ast.cmpop, other: ast.expr) -> Any:
        test, sides = _OPERATORS[type(sign)], (one, other)
        names = [self.expression.positions[side.id] for side in sides if isinstance(side, ast.Name)]
        as_text = isinstance(sign, ast.Eq | ast.NotEq) and (
            any(isinstance(side, ast.Constant) and isinstance(side.value, str) for side in sides)
            or (len(names) == 2 and all(self.columns.holds(kind, names[0]) <= 0.5 for kind in (Numbers, Stamps)))
        )
        left, right = (
            self._text(side) if as_text and isinstance(side, ast.Name) else self._value(side) for side in sides
        )
        if left.kind == right.kind == "text":
            codes: dict[str, int] = {}
            spelt: Any = str if self.columns.options.exact_names else loosely
            ours, theirs = (
                np.array([codes.setdefault(spelt(label), len(codes)) for label in side.labels], np.int32)[side.values]
                for side in (left, right)
            )
            return test(ours, theirs).astype(np.float16)
        left, right = self._alike(self._literal(left, right), self._literal(right, left))
        unknown = np.isnan(left.values) | np.isnan(right.values)
        return np.where(unknown, np.float16(UNKNOWN), test(left.values, right.values))

    def _text(self, name: ast.Name) -> Operand:
        column = self.columns[self.expression.positions[name.id]]
        # Notes on blanks and spellings are for the column that makes the types.
        quiet = replace(column, table=replace(column.table, notes=[]))
        return Operand("text", *categories(quiet, np.ones(len(column.cells), bool)))

    def _literal(self, side: Operand, other: Operand) -> Operand:
        """Text in the expression, read as a cell of the column that it is compared with."""
        if side.kind != "text":
            return side
        table = replace(self.columns.table, header=[""], notes=[], units={})
        cell = Column(table, 0, pa.array(side.labels), np.zeros(1, np.int64), self.columns.options)
        parsed = Stamps(cell) if other.kind == "moment" else Numbers(cell)
        if not parsed.read.all() or (isinstance(parsed, Stamps) and parsed.dated == other.on_clock):
            raise self.expression.error(
                f"compares {quoted(side.labels[0])} with a {other.kind}. Write it as the column's cells are written."
            )
        return self.columns.operand(parsed)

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
            self.columns.table.notes.append(f"In {rows}, {quoted(self.expression.text)} was taken to pass midnight.")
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
