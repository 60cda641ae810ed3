"""A table with more columns than its file: arithmetic and combinations, and rows that a condition leaves out."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from queuesplit.inputs.formats.cells import Cells, matches, trimmed
from queuesplit.inputs.formats.options import ReadOptions
from queuesplit.inputs.formats.table import LeftOut, RawTable, RowBatch
from queuesplit.inputs.parsing.evaluation import UNKNOWN, Evaluation
from queuesplit.inputs.parsing.expressions import Expression
from queuesplit.inputs.parsing.names import BLANK
from queuesplit.models.reporting.text import quoted

_JOINT = " / "


def with_condition(table: RawTable, test: Expression, positions: Mapping[str, int], options: ReadOptions) -> RawTable:
    evaluation = Evaluation(test, positions, table, options)
    if evaluation.result.kind != "truth":
        raise test.error("is no condition. Compare a column, as in state == 'COMPLETED' and cpus <= 8.")
    truth = evaluation.result.values
    left_out = [
        LeftOut(f"where {quoted(test.text)} does not hold", truth == 0),
        *_unreadable(table, evaluation, truth == UNKNOWN),
        LeftOut(f"with a blank in {quoted(test.text)}", truth == UNKNOWN),
    ]
    return _extended(table, positions, left_out)


def with_arithmetic(
    table: RawTable, formula: Expression, positions: Mapping[str, int], options: ReadOptions
) -> RawTable:
    """The table with the expression as its last column."""
    evaluation = Evaluation(formula, positions, table, options)
    result = evaluation.result
    if result.kind not in ("number", "duration"):
        raise formula.error(f"gives a {result.kind}. Give a number or a duration, as in end - start.")
    left_out, values = _unreadable(table, evaluation, np.isnan(result.values)), result.values
    table = _extended(table, positions, left_out, formula.text, lambda batch, rows: pa.array(values[rows]))
    last = len(table.header) - 1
    durations = table.durations | {last} if result.kind == "duration" else table.durations
    return replace(table, units={**table.units, last: result.unit}, durations=durations)


def with_combination(table: RawTable, positions: Sequence[int]) -> RawTable:
    """The table with these columns joined as its last, as in "gpu / alice"."""

    def joined(batch: RowBatch, rows: slice) -> Cells:
        return pc.binary_join_element_wise(*(_as_part(trimmed(batch.columns[i])) for i in positions), _JOINT)

    heading = ",".join(table.header[i] for i in positions)
    return _extended(table, {table.header[i]: i for i in positions}, [], heading, joined)


def _as_part(text: Cells) -> Cells:
    """Quotes keep ("a / b", "c") apart from ("a", "b / c")."""
    if (joins := matches(text, "(^| )/( |$)") & ~matches(text, "^/$")).any():
        text = pc.if_else(joins, pc.binary_join_element_wise('"', text, '"', ""), text)
    return pc.if_else(pc.equal(text, ""), BLANK, text)


def _unreadable(table: RawTable, evaluation: Evaluation, undecided: np.ndarray) -> list[LeftOut]:
    return [
        LeftOut(f"with an unreadable {quoted(table.header[i])}", rows & undecided, i)
        for i, rows in evaluation.unreadable.items()
    ]


def _extended(
    table: RawTable,
    positions: Mapping[str, int],
    left_out: Sequence[LeftOut],
    heading: str | None = None,
    cells: Callable[[RowBatch, slice], Cells] | None = None,
) -> RawTable:
    """The masks of `left_out` span the whole table."""
    last = len(table.header)

    def batches(wanted: Sequence[int]) -> Iterator[RowBatch]:
        start = 0
        for batch in table.batches(sorted({*positions.values(), *(i for i in wanted if i < last)})):
            rows = slice(start, start := start + len(batch.rows))
            yield replace(
                batch,
                columns=batch.columns | ({last: cells(batch, rows)} if cells else {}),
                left_out=(*batch.left_out, *(each._replace(rows=each.rows[rows]) for each in left_out)),
            )

    if heading is None:
        return replace(table, batches=batches)
    return replace(table, header=[*table.header, heading], batches=batches, computed=table.computed | {last})
