"""One pass over a log's rows: which to keep, and why the others are left out."""

from collections import defaultdict
from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from queuesplit.inputs.formats.cells import Faults, is_number, matches, raw_text
from queuesplit.inputs.formats.options import ReadOptions, flag
from queuesplit.inputs.formats.table import RawTable, RowBatch
from queuesplit.inputs.log import Log
from queuesplit.inputs.log_columns import LogColumns
from queuesplit.inputs.parsing.arrivals import Arrivals
from queuesplit.inputs.parsing.names import CategoryColumn
from queuesplit.inputs.parsing.notations import Notations
from queuesplit.inputs.parsing.numbers import NumberColumn
from queuesplit.inputs.parsing.stray_rows import TOTALS, Tally, cell_text, is_labelled_total, strays
from queuesplit.models.arrays import Floats, Mask
from queuesplit.models.columns.headings import SECONDS, TIME_UNITS, folded
from queuesplit.models.errors import InputError
from queuesplit.models.reporting.text import quoted

# More unreadable rows than both of these suggest a misunderstanding rather than a few slips.
_FEW_ROWS, _FEW_SHARE = 3, 0.02
# Numbers with at most so many values, and units or other cells among them, are codes.
_FEW_CODES = 20
_CODE = r"^\s*(0\d+|\d{16,})\s*$"


class NotNumbers(Exception):
    """The grouping column holds categories after all. The arguments are notes for the user."""


class LogReader:
    def __init__(
        self,
        table: RawTable,
        columns: LogColumns,
        unit: str | None,
        gaps: bool,
        options: ReadOptions,
        categorical: bool | None,
    ) -> None:
        self.table, self.columns, self.options, self.categorical = table, columns, options, categorical
        self.arrivals = Arrivals(table, columns.time, unit, options, gaps)
        self.work = NumberColumn(table, columns.work, options)
        self.by: NumberColumn | CategoryColumn | None = None
        if columns.by is not None and (categorical or columns.by != columns.work):
            self.by = (CategoryColumn if categorical else NumberColumn)(table, columns.by, options)
        self.width = None if columns.width is None else NumberColumn(table, columns.width, options)
        self.tally = Tally(table)
        self._keep: list[Mask] = []
        self._unreadable: list[str] = []
        self._last: tuple[RowBatch, int] | None = None
        self._odd_by = {"missing": 0, "unreadable": 0}
        self._first_text = ""
        self._notations: defaultdict[int, Notations] = defaultdict(Notations)
        self._parallel = 0

    def read(self, per: str) -> Log:
        for batch in self.table.batches(
            sorted({*self.columns.used, *self.columns.processors, self.columns.width or 0})
        ):
            self._add(batch)
            self._check_unreadable(finished=False)
        keep = np.concatenate(self._keep or [np.zeros(0, bool)])
        numbers = [self.work, *self.arrivals.numbers, *([self.by] if isinstance(self.by, NumberColumn) else [])]
        by: NDArray[Any] | None
        by = self._numeric_by(self.by, numbers, keep) if isinstance(self.by, NumberColumn) else None
        self._check_unreadable(finished=True)
        work = self.work.finish(numbers)
        self._settle_total(work, keep)
        if not keep.any():
            cause = f"{self.table.place} has no row with a time and work above 0."
            raise InputError(" ".join([cause, *self.tally.notes(), "Check the columns."]))
        work, by, categories = work[keep], None if by is None else by[keep], None
        if isinstance(self.by, CategoryColumn):
            by, categories = self.by.finish(keep)
        arrival = self.arrivals.finish(keep, per, numbers)
        unit = self._work_unit()
        if by is None and self.columns.by is not None:
            # Edges for a column of numbers are in the file's unit.
            by = work if self.work.durations or unit in (None, SECONDS[per]) else work.copy()
        if unit:
            work *= unit
            work /= SECONDS[per]
            self.table.notes.append(f"Read {self.work.heading} as a time, and gave the work in {per}s.")
        width = None if self.width is None else np.fmax(self.width.finish(numbers)[keep], 1).astype(np.int64)
        if (arrival[1:] < arrival[:-1]).any():
            order = np.argsort(arrival, kind="stable")
            for values in (arrival, work, None if by is work else by, width):
                if values is not None:
                    values[:] = values[order]
        pa.default_memory_pool().release_unused()
        log = self._log(arrival, work, by, categories, per)
        if width is not None and (width > 1).any():
            log = replace(log, width=width, parallel_jobs=int((width > 1).sum()))
        if self.columns.width is not None:
            self.table.settled["width"] = self.table.header[self.columns.width]
        return replace(log, work_unit=per if unit else None)

    def _work_unit(self) -> float | None:
        if self.work.durations:
            return 1.0
        if (given := self.options.work_unit) not in (None, "auto"):
            return None if given == "none" else SECONDS[TIME_UNITS[folded(given)]]
        if unit := self.table.unit_of(self.columns.work):
            self.table.settled["work_unit"] = "auto"
        return unit

    def _log(
        self, arrival: Floats, work: Floats, by: NDArray[Any] | None, categories: tuple[str, ...] | None, per: str
    ) -> Log:
        header, columns = self.table.header, self.columns
        return Log(
            arrival=arrival,
            work=work,
            by=by,
            categories=categories,
            per=per,
            time_unit=self.arrivals.unit,
            time_columns=tuple(header[i] for i in columns.time),
            work_column=header[columns.work],
            by_column=None if columns.by is None else header[columns.by],
            by_columns=columns.combined if len(columns.combined) > 1 else (),
            work_is_total=columns.work_is_total,
            width_hint=header[columns.processors[0]] if self._parallel else None,
            start=self.arrivals.start,
            parallel_jobs=self._parallel,
            source=self.table.place,
            left_out=self.tally.counts,
            notes=(*dict.fromkeys(self.table.notes), *self.tally.notes()),
        )

    def _add(self, batch: RowBatch) -> None:
        columns = self.columns
        faults = {i: self.arrivals.add(i, batch.columns[i], batch.rows) for i in columns.time}
        work = self.work.add(batch.columns[columns.work], batch.rows)
        faults[columns.work] = work.faults
        suspect = np.logical_or.reduce([batch.broken, *(mask for fault in faults.values() for mask in fault)])
        suspect = np.logical_or.reduce(
            [suspect, *(each.rows for each in batch.left_out if each.unreadable is not None)]
        )
        keep = np.ones(len(suspect), bool)

        def leave(reason: str, rows: Mask, column: int | None = None, unreadable: bool = False) -> None:
            self.tally.add(reason, batch, rows & keep, column)
            if unreadable and reason in self.tally.counts and reason not in self._unreadable:
                self._unreadable.append(reason)
            keep[rows] = False

        def leave_unreadable(rows: Mask, column: int) -> None:
            if (rows & keep).any():
                self._notations[column].add(batch.columns[column], batch.rows, rows & keep, ~rows & keep)
            leave(f"with an unreadable {self._name(column)}", rows, column, unreadable=True)

        for reason, rows in strays(self.table, batch, suspect, columns.used).items():
            leave(reason, rows)
        leave(f"with {self.table.broken_cause}", batch.broken, unreadable=True)
        for reason, rows, column in batch.left_out:
            leave(reason, rows) if column is None else leave_unreadable(rows, column)
        for i, fault in faults.items():
            leave_unreadable(fault.unreadable, i)
        leave(f"with a negative {self._name(columns.work)}", work.values < 0, columns.work, unreadable=True)
        leave("without work", work.missing | (work.values == 0))
        for i in columns.time:
            leave(f"without {self._name(i)}", faults[i].missing)
        if isinstance(self.by, CategoryColumn) and columns.by is not None:
            self.by.add(batch.columns[columns.by])
        elif isinstance(self.by, NumberColumn) and columns.by is not None:
            fault = self._add_numeric_by(self.by, batch, columns.by, keep)
            leave_unreadable(fault.unreadable, columns.by)
            leave(f"without {self._name(columns.by)}", fault.missing)
        self._keep.append(keep)
        if self.width is not None and columns.width is not None:
            self.width.add(batch.columns[columns.width], batch.rows)
        counts = (
            NumberColumn(self.table, i, self.options).add(batch.columns[i], batch.rows) for i in columns.processors
        )
        self._parallel += int((np.logical_or.reduce([count.values > 1 for count in counts]) & keep).sum())
        if keep.any():
            self._last = batch, len(keep) - 1 - int(keep[::-1].argmax())

    def _name(self, position: int) -> str:
        return quoted(self.table.header[position])

    def _add_numeric_by(self, by: NumberColumn, batch: RowBatch, position: int, keep: Mask) -> Faults:
        cells = batch.columns[position]
        parsed = by.add(cells, batch.rows)
        fault = parsed.faults
        if self.categorical is None:
            text = fault.unreadable & keep
            may_be_codes = not is_number(cells) or (np.abs(parsed.values) >= 1e15).any()
            if text.sum() > 0.5 * keep.sum() or (may_be_codes and (matches(raw_text(cells), _CODE) & keep).any()):
                raise NotNumbers
            if text.any() and not self._first_text:
                i = int(text.argmax())
                self._first_text = f"{self.table.row_noun} {batch.rows[i]} holds {quoted(cell_text(cells, i))}"
            self._odd_by["unreadable"] += int(text.sum())
            self._odd_by["missing"] += int((fault.missing & keep).sum())
        return fault

    def _numeric_by(self, by: NumberColumn, numbers: list[NumberColumn], keep: Mask) -> Floats:
        """The column as numbers, if it is not better read as categories."""
        notes = [f"Read {by.heading} as categories, because {self._first_text}."] if self._first_text else []
        if self.categorical is None and (
            by.durations not in (0, by.count) or self._odd_by["unreadable"] > max(1, _FEW_SHARE * keep.sum())
        ):
            raise NotNumbers(*notes)
        values = by.finish(numbers)
        doubtful = any(self._odd_by.values()) or (self.categorical is None and by.decorated)
        if doubtful and len(np.unique(values[keep])) <= _FEW_CODES:
            raise NotNumbers(*notes)
        return values

    def _check_unreadable(self, finished: bool) -> None:
        """Stop if so asked, or if too much is unreadable. A wrong column need not be read to its end."""
        counts, choice = self.tally.counts, self.options.bad_rows
        undecided = self.categorical is None and not finished and self._first_text
        if not self._unreadable or choice == "skip" or undecided:
            return
        for column, notations in self._notations.items() if finished else ():
            if found := notations.first():
                raise InputError(
                    f"{self.table.at(found[0])}: {quoted(found[1])} in {self._name(column)} is unreadable, and other "
                    "cells have the same form, so it is no typing error. Such rows may hold much of the work.\n"
                    f"Write them as the other rows are, or leave them out with {flag('bad_rows', 'skip')}."
                )
        bad, rows = sum(counts[reason] for reason in self._unreadable), sum(map(len, self._keep))
        if choice == "stop" or bad > max(_FEW_ROWS, (_FEW_SHARE if finished else 0.5) * rows):
            reason = max(self._unreadable, key=counts.__getitem__)
            row, shown = self.tally.firsts[reason]
            others = f" {bad:,} of {'' if finished else 'the first '}{rows:,} rows cannot be read." if bad > 1 else ""
            raise InputError(
                f"{self.table.at(row)}: a row {reason}{f', {quoted(shown)}' if shown else ''}.{others}\n"
                f"Check the columns, correct the file, or leave such rows out with {flag('bad_rows', 'skip')}."
            )

    def _settle_total(self, work: Floats, keep: Mask) -> None:
        """A totals row seldom has a readable time. If the last row has one, it could also be a job."""
        if self._last is None or self.options.totals == "keep":
            return
        batch, index = self._last
        last = len(keep) - 1 - int(keep[::-1].argmax())
        is_sum = last > 1 and abs(np.nansum(work[:last]) - work[last]) <= 1e-3 * work[last]
        if not is_sum or not (self.options.totals or is_labelled_total(batch, index) or keep.sum() > 10):
            return
        if self.options.totals is None:
            raise InputError(
                f"{self.table.at(int(batch.rows[index]))} looks like a totals row: its work is the sum of the others.\n"
                f"Say what to do with {flag('totals', 'drop')} or {flag('totals', 'keep')}."
            )
        keep[last] = False
        self.tally.count(TOTALS, int(batch.rows[index]))
