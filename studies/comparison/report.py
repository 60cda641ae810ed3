"""A finished study: its summary as text, and its report as files."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

from queuesplit.inputs.export import write_rows
from queuesplit.inputs.stored import write_text
from queuesplit.models.limits import FORMAT
from queuesplit.models.reporting.text import Report, Table, counted, listing
from queuesplit.models.solution import finite
from queuesplit.studies.comparison.design import Design
from queuesplit.studies.comparison.records import Run
from queuesplit.studies.comparison.scores import Score, by_method, scored
from queuesplit.studies.comparison.sections import sections, summary
from queuesplit.studies.comparison.tables import latex, markdown, markdown_text
from queuesplit.studies.comparison.trial import latest


@dataclass(frozen=True, eq=False, repr=False)
class Study(Report):
    """What `study` returns. `rows` is the tidy table, ready for a DataFrame."""

    design: Design
    scores: Sequence[Score]
    folder: Path

    @classmethod
    def of(cls, design: Design, runs: Iterable[Run], folder: Path) -> Self:
        return cls(design, scored(design, runs), folder)

    @property
    def rows(self) -> list[dict[str, Any]]:
        """One row per instance and method, with None for what is infinite."""
        return [_row(score) for score in self.scores]

    @property
    def consistent(self) -> bool:
        """False if a feasible plan beats a bound that the reference or a method claims."""
        return not any(score.conflict for score in self.scores)

    def to_dict(self) -> dict[str, Any]:
        return {"format": FORMAT, "folder": str(self.folder), "consistent": self.consistent, "runs": self.rows}

    def parts(self) -> Sequence[str | Table]:
        ending = f"The report is {self.folder / 'report.md'}."
        return [self._headline(), summary(self.scores).table, *self._remarks(), ending]

    def write(self) -> None:
        """Write runs.csv, each table as CSV and LaTeX, and report.md, which shows the plots that are there."""
        rows = self.rows
        write_rows(self.folder / "runs.csv", list(rows[0]), [list(row.values()) for row in rows])
        (self.folder / "tables").mkdir(exist_ok=True)
        text = ["# Comparison study", *map(markdown_text, [self._headline(), *self._remarks()])]
        for section in sections(self.scores):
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
        return (
            f"{counted(len(solved), 'method')} on {self._instances()}, with {self.design.time_limit:g} s a run. "
            f"{verdict} Optimal means within {100 * self.design.gap:g}% of a proved bound."
        )

    def _remarks(self) -> list[str]:
        remarks = list(self.design.left_out)
        if unproved := {score.instance.name: score.reference for score in self.scores if not score.bound_proved}:
            why = next(iter(unproved.values()))
            remarks.append(
                f"No bound was proved for {counted(len(unproved), 'instance')}, where the best plan found stands in "
                f"for it: {listing(list(unproved), most=3)}. The first one's reference run has the outcome "
                f'"{why.outcome}". {why.message}'.strip()
            )
        failed = [score.run for score in self.scores if score.run.outcome in ("invalid", "error", "crashed", "hung")]
        if failed:
            first = f"{failed[0].method} on {failed[0].instance}: {' '.join(failed[0].message.split())}"
            remarks.append(f"{counted(len(failed), 'run')} failed. The first is {first}")
        conflicts = [score for score in self.scores if score.conflict]
        remarks += [f"INCONSISTENT: {s.run.method} on {s.instance.name}: {s.conflict}." for s in conflicts[:10]]
        if len(conflicts) > 10:
            remarks.append(f"runs.csv marks all {len(conflicts):,} inconsistent runs.")
        return remarks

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
            f"as optimal; a run was ended after {design.kill_after:g} s. Each plan's value and feasibility were "
            f"recomputed. The bounds come from separate runs of the exact methods, to a gap of {design.gap / 100:g}.",
            "\n".join(f"- {markdown_text(machine)}" for machine in machines),
        ]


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
    }
