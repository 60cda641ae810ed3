"""A finished study: its summary as text, and its report as files."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Self

from queuesplit.inputs.export import write_rows
from queuesplit.inputs.stored import write_text
from queuesplit.models.errors import InputError
from queuesplit.models.limits import FORMAT
from queuesplit.models.reporting.report import percent
from queuesplit.models.reporting.text import Report, Table, counted, listing, quoted
from queuesplit.models.solution import finite
from queuesplit.studies.comparison.design import Design
from queuesplit.studies.comparison.report.breakdown import columns_of, groups
from queuesplit.studies.comparison.report.scores import Score, by_method, scored
from queuesplit.studies.comparison.report.sections import broken_down, pairs, sections, summary
from queuesplit.studies.comparison.report.survival_table import survival
from queuesplit.studies.comparison.report.tables import latex, markdown, markdown_text
from queuesplit.studies.comparison.rivals.catalogue import COUNTEREXAMPLE
from queuesplit.studies.comparison.trials.records import FAILURES, Run
from queuesplit.studies.comparison.trials.trial import latest
from queuesplit.studies.survival import excess


@dataclass(frozen=True, eq=False, repr=False)
class Study(Report):
    """What `study` returns. `rows` is the tidy table, ready for a DataFrame."""

    design: Design
    scores: Sequence[Score]
    folder: Path
    by: tuple[str, ...] = ()
    """Columns to break the report down by, besides each that the design varies. "load,split" crosses two."""
    searches: Sequence[Run] = ()
    """The searches for counterexamples."""

    @classmethod
    def of(cls, design: Design, runs: Sequence[Run], folder: Path) -> Self:
        searches = [run for run in runs if run.method == COUNTEREXAMPLE.name]
        return cls(design, scored(design, runs), folder, searches=searches)

    @property
    def rows(self) -> list[dict[str, Any]]:
        """One row per instance and method, with None for what is infinite."""
        return [_row(score) for score in self.scores]

    @property
    def consistent(self) -> bool:
        """False if a feasible plan beats a bound that the reference or a method claims."""
        return not any(score.conflict for score in self.scores)

    @property
    def breakdowns(self) -> list[str]:
        instances = dict.fromkeys(score.instance for score in self.scores)
        keys = ("queues", "load", "split", "constraints", "servers", "extension")
        varied = [key for key in keys if len({getattr(instance, key) for instance in instances}) > 1]
        crossed = ["load,constraints"] if {"load", "constraints"} <= set(varied) else []
        return list(dict.fromkeys([*varied, *crossed, *(",".join(columns_of(by)) for by in self.by)]))

    def where(self, **values: Any) -> Self:
        """The part of the study whose instances have these values in `rows`, for a table or a plot of its own."""
        columns, found = columns_of(list(values)), groups(self.scores, list(values))
        if (scores := found.get(tuple(values.values()))) is None:
            known = listing([", ".join(map(repr, key)) for key in found], most=10)
            raise InputError(f"No instance has {quoted(values)}. The values of {', '.join(columns)} are {known}.")
        instances = tuple(dict.fromkeys(score.instance for score in scores))
        return replace(self, design=replace(self.design, instances=instances), scores=scores)

    def table(self, by: str | Sequence[str], measure: str = "optimal") -> Table:
        """Each method's "optimal" or "proved" plans, or its "time", with 95% intervals, by columns of `rows`."""
        return broken_down(self.scores, by, measure).table

    def paired(self, baseline: str | None = None) -> Table:
        """Each method's time and optimal plans against the baseline's, instance by instance."""
        return pairs(self.scores, baseline or self.design.baseline).table

    def survival(self) -> Table:
        """For each extension: whether the forced theorem survived, its worst loss, and the smallest counterexample."""
        if (section := survival(self.scores, self.searches)) is None:
            raise InputError('No method of the study was held to a theorem. Add "structured", and theorem = 6.')
        return section.table

    def latex(self, by: str | Sequence[str], measure: str = "optimal") -> str:
        """`table` as a `tabular` for the booktabs package."""
        return latex(self.table(by, measure))

    def to_dict(self) -> dict[str, Any]:
        return {"format": FORMAT, "folder": str(self.folder), "consistent": self.consistent, "runs": self.rows}

    def parts(self) -> Sequence[str | Table]:
        ending = f"The report is {self.folder / 'report.md'}."
        structure = survival(self.scores, self.searches)
        on_theorem: list[str | Table] = [f"{structure.title}. {structure.legend}", structure.table] if structure else []
        return [self._headline(), summary(self.scores).table, *on_theorem, *self._remarks(), ending]

    def write(self) -> None:
        """Write runs.csv, each table as CSV and LaTeX, and report.md, which shows the plots that are there."""
        rows = self.rows
        write_rows(self.folder / "runs.csv", list(rows[0]), [list(row.values()) for row in rows])
        (self.folder / "tables").mkdir(exist_ok=True)
        text = ["# Comparison study", *map(markdown_text, [self._headline(), *self._remarks()])]
        first, *rest = sections(self.scores, self.design.baseline, self.breakdowns)
        for section in filter(None, [first, survival(self.scores, self.searches), *rest]):
            write_rows(self.folder / "tables" / f"{section.name}.csv", section.table.header, section.table.rows)
            write_text(self.folder / "tables" / f"{section.name}.tex", latex(section.table) + "\n")
            text += [f"## {section.title}", section.legend, markdown(section.table)]
            if (self.folder / "plots" / f"{section.name}.png").exists():
                text.append(f"![{section.title}](plots/{section.name}.png)")
        write_text(self.folder / "report.md", "\n\n".join([*text, *self._conditions()]) + "\n")

    def __repr__(self) -> str:
        return f"<Study: {counted(len(self.design.methods), 'method')} on {self._instances()}>"

    def _instances(self) -> str:
        return counted(len(self.design.instances), "instance")

    def _headline(self) -> str:
        solved = {name: sum(score.optimal for score in own) for name, own in by_method(self.scores).items()}
        most = max(solved.values())
        leaders = listing([name for name, count in solved.items() if count == most])
        verdict = f"Most optimal plans: {leaders}, with {most:,}." if most else "No method gave an optimal plan."
        unproved = any(not score.bound_proved for score in self.scores)
        standard = "a proved bound" + ", or of the best known plan where there is none" * unproved
        return (
            f"{counted(len(solved), 'method')} on {self._instances()}, with {self.design.time_limit:g} s a run. "
            f"{verdict} Optimal means within {100 * self.design.gap:g}% of {standard}."
        )

    def _remarks(self) -> list[str]:
        remarks = [*self.design.left_out, *self._on_references(), *self._on_provenance()]
        runs = [*(score.run for score in self.scores), *self.searches]
        failed = [run for run in runs if run.outcome in FAILURES]
        if failed:
            first = f"{failed[0].method} on {failed[0].instance}: {' '.join(failed[0].message.split())}"
            remarks.append(f"{counted(len(failed), 'run')} failed. The first is {first}")
        conflicts = [score for score in self.scores if score.conflict]
        remarks += [f"INCONSISTENT: {s.run.method} on {s.instance.name}: {s.conflict}." for s in conflicts[:10]]
        if len(conflicts) > 10:
            remarks.append(f"runs.csv marks all {len(conflicts):,} inconsistent runs.")
        return remarks

    def _on_references(self) -> Iterator[str]:
        if unproved := {score.instance.name: score for score in self.scores if not score.bound_proved}:
            why = next(iter(unproved.values())).reference
            gaps = [-excess(score.reference.lower_bound, score.bound) for score in unproved.values()]
            known = all(0 < gap < 1 for gap in gaps)
            bounded = f" The widest gap that is left is {percent(max(gaps))}." if known else ""
            yield (
                f"No bound was proved for {counted(len(unproved), 'instance')}, where the best known plan stands in "
                f"for it, with no proof: {listing(list(unproved), most=3)}.{bounded} The first one's reference run has "
                f'the outcome "{why.outcome}". {why.message}'.strip()
            )
        if empty := list(dict.fromkeys(score.instance.name for score in self.scores if score.infeasible)):
            yield f"Proved to have no plan, and left out of the figures: {listing(empty, most=3)}."

    def _on_provenance(self) -> Iterator[str]:
        if needs := {name for one in self.design.instances if one.stored for name in one.stored.needs}:
            yield (
                f"The folder stores the instances, but not the code of {listing(sorted(needs), most=3)}. "
                "Resuming or rerunning the study needs that code."
            )
        releases = Counter(_release(score.run) for score in self.scores)
        releases.update(dict.fromkeys((_release(score.reference) for score in self.scores), 0))
        if len(releases) > 1:
            counts = listing([f"{release} ({counted(count, 'row')})" for release, count in sorted(releases.items())])
            yield f"The rows come from different releases of queuesplit, whose methods may differ: {counts}."

    def _conditions(self) -> list[str]:
        design, methods = self.design, by_method(self.scores)
        rows = []
        for method in design.methods:
            solvers = dict.fromkeys(score.run.solver for score in methods[method.name] if score.run.solver)
            rows.append([method.name, method.about, "; ".join(solvers) or "-"])
        machines = dict.fromkeys(f"{score.run.hardware}; {score.run.versions}" for score in self.scores)
        return [
            "## Methods and conditions",
            markdown(Table(["method", "what it is", "what ran"], rows, "<<<")),
            f"Every method had {design.time_limit:g} s of wall time, one thread of linear algebra and the instance's "
            f"seed, and those that prove were asked for a gap of {design.gap:g}. A method's time runs until it stops, "
            f"so it includes any proof. A plan that came after {latest(design.time_limit):g} s is late and not counted "
            f"as optimal; a run was ended after {design.kill_after:g} s. Each plan's value, stability and side "
            f"constraints were checked. The bounds come from separate runs of auto, to a gap of {design.gap / 100:g} "
            f"and for at most {design.reference_time_limit:g} s.",
            "\n".join(f"- {markdown_text(machine)}" for machine in machines),
        ]


def _release(run: Run) -> str:
    found = re.search(r"queuesplit ([^\s,]+)", run.versions)
    return found[1] if found else "unknown"


def _row(score: Score) -> dict[str, Any]:
    instance, run = score.instance, score.run
    return {
        "instance": instance.name,
        **{key: getattr(instance, key) for key in ("family", "types", "queues", "capacities", "objective", "seed")},
        "method": run.method,
        "outcome": run.outcome,
        "value": finite(run.value),
        "bound": finite(score.bound),
        "bound_proved": score.bound_proved,
        "excess": finite(score.excess),
        "optimal": score.optimal,
        "proved": score.proved,
        "claimed_bound": finite(run.lower_bound),
        "consistent": not score.conflict,
        **{key: getattr(run, key) for key in ("seconds", "setup_seconds", "load_seconds", "cpu_seconds")},
        "time_limit": score.time_limit,
        **{key: getattr(run, key) for key in ("solver", "message", "hardware", "versions")},
        **{
            key: value
            for key, value in instance.columns().items()
            if key in ("problem", "load", "split", "constraints")
        },
        "candidates": run.work.get("candidates"),
        "subproblems": run.work.get("solved"),
        "servers": instance.servers,
        "extension": instance.extension,
    }
