"""A log's rows: which are jobs, and why the others are left out. No load is lost unless a flag says so."""

import datetime as dt
import re

import numpy as np

from queuesplit.inputs.formats.options import ReadOptions, flag
from queuesplit.inputs.formats.table import Column, RawTable
from queuesplit.inputs.log import Log
from queuesplit.inputs.log_columns import LogColumns
from queuesplit.inputs.log_kinds import kinds
from queuesplit.inputs.parsing.arrivals import Arrivals
from queuesplit.inputs.parsing.evaluation import UNKNOWN, Evaluation, Operand, ParsedColumns
from queuesplit.inputs.parsing.numbers import Numbers
from queuesplit.inputs.parsing.stray_rows import TOTALS, Tally, far_out, shared_form, strays
from queuesplit.inputs.parsing.timestamps import Stamps
from queuesplit.models.arrays import Floats, Integers, Mask
from queuesplit.models.columns.headings import SECONDS, TIME_UNITS, folded
from queuesplit.models.columns.units import seconds_in
from queuesplit.models.errors import InputError
from queuesplit.models.reporting.text import counted, quoted

# Rows whose work is unknown are slips, such as a line cut short, unless there are more than both of these.
_FEW_ROWS, _FEW_SHARE = 3, 0.01
_SKIP = flag("bad_rows", "skip")
_REMEDY = f"Check the columns, correct the file, or leave such rows out with {_SKIP}."


class LogReader:
    def __init__(self, table: RawTable, chosen: LogColumns, unit: str | None, gaps: bool, options: ReadOptions) -> None:
        self.table, self.chosen, self.options = table, chosen, options
        self.rows = table.read(chosen.used)
        if not len(self.rows.numbers):
            raise self._no_jobs([])
        self.columns = ParsedColumns(table, self.rows, options, chosen.used)
        self.tally, self.keep = Tally(table, self.rows), np.ones(len(self.rows.numbers), bool)
        self._faults: list[str] = []
        """The reasons in the tally for which a row may have been a job."""
        self._read_units()
        self.arrivals = Arrivals([self.columns[i] for i in chosen.time], unit, gaps, self.columns)
        if self.arrivals.unit and not gaps:
            self.columns.clock[chosen.time[0]] = SECONDS[self.arrivals.unit]
        self.work = Evaluation(chosen.work, self.columns)
        self.width = chosen.width and Evaluation(chosen.width, self.columns)

    def read(self, per: str, categorical: bool | None) -> Log:
        chosen, keep, work = self.chosen, self.keep, self.work.quantity()
        self._leave_non_jobs(work.values)
        self._leave_faulty(work.values)
        if not keep.any():
            raise self._no_jobs(self.tally.notes())
        arrival, order, start = self._ordered(per)
        if self._leave_far_out(arrival, order):
            arrival, order, start = self._ordered(per)
        unit, sizes = self._work_unit(work, per), work.values[keep][order]
        converted = sizes * unit / SECONDS[per] if unit and unit != SECONDS[per] else sizes
        by, names = None, None
        if [each.text for each in chosen.by] == [chosen.work.text] and not categorical:
            # Edges are in the unit of the file's numbers.
            by = converted if work.kind == "duration" else sizes
        elif chosen.by:
            by, names = kinds(chosen.by, self.columns, keep, categorical)
            by = by[order]
        width = self.width.result.values[keep][order].astype(np.int64) if self.width else np.ones(0, np.int64)
        parallel = {i: int((self.columns.numbers(i).values(self.columns)[keep] > 1).sum()) for i in chosen.processors}
        hint = max((i for i in parallel if parallel[i]), key=parallel.__getitem__, default=None)
        return Log(
            arrival=arrival,
            work=converted,
            width=width if (width > 1).any() else None,
            work_is_total=chosen.work_is_total,
            width_hint=None if hint is None else self.table.header[hint],
            by=by,
            categories=names,
            per=per,
            time_unit=self.arrivals.unit,
            time_columns=tuple(self.table.header[i] for i in chosen.time),
            work_column=chosen.work.text,
            by_column=",".join(each.text for each in chosen.by) or None,
            by_columns=tuple(each.text for each in chosen.by if len(chosen.by) > 1),
            work_unit=per if unit else None,
            start=start,
            parallel_jobs=max([int((width > 1).sum()), *parallel.values()]),
            source=self.table.place,
            left_out=self.tally.counts,
            notes=(*dict.fromkeys(self.table.notes), *self.tally.notes()),
        )

    def _ordered(self, per: str) -> tuple[Floats, Integers | slice, dt.datetime | None]:
        """The kept rows' times in rising order, the rows in that order, and the moment of the first."""
        times, start = self.arrivals.times(self.keep, per)
        order = np.argsort(times, kind="stable") if (times[1:] < times[:-1]).any() else slice(None)
        return times[order], order, start

    def _read_units(self) -> None:
        """The first row may hold the columns' units."""
        texts = {i: self.columns[i].text(0) for i in self.rows.columns}
        if any(re.search(r"\d", text) or text == self.table.header[i] for i, text in texts.items()):
            return
        for i, text in texts.items():
            if text and (unit := seconds_in(f"x ({text.strip('[]()')})")) and self.columns.holds(Numbers, i):
                self.table.units[i] = unit if self.table.unit_of(i) in (None, unit) else np.nan
                self._leave("with units", np.arange(len(self.keep)) == 0)

    def _work_unit(self, work: Operand, per: str) -> float | None:
        """The seconds in the unit of the work, if it is a time."""
        given, name = self.options.work_unit or "auto", quoted(self.chosen.work.text)
        unit = work.unit if given == "auto" else SECONDS.get(TIME_UNITS.get(folded(given), ""))
        unit = 1 if work.kind == "duration" else unit
        if unit and np.isnan(unit):
            raise InputError(
                f"{self.table.place}: the unit of {name} is unclear. Give it with {flag('work_unit', 'minute')} or "
                f"the like; or with {flag('work_unit', 'none')} if the work is no time."
            )
        if unit not in (None, 1) and self.arrivals.unit_is_assumed:
            raise InputError(
                f"{self.table.place}: {name} is not in seconds, and nothing shows the unit of "
                f"{self.arrivals.parts[0].column.name}. Give it with {flag('time_unit', 's')} or the like."
            )
        if unit and work.kind == "number":
            self.table.settled["work_unit"] = given
        if unit:
            self.table.notes.append(f"Read {name} as a time, which gives the work in {per}s.")
        return unit

    def _leave(self, reason: str, rows: Mask, column: Column | None = None) -> None:
        self.tally.add(reason, rows & self.keep, column)
        self.keep &= ~rows

    def _leave_non_jobs(self, work: Floats) -> None:
        """Comments, totals, a format's further lines, and the rows that the user's condition rules out."""
        timeless = np.logical_or.reduce([part.missing | part.unreadable for part in self.arrivals.parts])
        for reason, rows in strays(self.table, self.rows, self.rows.broken | timeless | np.isnan(work)).items():
            # A job's name may be "#1" or "all". Only a row without a time is surely a comment or a total.
            self._leave(reason, rows & (timeless | self.rows.broken))
        for reason, rows in self.rows.left_out.items():
            self._leave(reason, rows)
        self._leave_total(work, timeless)
        if where := self.chosen.where:
            test = Evaluation(where, self.columns)
            if test.result.kind != "truth":
                raise where.error("is no condition. Compare a column, as in state == 'COMPLETED' and cpus <= 8.")
            truth = np.broadcast_to(test.result.values, self.keep.shape)
            self._leave(f"where {quoted(where.text)} does not hold", (truth == 0) & ~self.rows.broken)
            for parsed in test.parsed.values():
                self._leave_unreadable(parsed, truth == UNKNOWN, work)
            self._leave(f"with a blank in {quoted(where.text)}", (truth == UNKNOWN) & ~self.rows.broken)

    def _leave_total(self, work: Floats, timeless: Mask) -> None:
        """A last row whose work is the sum of the others. If it has a time, it could also be a job."""
        jobs = self.keep & (work > 0)
        count, row = jobs.sum(), len(jobs) - 1 - int(jobs[::-1].argmax())
        if count < 3 or self.options.totals == "keep" or abs(work.sum(where=jobs) / work[row] - 2) > 1e-3:
            return
        last = np.arange(len(work)) == row
        if self.options.totals or timeless[row]:
            self._leave(TOTALS, last)
        elif count > 10 or strays(self.table, self.rows, last)[TOTALS].any():
            raise InputError(
                f"{self._at(last)} looks like a totals row: its work is the sum of the "
                f"others.\nSay what to do with {flag('totals', 'drop')} or {flag('totals', 'keep')}."
            )

    def _leave_faulty(self, work: Floats) -> None:
        name, position = quoted(self.chosen.work.text), self.chosen.work.position
        self._leave_fault(f"with {self.table.broken_cause}", self.rows.broken, work)
        if self.options.unfinished != "keep" and (unfinished := self.work.unfinished & self.keep).any():
            if self.options.unfinished is None:
                raise InputError(
                    f"{self._at(unfinished)} is the first of {counted(int(unfinished.sum()), 'job')} with a start "
                    f"but no end in {name}.\nIf they still run, {flag('unfinished', 'keep')} lets them run until the "
                    f"log ends. {flag('unfinished', 'drop')} leaves them out."
                )
            self._leave("without an end", unfinished)
        self._leave("without work", work == 0)
        for part in self.arrivals.parts:
            self._leave_unreadable(part, part.unreadable, work)
        for parsed in self.work.parsed.values():
            self._leave_unreadable(parsed, np.isnan(work), work)
        self._leave_fault(
            f"with a negative {name}", work < 0, work, None if position is None else self.columns[position]
        )
        self._leave_fault(f"without {name}", np.isnan(work), work)
        for part in self.arrivals.parts:
            self._leave_fault(f"without {part.column.name}", part.missing, work)
        if self.width:
            count, name = self.width.quantity().values, quoted(self.width.expression.text)
            self._leave(f"whose {name} is 0", (count == 0) & bool(self.options.width))
            is_count = (count >= 1) & (count < 2**31) & (count == count.round())
            self._leave_fault(f"without a whole {name} for {flag('width')}", ~is_count, work)
        counts, total = self.tally.counts, int(self.keep.sum())
        bad = sum(counts[reason] for reason in self._faults)
        allowed = {"stop": 0, "skip": bad, None: max(_FEW_ROWS, _FEW_SHARE * (total + bad))}[self.options.bad_rows]
        if bad > allowed:
            reason = max(self._faults, key=counts.__getitem__)
            row, shown = self.tally.firsts[reason]
            raise InputError(
                f"{self.table.at(row)}: a row {reason}{f', {quoted(shown)}' if shown else ''}. "
                f"The work of {bad:,} of {total + bad:,} rows is unknown.\n{_REMEDY}"
            )

    def _leave_unreadable(self, parsed: Numbers | Stamps, where: Mask, work: Floats) -> None:
        column, rows = parsed.column, parsed.unreadable & where & self.keep
        odd = shared_form(column, rows, parsed.read) if rows.any() and self.options.bad_rows != "skip" else None
        if odd is not None:
            raise InputError(
                f"{column.at(odd)} is unreadable, and other cells have the same form, so it is no typing error. Such "
                f"rows may hold much of the work.\nWrite them as the other rows are, or leave them out with {_SKIP}."
            )
        self._leave_fault(f"with an unreadable {column.name}", rows, work, column)

    def _leave_fault(self, reason: str, rows: Mask, work: Floats, column: Column | None = None) -> None:
        """Leave out rows that cannot be used, unless one of them is known to bring work."""
        if (jobs := rows & self.keep & (work > 0)).any() and self.options.bad_rows != "skip":
            shown = f", {quoted(column.text(int(jobs.argmax())))}" if column else ""
            raise InputError(
                f"{self._at(jobs)}: a row {reason}{shown}. Leaving out {counted(int(jobs.sum()), 'such row')} would "
                f"lose {work[jobs].sum() / work[self.keep & (work > 0)].sum():.2%} of the work.\n{_REMEDY}"
            )
        self._leave(reason, rows, column)
        if reason in self.tally.counts and reason not in self._faults:
            self._faults.append(reason)

    def _leave_far_out(self, arrival: Floats, order: Integers | slice) -> bool:
        """Whether jobs were left out for arriving long before or after all others."""
        if self.arrivals.gaps or self.options.odd_times == "keep" or not (far := far_out(arrival)).any():
            return False
        rows, column = self.keep.copy(), self.arrivals.parts[0].column
        rows[np.flatnonzero(self.keep)[order]] = far
        if self.options.odd_times is None:
            raise InputError(
                f"{column.at(int(rows.argmax()))} lies far from the other times. {counted(int(far.sum()), 'such row')} "
                f"would make every rate {np.ptp(arrival) / np.ptp(arrival[~far]):,.2f} times lower.\n"
                f"Correct the file, or say what to do with {flag('odd_times', 'drop')} or {flag('odd_times', 'keep')}."
            )
        self._leave("far from the other times", rows, column)
        return True

    def _at(self, rows: Mask) -> str:
        return self.table.at(self.rows.numbers[rows.argmax()])

    def _no_jobs(self, notes: list[str]) -> InputError:
        return InputError(
            " ".join([f"{self.table.place} has no row with a time and work above 0.", *notes, "Check the columns."])
        )
